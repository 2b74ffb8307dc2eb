"""The numbers that tune the search. They change sizes and times, and never soundness."""

# Locating a set
ROUNDS = 80
WINDOW = 6.0
"""The radius, in the present chart, of the ball to which a round confines the set."""
BLUR = 1e-4
"""The least variance seen in one round. With much less, the kernel stalls and misleads."""
RETRIES = ((1, 1.0), (1, 0.01), (10, 0.1), (100, 1.0))
"""While the kernel stalls all the same: multiples of the blur, and scales for `rescaled`."""
LEAP, LEAPS = 200.0, 5
"""How far to zoom out from a set that reaches the window's edge, and how often."""
FINEST = 1e-13
"""The least width that a chart in floats can follow, beside its centre or its other axes."""

# Proving
INSTANT_MOMENTS, QUICK_MOMENTS = 130, 500
"""Sizes up to which a relaxation is solved just for a better chart, and when a lower one fails."""
CHARTS_TRIED = 3
SCALES_TRIED, CLOSE_GAP = (1.0, 0.1, 0.01), 1e-3
"""A stalled solve is made again at these scales, until its duality gap is that small."""
THINNEST = 1e-6
"""The least width, beside its length, of a tilted ellipsoid that floats can state."""
PADDING = 30.0
"""A flat set's variance across, in its frame: enough that floats state the other axes well."""
ALL_PAIRS_UP_TO = 24
"""Half-planes. Of more, only those that stop the set along an axis are multiplied."""
SUSPECTS = 30
"""The most active inequalities, among which a conflict is sought."""

# Pruning
FEW_PER_VARIABLE = 4
"""With no more inequalities than this, pruning costs more than it saves."""
SCREEN_ROUNDS = 6
MARGIN = 1e-6
"""By how much of its largest coefficient a constraint must hold, to be dropped."""
