"""From measurements that are linear in the parameters to verified bounds on them.

A bound rests on `measurements`, `statement` and `steps`, and `claims` holds it. The other modules
search for proofs, in plain floating point.
"""
