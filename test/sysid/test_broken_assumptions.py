"""What becomes of a simulated cart's parameters when each assumption is broken.

The manual's table of assumptions says which faults give EMPTY and which cannot be seen.
"""

import dataclasses

import numpy as np
import pytest

from sme_ros.sysid import Sample, Session, Status, SystemModel

CART = SystemModel(
    states=["speed"],
    inputs=["force"],
    parameters=["gain", "drag"],
    dynamics=["next(speed) = speed + dt*(gain*force - drag*speed)"],
    period=0.01,
    bound=0.004,
)
STEPS = 600


def outcome(gain=lambda step: 0.5, delay=0, unit=1.0, model=CART, **settings):
    """Return "EMPTY", or whether the gain at the end is "inside" or "outside" its interval."""
    rng, session, speed = np.random.default_rng(0), Session(model, **settings), 0.0
    forces = np.repeat(rng.uniform(-10, 14, STEPS), 10)
    for step in range(STEPS):
        session.feed(Sample(0.01 * step, [speed], [forces[step + delay] / unit]))
        speed += 0.01 * (gain(step) * forces[step] - 0.2 * speed) + rng.uniform(-0.002, 0.002)
    result = session.estimate().result
    if result.status is Status.EMPTY:
        return "EMPTY"
    lower, upper = result.intervals[0]
    return "inside" if lower <= gain(STEPS) <= upper else "outside"


def drifting(step):
    return 0.5 + 0.03 * step / STEPS


@pytest.mark.parametrize(
    ("fault", "expected"),
    [
        ({}, "inside"),
        ({"gain": lambda step: 0.5 if step < 300 else 0.6}, "EMPTY"),
        ({"gain": drifting}, "outside"),
        ({"gain": drifting, "window": 100}, "inside"),
        ({"model": dataclasses.replace(CART, priors={"gain": (0.6, 1)})}, "EMPTY"),
        ({"model": dataclasses.replace(CART, priors={"gain": (0.505, 1)})}, "outside"),
        ({"delay": 1}, "EMPTY"),
        ({"unit": 9.81}, "outside"),
    ],
    ids=["sound", "step", "drift", "drift-window", "prior", "near-prior", "delay", "unit"],
)
def test_each_fault_shows_as_the_manual_says(fault, expected):
    assert outcome(**fault) == expected
