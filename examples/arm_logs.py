"""Write logs of a simulated arm into the current folder, for docs/arm.md. This needs Pinocchio.

empty.csv    40 s with nothing in the hand
loaded.csv   15 s with a block of 2 kg, whose centre is at (0.03, -0.02, 0.08) m in tool0
pick_up.csv  20 s, in which the arm takes on that block after 10 s

With --geared, the arm has gears, and its efforts come from motor currents:

bare.csv     40 s with nothing in the hand
known.csv    30 s with a block of 3 kg
work.csv     30 s with a block of 2 kg
"""

import argparse
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pinocchio
from numpy.typing import NDArray

from sme_ros.sysid import JointSample

URDF = Path(__file__).resolve().parents[1] / "config" / "arm.urdf"
Floats = NDArray[np.float64]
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


def with_pauses(motion: Motion, every: float = 10.0, pause: float = 1.5) -> Motion:
    """The motion slows to a stop over a second, stands for `pause`, and speeds up again."""

    def paused(times: Floats) -> Floats:
        cycles, rest = np.divmod(times, every)
        slowing = np.clip(rest - (every - pause - 2), 0, 1)
        starting = np.clip(rest - (every - 1), 0, 1)
        moved = np.minimum(rest, every - pause - 2) + slowing - slowing**2 / 2 + starting**2 / 2
        return motion(cycles * (every - pause - 1) + moved)

    return paused


class SimulatedArm:
    """Each link's mass, centre and inertia are off by up to `error`, and its joint has friction.

    The noise on efforts is Gaussian. It and the friction fall off from the base to the wrist.
    Efforts come from Pinocchio's Newton-Euler recursion, and not from the regressor.
    """

    def __init__(
        self, urdf: str, frame: str, *, seed: int = 0, error: float = 0.15, noise: float = 0.5
    ) -> None:
        self._model = model = pinocchio.buildModelFromXML(urdf)
        self._frame = model.frames[model.getFrameId(frame)]
        self._rng = rng = np.random.default_rng(seed)
        self.joints = list(model.names)[1:]
        for index in range(1, model.njoints):
            body, factors = model.inertias[index], 1 + rng.uniform(-error, error, 5)
            model.inertias[index] = pinocchio.Inertia(
                factors[0] * body.mass, factors[1:4] * body.lever, factors[4] * body.inertia
            )
        self._scale = scale = np.geomspace(1, 0.2, len(self.joints))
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
        efforts = self._measured(times, q, v, self._efforts(q, v, a, payload))
        noisy = [
            (values + noise * self._rng.standard_normal(q.shape)).tolist()
            for values, noise in ((q, 1e-5), (v, 1e-3), (efforts, self._noise))
        ]
        rows = zip((1 + times).round(9).tolist(), *noisy, strict=True)
        return [JointSample(time, self.joints, *arrays) for time, *arrays in rows]

    def _measured(self, times: Floats, q: Floats, v: Floats, loads: Floats) -> Floats:
        """The efforts that the driver reports, before their noise."""
        return loads + self._dry * np.sign(v) + self._viscous * v

    def _efforts(self, q: Floats, v: Floats, a: Floats, payload: Block | None) -> Floats:
        model = self._model.copy()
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


class GearedArm(SimulatedArm):
    """An arm with gears, whose efforts are motor currents times gains that are each 4% off.

    Friction is several times as large, is curved in the speed, and grows by about 6% of the load.
    It stays while a joint stands, and turns round over a few milliradians. In each log that starts
    at zero it takes one of two sizes, 10% apart. The efforts also have errors that drift over
    half a second, and errors that repeat with each joint's position.
    """

    def __init__(self, urdf: str, frame: str, **settings: Any) -> None:
        super().__init__(urdf, frame, **settings)
        rng, count = self._rng, len(self.joints)
        self.gain_errors = rng.choice([-0.04, 0.04], count)
        self._load_friction = rng.uniform(0.05, 0.07, count)
        self._waves, self._phases = rng.uniform(3, 12, count), rng.uniform(0, math.tau, count)
        self.friction, self._direction, self._drift = np.ones(count), *np.zeros((2, count))

    def _measured(self, times: Floats, q: Floats, v: Floats, loads: Floats) -> Floats:
        rng, step = self._rng, times[1] - times[0]
        if times[0] == 0:
            self.friction = rng.choice([0.95, 1.05]) * rng.uniform(0.98, 1.02, len(self.joints))
        directions, drifts, memory = np.empty_like(v), np.empty_like(v), math.exp(-step / 0.5)
        turned, kicks = 1 - np.exp(-np.abs(v) * step / 0.002), rng.standard_normal(v.shape)
        for i, wanted in enumerate(np.sign(v)):
            directions[i] = self._direction = self._direction + turned[i] * (
                wanted - self._direction
            )
            drifts[i] = self._drift = memory * self._drift + math.sqrt(1 - memory**2) * kicks[i]
        dry = directions * (6 * self._dry + self._load_friction * np.abs(loads))
        viscous = 8 * self._viscous * np.sign(v) * np.abs(v) ** 0.7
        errors = self._scale * (0.4 * drifts + 0.3 * np.sin(self._waves * q + self._phases))
        return (loads + self.friction * (dry + viscous) + errors) * (1 + self.gain_errors)


def write_log(path: str, samples: list[JointSample]) -> None:
    fields = ("position", "velocity", "effort")
    header = ["time", *(f"{joint}/{field}" for field in fields for joint in samples[0].name)]
    rows = [[s.time, *s.position, *s.velocity, *s.effort] for s in samples]
    np.savetxt(path, rows, fmt="%.6f", delimiter=",", header=",".join(header), comments="")
    print(f"Wrote {path}")


def main() -> None:
    parser = argparse.ArgumentParser(description="Write logs of a simulated arm.")
    parser.add_argument("--geared", action="store_true", help="simulate gears and motor currents")
    work, block = sweep(seed=1, amplitude=0.9), Block(mass=2.0)
    if parser.parse_args().geared:
        geared = GearedArm(URDF.read_text(), "tool0")
        write_log("bare.csv", geared.log(with_pauses(sweep(seed=0)), 40))
        write_log("known.csv", geared.log(with_pauses(sweep(seed=0)), 30, Block(mass=3.0)))
        write_log("work.csv", geared.log(with_pauses(work), 30, block))
    else:
        arm = SimulatedArm(URDF.read_text(), "tool0")
        write_log("empty.csv", arm.log(sweep(seed=0), 40))
        write_log("loaded.csv", arm.log(work, 15, block))
        write_log("pick_up.csv", arm.log(work, 10) + arm.log(work, 10, block, start=10))


if __name__ == "__main__":
    main()
