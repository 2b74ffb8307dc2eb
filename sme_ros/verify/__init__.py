"""The trusted core: nothing outside this package and the problem statements can make a bound wrong.

It imports no solver. Each check runs in either arithmetic: `MidRad` as bounds are made, and
`Exact` when a saved certificate is checked again.
"""
