"""The simulated pendulum of the demo, the tests and the benchmarks: `config/pendulum.yaml`."""

from __future__ import annotations

import itertools
import math
import random
from collections.abc import Iterator, Mapping, Sequence

from sme_ros.model.samples import Sample

PENDULUM_TRUTH = (0.4, 2.0, 9.81)
"""Damping b/ml², gain 1/ml² and gravity g/l."""
PENDULUM_WITH_PAYLOAD = (0.2, 1.0, 9.81)
"""The same pendulum with twice the mass."""
PENDULUM_BOUND = 0.1


def simulate_pendulum(
    count: int | None = None,
    *,
    parameters: Sequence[float] = PENDULUM_TRUTH,
    changes: Mapping[int, Sequence[float]] | None = None,
    period: float = 0.01,
    start_time: float = 0.0,
    max_torque: float = 8.0,
    seed: int = 0,
) -> Iterator[Sample]:
    """Euler steps under random torques, each disturbed uniformly within the model's noise bound.

    There is no end if `count` is None. `changes` gives new parameters from a step on. The angle
    is wrapped. The disturbance stays 0.1% inside the bound, to leave room for rounded stamps.
    """
    uniform = random.Random(seed).uniform
    angle, velocity = 1.0, 0.0
    for step in itertools.islice(itertools.count(), count):
        parameters = (changes or {}).get(step, parameters)
        damping, gain, gravity = parameters
        torque = uniform(-max_torque, max_torque)
        yield Sample(start_time + step * period, (angle, velocity), (torque,))
        size, direction = 0.999 * PENDULUM_BOUND * math.sqrt(uniform(0, 1)), uniform(0, math.tau)
        acceleration = gain * torque - damping * velocity - gravity * math.sin(angle)
        angle = math.remainder(angle + period * velocity + size * math.cos(direction), math.tau)
        velocity += period * acceleration + size * math.sin(direction)
