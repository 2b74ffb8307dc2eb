"""The search for bounds on parameters, and for their proofs. None of it is trusted.

Start at `pipeline.enclose`, which bounds the set of one group of measurements. `partition` keeps
the groups that a budget of outliers needs, and `union` makes one certificate of their bounds.
"""
