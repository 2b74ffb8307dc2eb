"""From what a user states about cameras, frames, samples and arms to the numbers of a problem.

This package is trusted, as `verify` is: a certificate starts from the numbers that are made here,
so a mistake in this package can make a bound wrong. It imports no search and no solver.
"""
