"""Does the stated coverage hold for views that are used together, kept and dropped?

In each simulated run a detector is calibrated at 98% on 299 frames of its own, and a wrist camera
then takes 10 views of a still box. Wrong views have keypoints a little outside their discs, so
they are seldom proved wrong, and they cut deepest, so they are kept.
"""

from benchmarks.common import make_parser, print_table  # isort: skip

import itertools
from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy.spatial.transform import Rotation

from sme_ros.pose import Camera, ConformalBound, Detection, Keypoint, PoseEstimator
from sme_ros.pose.evaluation import encloses
from sme_ros.pose.fusion import (
    CameraRig,
    Capture,
    CaptureLocator,
    MountedCamera,
    Transform,
    ViewFusion,
    ViewPolicy,
)
from sme_ros.pose.objects import ObjectModel

COVERAGE, CALIBRATION_FRAMES, VIEWS = 0.98, 299, 10
POLICIES = {
    "one view": ViewPolicy(),
    "3 kept": ViewPolicy(keep_views=3),
    "3 kept of the last 5": ViewPolicy(keep_views=3, window=5),
    "4 kept, 1 may be bad": ViewPolicy(keep_views=4, max_bad_views=1),
}
CORNERS = np.array(list(itertools.product((-0.08, 0.08), (-0.05, 0.05), (-0.03, 0.03))))
BOX = ObjectModel("box", dict(enumerate(CORNERS)))
CAMERA = Camera.raw([600, 0, 320, 0, 600, 240, 0, 0, 1])
RIG = CameraRig("box", {"wrist": MountedCamera(0.0, 0.0)})
TRUTH = np.array([0, 0, 0, 1, 0, 0, 0.0])


def pixel_errors(random: np.random.Generator, frames: int) -> np.ndarray:
    """Mostly a shift of the whole detection, which one view cannot tell from one of the box."""
    return random.normal(0, 1, (frames, 1, 2)) + random.normal(0, 0.1, (frames, len(CORNERS), 2))


def scores(errors: np.ndarray) -> np.ndarray:
    return np.linalg.norm(errors, axis=2).max(axis=1)


def run(policy: ViewPolicy, seed: int) -> tuple[float, bool, bool]:
    """For the last result: its stated coverage, and whether its premise and its bounds hold."""
    random = np.random.default_rng(seed)
    bound = ConformalBound.from_scores(scores(pixel_errors(random, CALIBRATION_FRAMES)), COVERAGE)
    estimator, errors = PoseEstimator({"box": BOX}, {"box": bound}), pixel_errors(random, VIEWS)
    locator, fusion = CaptureLocator(RIG), ViewFusion(RIG, policy)
    for stamp in range(0 if policy.keep_views else VIEWS - 1, VIEWS):
        turn = Rotation.from_euler("xz", [-2.1, 0.3 * stamp])
        position = turn.apply([0, 0, -0.8])
        locator.transforms.add(Transform("box", "optical", stamp, [*turn.as_quat(), *position]))
        pixels = CAMERA.project(turn.inv().apply(CORNERS - position)) + errors[stamp]
        seen = Detection("box", 0, tuple(Keypoint(id, *pixel) for id, pixel in enumerate(pixels)))
        located = locator.locate(Capture("wrist", stamp, "optical", CAMERA, [seen]))
        (fused,) = fusion.update([located], estimator).objects
    wrong = (scores(errors)[[view.stamp for view in fused.views]] > bound.score).sum()
    inside = encloses(fused.estimate.result, BOX, TRUTH)
    return fused.estimate.coverage, wrong <= policy.max_bad_views, inside


def rows(runs: int) -> Iterator[list[Any]]:
    for name, policy in POLICIES.items():
        stated, premise, inside = np.transpose([run(policy, seed) for seed in range(runs)])
        shares = (f"{share.mean():.1%}" for share in (stated, premise, inside))
        yield [name, *shares, int((premise > inside).sum())]


def main() -> None:
    parser = make_parser(__doc__)
    parser.add_argument("--runs", type=int, default=50, help="for each row (default: 50)")
    arguments = parser.parse_args()
    runs = 10 if arguments.quick else arguments.runs
    header = "views", "stated", "the views used hold", "truth inside", "hold, and truth outside"
    print_table(f"Coverage of the last result, in {runs} simulated runs", header, rows(runs))


if __name__ == "__main__":
    main()
