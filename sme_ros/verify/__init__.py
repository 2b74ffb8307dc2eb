"""The checks of certificates. This package is trusted, and imports no search and no solver.

Start at `gate`, the only way to make a result. `codec` checks a certificate's form, `sos` a
sum-of-squares proof, and `containment` that the proved form gives the published numbers. Each runs
in either `arithmetic`: `MidRad` live, and `Exact` for a stored certificate. A proof by cells is
checked live in native/check. The package `model`, which turns stated errors into a problem's
numbers, is trusted too.
"""
