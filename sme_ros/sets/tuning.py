"""The numbers that tune the search. They change sizes and times, and never soundness."""

# Locating a set
ROUNDS = 80
WINDOW = 6.0
"""The radius, in the present chart, of the ball to which a round confines the set."""
BLUR = 1e-4
"""The smallest variance that one round resolves. With much less, the kernel stalls."""
RETRIES = ((1, 1.0), (1, 0.01), (10, 0.1), (100, 1.0))
"""If the kernel stalls, it is tried again with each multiple of BLUR and scale of the goal."""
LEAP, LEAPS = 200.0, 5
"""The factor by which to zoom out from a set that reaches the window's edge, and how often."""
FINEST = 1e-13
"""The smallest width that floats can give a chart, relative to its centre or its other axes."""

# Proving
INSTANT_MOMENTS, QUICK_MOMENTS = 130, 500
"""A relaxation with at most the first number of moments is solved just to improve the chart. One
with at most the second is solved when a lower order fails."""
CHARTS_TRIED = 3
SCALES_TRIED, CLOSE_GAP = (1.0, 0.1, 0.01), 1e-3
"""A stalled solve is made again at these scales, until its duality gap is that small."""
THINNEST = 1e-6
"""The smallest ratio of width to length that floats can give a tilted ellipsoid."""
PADDING = 30.0
"""The variance that is added across a flat set, so that floats represent its other axes well."""
ALL_PAIRS_UP_TO = 24
"""With more half-planes than this, only those that limit the set along an axis are multiplied."""
SUSPECTS = 30
"""A conflict is sought among this many of the most active inequalities."""

# Pruning
FEW_PER_VARIABLE = 4
"""With no more inequalities than this, pruning costs more than it saves."""
SCREEN_ROUNDS = 6
MARGIN = 1e-6
"""A constraint is dropped only if it holds by this fraction of its largest coefficient."""
