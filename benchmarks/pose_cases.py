"""Pose problems for the benchmarks: reference cases, generated ones, and the call on either."""

from benchmarks import common  # isort: skip

from typing import Any

import numpy as np
from scipy.spatial.transform import Rotation

from sme_ros.pose import PoseSet, View, enclose_pose, enclose_views

Case = dict[str, Any]
CAMERA = np.array([[572.0, 0, 325], [0, 572, 242], [0, 0, 1]])
FIELDS = ("model_points", "pixels", "radii", "camera_matrix")


def run(case: Case, effort: str = "realtime", **options: Any) -> tuple[PoseSet, float]:
    """The result, seen to hold every witness, and the milliseconds of the whole call."""

    def call() -> PoseSet:
        if "views" in case:
            return enclose_views([View(**view) for view in case["views"]], effort, **options)
        return enclose_pose(*map(case.get, FIELDS), effort, case.get("max_range"), **options)

    result, seconds = common.timed(call)
    poses = np.reshape(case.get("witnesses", []), (-1, 7))
    if not (
        result.translation.contains(poses[:, 4:]) & result.rotation.contains(poses[:, :4])
    ).all():
        raise SystemExit(f"{case['name']}: a witness is outside")
    return result, 1e3 * seconds


def ratios(case: Case, result: PoseSet) -> tuple[float, float]:
    volume = result.translation.volume / case.get("translation_volume", np.nan)
    return volume, result.rotation.radius / (case.get("rotation_radius") or np.nan)


def simulated(count: int, seed: int, radius: float = 4.0, turn: Any = (0, 0, 0)) -> Case:
    """A 12 cm object at 0.9 m, seen from a camera that has orbited it by the rotation vector."""
    random = np.random.default_rng(seed)
    points, position = random.uniform(-0.06, 0.06, (count, 3)), np.array([0.1, -0.05, 0.9])
    truth, orbit = Rotation.from_quat(random.standard_normal(4)), Rotation.from_rotvec(turn)
    image = ((orbit.inv() * truth).apply(points) + position) @ CAMERA.T
    errors = np.random.default_rng([seed, *np.abs(1e6 * np.array(turn)).astype(int)])
    pixels = image[:, :2] / image[:, 2:] + radius * errors.uniform(-0.7, 0.7, (count, 2))
    return {
        "name": f"simulated {seed}",
        **dict(zip(FIELDS, (points, pixels, radius, CAMERA), strict=True)),
        "camera_pose": [*orbit.as_quat(), *position - orbit.apply(position)],
        "witnesses": [*truth.as_quat(), *position],
    }


def with_references(case: Case) -> Case:
    """Sizes that no sound bound can be under, from the feasible poses of a tight call."""
    result, _ = run(case, "tight")
    return case | {
        "translation_volume": result.translation.volume / result.translation_tightness,
        "rotation_radius": result.rotation.radius / result.rotation_tightness,
    }


def generated(count: int = 48) -> list[Case]:
    """Cases of about LM-O's size and noise, which need no data."""
    return [with_references(simulated(9, seed, radius=10.0)) for seed in range(count)]
