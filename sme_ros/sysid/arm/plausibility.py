"""Compare a log with its URDF, for the mistakes that a fit would absorb without a trace.

Efforts in another unit, or gravity from another side, fit the empty arm well enough with wrong
inertias. The payload would then be wrong in the same way.
"""

from __future__ import annotations

import math

import numpy as np

from sme_ros.arrays import Floats
from sme_ros.model.arm import JOINT_TERMS, Arm, Windows
from sme_ros.status import InputError

_REFUSED_BEYOND = (0.6, 2.5), (0.35, math.inf)
"""For the most loaded joint, and for the others, where an unlisted gripper may dominate."""
_DOUBTED_BEYOND = 0.7, 1.4
_MAX_TILT = math.radians(8)
_GAINS_ADVICE = "If efforts are motor currents, give each joint's N m per unit with --gains"


def check_against_urdf(
    arm: Arm, windows: Windows, *, gains_stated: bool, gravity_stated: bool
) -> list[str]:
    """Warnings; or an InputError for a gross mismatch that the user has not spoken to."""
    expected, travels = windows.regressors @ arm.nominal, np.ptp(windows.motion[:, 0], axis=0)
    warnings = [
        f"{arm.joints[place]} never moved, so its bound does not cover its friction"
        for place in arm.measured
        if travels[place] < 0.01
    ]
    if not np.abs(expected).max() > 1e-9:
        unchecked = "the URDF has no inertias, so the efforts and gravity cannot be checked"
        return [*warnings, f"{unchecked}. {_GAINS_ADVICE}"]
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
    ratios = _ratios(arm, windows.efforts, expected, friction)
    for rank, (joint, ratio) in enumerate(ratios.items()):
        text = f"the efforts of {joint} are {ratio:.3g} times the URDF's. {_GAINS_ADVICE}"
        if ratio < 0:
            text += "; a negative gain turns a sign, and --gravity 0 0 9.81 hangs the arm"
        least, most = _REFUSED_BEYOND[min(rank, 1)]
        if not (gains_stated or least < ratio < most):
            raise InputError(f"{text}. If they are right and the URDF is not, give --gains 1")
        if not _DOUBTED_BEYOND[0] < ratio < _DOUBTED_BEYOND[1]:
            warnings.append(text)
    return warnings


def _ratios(arm: Arm, efforts: Floats, expected: Floats, friction: Floats) -> dict[str, float]:
    """Effort over the URDF's, friction apart, where the log shows it; the most loaded first."""
    joints, ratios = list(arm.gains), {}
    loads = np.sqrt((expected**2).mean(axis=0))
    for row in np.argsort(-loads):
        own = friction[:, row, len(JOINT_TERMS) * row :][:, :3]
        both = np.column_stack([expected[:, row], efforts[:, row]])
        model, measured = (both - own @ np.linalg.lstsq(own, both, rcond=1e-6)[0]).T
        explained = (model @ measured) ** 2 > 0.7 * (model @ model) * (measured @ measured)
        if explained and loads[row] > 0.02 * loads.max():
            ratios[joints[row]] = float(model @ measured / (model @ model))
    return ratios


def _better_gravity(
    arm: Arm, windows: Windows, expected: Floats, friction: Floats
) -> Floats | None:
    """A direction of gravity that explains the efforts far better than the stated one does."""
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
