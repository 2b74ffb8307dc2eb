"""Fit an empty arm and its friction, so that `sme identify` and sysid_node can bound its payloads.

Record the arm with nothing in its hand, for 40 s or more, through the poses and at the speeds of
its work. Each joint's bound comes from data that the fit did not see: it is evidence, not proof.
"""

from __future__ import annotations

import argparse
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from itertools import chain, islice
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from sme_ros.arrays import Floats
from sme_ros.cli.options import add_column_option, input_path, output_path, positive
from sme_ros.cli.sysid.inputs import add_box_option, read_arm, skipped_lines
from sme_ros.io.drawing import check_figure_path, save_figure
from sme_ros.io.summary import CommandReport, aligned, progress
from sme_ros.io.sysid.arms import read_urdf, write_baseline
from sme_ros.io.sysid.logs import Record, logged_joint_fields, read_log
from sme_ros.io.sysid.plots import baseline_figure
from sme_ros.io.text import located
from sme_ros.model.arm import GRAVITY, Arm, Windows, import_pinocchio, moving_joints
from sme_ros.model.baseline import Baseline, GainErrors, timing
from sme_ros.model.inertia import checked_box
from sme_ros.model.samples import JointSample, Tally
from sme_ros.status import InputError
from sme_ros.sysid.arm.fit import FRICTION_CHANGE, MARGIN, WINDOW, BaselineFit, fit_baseline
from sme_ros.sysid.arm.gains import ADDED_GAIN_ERROR, calibrate_gains
from sme_ros.sysid.arm.plausibility import check_against_urdf, unchecked_joints

EXAMPLES = """\
sme baseline empty.csv --urdf config/arm.urdf --frame tool0 -o arm.yaml --plot residuals.png
sme baseline my_bag --urdf ur5e.urdf --frame tool0 --gains 11 11 11 8 8 8 -o arm.yaml
sme baseline empty.csv --urdf arm.urdf --frame tool0 --known known.csv 2.0 -o arm.yaml
"""

_SAMPLES_FOR_STEP = 5000
"""The usual time between samples is taken from so many at the start of a log."""
_DOUBTED_CORRECTION = 0.15
_COLUMNS = {
    "median_residual": "median residual",
    "largest_residual": "largest",
    "bound": "bound",
    "still_bound": "when still",
    "load_friction": "load friction",
    "position": "position",
    "speed": "speed",
}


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
        "--known",
        nargs=2,
        metavar=("LOG", "KG"),
        help="a log in which the arm moves with a weighed mass, and that mass. It corrects the"
        " gains, and turns on the correlation bound",
    )
    add(
        "--gain-error",
        type=_fraction,
        metavar="FRACTION",
        help="maximum relative error of each gain, which turns on the correlation bound. With"
        f" --known, it is added to the measured errors (default: {ADDED_GAIN_ERROR})",
    )
    add(
        "--friction-change",
        type=_fraction,
        metavar="FRACTION",
        help="maximum relative change of friction since this log (default: {1} for an arm with"
        " gears, --known or --gain-error, and otherwise {0})".format(*FRICTION_CHANGE),
    )
    add(
        "--no-velocities",
        action="store_true",
        help="ignore the log's velocities, and use the slope of its positions",
    )
    add(
        "--gravity",
        type=float,
        nargs=3,
        metavar=("X", "Y", "Z"),
        help="gravity in m/s² in the URDF's root link, for a tilted base (default: 0 0 -9.81)",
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
    add("--window", type=positive, metavar="S", help=f"length of each window (default: {WINDOW})")
    add(
        "--margin",
        type=positive,
        default=MARGIN,
        help=f"factor from a joint's largest residual to its bound, above 1 (default: {MARGIN:g})",
    )
    add("--topic", help="the bag's JointState topic, if it has several")
    add_column_option(parser)


def run(arguments: argparse.Namespace) -> CommandReport:
    known = _checked_options(arguments)
    import_pinocchio()
    box = None if arguments.box is None else checked_box(arguments.box)
    source = {"column_map": dict(arguments.columns), "topic": arguments.topic}
    arm = _arm(arguments, source)
    empty = _read(arguments.log, arm, arguments.window, source)
    with located(arguments.log):
        stated = {"gains_stated": bool(arguments.gains), "gravity_stated": bool(arguments.gravity)}
        warnings = empty.warnings + check_against_urdf(arm, empty.windows, **stated)
        fit = fit_baseline(arm, empty.windows, empty.window, arguments.margin)
    evidence: dict[str, Any] = {"recording": arguments.log.name}
    if known:
        path, mass = known
        loaded = _read(path, arm, empty.window, source)
        warnings += [f"{path.name}: {text}" for text in loaded.warnings if text not in warnings]
        with located(path):
            fit = calibrate_gains(fit, empty.windows, loaded.windows, mass)
        change = np.median([fit.baseline.arm.gains[j] / gain - 1 for j, gain in arm.gains.items()])
        if abs(change) > _DOUBTED_CORRECTION:
            warnings.append(f"the known mass changes the gains by {change:+.0%}. Check that mass")
        evidence["known"] = {"recording": path.name, "mass": mass, "skipped": loaded.tally.counts}
    fit = replace(fit, baseline=replace(_as_stated(fit.baseline, arguments), box=box))
    unchecked = [] if known else unchecked_joints(arm, empty.windows)
    times = empty.times - empty.times[0]
    evidence |= {
        "windows": len(times),
        "margin": arguments.margin,
        "knocks": times[fit.knocks].round(2).tolist(),
        "skipped": empty.tally.counts,
        "unchecked_gains": unchecked,
        "warnings": warnings,
    }
    if arguments.plot:
        save_figure(baseline_figure(fit, times), arguments.plot)
    if arguments.output:
        write_baseline(arguments.output, fit.baseline, evidence)
    joints = _joint_data(fit)
    lines = [
        f"{fit.baseline.name}: {len(arm.joints)} joints carry {arm.frame};"
        f" {len(times)} windows of {empty.window:g} s"
        + ("" if arm.has_velocities else ", from positions alone"),
        *skipped_lines(empty.tally.counts, empty.tally.details),
        *_knock_lines(evidence["knocks"], int(fit.knocked.sum())),
        *("", _table(joints), ""),
        "Residuals and bounds are mean efforts, in N m or N. The bounds hold only for an arm",
        "that behaves as it did here. Motion outside these ranges will be skipped.",
        *_gain_lines(fit.baseline, joints, unchecked),
        *(f"Warning: {text}" for text in warnings),
        *(f"Wrote {path}" for path in (arguments.plot, arguments.output) if path),
    ]
    data = {"model": fit.baseline.name, "frame": arm.frame, "joints": joints, **evidence}
    return CommandReport("\n".join(lines), data)


def _checked_options(arguments: argparse.Namespace) -> tuple[Path, float] | None:
    """Refuse what is wrong before any log is read, and return the known log with its mass."""
    if arguments.margin <= 1:
        raise InputError("--margin must be above 1: the next run will leave larger residuals")
    if arguments.plot:
        check_figure_path(arguments.plot)
    if not arguments.known:
        return None
    try:
        return input_path(arguments.known[0]), positive(arguments.known[1])
    except (argparse.ArgumentTypeError, ValueError) as error:
        raise InputError(f"--known takes a log and then its mass in kg: {error}") from None


def _as_stated(baseline: Baseline, arguments: argparse.Namespace) -> Baseline:
    """Apply --gain-error and --friction-change."""
    errors, change = baseline.gain_errors, arguments.friction_change
    if arguments.gain_error is not None:
        measured = errors.measured if errors else np.zeros((len(baseline.bounds), 0))
        errors = GainErrors(measured, arguments.gain_error)
    if change is None:
        change = max(FRICTION_CHANGE) if errors else baseline.friction_change
    return replace(baseline, gain_errors=errors, friction_change=change)


class _ArmLog(NamedTuple):
    """The windows of a log, which are each `window` seconds long and end at `times`."""

    windows: Windows
    window: float
    times: Floats
    tally: Tally
    warnings: list[str]


def _read(path: Path, arm: Arm, window: float | None, source: Mapping[str, Any]) -> _ArmLog:
    """Read a log as a stream, so that only its windows are held in memory."""
    log = read_log(path, arm.model(**timing(WINDOW, WINDOW / 10)), **source)
    records = iter(progress(log, "reading", unit="sample"))
    first = list(islice(records, _SAMPLES_FOR_STEP))
    with located(path):
        step = _usual_step(first, arm.joints[0])
        window = window or max(WINDOW, 6 * step)
        if window < 4 * step:
            raise InputError(f"its samples are {step:g} s apart: --window must hold four steps")
    equations, tally, warnings = read_arm(
        path, chain(first, records), arm.model(**timing(window, step))
    )
    windows = arm.windows(equations.regressors, equations.targets)
    return _ArmLog(windows, window, equations.times, tally, warnings)


def _fraction(text: str) -> float:
    with suppress(ValueError):
        if 0 <= float(text) < 1:
            return float(text)
    raise argparse.ArgumentTypeError(f"expected a fraction below 1, such as 0.05, not {text!r}")


def _locked_joint(text: str) -> tuple[str, float]:
    joint, _, position = text.rpartition("=")
    with suppress(ValueError):
        if joint and np.isfinite(float(position)):
            return joint, float(position)
    raise argparse.ArgumentTypeError(f"expected JOINT=POSITION, such as lift=0.2, not {text!r}")


def _arm(arguments: argparse.Namespace, source: Mapping[str, Any]) -> Arm:
    """The arm, as far as the log has its joints' fields."""
    urdf, locked = read_urdf(arguments.urdf), dict(arguments.lock)
    with located(arguments.urdf):
        joints = moving_joints(urdf, arguments.frame, locked)
    units = logged_joint_fields(arguments.log, joints, **source)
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
            has_velocities=not arguments.no_velocities
            and all(f"{joint}/velocity" in units for joint in joints),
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
    """The median time between samples of this joint, since others may share its topic."""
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
    baseline, errors, data = fit.baseline, fit.baseline.gain_errors, {}
    arm, m = baseline.arm, len(baseline.bounds)
    for row, (joint, place) in enumerate(zip(arm.gains, arm.measured, strict=True)):
        residuals = np.abs(fit.residuals[fit.moving[:, row] & ~fit.knocked, row])
        data[joint] = {
            "median_residual": float(np.median(residuals)),
            "largest_residual": float(residuals.max()),
            "bound": float(baseline.bounds[row]),
            "still_bound": float(baseline.still_bounds[row]),
            "stiction": float(baseline.stiction[row]),
            "load_friction": float(baseline.parameters[row - m]),
            "position": baseline.ranges[0, place].tolist(),
            "speed": float(baseline.ranges[1, place, 1]),
            "gain": arm.gains[joint],
            "gain_error": errors and float(errors.effect(np.eye(m)[row])),
        }
    return data


def _table(joints: Mapping[str, Mapping[str, Any]]) -> str:
    rows = [
        (joint, *(" to ".join(f"{x:.3g}" for x in np.ravel(data[key])) for key in _COLUMNS))
        for joint, data in joints.items()
    ]
    return aligned([("joint", *_COLUMNS.values()), *rows])


def _knock_lines(times: Sequence[float], windows: int) -> list[str]:
    if not times:
        return []
    return [f"Set aside {len(times)} knock(s) in {windows} windows, the first at {times[0]:g} s"]


def _gain_lines(
    baseline: Baseline, joints: Mapping[str, Mapping[str, Any]], unchecked: Sequence[str]
) -> list[str]:
    names = ", ".join(unchecked)
    lines = (
        [f"The URDF could not confirm the gains of {names}: they carry too little load."]
        if names
        else []
    )
    if not baseline.gain_errors:
        return [
            *lines,
            "The gains are trusted. For narrower intervals, give --known or --gain-error.",
        ]
    rows = [(name, f"{x['gain']:.4g}", f"{x['gain_error']:.1%}") for name, x in joints.items()]
    return [*lines, "", aligned([("joint", "gain", "maximum error"), *rows]), ""]
