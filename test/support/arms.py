"""Simulated arms, and their logs as tables."""

import contextlib
import io
import json
import sys
from importlib import import_module

import numpy as np

from sme_ros.cli import main
from sme_ros.io.summary import Exit
from sme_ros.model.system import JOINT_FIELDS
from support.shared import ROOT

sys.path.append(str(ROOT / "examples"))
_example = import_module("arm_logs")
Block, SimulatedArm, GearedArm = _example.Block, _example.SimulatedArm, _example.GearedArm
sweep, still_poses, with_pauses = _example.sweep, _example.still_poses, _example.with_pauses

URDF = ROOT / "config" / "arm.urdf"
BLOCK = Block(2.0)
BOX = (-0.1, 0.1, -0.1, 0.1, 0, 0.2)


def sme(*words):
    """The exit code, and the JSON or else the error."""
    out, error = io.StringIO(), io.StringIO()
    with contextlib.redirect_stdout(out), contextlib.redirect_stderr(error):
        code = main([*map(str, words), "--json"])
    is_result = code in (Exit.OK, Exit.EMPTY, Exit.UNBOUNDED)
    return code, json.loads(out.getvalue()) if is_result else error.getvalue()


def simulated(urdf=None, **settings):
    return SimulatedArm(urdf or URDF.read_text(), "tool0", **settings)


def columns(samples, fields=JOINT_FIELDS):
    table = {"time": np.array([sample.time for sample in samples])}
    for field in fields:
        values = np.array([getattr(sample, field) for sample in samples]).T
        table |= {f"{j}/{field}": x for j, x in zip(samples[0].name, values, strict=True)}
    return table


def write_table(path, table):
    rows = np.column_stack(list(table.values()))
    np.savetxt(path, rows, fmt="%.7f", delimiter=",", header=",".join(table), comments="")
    return path


def parameters_of(block):
    """Mass, first moments and the inertia about the tool's origin, by the parallel-axis theorem."""
    c, squares = np.array(block.center), np.square(block.size)
    inertia = np.diag(squares.sum() - squares) / 12 + c @ c * np.eye(3) - np.outer(c, c)
    return block.mass * np.array([1, *c, *inertia[[0, 0, 1, 0, 1, 2], [0, 1, 1, 2, 2, 2]]])
