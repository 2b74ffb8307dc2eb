"""The numbers that tune the moment route. They change sizes and times, and never soundness."""

import numpy as np

# Feasible poses
FIT_STEPS = 25
SEARCH_STEPS, EXTRA_STEPS = {"realtime": 8, "tight": 12}, 20
"""A local search takes this many steps, and at most `EXTRA_STEPS` more until it finds a pose."""
LEAST_ROOM = 1e-9
"""A feasible pose must be inside each region by this fraction of its radius."""
SUSPECTS_TRIED = 3
"""Of this many worst keypoints, the one whose removal helps most is taken for an outlier."""

# Charts
THINNEST = 1e-3
"""No width of a chart is under this fraction of its others."""
HEADROOM = 2.5
"""Pseudo-moments of the rotation have heavy tails. Units this much wider save a quarter of the
kernel's iterations."""
NARROW_TURN, WIDE_STEPS = 0.2, np.kron([[1], [-1]], np.diag([0.5, 0.5, 0.5, 0.05, 0.05, 0.2]))
"""A chart below that half angle should give a ball. If not, it is widened by these steps."""

# Relaxations
CONES, MANY_CONES = 11, 30
"""A relaxation takes the `CONES` most active, or twice as many if there are over `MANY_CONES`."""
PAIRED_CONES = 7
"""Products of the less active cones change nothing, and no product helps the rotation."""
PRODUCTS_COST, ORDER_THREE_COST = 8, 10
"""These are ratios of time: the first two bounds to finding the chart, and order 3 to order 2."""
ITERATIONS = 60
VOLUME_GAP, ANGLE_GAP, UNION_GAP = {2: 0.01, 3: 0.005}, {2: 0.003, 3: 0.0003}, 1e-5
"""A solve stops at these duality gaps, of which the first two depend on the order."""
