"""A simulated wrist camera circles a still box, until its grasp point is known well enough.

This scene calls what views_node calls, in this process, since /tf needs a package that a
pip installation of ROS lacks.
"""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.spatial.transform import Rotation

from sme_ros.arrays import Floats
from sme_ros.demo import scene
from sme_ros.io.drawing import rounded_up
from sme_ros.io.pose.objects import read_objects
from sme_ros.io.summary import CommandReport, Exit, aligned
from sme_ros.io.tables.times import SECOND
from sme_ros.model.pose_bound import PoseSet
from sme_ros.pose import InputError, PoseEstimator, Tolerance, Verdict
from sme_ros.pose.evaluation import encloses, in_camera_frame
from sme_ros.pose.fusion import (
    CameraRig,
    Capture,
    CaptureLocator,
    MountedCamera,
    Speeds,
    Transform,
    ViewFusion,
    ViewPolicy,
)

TOLERANCE, ANGLE_TOLERANCE = 0.008, math.radians(6)
TRUTH = np.array([*Rotation.from_euler("z", 0.5).as_quat(), 0.6, 0.0, 0.03])

_RADIUS = 4.0
_POSITION_ERROR, _ROTATION_ERROR = 0.001, math.radians(0.1)
_DISTANCES = 0.9, 0.45
_SWEEP = math.radians(100)
_IMAGE_PERIOD, _TF_PERIOD, _IMAGE_DELAY = SECOND // 2, SECOND // 100, SECOND // 500
_ROWS_LISTED = 6


@dataclass(frozen=True, eq=False)
class WristStep:
    """The result after one image, at `time` seconds, from so many `views`."""

    time: float
    camera_position: Floats
    views: int
    result: PoseSet
    verdict: Verdict
    true_error: float
    """The error of the grasp point's published centre, in metres along the worst axis."""
    holds_truth: bool


def run_wrist(seed: int) -> list[WristStep]:
    """Simulate the camera's sweep, and return the result after each image."""
    box, random = read_objects(scene.OBJECTS_FILE)["box"], np.random.default_rng(seed)
    tolerance = Tolerance(TOLERANCE, ANGLE_TOLERANCE, box.points["grasp"], point_name="grasp")
    estimator = PoseEstimator({"box": replace(box, tolerance=tolerance)})
    mounted = MountedCamera(_POSITION_ERROR, _ROTATION_ERROR, speeds=Speeds(0.2, 0.2))
    rig = CameraRig("base_link", {"wrist": mounted})
    locator, fusion = CaptureLocator(rig), ViewFusion(rig, ViewPolicy(keep_views=6))
    corners, grasp = (in_camera_frame(TRUTH, x) for x in (box.positions(range(8)), tolerance.point))
    steps = []
    for sample in range(0, scene.DURATION * SECOND + 1, _IMAGE_PERIOD):
        for stamp in (sample, sample + _TF_PERIOD):
            pose = _as_reported(*_camera(stamp / SECOND), random)
            locator.transforms.add(Transform("base_link", "optical", stamp, pose))
        stamp = sample + _IMAGE_DELAY
        turn, position = _camera(stamp / SECOND)
        seen = scene.detect(box, turn.inv().apply(corners - position), random, _RADIUS)
        capture = Capture("wrist", stamp, "optical", scene.CAMERA, [seen])
        (fused,) = fusion.update([locator.locate(capture)], estimator).objects
        result, verdict = fused.estimate.result, fused.estimate.verdict
        if result is None or verdict is None:
            raise InputError(fused.estimate.reason)
        error, inside = abs(verdict.center - grasp).max(), encloses(result, box, TRUTH)
        steps.append(
            WristStep(sample / SECOND, position, len(fused.views), result, verdict, error, inside)
        )
    return steps


def summarize_wrist(steps: list[WristStep]) -> CommandReport:
    """Return the report, which fails if any set misses the truth or the answer stays no."""
    first_yes = next((step for step in steps if step.verdict.within), None)
    data: dict[str, Any] = {
        "results": len(steps),
        "truth_inside": sum(step.holds_truth for step in steps),
        "first_yes": first_yes and first_yes.time,
    }
    spaced = np.linspace(0, len(steps) - 1, _ROWS_LISTED).astype(int)
    listed = [step for i, step in enumerate(steps) if i in spaced or step is first_yes]
    header = "time", "views", "grasp bound", "true error", "rotation bound", "may it grasp?"
    needs = f"{1000 * TOLERANCE:g} mm along each axis and {math.degrees(ANGLE_TOLERANCE):g} deg"
    lines = [
        f"\nA simulated wrist camera circles a still box, whose grasp needs {needs}\n",
        aligned([header, *map(_row, listed)]),
        "\nThe true pose is inside {truth_inside} of {results} sets.".format(**data),
    ]
    passed = data["truth_inside"] == len(steps) and steps[-1].verdict.within
    return CommandReport("\n".join(lines), data, Exit.OK if passed else Exit.FAILED)


def _camera(time: float) -> tuple[Rotation, Floats]:
    """The optical frame, which spirals in and looks down at the box."""
    phase = time / scene.DURATION
    turn = Rotation.from_euler("xz", [math.radians(-120), _SWEEP * phase - math.pi / 2])
    return turn, TRUTH[4:] - turn.apply([0, 0, np.interp(phase, (0, 1), _DISTANCES)])


def _as_reported(turn: Rotation, position: Floats, random: np.random.Generator) -> list[float]:
    """A pose that is wrong by most of the stated errors."""
    tilt, shift = (0.8 * v / np.linalg.norm(v) for v in random.normal(size=(2, 3)))
    wrong = Rotation.from_rotvec(_ROTATION_ERROR * tilt) * turn
    return [*wrong.as_quat(), *(position + _POSITION_ERROR * shift)]


def _row(step: WristStep) -> list[object]:
    verdict = step.verdict
    return [
        f"{step.time:.1f} s",
        step.views,
        f"{rounded_up(1000 * verdict.errors.max())} mm",
        f"{1000 * step.true_error:.1f} mm",
        f"{rounded_up(math.degrees(verdict.angle_error))} deg",
        "yes" if verdict.within else f"no: {verdict.axis} falls short",
    ]
