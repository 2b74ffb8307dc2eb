"""How often calibrated bounds hold the true pose: on Starry Night, and on LM-O through the node."""

from benchmarks import common  # isort: skip

import contextlib
import importlib.util
import io
import math
import sys
import tempfile
import time
from collections import Counter
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from sme_ros.arrays import Floats, Indices
from sme_ros.cli import main as sme
from sme_ros.demo.datasets import MODEL, read_starry_night
from sme_ros.io.bags import open_bag
from sme_ros.io.messages import status_name, to_ellipsoid
from sme_ros.io.pose.detection_bags import CAMERA_INFO, DETECTIONS
from sme_ros.io.pose.frames import TYPES, Dataset, to_pose
from sme_ros.io.pose.messages import to_rotation_ball
from sme_ros.io.pose.results import STATUSES, ModelRecord, PoseOutcome, largest_semi_axis
from sme_ros.io.summary import progress
from sme_ros.model.camera import Camera
from sme_ros.pose.calibration import ConformalBound
from sme_ros.pose.estimator import PoseEstimator
from sme_ros.pose.evaluation import conformal_score

COVERAGE = 0.9
LENSES = {
    "plumb_bob": [-0.27, -0.04, 0.0018, -0.0003, 0.24],
    "rational_polynomial": [5.2, 3.3, 1e-4, -2e-4, 0.17, 5.5, 5.0, 0.9],
    "equidistant": [-0.012, 0.043, -0.04, 0.007],
}


def starry_night(path: Path, quick: bool) -> None:
    dataset = read_starry_night(path, min_keypoints=4)
    [model] = dataset.models
    scores = np.array(
        [conformal_score(*f.detections, model, f.camera, *f.true_poses) for f in dataset.frames]
    )
    random = np.random.default_rng(0)
    splits, solved = (10, 10) if quick else (200, 10)
    halves = [np.array_split(random.permutation(len(scores)), 2) for _ in range(splits)]
    earlier, later = np.array_split(np.arange(len(scores)), 2)
    step = 10 if quick else 1
    rows = [
        [f"{splits} at random", *split_row(dataset, scores, [(*h, h[1][:solved]) for h in halves])],
        [
            "earlier half, then later",
            *split_row(dataset, scores, [(earlier, later, later[::step])]),
        ],
        [
            "later half, then earlier",
            *split_row(dataset, scores, [(later, earlier, earlier[::step])]),
        ],
    ]
    header = ["split", "radius (px)", "discs hold", "solved", "BOUNDED", "EMPTY", "pose inside"]
    header += ["inside, of the BOUNDED", "outside though the discs hold"]
    common.print_table(f"Starry Night at {COVERAGE:.0%}: {len(scores)} frames", header, rows)
    print(f"Successive scores correlate by {np.corrcoef(scores[:-1], scores[1:])[0, 1]:.2f}.")
    fifths = [f"{np.quantile(part, COVERAGE):.1f}" for part in np.array_split(scores, 5)]
    print(f"Their {COVERAGE:.0%} quantile, by fifth of the run: {', '.join(fifths)} px.\n")


def split_row(
    dataset: Dataset, scores: Floats, splits: Sequence[tuple[Indices, Indices, Indices]]
) -> list[Any]:
    """Each split is the frames to calibrate on, those held out, and those of them to solve."""
    models = {model.name: model for model in dataset.models}
    radii, held, inside, counts = [], [], [], Counter[str]()
    for calibration, held_out, solved in progress(splits, "splits"):
        bound = ConformalBound.from_scores(scores[calibration], COVERAGE)
        estimator, record = PoseEstimator(models, {MODEL: bound}), ModelRecord()
        for frame in (dataset.frames[index] for index in solved):
            estimate = estimator.estimate(*frame.detections, frame.camera)
            outcome = PoseOutcome.of(frame, estimate, *frame.true_poses, models)
            record.add(outcome)
            counts["bounded_inside"] += estimate.status_name == "BOUNDED" and outcome.truth_inside
        radii.append(bound.score)
        held.append(np.mean(scores[held_out] <= bound.score))
        inside.append(record.counts["truth_inside"] / len(solved))
        counts += record.counts
    return [
        f"{np.mean(radii):.1f}",
        mean_share(held),
        *(counts[name] for name in ("results", "BOUNDED", "EMPTY")),
        mean_share(inside),
        f"{counts['bounded_inside'] / counts['BOUNDED']:.1%}",
        counts["pixel_bounds_hold"] - counts["hold_and_inside"],
    ]


def mean_share(shares: Sequence[float]) -> str:
    """The mean, with its standard error if there are several."""
    if len(shares) == 1:
        return f"{shares[0]:.1%}"
    return f"{np.mean(shares):.1%} ± {np.std(shares, ddof=1) / math.sqrt(len(shares)):.1%}"


def lmo(path: Path, quick: bool) -> None:
    """Both halves go through the installed node, which is calibrated on one of them."""
    if not importlib.util.find_spec("rclpy"):
        print("Skipped: LM-O goes through the installed pose node, and ROS is absent.\n")
        return
    sys.path.append(str(common.ROOT / "test"))
    from support.ros import Graph

    with tempfile.TemporaryDirectory() as folder:
        test, train, objects, calibration = (
            Path(folder, name) for name in ("test", "train", "lmo.yaml", "calibration.yaml")
        )
        run("bag", "bop", path, "-o", test, "--calibration-bag", train, "--objects", objects)
        options = "--coverage", COVERAGE, "--no-sizes"
        run("calibrate", train, "--objects", objects, *options, "-o", calibration)
        files = {"objects_file": objects, "calibration_file": calibration}
        with (
            Graph() as graph,
            graph.start("pose_node", reliable=["detections", "camera_info"], **files) as node,
        ):
            held_out, seen = replay(node, [test, train], quick)
    parts = {"held out": held_out, "calibrated on": seen, "all": held_out + seen}
    rows = [[name, *node_row(frames)] for name, frames in parts.items()]
    header = ["frames", "poses", *STATUSES, "pose inside", "median rotation radius (°)"]
    header += ["median largest semi-axis (mm)", "median solve (ms)", "99% solve (ms)"]
    header += ["median frame, sent to answered (ms)"]
    common.print_table(f"LM-O at {COVERAGE:.0%}, with simulated detections", header, rows)


def run(*words: object) -> None:
    with contextlib.redirect_stdout(io.StringIO()):
        if exit_code := sme(list(map(str, words))):
            sys.exit(exit_code)


def replay(node: Any, bags: Sequence[Path], quick: bool) -> Iterator[list[tuple[Any, Any, float]]]:
    """For each bag, every frame's results, true poses and latency.

    A frame is sent once the one before is answered, so that none is skipped.
    """
    from sensor_msgs.msg import CameraInfo

    from sme_ros.msg import Detections, PoseSets

    cameras = node.publisher(CameraInfo, "camera_info")
    detections, inbox = node.publisher(Detections, "detections"), node.inbox(PoseSets, "pose_sets")
    for path in bags:
        with open_bag(path) as bag:
            cameras.publish(bytes(next(bag.raw(bag.topics_of(CAMERA_INFO)))[2]))
            frames = [bytes(data) for *_, data in bag.raw(bag.topics_of(DETECTIONS))]
            truths = [message.poses for *_, message in bag.messages(bag.topics_of(TYPES))]
        node.diagnosis(lambda report: "camera" not in report.message.lower())
        answers = []
        pairs = list(zip(frames, truths, strict=True))
        for data, poses in progress(pairs[::10] if quick else pairs, path.name):
            index, start = len(inbox.messages), time.monotonic()
            detections.publish(data)
            answers.append((inbox.wait(since=index).objects, poses, inbox.times[index] - start))
        yield answers


def node_row(frames: Sequence[tuple[Any, Any, float]]) -> list[Any]:
    counts, sizes, times = Counter[str](), [], []
    for results, poses, _ in frames:
        for result, pose in zip(results, map(to_pose, poses), strict=True):
            status = status_name(result.status)
            ball, ellipsoid = to_rotation_ball(result.rotation), to_ellipsoid(result.translation)
            counts[status] += 1
            times.append(1000 * result.solve_time)
            if status in ("BOUNDED", "UNBOUNDED"):
                counts["inside"] += bool(ball.contains(pose[:4]) and ellipsoid.contains(pose[4:]))
            if status == "BOUNDED":
                sizes.append([math.degrees(ball.radius), 1000 * largest_semi_axis(ellipsoid)])
    return [
        len(times),
        *(counts[status] for status in STATUSES),
        f"{counts['inside'] / len(times):.1%}",
        *np.median(sizes, axis=0),
        *np.percentile(times, [50, 99]),
        1000 * np.median([latency for *_, latency in frames]),
    ]


def lenses(quick: bool) -> None:
    """What it costs to carry the discs through a lens."""
    k = [[520, 0, 320], [0, 520, 240], [0, 0, 1]]
    pixels = np.random.default_rng(0).uniform(0, [640, 480], (10, 2))
    rows = []
    for model, d in LENSES.items():
        camera = Camera.raw(k, d, distortion_model=model)
        times = [common.timed(camera.undistort, pixels, 5)[1] for _ in range(20 if quick else 500)]
        rows.append([model, 1000 * times[0], 1000 * np.median(times)])
    header = ["lens", "first call (ms)", "median (ms)"]
    common.print_table("Undistorting 10 discs of 5 px", header, rows)


def main() -> None:
    parser = common.make_parser(__doc__)
    parser.add_argument("--only", choices=("starry-night", "lmo"), help="run one part")
    arguments = parser.parse_args()
    common.print_machine()
    if not arguments.only:
        lenses(arguments.quick)
    if arguments.only != "lmo" and (path := common.shared("data/starry_night/dataset3.mat")):
        starry_night(path, arguments.quick)
    if arguments.only != "starry-night" and (path := common.shared("data/lmo")):
        lmo(path, arguments.quick)


if __name__ == "__main__":
    main()
