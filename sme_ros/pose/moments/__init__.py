"""How one pose is bounded: a local search, relaxations, and the cases of outliers."""
