"""Compare an arm's log with itself and with its URDF, for mistakes that a fit would absorb.

Efforts in another unit, gravity from another side, or velocities in degrees all fit the empty arm
well enough with wrong inertias. The payload would then be wrong in the same way.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from sme_ros.arrays import Floats
from sme_ros.model.arm import JOINT_TERMS, Arm, Windows
from sme_ros.model.baseline import PayloadDynamics
from sme_ros.model.samples import TICKS, Link, Point, Tally
from sme_ros.model.system import SystemModel
from sme_ros.status import InputError

_SPAN = 0.3
"""The seconds over which a joint's change of position is compared with its velocities."""
_MOVING_SPEED = 0.05
"""A span counts if either of the two shows this speed, in rad/s or m/s."""
_COARSE_SPEED = 0.1
"""Slower motion than this is judged more leniently, since velocities come in coarse steps."""
_SPANS_NEEDED = 6
_FORGETTING = 0.95
"""The weight of older spans falls by this factor, so that a late fault still shows."""
_DOUBTED_MISMATCH, _GROSS_MISMATCH = 0.15, 0.3
_JUMP_SPEED, _JUMP_SLACK = 30.0, 0.2
"""No joint moves further in one step than this speed and this distance allow."""
_LIMIT_SLACK = {"revolute": 0.1, "prismatic": 0.02}
"""A joint may be this far beyond the URDF's limit, since those are often set inside the real."""
_LARGEST = 1e9
_UNITS_ADVICE = "In a table, state a unit in the header, as in '{}'"


class Doubt(NamedTuple):
    """A warning, and whether the mismatch is so large that no baseline should be made."""

    text: str
    is_gross: bool = False


class MotionCheck:
    """Watches an arm's positions and velocities as they stream by, in constant memory.

    It compares velocities with the slope of the positions, and positions with the URDF's limits.
    It cuts each step in which a position jumps, as one that is logged modulo 2π does.
    """

    def __init__(self, arm: Arm) -> None:
        self._arm = arm
        self.reset()

    @classmethod
    def of(cls, model: SystemModel) -> MotionCheck | None:
        """Return a check for this model, if it is an arm's."""
        dynamics = model.equations
        arm = dynamics.baseline.arm if isinstance(dynamics, PayloadDynamics) else dynamics
        return cls(arm) if isinstance(arm, Arm) else None

    def reset(self) -> None:
        """Forget every sample so far."""
        count = len(self._arm.joints)
        self._last: list[Point] = []
        self._extremes = np.full(count, math.inf), np.full(count, -math.inf)
        self._jumps = np.zeros(count)
        self._span = np.zeros((3, count))
        """The time, the change of position and the integral of velocity in the current span."""
        self._sums = np.zeros((4, count))
        """With x and y as the last two of those: the fading sums of 1, x², x y and y²."""
        self._mismatches, self._slopes = np.zeros(count), np.ones(count)

    def watch(self, points: Sequence[Point], tally: Tally) -> None:
        """Take the next points of a stream, before any equation is made of them."""
        arm, count = self._arm, len(self._arm.joints)
        points, self._last = [*self._last, *points], [points[-1]]
        states = np.clip([point.state for point in points], -_LARGEST, _LARGEST)
        positions = states[:, :count]
        steps = np.array([(b.stamp - a.stamp) / TICKS for a, b in pairwise(points)])[:, None]
        linked = np.array([point.link is Link.STEP for point in points[1:]], dtype=bool)
        moves = np.diff(positions, axis=0)
        moves -= arm.is_continuous * math.tau * np.round(moves / math.tau)
        reach = np.minimum(_JUMP_SLACK + _JUMP_SPEED * steps, math.pi)
        jumps = np.where(linked[:, None] & (np.abs(moves) > reach), np.abs(moves), 0)
        self._jumps = np.maximum(self._jumps, jumps.max(axis=0, initial=0))
        for index in np.flatnonzero(jumps.any(axis=1)):
            points[index + 1].link, linked[index] = Link.GAP, False
            joint = arm.joints[jumps[index].argmax()]
            tally.add("position_jump", f"{joint} moved by {jumps[index].max():.3g} in one step")
        reached = positions[1:][linked]  # A corrupt sample is linked to no other.
        least, most = self._extremes
        self._extremes = np.vstack([least, reached]).min(0), np.vstack([most, reached]).max(0)
        if arm.has_velocities:
            travels = steps * (states[1:, count:] + states[:-1, count:]) / 2
            self._add_steps(np.stack(np.broadcast_arrays(steps, moves, travels), axis=1)[linked])

    def doubts(self) -> list[Doubt]:
        """Return what is wrong with the samples since the last reset, with one joint of a kind."""
        kinds = self._beyond_limits(), self._mismatched_velocities(), self._jumping_positions()
        found = ([*kind] for kind in kinds)
        return [max(kind, key=lambda doubt: doubt.is_gross) for kind in found if kind]

    def _add_steps(self, steps: Floats) -> None:
        while len(steps):
            count = np.searchsorted(np.cumsum(steps[:, 0, 0]), _SPAN - self._span[0, 0]) + 1
            self._span += steps[:count].sum(axis=0)
            if count <= len(steps):
                self._close_span()
            steps = steps[count:]

    def _close_span(self) -> None:
        (duration, x, y), self._span = self._span, np.zeros_like(self._span)
        moving = np.maximum(np.abs(x), np.abs(y)) > _MOVING_SPEED * duration
        faded = _FORGETTING * self._sums + [np.ones_like(x), x * x, x * y, y * y]
        self._sums = np.where(moving, faded, self._sums)
        spans, xx, xy, yy = self._sums
        sizes = np.maximum(xx, yy) + np.maximum(spans, 1) * (_COARSE_SPEED * _SPAN) ** 2
        mismatches = np.sqrt(np.abs(xx - 2 * xy + yy) / sizes)
        worse = (spans > _SPANS_NEEDED - 1) & (mismatches > self._mismatches)
        self._mismatches[worse] = mismatches[worse]
        self._slopes[worse] = (xy / np.maximum(xx, 1e-12))[worse]

    def _mismatched_velocities(self) -> Iterator[Doubt]:
        for place in np.flatnonzero(self._mismatches > _DOUBTED_MISMATCH):
            joint, slope = self._arm.joints[place], self._slopes[place]
            text = f"the velocity of {joint} is {slope:.3g} times the slope of its position"
            if abs(slope - 1) < _DOUBTED_MISMATCH:
                text = f"the velocity of {joint} lags the slope of its position, or departs from it"
            yield Doubt(
                f"{text}. Check the units and the stamps, or make the baseline with"
                f" --no-velocities. {_UNITS_ADVICE.format(f'{joint}/velocity [deg/s]')}",
                self._mismatches[place] > _GROSS_MISMATCH,
            )

    def _beyond_limits(self) -> Iterator[Doubt]:
        urdf = self._arm.urdf
        for joint, least, most in zip(self._arm.joints, *self._extremes, strict=True):
            (lower, upper), kind = urdf.limits(joint), urdf.kind(joint)
            excess = max(lower - least, most - upper)
            if excess <= _LIMIT_SLACK.get(kind, 0):
                continue
            is_angle = kind == "revolute"
            if is_angle and least >= -math.pi - 0.1 and most <= math.tau + 0.1:
                advice = "It may be logged modulo 2π, or have another zero than the URDF's"
            else:
                advice = _UNITS_ADVICE.format(f"{joint}/position [{'deg' if is_angle else 'mm'}]")
            yield Doubt(
                f"the position of {joint} goes from {least:.3g} to {most:.3g}, and the URDF's"
                f" limits are {lower:.3g} and {upper:.3g}. {advice}",
                excess > (math.tau if is_angle else 2 * (upper - lower)),
            )

    def _jumping_positions(self) -> Iterator[Doubt]:
        for place in np.flatnonzero(self._jumps):
            joint, jump = self._arm.joints[place], self._jumps[place]
            cause = "its unit or its encoder is wrong, or two nodes publish it"
            if abs(jump - math.tau) < 0.5:
                cause = "it wraps"
            yield Doubt(
                f"the position of {joint} jumps by {jump:.3g} in one step, so {cause}."
                " No window spans such a step"
            )


_REFUSED_BEYOND = (0.6, 2.5), (0.35, math.inf)
"""The ratios for the most loaded joint, and for the others, where a gripper may dominate."""
_DOUBTED_BEYOND = 0.7, 1.4
_MAJOR_LOAD, _LEAST_LOAD = 0.05, 0.002
"""The shares of the largest load from which a URDF is accurate, and from which it says anything."""
_MAX_TILT = math.radians(8)
_GAINS_ADVICE = "If efforts are motor currents, give each joint's N m per unit with --gains"


class _JointFit(NamedTuple):
    """A joint's efforts as a multiple of the URDF's, with friction and rotor inertia removed."""

    joint: str
    load: float
    """The rms of the URDF's effort. It and the two efforts below are shares of the largest load."""
    ratio: float
    misfit: float
    """The rms of the effort that the multiple leaves unexplained."""
    friction: float
    """The mean effort in the direction of motion, or zero if the log does not show it clearly."""
    is_unexplained: bool
    """Whether the misfit is large beside this joint's whole load, and beside the largest load."""

    @property
    def doubt(self) -> float:
        """How far the true ratio may be from `ratio`."""
        if self.load > _MAJOR_LOAD and self.misfit < 0.65 * abs(self.ratio) * self.load:
            return 0.0
        return 2 * self.misfit / self.load if self.load > _LEAST_LOAD else math.inf

    def is_outside(self, least: float, most: float) -> bool:
        return self.ratio + self.doubt < least or self.ratio - self.doubt > most


def check_against_urdf(
    arm: Arm, windows: Windows, *, gains_stated: bool, gravity_stated: bool
) -> list[str]:
    """Return warnings about the efforts of the empty arm, the most serious first.

    Raises:
        InputError: The mismatch is gross, and the user has not stated the setting behind it.
    """
    expected, travels = windows.regressors @ arm.nominal, np.ptp(windows.motion[:, 0], axis=0)
    unmoved = [
        f"{arm.joints[place]} never moved, so its bound does not cover its friction"
        for place in arm.measured
        if travels[place] < 0.01
    ]
    if not np.abs(expected).max() > 1e-9:
        unchecked = "the URDF has no inertias, so the efforts and gravity cannot be checked"
        return [f"{unchecked}. {_GAINS_ADVICE}", *unmoved]
    fits = _joint_fits(arm, windows)
    warnings = [
        f"the URDF does not explain the efforts of {fit.joint}, so any payload may be wrong. Check"
        " the joints' names, zeros and directions, and that the efforts include gravity"
        for fit in fits
        if fit.is_unexplained
    ][:1]
    friction = windows.regressors[..., 10 * len(arm.links) :]
    if (gravity := _better_gravity(arm, windows, expected, friction)) is not None:
        numbers = " ".join(f"{x:.2f}" for x in gravity)
        text = (
            f"the efforts fit a gravity near ({numbers}) in the URDF's root link. If the base is"
            " tilted, put that in the URDF or give the exact --gravity"
        )
        if not gravity_stated:
            raise InputError(text)
        warnings.append(text)
    doubts = {
        fit.joint: doubt
        for rank, fit in enumerate(fits)
        if (doubt := _doubt_of_efforts(fit, _REFUSED_BEYOND[min(rank, 1)]))
    }
    if doubts:
        worst = max(doubts, key=lambda joint: doubts[joint].is_gross)
        text, is_gross = doubts.pop(worst)
        if is_gross and not gains_stated:
            raise InputError(f"{text}. If they are right and the URDF is not, give --gains 1")
        warnings.append(f"{text}. Check {', '.join(doubts)} too" if doubts else text)
    return [*warnings, *unmoved]


def unchecked_joints(arm: Arm, windows: Windows) -> list[str]:
    """Return the joints that carry too little load for the URDF to confirm their gains."""
    return [fit.joint for fit in _joint_fits(arm, windows) if fit.doubt > 0.5]


def _doubt_of_efforts(fit: _JointFit, allowed: tuple[float, float]) -> Doubt | None:
    if fit.is_outside(*_DOUBTED_BEYOND):
        text = f"the efforts of {fit.joint} are {fit.ratio:.3g} times the URDF's"
        if abs(fit.ratio) < 0.25:
            text += ", so any payload may be wrong. Efforts with gravity taken out cannot serve"
        elif fit.ratio > 1:
            text += ", which may lack a gripper"
        text += f". {_GAINS_ADVICE}"
        if fit.ratio < 0:
            text += "; a negative gain turns a sign, and --gravity 0 0 9.81 hangs the arm"
        return Doubt(text, fit.is_outside(*allowed))
    if fit.friction < -_LEAST_LOAD and fit.doubt > 0.5:
        text = f"the efforts of {fit.joint} oppose its motion, so their sign seems to be wrong"
        return Doubt(f"{text}. With --gains, a negative gain turns a sign", is_gross=True)
    return None


def _joint_fits(arm: Arm, windows: Windows) -> list[_JointFit]:
    """Return a fit for each joint with an effort, the most loaded first."""
    expected, fits = windows.regressors @ arm.nominal, []
    loads = np.sqrt((expected**2).mean(axis=0))
    largest = max(loads.max(), 1e-9)
    for row in np.argsort(-loads):
        own = windows.regressors[:, row, 10 * len(arm.links) + len(JOINT_TERMS) * row :][:, :4]
        both = np.column_stack([expected[:, row], windows.efforts[:, row]]) / largest
        if (moving := windows.moving[:, row]).mean() > 0.25:  # A still joint's gears stick.
            own, both = own[moving], both[moving]
        model, measured = (both - own @ np.linalg.lstsq(own, both, rcond=1e-6)[0]).T
        ratio = float(model @ measured / max(model @ model, 1e-24))
        misfit, friction = _rms(measured - ratio * model), _friction(own, *both.T)
        whole = max(_rms(both[:, 0]), abs(ratio) * _rms(model))
        is_unexplained = misfit > max(0.35 * whole, 0.15)
        joint = list(arm.gains)[row]
        fits.append(_JointFit(joint, _rms(model), ratio, misfit, friction, is_unexplained))
    return fits


def _friction(own: Floats, expected: Floats, efforts: Floats) -> float:
    """`own` holds the regressors of dry friction (two), viscous friction and rotor inertia."""
    direction = own[:, 1]
    if min((direction > 0.5).mean(), (direction < -0.5).mean()) < 0.05:
        return 0.0
    design = np.column_stack([own, expected, np.ones(len(own))])
    terms = np.linalg.lstsq(design, efforts, rcond=1e-6)[0]
    friction = float(own[:, :3] @ terms[:3] @ direction / np.abs(direction).sum())
    return friction if abs(friction) > 2 * _rms(efforts - design @ terms) else 0.0


def _rms(values: Floats) -> float:
    return float(np.sqrt(np.mean(values**2)))


def _better_gravity(
    arm: Arm, windows: Windows, expected: Floats, friction: Floats
) -> Floats | None:
    """Return a direction of gravity that explains the efforts far better than the stated one."""
    if not (strength := float(np.linalg.norm(arm.gravity))):
        return None
    some = slice(None, None, max(len(expected) // 200, 1))
    q = windows.motion[some, 0]
    across = strength * np.linalg.svd(arm.gravity[None])[2][1:]
    sideways = [arm.regressors(q, 0 * q, 0 * q, gravity) @ arm.nominal for gravity in across]
    columns = np.stack([expected[some], *sideways], axis=-1)
    design = np.vstack(list(np.concatenate([columns, friction[some]], axis=-1)))
    efforts = windows.efforts[some].ravel()
    tilted = np.linalg.lstsq(design, efforts, rcond=1e-6)[0]
    level_design = np.delete(design, [1, 2], axis=1)
    level = np.linalg.lstsq(level_design, efforts, rcond=1e-6)[0]
    misses = np.linalg.norm([efforts - design @ tilted, efforts - level_design @ level], axis=1)
    tilt = math.atan2(math.hypot(*tilted[1:3]), abs(tilted[0]))
    if tilt < _MAX_TILT or misses[0] > misses[1] / 2:
        return None
    return (tilted[0] * arm.gravity + tilted[1:3] @ across) / np.linalg.norm(tilted[:3])
