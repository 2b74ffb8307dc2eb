"""Drive a simulated cart as fast as is safe, while learning its motor's gain and its drag.

The speed must never pass a limit. At each step the controller takes the largest force that is
proved to keep it so, for every plant that the data still allow.

    python examples/robust_controller.py
"""

import numpy as np

from sme_ros.sysid import Identifier

STEP, LIMIT, NOISE = 0.1, 1.0, 0.005  # s, m/s, and m/s in one step
FORCES = np.linspace(0, 4, 21)
TRUTH = np.array([0.8, 0.5])  # gain and drag, which the controller does not know


def regressor(speed: float, force: float) -> list[float]:
    """The change of speed in one step is this row times (gain, drag), give or take NOISE."""
    return [STEP * force, -STEP * speed]


identifier = Identifier(2, names=["gain", "drag"], lower=[0.1, 0], upper=[3, 2])
random, speed = np.random.default_rng(0), 0.0
print("time  speed  force  gain            drag")
for step in range(15):
    result = identifier.estimate(normals=[regressor(speed, force) for force in FORCES])
    highest = speed + result.offsets + NOISE  # the next speed under each force, at worst
    force = FORCES[highest <= LIMIT].max(initial=0)
    ends = (f"[{lower:.3f}, {upper:.3f}]" for lower, upper in result.intervals)
    print(f"{step * STEP:4.1f}  {speed:.3f}  {force:5.1f}", *ends, sep="  ")

    change = regressor(speed, force) @ TRUTH + random.uniform(-NOISE, NOISE)
    identifier.add([regressor(speed, force)], [change], NOISE)
    speed += change
    assert speed <= LIMIT
