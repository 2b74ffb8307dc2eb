"""What a bound on parameters rests on.

`log` holds the user's `measurements`. `constraints` turns some of them into cones, `steps` checks
one proof about those, and `certificate` checks that its steps give the bounds of a `result`.
"""
