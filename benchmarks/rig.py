"""Do the errors that `sme rig` measures hold, and how large are the bounds that follow from them?

Simulated rigs have a known truth. Real recordings have none, so each is cut in two, and what one
half measures is held against the other.
"""

from benchmarks.common import ROOT, make_parser, print_machine, print_table, shared  # isort: skip

import contextlib
import io
import itertools
import json
import logging
import os
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import cv2
import numpy as np
from scipy.spatial.transform import Rotation

from sme_ros.cli import main as sme
from sme_ros.cli.pose.inputs import RecordingSource
from sme_ros.io.pose.board_views import ArmFrames, read_board_views
from sme_ros.io.pose.objects import read_objects
from sme_ros.io.pose.pose_tables import read_pose_table
from sme_ros.model.measured import Intrinsics
from sme_ros.pose import Camera, Status, View, enclose_views
from sme_ros.pose.hand_eye.measure import MeasuredRig
from sme_ros.pose.hand_eye.measure import measure as measure_board
from sme_ros.pose.hand_eye.views import BoardView, located
from sme_ros.pose.objects import ObjectModel
from sme_ros.pose.tags import Chessboard

sys.path.append(str(ROOT / "test"))
from support import hand_eye as simulated

STATED = Intrinsics(simulated.STATED, "plumb_bob", (0.0,) * 5, simulated.SIZE)
METHODS = ("TSAI", "PARK", "HORAUD", "ANDREFF", "DANIILIDIS")
OPENCV_DATA = Path("/usr/share/doc/opencv-doc/examples/data")
TAGS_PER_RIG = 5
DEG_MM = np.array([180 / np.pi, 1000])


def measure(views: list[BoardView], lens: Intrinsics, **options: Any) -> MeasuredRig:
    """Measure with a board whose centre is its origin, which is then what `rig.anchor` places."""
    return measure_board(views, ObjectModel("board", {0: np.zeros(3)}), lens, **options)


def board_views(rig: simulated.SimulatedRig, count: int) -> list[BoardView]:
    views = enumerate(rig.board_views(count))
    return [BoardView(str(k), simulated.BOARD[None], *view) for k, view in views]


def as_seven(matrix: np.ndarray) -> np.ndarray:
    return np.append(Rotation.from_matrix(matrix[:3, :3]).as_quat(), matrix[:3, 3])


def bound(found: MeasuredRig, points: np.ndarray, pixels: np.ndarray, carrier: np.ndarray) -> Any:
    camera = found.rig.lens.camera
    kept, ideal, regions = camera.undistort(pixels, found.record.radius)
    pose = as_seven(carrier @ found.rig.mount)
    view = View(points[kept], ideal, regions, camera.matrix, pose, *found.errors[::-1])
    return enclose_views([view])


def holds(result: Any, truth: np.ndarray) -> bool:
    pose = as_seven(truth)
    inside = result.translation.contains(pose[4:]) and result.rotation.contains(pose[:4])
    return result.status is Status.BOUNDED and bool(inside)


def size(result: Any) -> tuple[float, float]:
    if result.status is not Status.BOUNDED:
        return np.inf, np.inf
    return 1000 * result.translation.principal_axes()[0][0], np.degrees(result.rotation.radius)


def simulated_rigs(runs: int, count: int, *, fixed: bool = False) -> None:
    rows = []
    for arm in simulated.ARMS:
        inside, figures, warned = [], [], 0
        for seed in range(runs):
            rig = simulated.SimulatedRig(seed, arm, fixed=fixed)
            found = measure(board_views(rig, count), STATED, fixed=fixed)
            warned += bool(found.warnings)
            for pixels, carrier, truth in (rig.tag_view() for _ in range(TAGS_PER_RIG)):
                result = bound(found, simulated.TAG, pixels, carrier)
                inside.append(holds(result, truth))
                figures.append([*size(result), found.record.radius, *(DEG_MM * found.errors)[::-1]])
        medians = np.median(figures, axis=0).round(2)
        rows.append([arm, f"{np.mean(inside):.1%}", *medians, warned])
    header = "arm inside bound_mm bound_deg radius_px error_mm error_deg warned"
    camera = "fixed" if fixed else "wrist"
    title = f"A new tag, for {runs} simulated {camera} cameras of {count} views each; medians"
    print_table(title, header.split(), rows)


def mounts(runs: int) -> None:
    errors: dict[str, list[Any]] = {name: [] for name in ("sme rig", *METHODS)}
    for seed in range(runs):
        rig = simulated.SimulatedRig(seed)
        views = board_views(rig, 20)
        errors["sme rig"].append(simulated.apart(measure(views, STATED).rig.mount, rig.mount))
        flanges = [view.flange for view in views]
        solved = [cv2.solvePnP(v.points, v.pixels, STATED.camera.matrix, None) for v in views]
        arm = [f[:3, :3].copy() for f in flanges], [f[:3, 3].copy() for f in flanges]
        for name in METHODS:
            method = getattr(cv2, f"CALIB_HAND_EYE_{name}")
            mount = np.eye(4)
            mount[:3, :3], mount[:3, 3:] = cv2.calibrateHandEye(
                *arm, *list(zip(*solved, strict=True))[1:], method=method
            )
            errors[name].append(simulated.apart(mount, rig.mount))
    rows = [[name, *(DEG_MM * np.median(e, axis=0)).round(2)] for name, e in errors.items()]
    print_table(f"The mount's median error, on {runs} simulated rigs", ["", "deg", "mm"], rows)


def knocks(runs: int) -> None:
    sizes = {
        "none": (0, 0),
        "0.5 deg": (0.5, 0),
        "1 deg": (1, 0),
        "10 mm": (0, 10),
        "20 mm": (0, 20),
    }
    rows = []
    for fixed, arm in itertools.product((False, True), simulated.ARMS):
        failed = dict.fromkeys(sizes, 0)
        for seed in range(runs):
            rig = simulated.SimulatedRig(seed, arm, fixed=fixed)
            old, mount = measure(board_views(rig, 20), STATED, fixed=fixed), rig.mount
            kept = {"fixed": fixed, "keep_lens": True, "mount": old.rig.mount}
            rig.anchor = simulated.pose(shift=rig.rng.uniform(-0.1, 0.1, 3)) @ rig.anchor
            for name, knock in sizes.items():
                direction = Rotation.random(random_state=seed).apply([1, 0, 0])
                rig.mount = mount @ simulated.pose(*np.outer(knock / DEG_MM, direction))
                new = measure(board_views(rig, 12), old.rig.lens, **kept)
                failed[name] += bool(new.changes_since(old.errors, old.record.radius))
        rows.append(["fixed" if fixed else "wrist", arm, *failed.values()])
    title = f"Checks of 12 views that fail after a knock, of {runs}"
    print_table(title, ["camera", "arm", *sizes], rows)


def quietly(*words: Any) -> dict[str, Any]:
    with contextlib.redirect_stdout(io.StringIO()) as output:
        sme([*map(str, words), "--json"])
    return json.loads(output.getvalue())


def false_moves(folder: Path, half: int, fixed: bool) -> int:
    """Measure one half with the command, and count the moves that `sme pose` sees in the other.

    A fixed camera's board is still only as seen from the flange, so its poses are inverted.
    """
    with tempfile.TemporaryDirectory() as name:
        work = Path(name)
        corners = np.loadtxt(folder / "corners.csv", delimiter=",", skiprows=1)
        flanges = np.loadtxt(folder / "flange.csv", delimiter=",", skiprows=1)
        if fixed:
            turns = Rotation.from_quat(flanges[:, 4:]).inv()
            flanges[:, 1:] = np.hstack([-turns.apply(flanges[:, 1:4]), turns.as_quat()])
        tables = {
            "flange": ("time,x,y,z,qx,qy,qz,qw", flanges),
            "own": ("time,keypoint,u,v", corners[np.isin(corners[:, 0], flanges[half::2, 0])]),
            "rest": ("time,keypoint,u,v", corners[~np.isin(corners[:, 0], flanges[half::2, 0])]),
        }
        for table, (header, rows) in tables.items():
            np.savetxt(work / f"{table}.csv", rows, "%.10g", ",", header=header, comments="")
        both = "--objects", folder / "objects.yaml", "--poses", work / "flange.csv"
        camera = "--camera", folder / "camera.yaml", "--frame", "base_link"
        quietly("rig", work / "own.csv", *both, *camera, "-o", work / "rig.yaml")
        options = "--rig", work / "rig.yaml", "--keep-views", 8
        report = quietly("pose", work / "rest.csv", *both, *options)
    return sum(report["incidents"].values()) + report["frames"] - report["statuses"]["BOUNDED"]


def real_halves() -> None:
    if (sets := shared("data/hand_eye")) is None:
        return
    rows = []
    for folder in sorted(sets.iterdir()):
        fixed, models = folder.name.endswith("fixed"), read_objects(folder / "objects.yaml")
        source = RecordingSource(paths=(folder / "corners.csv",), camera=folder / "camera.yaml")
        with source.open(models) as opened:
            table = read_pose_table(folder / "flange.csv")
            recording = read_board_views(
                opened.frames, models, ArmFrames("base", "flange", fixed), table, None
            )
        # The board's centre is bounded, which the two halves' scales leave in one place.
        center = recording.model.positions(recording.model.keypoints).mean(axis=0)
        views = [replace(view, numberings=view.numberings - center) for view in recording.views]
        lens = Intrinsics.of(recording.camera)
        whole, *halves = (measure(v, lens, fixed=fixed) for v in (views, views[::2], views[1::2]))

        def bounded(found: MeasuredRig, view: BoardView, fixed: bool = fixed) -> Any:
            carrier = np.eye(4) if fixed else view.flange
            return bound(found, found.rig.scale * view.points, view.pixels, carrier)

        inside, moves = 0, 0
        for half, (own, other) in enumerate([halves, halves[::-1]]):
            for view in views[1 - half :: 2]:
                truth = view.flange @ other.rig.anchor if fixed else other.rig.anchor
                inside += holds(bounded(own, view), truth)
            moves += false_moves(folder, half, fixed)
        sizes = np.median([size(bounded(whole, view)) for view in views], axis=0)
        stated = whole.rig.scale, whole.record.radius, *(DEG_MM * whole.errors)[::-1], *sizes
        rows.append([folder.name, *np.round(stated, 2), f"{inside} of {len(views)}", moves])
    header = "set scale radius_px error_mm error_deg bound_mm bound_deg inside false_moves"
    print_table("Real arms: one half bounds the board of the other", header.split(), rows)


def real_lenses() -> Iterator[tuple[str, list[BoardView], Intrinsics]]:
    """Real photographs of a board, each with a rough calibration to start from."""
    models = {"board": Chessboard.of("board", (9, 6), 0.025)}
    guess = replace(Camera.raw([540, 0, 320, 0, 540, 240, 0, 0, 1]), size=(640, 480))
    sources = {
        f"OpenCV's {side}": (RecordingSource(paths=tuple(paths), camera=guess), models)
        for side in ("left", "right")
        if (paths := sorted(OPENCV_DATA.glob(f"{side}[01]*.jpg")))
    }
    for folder in sorted(sets.iterdir()) if (sets := shared("data/hand_eye")) else ():
        source = RecordingSource(paths=(folder / "corners.csv",), camera=folder / "camera.yaml")
        sources[folder.name] = source, read_objects(folder / "objects.yaml")
    for name, (source, objects) in sources.items():
        with source.open(objects) as opened:
            recording = read_board_views(opened.frames, objects, None, None, None)
        yield name, recording.views, Intrinsics.of(recording.camera)


def overlap(first: Any, second: Any) -> bool:
    """Whether both the ellipsoids and the balls of rotations meet."""
    if Status.EMPTY in (first.status, second.status):
        return False
    gap = first.translation.center - second.translation.center
    a, b = (np.linalg.inv(each.translation.shape) for each in (first, second))
    separation = max(
        gap @ np.linalg.solve(a / s + b / (1 - s), gap) for s in np.linspace(0.01, 0.99, 99)
    )
    turns = Rotation.from_quat([each.rotation.center_xyzw for each in (first, second)])
    angle = (turns[0].inv() * turns[1]).magnitude()
    return separation <= 1 and angle <= first.rotation.radius + second.rotation.radius


def lens_halves(splits: int) -> None:
    rows = []
    for name, views, lens in real_lenses():
        met, errors = [], []
        for seed in range(splits):
            order = np.random.default_rng(seed).permutation(len(views))
            halves = [measure([views[k] for k in order[h::2]], lens) for h in (0, 1)]
            errors += [(found.record.radius, *(DEG_MM * found.errors)[::-1]) for found in halves]
            for view in located(views, lens):
                met.append(
                    overlap(*(bound(f, view.points, view.pixels, np.eye(4)) for f in halves))
                )
        rows.append([name, len(views), f"{sum(met)} of {len(met)}", *np.median(errors, 0).round(2)])
    header = "photographs views overlap radius_px error_mm error_deg"
    print_table(f"The lens alone: bounds from {splits} pairs of halves", header.split(), rows)


def twenty_photographs() -> None:
    examples = ROOT / "examples/tags"
    command = [sys.executable, "-m", "sme_ros.cli", "rig", "board_photos", "--frame", "base_link"]
    command += ["--objects", f"{examples}/board.yaml", "--camera", f"{examples}/camera.yaml"]
    command += ["--poses", "board_poses.csv", "-o", "rig.yaml", "--plot", "rig.png"]
    with tempfile.TemporaryDirectory() as work:
        run = partial(subprocess.run, cwd=work, check=True, capture_output=True)
        run([sys.executable, examples / "photographs.py"])
        before = os.times()
        run(command)
        after = os.times()
    row = [after.elapsed - before.elapsed, after.children_user - before.children_user]
    print_table("Twenty photographs of 1280 x 720, with the picture", ["s", "CPU s"], [row])


def main() -> None:
    parser = make_parser(__doc__)
    parts = {
        "wrist": lambda: simulated_rigs(runs, 20),
        "few": lambda: simulated_rigs(runs, 10),
        "fixed": lambda: simulated_rigs(runs, 20, fixed=True),
        "mounts": lambda: mounts(runs),
        "knocks": lambda: knocks(runs // 8),
        "real": real_halves,
        "lens": lambda: lens_halves(1 if arguments.quick else 4),
        "time": twenty_photographs,
    }
    parser.add_argument("--only", nargs="+", choices=parts, default=parts)
    arguments = parser.parse_args()
    runs = 10 if arguments.quick else 200
    logging.disable(logging.WARNING)
    print_machine()
    for part in arguments.only:
        parts[part]()


if __name__ == "__main__":
    main()
