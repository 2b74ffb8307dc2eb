"""All that a bound rests on, once the input is read. It imports no search and no solver.

Start at `gate`, the one way to make a result. `form` checks a certificate's arrays, `identity` a
sum-of-squares proof, and `containment` that the proved form gives the published numbers. Each
check runs in either `arithmetic`: `MidRad` live, and `Exact` for a saved certificate.
"""
