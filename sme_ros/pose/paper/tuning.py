"""The numbers that tune the moment route. They change sizes and times, and never soundness."""

import numpy as np

# Feasible poses
FIT_STEPS = 25
SEARCH_STEPS, EXTRA_STEPS = {"realtime": 8, "tight": 12}, 20
"""Of each local search at each effort, and those allowed beyond while it has found no pose."""
LEAST_ROOM = 1e-9
"""By how much of its radius a feasible pose must be inside each region."""
SUSPECTS_TRIED = 3
"""The keypoints that fit worst. The one whose removal helps most is taken for an outlier."""

# Charts
THINNEST = 1e-3
"""The least width of a chart, beside its others."""
HEADROOM = 2.5
"""Pseudo-moments of the rotation have heavy tails. Units this much wider save a quarter of the
kernel's iterations."""
NARROW_TURN, WIDE_STEPS = 0.2, np.kron([[1], [-1]], np.diag([0.5, 0.5, 0.5, 0.05, 0.05, 0.2]))
"""A chart below that half angle should give a ball. If not, it is widened by these steps."""

# Relaxations
CONES, MANY_CONES = 11, 30
"""How many of the most active cones enter a relaxation; twice as many if there are over 30."""
PAIRED_CONES = 7
"""Products of the less active cones change nothing, and no product helps the rotation."""
PRODUCTS_COST, ORDER_THREE_COST = 8, 10
"""The time of the first two bounds over that of finding the chart, and of order 3 over order 2."""
ITERATIONS = 60
VOLUME_GAP, ANGLE_GAP, UNION_GAP = {2: 0.01, 3: 0.005}, {2: 0.003, 3: 0.0003}, 1e-5
"""The duality gaps at which to stop; the first two by order."""
