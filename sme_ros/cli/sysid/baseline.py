"""Fit an empty arm and its friction, so that `sme identify` and sysid_node can bound its payloads.

Record the arm with nothing in its hand, for 40 s or more, through the poses and at the speeds of
its work. Each joint's bound comes from data that the fit did not see: it is evidence, not proof.
"""

from __future__ import annotations

import argparse
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from sme_ros.cli.options import add_column_option, input_path, output_path, positive
from sme_ros.cli.sysid.inputs import add_box_option, equations_of, skipped_lines
from sme_ros.io.drawing import check_figure_path, save_figure
from sme_ros.io.summary import CommandReport, aligned, progress
from sme_ros.io.sysid.arms import read_urdf, write_baseline
from sme_ros.io.sysid.logs import Record, logged_joint_fields, read_log
from sme_ros.io.sysid.plots import baseline_figure
from sme_ros.io.text import located
from sme_ros.model.arm import GRAVITY, Arm, import_pinocchio, moving_joints
from sme_ros.model.baseline import timing
from sme_ros.model.inertia import checked_box
from sme_ros.model.samples import JointSample
from sme_ros.status import InputError
from sme_ros.sysid.arm.fit import MARGIN, WINDOW, BaselineFit, fit_baseline
from sme_ros.sysid.arm.plausibility import check_against_urdf

EXAMPLES = """\
sme baseline empty.csv --urdf config/arm.urdf --frame tool0 -o arm.yaml --plot residuals.png
sme baseline my_bag --urdf ur5e.urdf --frame tool0 --gains 11 11 11 8 8 8 -o arm.yaml
"""


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add(
        "log", type=input_path, help="a bag of JointState, or a table with JOINT/position and so on"
    )
    add("--urdf", type=input_path, required=True, help="the arm's description")
    add("--frame", required=True, metavar="LINK", help="the link that will hold the payload")
    add("-o", "--output", type=output_path, metavar="YAML", help="write the arm's model here")
    add("--plot", type=output_path, metavar="PNG", help="draw the residuals")
    add(
        "--gains",
        type=float,
        nargs="+",
        metavar="K",
        help="N m per unit of effort, if that is a current: one for all, or one for each joint"
        " with an effort, from the base outward",
    )
    add(
        "--gravity",
        type=float,
        nargs=3,
        metavar=("X", "Y", "Z"),
        help="in the URDF's root link, for a tilted base (default: 0 0 -9.81)",
    )
    add(
        "--lock",
        action="append",
        default=[],
        type=_locked_joint,
        metavar="JOINT=POSITION",
        help="a joint that the log lacks, and that stays at this position; may be repeated",
    )
    add_box_option(parser)
    add("--window", type=positive, metavar="S", help=f"of each equation (default: {WINDOW})")
    add(
        "--margin",
        type=positive,
        default=MARGIN,
        help=f"each bound over its joint's largest residual, above 1 (default: {MARGIN:g})",
    )
    add("--topic", help="the bag's JointState topic, if it has several")
    add_column_option(parser)


def run(arguments: argparse.Namespace) -> CommandReport:
    if arguments.margin <= 1:
        raise InputError("--margin must be above 1: the next run will leave larger residuals")
    if arguments.plot:
        check_figure_path(arguments.plot)
    import_pinocchio()
    box = None if arguments.box is None else checked_box(arguments.box)
    source = {"column_map": dict(arguments.columns), "topic": arguments.topic}
    arm = _arm(arguments, logged_joint_fields(arguments.log, **source))
    log = read_log(arguments.log, arm.model(**timing(WINDOW, WINDOW / 10)), **source)
    records = list(progress(log, "reading", unit="sample"))
    with located(arguments.log):
        step = _usual_step(records, arm.joints[0])
        window = arguments.window or max(WINDOW, 6 * step)
        if window < 4 * step:
            raise InputError(f"its samples are {step:g} s apart: --window must hold four steps")
        equations, tally = equations_of(arguments.log, records, arm.model(**timing(window, step)))
        fit = fit_baseline(arm, equations, window, arguments.margin, box)
        warnings = check_against_urdf(
            arm,
            fit.windows,
            gains_stated=bool(arguments.gains),
            gravity_stated=bool(arguments.gravity),
        )
    evidence = {
        "recording": arguments.log.name,
        "windows": len(fit.times),
        "margin": arguments.margin,
        "skipped": dict(tally.counts),
        "warnings": warnings,
    }
    if arguments.plot:
        save_figure(baseline_figure(fit), arguments.plot)
    if arguments.output:
        write_baseline(arguments.output, fit.baseline, evidence)
    joints = _joint_data(fit)
    lines = [
        f"{fit.baseline.name}: {len(arm.joints)} joints carry {arm.frame};"
        f" {len(fit.times)} windows of {window:g} s"
        + ("" if arm.has_velocities else ", from positions alone"),
        *skipped_lines(tally.counts, tally.details),
        *("", _table(joints), ""),
        "Residuals and bounds are mean efforts, in N m or N. The bounds hold only for an arm",
        "that behaves as it did here. Motion outside these ranges will be skipped.",
        *(f"Warning: {text}" for text in warnings),
        *(f"Wrote {path}" for path in (arguments.plot, arguments.output) if path),
    ]
    data = {"model": fit.baseline.name, "frame": arm.frame, "joints": joints, **evidence}
    return CommandReport("\n".join(lines), data)


def _locked_joint(text: str) -> tuple[str, float]:
    joint, _, position = text.rpartition("=")
    try:
        if joint and np.isfinite(float(position)):
            return joint, float(position)
    except ValueError:
        pass
    raise argparse.ArgumentTypeError(f"expected JOINT=POSITION, such as lift=0.2, not {text!r}")


def _arm(arguments: argparse.Namespace, units: Mapping[str, str]) -> Arm:
    """The arm as far as the log shows it. `units` has each JOINT/field that it offers."""
    urdf, locked = read_urdf(arguments.urdf), dict(arguments.lock)
    with located(arguments.urdf):
        joints = moving_joints(urdf, arguments.frame, locked)
    with located(arguments.log):
        if absent := [joint for joint in joints if f"{joint}/position" not in units]:
            logged = ", ".join(dict.fromkeys(name.rpartition("/")[0] for name in units))
            raise InputError(
                f"it has no {absent[0]}/position, and that joint moves {arguments.frame}. If it"
                f" stands still, give --lock {absent[0]}=POSITION. The log's joints are:"
                f" {logged or 'none'}"
            )
        efforts = {j: units[f"{j}/effort"] for j in joints if f"{j}/effort" in units}
        gains = _gains(efforts, arguments.gains)
    with located(arguments.urdf):
        return Arm(
            urdf,
            arguments.frame,
            gains,
            locked=locked,
            gravity=arguments.gravity or GRAVITY,
            has_velocities=all(f"{joint}/velocity" in units for joint in joints),
        )


def _gains(effort_units: Mapping[str, str], given: Sequence[float] | None) -> dict[str, float]:
    joints = list(effort_units)
    if not joints:
        raise InputError("it has no JOINT/effort, and a payload shows only in the efforts")
    if not given and (currents := [j for j in joints if effort_units[j].endswith("A")]):
        raise InputError(f"the effort of {currents[0]} is a current: give N m per A with --gains")
    given = given or [1.0]
    if len(given) not in (1, len(joints)):
        raise InputError(f"--gains needs one number, or one for each of: {', '.join(joints)}")
    return dict(zip(joints, np.broadcast_to(given, len(joints)).tolist(), strict=True))


def _usual_step(records: Sequence[Record], joint: str) -> float:
    """Between the samples that have this joint's position, since others may share the topic."""
    samples = (record.sample for record in records)
    times = [
        sample.time
        for sample in samples
        if not isinstance(sample, JointSample) or (joint in sample.name and len(sample.position))
    ]
    steps = np.diff(times)
    if not (steps > 0).any():
        raise InputError("its stamps never advance")
    return float(np.median(steps[steps > 0]))


def _joint_data(fit: BaselineFit) -> dict[str, dict[str, Any]]:
    baseline, residuals = fit.baseline, np.abs(fit.residuals)
    return {
        joint: {
            "median_residual": float(np.median(residuals[:, row])),
            "largest_residual": float(residuals[:, row].max()),
            "bound": float(baseline.bounds[row]),
            "stiction": float(baseline.stiction[row]),
            "position": baseline.ranges[0, place].tolist(),
            "speed": float(baseline.ranges[1, place, 1]),
        }
        for row, (joint, place) in enumerate(
            zip(baseline.arm.gains, baseline.arm.measured, strict=True)
        )
    }


def _table(joints: Mapping[str, Mapping[str, Any]]) -> str:
    header = ("joint", "median residual", "largest", "bound", "stiction", "position", "speed")
    rows = [
        (joint, *(" to ".join(f"{x:.3g}" for x in np.ravel(value)) for value in data.values()))
        for joint, data in joints.items()
    ]
    return aligned([header, *rows])
