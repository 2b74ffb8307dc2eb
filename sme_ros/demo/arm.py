"""A simulated arm, for the manual, the tests and the benchmarks. It is not quite its URDF."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from sme_ros.arrays import Floats
from sme_ros.model.arm import import_pinocchio
from sme_ros.model.samples import JointSample

Motion = Callable[[Floats], Floats]
"""From N times to N rows of positions."""


@dataclass(frozen=True)
class Block:
    """A solid block of even density, in the tool's frame."""

    mass: float
    center: Sequence[float] = (0.03, -0.02, 0.08)
    size: Sequence[float] = (0.1, 0.06, 0.08)


def sweep(seed: int, joints: int = 6, amplitude: float = 1.0) -> Motion:
    """Every joint swings through three waves of its own, to about `amplitude` from zero."""
    rng = np.random.default_rng(seed)
    rates = rng.uniform([0.4, 1.0, 2.0], [0.8, 1.6, 3.0], (joints, 3))
    phases = rng.uniform(0, math.tau, (joints, 3))
    sizes = amplitude * np.array([0.7, 0.35, 0.15])
    return lambda times: np.sin(times[:, None, None] * rates + phases) @ sizes


def still_poses(poses: Floats, hold: float = 1.0, travel: float = 2.0) -> Motion:
    """Each pose is held, and then left smoothly for the next."""

    def motion(times: Floats) -> Floats:
        whole, rest = np.divmod(np.maximum(times, 0), hold + travel)
        index, s = whole.astype(int), np.clip((rest[:, None] - hold) / travel, 0, 1)
        start, end = poses[index % len(poses)], poses[(index + 1) % len(poses)]
        return start + (end - start) * s**3 * (10 - 15 * s + 6 * s**2)

    return motion


class SimulatedArm:
    """Each link's mass, centre and inertia are off by up to `error`, and its joint has friction.

    The noise on efforts is Gaussian. It and the friction fall off from the base to the wrist.
    Efforts come from Pinocchio's Newton-Euler recursion, and not from the regressor.
    """

    def __init__(
        self, urdf: str, frame: str, *, seed: int = 0, error: float = 0.15, noise: float = 0.5
    ) -> None:
        self._pinocchio = pinocchio = import_pinocchio()
        self._model = model = pinocchio.buildModelFromXML(urdf)
        self._frame = model.frames[model.getFrameId(frame)]
        self._rng = rng = np.random.default_rng(seed)
        self.joints = list(model.names)[1:]
        for index in range(1, model.njoints):
            body, factors = model.inertias[index], 1 + rng.uniform(-error, error, 5)
            model.inertias[index] = pinocchio.Inertia(
                factors[0] * body.mass, factors[1:4] * body.lever, factors[4] * body.inertia
            )
        scale = np.geomspace(1, 0.2, len(self.joints))
        self._noise = noise * scale
        self._dry, self._viscous = scale * rng.uniform(1, 2, (2, len(self.joints)))

    def log(
        self,
        motion: Motion,
        duration: float,
        payload: Block | None = None,
        *,
        rate: float = 100.0,
        start: float = 0.0,
    ) -> list[JointSample]:
        """Stamps are one second after the motion's own times, since ROS reads zero as no stamp."""
        times, h = start + np.arange(round(duration * rate)) / rate, 1e-4
        before, q, after = (motion(times + shift) for shift in (-h, 0, h))
        v, a = (after - before) / (2 * h), (after - 2 * q + before) / h**2
        efforts = self._efforts(q, v, a, payload) + self._dry * np.sign(v) + self._viscous * v
        noisy = [
            (values + noise * self._rng.standard_normal(q.shape)).tolist()
            for values, noise in ((q, 1e-5), (v, 1e-3), (efforts, self._noise))
        ]
        rows = zip((1 + times).round(9).tolist(), *noisy, strict=True)
        return [JointSample(time, self.joints, *arrays) for time, *arrays in rows]

    def _efforts(self, q: Floats, v: Floats, a: Floats, payload: Block | None) -> Floats:
        pinocchio, model = self._pinocchio, self._model.copy()
        if payload is not None:
            place = self._frame.placement * pinocchio.SE3(np.eye(3), np.array(payload.center))
            body = pinocchio.Inertia.FromBox(payload.mass, *payload.size)
            model.appendBodyToJoint(self._frame.parentJoint, body, place)
        data, zero = model.createData(), pinocchio.neutral(model)
        return np.array(
            [
                pinocchio.rnea(model, data, pinocchio.integrate(model, zero, position), *rates)
                for position, *rates in zip(q, v, a, strict=True)
            ]
        )
