"""An arm's URDF, and the file of its baseline, which holds all that it needs of that URDF."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from sme_ros.arrays import Floats
from sme_ros.io.documents import Entry, write_document
from sme_ros.io.text import PathLike, located, read_text
from sme_ros.model.arm import JOINT_TERMS, Arm
from sme_ros.model.baseline import MOTION, Baseline
from sme_ros.model.inertia import checked_box
from sme_ros.model.urdf import Urdf

FORMAT = "sme_ros/arm"
VERSION = 1
_KEYS = (
    *("name", "frame", "box", "gravity", "locked", "velocities", "window", "step"),
    *("joints", "links", "uncertainty", "evidence", "urdf"),
)
_EFFORT_KEYS = ("gain", "bound", "stiction", *JOINT_TERMS)


def read_urdf(path: PathLike) -> Urdf:
    with located(path):
        return Urdf(read_text(path))


def write_baseline(path: PathLike, baseline: Baseline, evidence: Mapping[str, Any]) -> None:
    """`evidence` says where it came from, for people to read."""
    arm = baseline.arm
    links, terms = np.split(baseline.parameters, [10 * len(arm.links)])
    joints: dict[str, dict[str, Any]] = {
        joint: dict(zip(MOTION, ranges, strict=True))
        for joint, ranges in zip(arm.joints, baseline.ranges.swapaxes(0, 1), strict=True)
    }
    gains, terms = list(arm.gains.values()), terms.reshape(-1, len(JOINT_TERMS))
    table = np.column_stack([gains, baseline.bounds, baseline.stiction, terms])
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
        "joints": joints,
        "evidence": evidence,
        "links": dict(zip(arm.links, links.reshape(-1, 10), strict=True)),
        "uncertainty": [[float(f"{x:.7g}") for x in row] for row in baseline.uncertainty.T],
        "urdf": str(arm.urdf),
    }
    write_document(path, FORMAT, body, VERSION)


def to_baseline(document: Entry) -> Baseline:
    document = document.versioned(FORMAT, VERSION).allow(*_KEYS)
    arm = _arm(document)
    joints = [document["joints"].allow(*arm.joints)[joint] for joint in arm.joints]
    measured = [joints[place] for place in arm.measured]
    links = [document["links"].allow(*arm.links)[link].array((10,)) for link in arm.links]
    terms = [[joint[term].number() for term in JOINT_TERMS] for joint in measured]
    parameters = np.append(links, terms)
    return Baseline(
        name=document.get("name", document.path.stem).text(),
        arm=arm,
        window=document["window"].positive(),
        step=document["step"].positive(),
        parameters=parameters,
        bounds=np.array([joint["bound"].positive() for joint in measured]),
        stiction=np.array([abs(joint["stiction"].number()) for joint in measured]),
        ranges=np.array([[joint[kind].array((2,)) for joint in joints] for kind in MOTION]),
        uncertainty=document["uncertainty"].array((None, len(parameters))).T,
        box=_box(document["box"]) if "box" in document else None,
    )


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
