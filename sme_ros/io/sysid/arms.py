"""An arm's URDF, and the file of its baseline, which holds all that it needs of that URDF."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from sme_ros.arrays import Floats, finite_array
from sme_ros.io.documents import Entry, write_document
from sme_ros.io.text import PathLike, located, read_text
from sme_ros.model.arm import GEAR_TERMS, JOINT_TERMS, Arm
from sme_ros.model.baseline import MOTION, Baseline, GainErrors, PlainBaseline
from sme_ros.model.inertia import checked_box
from sme_ros.model.urdf import Urdf
from sme_ros.status import InputError
from sme_ros.verify.codec import pack, unpack

FORMAT = "sme_ros/arm"
VERSION = 2
"""Version 2 adds the gears, the bounds at standstill, the residuals and the gains' errors."""
_KEYS = (
    *("name", "frame", "box", "gravity", "locked", "velocities", "window", "step"),
    *("joints", "links", "uncertainty", "evidence", "urdf"),
    *("margin", "friction_change", "gain_errors", "residuals"),
)
_EFFORT_KEYS = ("gain", "bound", "still_bound", "stiction", *JOINT_TERMS, *GEAR_TERMS)


def read_urdf(path: PathLike) -> Urdf:
    with located(path):
        return Urdf(read_text(path))


def write_baseline(path: PathLike, baseline: Baseline, evidence: Mapping[str, Any]) -> None:
    """Write an arm file. `evidence` says where the baseline came from, and has its warnings."""
    arm, errors = baseline.arm, baseline.gain_errors
    links, terms, gears = np.split(baseline.parameters, [10 * len(arm.links), len(arm.nominal)])
    joints: dict[str, dict[str, Any]] = {
        joint: dict(zip(MOTION, ranges, strict=True))
        for joint, ranges in zip(arm.joints, baseline.ranges.swapaxes(0, 1), strict=True)
    }
    gains, terms = list(arm.gains.values()), terms.reshape(-1, len(JOINT_TERMS))
    limits = baseline.bounds, baseline.still_bounds, baseline.stiction
    table = np.column_stack([gains, *limits, terms, gears.reshape(len(GEAR_TERMS), -1).T])
    for joint, row in zip(arm.gains, table.tolist(), strict=True):
        joints[joint] |= zip(_EFFORT_KEYS, row, strict=True)
    body = {
        "name": baseline.name,
        "frame": arm.frame,
        "box": None if baseline.box is None else baseline.box.ravel(),
        "gravity": arm.gravity,
        "locked": arm.locked,
        "velocities": arm.has_velocities,
        "window": baseline.window,
        "step": baseline.step,
        "margin": baseline.margin,
        "friction_change": baseline.friction_change,
        "gain_errors": errors and {"stated": errors.stated, "measured": errors.measured.T},
        "joints": joints,
        "evidence": evidence,
        "links": dict(zip(arm.links, links.reshape(-1, 10), strict=True)),
        "uncertainty": [[float(f"{x:.4g}") for x in row] for row in baseline.uncertainty.T],
        "residuals": pack(baseline.residuals),
        "urdf": str(arm.urdf),
    }
    write_document(path, FORMAT, body, VERSION)


def to_baseline(document: Entry) -> Baseline:
    """Read the document of an arm file of any version."""
    is_plain = document.get("version", 1).value == 1
    document = document.versioned(FORMAT, VERSION).allow(*_KEYS)
    arm = _arm(document)
    joints = [document["joints"].allow(*arm.joints)[joint] for joint in arm.joints]
    measured = [joints[place] for place in arm.measured]
    links = [document["links"].allow(*arm.links)[link].array((10,)) for link in arm.links]
    terms = [[joint[term].number() for term in JOINT_TERMS] for joint in measured]
    parameters, m = np.append(links, terms), len(measured)
    bounds = np.array([joint["bound"].positive() for joint in measured])
    common: dict[str, Any] = {
        "name": document.get("name", document.path.stem).text(),
        "arm": arm,
        "window": document["window"].positive(),
        "step": document["step"].positive(),
        "bounds": bounds,
        "stiction": np.array([abs(joint["stiction"].number()) for joint in measured]),
        "ranges": np.array([[joint[kind].array((2,)) for joint in joints] for kind in MOTION]),
        "box": _box(document["box"]) if "box" in document else None,
    }
    if is_plain:
        uncertainty = document["uncertainty"].array((None, len(parameters))).T
        return PlainBaseline(
            parameters=np.pad(parameters, (0, 2 * m)),
            uncertainty=np.pad(uncertainty, ((0, 2 * m), (0, 0))),
            still_bounds=bounds,
            residuals=np.zeros((0, m)),
            margin=2.0,
            friction_change=0.0,
            **common,
        )
    gears = [joint[term].number() for term in GEAR_TERMS for joint in measured]
    if (margin := document["margin"].number()) <= 1:
        raise document["margin"].error("it must be above 1")
    return Baseline(
        parameters=np.append(parameters, gears),
        uncertainty=document["uncertainty"].array((None, len(parameters) + 2 * m)).T,
        still_bounds=np.array([joint["still_bound"].positive() for joint in measured]),
        residuals=_residuals(document["residuals"], m),
        margin=margin,
        friction_change=_fraction(document["friction_change"]),
        gain_errors=_gain_errors(document["gain_errors"], m) if "gain_errors" in document else None,
        **common,
    )


def _residuals(entry: Entry, joints: int) -> Floats:
    text = entry.text()
    with entry.located():
        try:
            residuals = unpack(text)
        except (ValueError, KeyError):
            raise InputError("it is damaged. Run `sme baseline` again") from None
        return finite_array(residuals, "it", (None, joints))


def _fraction(entry: Entry) -> float:
    if not 0 <= (value := entry.number()) < 1:
        raise entry.error("it must be a fraction from 0 to below 1")
    return value


def _gain_errors(entry: Entry, joints: int) -> GainErrors:
    stated = _fraction(entry.allow("stated", "measured")["stated"])
    return GainErrors(entry["measured"].array((None, joints)).T, stated)


def _arm(document: Entry) -> Arm:
    with document["urdf"].located():
        urdf = Urdf(document["urdf"].text())
    joints = [
        (name, joint.allow(*MOTION, *_EFFORT_KEYS)) for name, joint in document["joints"].items()
    ]
    with document.located():
        return Arm(
            urdf,
            document["frame"].text(),
            {name: joint["gain"].number() for name, joint in joints if "bound" in joint},
            locked={name: entry.number() for name, entry in document.get("locked", {}).items()},
            gravity=document["gravity"].array((3,)),
            has_velocities=document["velocities"].flag(),
        )


def _box(entry: Entry) -> Floats:
    with entry.located():
        return checked_box(entry.array((6,)))
