"""From measurements that are linear in the parameters to verified bounds on them.

Only `statement` and `steps` are trusted. The other modules search, in plain floating point.
"""
