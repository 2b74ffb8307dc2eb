"""Measure a camera's lens and mount from views of a board, and write the errors to state for them.

Take about 20 views of a flat, rigid board. Between them, turn the flange by 20 to 30 deg about
all three of its axes, change the distance, and bring the board to every part of the image. The
rig file then gives `sme pose --rig` and the nodes all that they need to know of the camera.

Without --frame there is no arm, and only the lens is measured. The errors are evidence, not proof:
they cover the stated share of views like the measured ones.
"""

from __future__ import annotations

import argparse
import logging
import math
from dataclasses import replace
from typing import Any
from warnings import catch_warnings, simplefilter

import numpy as np
from scipy.spatial.transform import Rotation

from sme_ros.arrays import Floats, one_of
from sme_ros.cli.options import camera_path, input_path, not_negative, output_path
from sme_ros.cli.pose.inputs import RecordingSource, add_source_options, input_models
from sme_ros.io.documents import write_document
from sme_ros.io.drawing import check_figure_path, rounded_up, save_figure
from sme_ros.io.pose.board_views import ArmFrames, BoardRecording, read_board_views
from sme_ros.io.pose.plots import rig_figure
from sme_ros.io.pose.pose_tables import COLUMN_PREFIX, read_pose_table
from sme_ros.io.pose.rig_files import FORMAT, VERSION, camera_data, read_rig_file
from sme_ros.io.summary import CommandReport, Exit, UsageError, aligned, progress
from sme_ros.io.text import file_and_part, file_error, located
from sme_ros.model.frames import as_pose
from sme_ros.model.measured import Intrinsics, lens_pose
from sme_ros.pose.hand_eye.measure import MeasuredRig, measure, pair_text
from sme_ros.pose.hand_eye.views import pose_matrix
from sme_ros.pose.tags import GridBoard

EXAMPLES = """\
sme rig photos --objects board.yaml --camera cam.yaml --poses arm.csv --frame base_link -o rig.yaml
sme rig my_bag --objects board.yaml --frame base_link --flange tool0 -o rig.yaml --plot rig.png
sme rig photos --objects board.yaml --camera cam.yaml -o lens.yaml
sme rig new_bag --objects board.yaml --check rig.yaml
"""
_FLANGE = "tool0"
_MAX_KEPT_TURN = math.radians(20)
_REMEDIES = {
    "lens": "use a flatter and truer print, and tilt it more in all parts of the image",
    "mount": "add views with larger turns of the flange, from nearer and farther",
    "arm": "check that nothing is loose and that the arm was still, or calibrate the arm",
    "kept calibration": "drop --keep-lens and --keep-mount",
}

_log = logging.getLogger(__name__)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_source_options(parser)
    add = parser.add_argument
    add("-o", "--output", type=output_path, metavar="YAML", help="The rig file to write.")
    add("--plot", type=output_path, metavar="PNG", help="A picture of the misses and their causes.")
    add("--keep-lens", action="store_true", help="Keep the calibration, and measure its errors.")
    add(
        "--check",
        type=camera_path,
        metavar="RIG[:NAME]",
        help="Compare the recording with a rig file, and exit with 6 if the camera has changed.",
    )
    add = parser.add_argument_group("the arm").add_argument
    add("--frame", help="The arm's base, such as base_link, which is the frame of the results.")
    add("--poses", type=input_path, metavar="TABLE", help="The flange in --frame. Default: /tf.")
    add("--flange", metavar="FRAME", help=f"The flange's name in tf. Default: {_FLANGE}.")
    add("--fixed", action="store_true", help="The camera is fixed, and the arm carries the board.")
    add(
        "--keep-mount",
        nargs="*",
        type=float,
        metavar="N",
        help="Keep a mount, and measure its errors: X Y Z ROLL PITCH YAW or X Y Z QX QY QZ QW of "
        "the optical frame. With no numbers, it is read from the bag's /tf.",
    )
    for flag, unit, default in ("--speed", "m/s", 1.0), ("--turn-rate", "rad/s", 3.2):
        text = f"The wrist camera's maximum in {unit}, for the rig file. Default: {default:g}."
        add(flag, type=not_negative, default=default, metavar=unit.upper(), help=text)


def run(arguments: argparse.Namespace) -> CommandReport:
    if arguments.plot:
        check_figure_path(arguments.plot)
    return _check(arguments) if arguments.check else _measure(arguments)


def _measure(arguments: argparse.Namespace) -> CommandReport:
    frame, arm, kept = (arguments.frame or "").lstrip("/"), None, arguments.keep_mount
    needs_arm = arguments.poses or arguments.fixed or arguments.flange or kept is not None
    if needs_arm and not frame:
        raise UsageError("name the arm's base with --frame, such as --frame base_link")
    if needs_arm or not (frame in ("", "camera") or "optical" in frame):
        arm = ArmFrames(frame, (arguments.flange or _FLANGE).lstrip("/"), arguments.fixed)
    recording = _read(arguments, RecordingSource.of(arguments), arm)
    lens, in_camera = Intrinsics.of(recording.camera), lens_pose(recording.camera)
    mount = None if kept is None else _kept_mount(kept, recording) @ in_camera
    options = {"fixed": arguments.fixed, "keep_lens": arguments.keep_lens, "mount": mount}
    with located(arguments.input):
        found = measure(recording.views, recording.model, lens, **options)
    if mount is not None and found.offset[0] > _MAX_KEPT_TURN:
        cause = f"the mount to keep is {pair_text(found.offset)} from the measured one"
        raise file_error(arguments.input, None, f"{cause}: it must be that of the optical frame")

    record = replace(found.record, frame_id=recording.frame_id)
    camera = camera_data(record, found.rig.mount if arm else in_camera, found.errors)
    lines, warnings = [_errors_text(found, camera)], []
    if arm:
        child = recording.frame_id or "camera_optical_frame"
        lines.append(_mount_text(found.rig.mount @ np.linalg.inv(in_camera), arm.carrier, child))
    if arm and not arm.fixed:
        camera["pose"]["parent"] = arm.flange
        camera |= {"speed": arguments.speed, "turn_rate": arguments.turn_rate}
        limits = f"--speed {arguments.speed:g} m/s and --turn-rate {arguments.turn_rate:g} rad/s"
        lines.append(f"The camera is assumed, not measured, to keep within {limits}.")
    stated = {"pixels": arguments.pixels, "frame_convention": arguments.frame_convention}
    camera |= {key: value for key, value in stated.items() if value != "auto"}
    if record.board and record.board.is_misstated:
        warnings.append(
            f"by the arm's moves, {record.board.name!r} is {record.board.scale:.3f} times the size "
            "that its file states. The rig allows for that, but measure the print and correct the "
            "file. Tags from the same printer may be as wrong"
        )
    rig = {"frame": frame or recording.frame_id or "camera", "cameras": {"camera": camera}}
    if arguments.output:
        write_document(arguments.output, FORMAT, rig, VERSION)
    lines.append(f"Wrote {arguments.output}." if arguments.output else "Add -o to write the rig.")
    return _report(arguments, recording, found, CommandReport("\n".join(lines), rig), warnings)


def _check(arguments: argparse.Namespace) -> CommandReport:
    path, name = file_and_part(arguments.check)
    rig, sources = read_rig_file(path)
    if name is None and len(rig.cameras) > 1:
        raise file_error(path, None, f"choose one of its cameras, as in {path}:{min(rig.cameras)}")
    with located(path):
        name = one_of(name or min(rig.cameras), "camera", rig.cameras)
    camera = rig.cameras[name]
    if not (camera.measured and camera.pose):
        raise file_error(path, None, f"`sme rig` has not measured its camera {name!r}")
    if arguments.output or (arguments.frame or rig.frame).lstrip("/") != rig.frame:
        raise UsageError(f"--check writes no file, and works in the rig's frame, {rig.frame}")
    record, fixed = camera.measured, bool(camera.measured.board and not camera.parent)
    flange = arguments.flange or camera.parent or _FLANGE
    arm = ArmFrames(rig.frame, flange.lstrip("/"), fixed) if record.board else None
    source = replace(
        RecordingSource.of(arguments),
        fallback_camera=record.camera,
        pixels=sources[name].pixels or arguments.pixels,
        frame_convention=sources[name].frame_convention or arguments.frame_convention,
    )
    recording = _read(arguments, source, arm)
    with located(arguments.input):
        other_camera = record.camera_warning(recording.camera, recording.frame_id)
        mount = pose_matrix(camera.pose) if arm else None
        views, board = recording.views, recording.model
        found = measure(views, board, record.lens, fixed=fixed, keep_lens=True, mount=mount)

    errors = np.array([camera.rotation_error, camera.position_error])
    if signs := found.changes_since(errors, record.radius):
        text = f"FAILED: {', and '.join(signs)}. Measure the rig again."
    else:
        text = (
            f"PASSED: the camera is within {pair_text(found.offset)} of where the rig puts it. "
            f"These views would show a move of {pair_text(found.detectable_move(errors))}."
        )
    data = {"passed": not signs, "changes": signs}
    verdict = CommandReport(text, data, Exit.REJECTED if signs else Exit.OK)
    return _report(arguments, recording, found, verdict, [other_camera] if other_camera else [])


def _read(
    arguments: argparse.Namespace, source: RecordingSource, arm: ArmFrames | None
) -> BoardRecording:
    # The arm's poses settle how a symmetric board is numbered, and a lens does not depend on it.
    models = {
        name: replace(model, orientation="any") if isinstance(model, GridBoard) else model
        for name, model in input_models(arguments).items()
    }
    columns, table = dict(source.columns), None
    if arguments.poses:
        names = [name for name in columns if name.startswith(COLUMN_PREFIX)]
        headers = {name.removeprefix(COLUMN_PREFIX): columns.pop(name) for name in names}
        table = read_pose_table(arguments.poses, headers)
    with replace(source, columns=columns).open(models) as recording:
        frames = progress(recording.frames, "frames", total=recording.count, unit="frame")
        with located(arguments.input):
            return read_board_views(frames, models, arm, table, recording.bag)


def _kept_mount(numbers: list[float], recording: BoardRecording) -> Floats:
    if numbers:
        return pose_matrix(as_pose(numbers[:3], numbers[3:]))
    if recording.mount is None:
        raise UsageError("no /tf places the camera, so give --keep-mount its X Y Z ROLL PITCH YAW")
    return recording.mount


def _report(
    arguments: argparse.Namespace,
    recording: BoardRecording,
    found: MeasuredRig,
    outcome: CommandReport,
    warnings: list[str],
) -> CommandReport:
    """Add to an outcome what is said and drawn of the views, in a measurement or in a check."""
    counts = ", ".join(f"{count} {kind}" for kind, count in recording.counts.items())
    title = f"{len(found.views)} views of {recording.model.name!r} ({counts})"
    if not found.has_arm:
        title += ", with no arm"
    if arguments.plot:
        save_figure(rig_figure(found, title), arguments.plot)
    warnings = [*recording.warnings, *found.warnings, *warnings]
    for warning in warnings:
        _log.warning("%s", warning)
    misses = [
        {"view": view.label, "radians": radians, "metres": metres, "pixels": pixels}
        for view, (radians, metres, pixels) in zip(found.views, found.misses, strict=True)
    ]
    left_out = [view.label for view in found.left_out]
    data = {"misses": misses, "left_out": left_out, "costs": found.costs(), "warnings": warnings}
    return replace(outcome, text=f"{title}\n{outcome.text}", data={**outcome.data, **data})


def _errors_text(found: MeasuredRig, camera: dict[str, Any]) -> str:
    record = found.record
    rows = {
        "radius": f"{record.radius:g} px",
        "position_error": f"{1000 * camera['position_error']:g} mm",
        "rotation_error": f"{rounded_up(math.degrees(camera['rotation_error']))} deg",
        "lens": str(record.lens),
    }
    if board := record.board:
        rows["board"] = f"{board.scale:.3f} +/- {board.scale_error:.3f} times its stated size"
    (near, far), costs = record.distances, found.costs()
    largest = max(costs, key=costs.__getitem__)
    return (
        f"{aligned(rows.items())}\n"
        f"These cover about {record.share:.0%} of new views, from {near:.2f} to {far:.2f} m and "
        f"up to {math.degrees(record.field_angle):.0f} deg from the optical axis.\n"
        f"The {largest} costs the most. To reduce it, {_REMEDIES[largest]}."
    )


def _mount_text(mount: Floats, parent: str, child: str) -> str:
    xyz = [f"{value:.5f}" for value in mount[:3, 3]]
    with catch_warnings():
        simplefilter("ignore")  # At a pitch of 90 deg, SciPy warns that other angles serve too.
        rpy = [f"{value:.5f}" for value in Rotation.from_matrix(mount[:3, :3]).as_euler("xyz")]
    flags = "--x {} --y {} --z {} --roll {} --pitch {} --yaw {}".format(*xyz, *rpy)
    return (
        f"The optical frame in {parent}, for a URDF and as a static transform:\n"
        f'  <origin xyz="{" ".join(xyz)}" rpy="{" ".join(rpy)}"/>\n'
        f"  ros2 run tf2_ros static_transform_publisher {flags} "
        f"--frame-id {parent} --child-frame-id {child}"
    )
