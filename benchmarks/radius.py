"""How far the least radius that `sme radius` finds is below the true errors."""

from benchmarks import common  # isort: skip

from pathlib import Path

import numpy as np
from scipy.spatial.transform import Rotation

from sme_ros.arrays import Floats
from sme_ros.demo.datasets import read_starry_night
from sme_ros.pose import Camera, Detection, Keypoint
from sme_ros.pose.evaluation import pixel_errors
from sme_ros.pose.objects import ObjectModel
from sme_ros.pose.radius import RadiusFit

CAMERA = Camera.raw([[600, 0, 320], [0, 600, 240], [0, 0, 1]])
SQUARE = np.array([(-1, -1, 0), (1, -1, 0), (1, 1, 0), (-1, 1, 0)])
TARGETS = {
    "one tag": 0.04 * SQUARE,
    "two tags": np.vstack([0.04 * SQUARE + (x, 0, 0) for x in (-0.06, 0.06)]),
    "a board of 24 corners": 0.03 * np.array([(x, y, 0) for x in range(6) for y in range(4)]),
}


def simulated(points: Floats, frames: int) -> list[tuple[float, float]]:
    """Each frame's worst true error and least radius, under independent Gaussian errors."""
    random, model = np.random.default_rng(0), ObjectModel("target", dict(enumerate(points)))
    pairs = []
    for _ in range(frames):
        placed = Rotation.from_rotvec(random.uniform(-0.6, 0.6, 3)).apply(points)
        errors = random.normal(0, 0.3, (len(points), 2))
        pixels = CAMERA.project(placed + np.array([0, 0, 0.6])) + errors
        detection = Detection("target", 0, tuple(Keypoint(i, *p) for i, p in enumerate(pixels)))
        pairs.append((np.hypot(*errors.T).max(), RadiusFit.of(detection, model, CAMERA).radius))
    return pairs


def starry_night(path: Path, step: int) -> list[tuple[float, float]]:
    dataset = read_starry_night(path, min_keypoints=4)
    [model] = dataset.models
    return [
        (
            np.hypot(
                *pixel_errors(*frame.detections, model, frame.camera, *frame.true_poses).T
            ).max(),
            RadiusFit.of(*frame.detections, model, frame.camera).radius,
        )
        for frame in dataset.frames[::step]
    ]


def main() -> None:
    quick = common.make_parser(__doc__).parse_args().quick
    runs = {f"simulated: {name}": simulated(p, 20 if quick else 200) for name, p in TARGETS.items()}
    if path := common.shared("data/starry_night/dataset3.mat"):
        runs["Starry Night"] = starry_night(path, 20 if quick else 1)
    rows = []
    for name, pairs in runs.items():
        true, least = np.transpose(pairs)
        held = f"{np.mean(true <= 2 * least.max()):.1%}"
        rows.append([name, len(pairs), least.max(), true.max(), np.median(true / least), held])
    header = ["data", "frames", "smallest radius (px)", "largest true error (px)"]
    header += [
        "a frame's true error over its least radius, median",
        "frames within twice the smallest",
    ]
    common.print_table("The least radius and the truth", header, rows)


if __name__ == "__main__":
    main()
