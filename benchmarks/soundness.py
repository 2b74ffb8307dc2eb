"""Random scenes with a known pose, hard geometry among them: how many bounds miss it?

Half of the scenes put every error at the very edge of its bound, so that the true pose is at the
edge of the set. Every hundredth certificate is also saved, read again and checked in fractions.
"""

from benchmarks import common  # isort: skip

import json
import time
from collections import Counter
from typing import Any

import numpy as np
from scipy.spatial.transform import Rotation

from sme_ros.pose import (
    Box,
    Ellipse,
    PoseCertificate,
    PoseSet,
    Status,
    View,
    enclose_pose,
    enclose_views,
)

CAMERA = np.array([[600.0, 0, 320], [0, 590, 240], [0, 0, 1]])
Random = np.random.Generator

KINDS: dict[str, dict[str, Any]] = {
    "plain": {},
    "three points": {"count": 3},
    "flat": {"count": 4, "extent": (1, 1, 0)},
    "nearly flat": {"extent": (1, 1, 0.01)},
    "nearly collinear": {"extent": (1, 0.02, 0.02)},
    "sub-pixel": {"radius": 0.01},
    "wide regions": {"radius": 15.0, "max_range": True},
    "close and wide": {"distance": 2.2},
    "far origin": {"origin": 100.0},
    "boxes and ellipses": {"shapes": True},
    "many keypoints": {"count": 150},
    "one outlier allowed": {"max_outliers": 1},
    "eight outliers allowed": {"count": 90, "max_outliers": 8},
    "depth": {"views": 1, "depth": True},
    "three views": {"views": 3},
    "uncertain cameras": {"views": 3, "uncertain": True},
    "one bad view allowed": {"views": 4, "max_bad_views": 1},
}


def offsets(random: Random, count: int, dimension: int, at_edge: bool) -> np.ndarray:
    """Points of the unit ball."""
    directions = random.standard_normal((count, dimension))
    lengths = 0.9999 * (1 if at_edge else random.random((count, 1)) ** (1 / dimension))
    return directions / np.linalg.norm(directions, axis=1, keepdims=True) * lengths


def detections(
    random: Random, seen: np.ndarray, radius: float, shapes: bool, at_edge: bool
) -> tuple[np.ndarray, list[Any]]:
    radii = radius * random.uniform(0.5, 2, len(seen))
    errors, regions = offsets(random, len(seen), 2, at_edge), radii.tolist()
    for i in range(len(seen) * shapes):
        stretch, angle = np.array([1, random.uniform(0.2, 5)]), random.uniform(-4, 4)
        if i % 2:
            regions[i] = Box(*radii[i] * stretch)
            errors[i] *= stretch * np.linalg.norm(errors[i]) / abs(errors[i]).max()
        else:
            regions[i] = Ellipse(*radii[i] * stretch, angle)
            errors[i] = Rotation.from_rotvec([0, 0, angle]).apply([*errors[i] * stretch, 0])[:2]
    return (seen @ CAMERA.T)[:, :2] / seen[:, 2:] + radii[:, None] * errors, regions


def run_scene(seed: int, kind: dict[str, Any]) -> tuple[PoseSet, bool]:
    """The result, and whether all that it says is true of the scene."""
    random = np.random.default_rng(seed)
    at_edge, size = bool(random.integers(2)), 10 ** random.uniform(-2, 0.5)
    count = kind.get("count", random.integers(6, 14))
    body = size * random.uniform(-1, 1, (count, 3)) * kind.get("extent", 1)
    shift = size * kind.get("origin", 0.5) * random.standard_normal(3)
    distance = size * kind.get("distance", random.uniform(5, 25))
    turn = Rotation.from_quat(random.standard_normal(4))
    middle = distance * np.array([*random.uniform(-0.3, 0.3, 2), 1])
    world, t = turn.apply(body) + middle, middle - turn.apply(shift)
    radius, grasp = kind.get("radius", 10 ** random.uniform(-0.7, 0.7)), shift + size * np.eye(3)[2]
    options = {"points": [grasp] * (seed % 5 == 0), "effort": "realtime" if seed % 7 else "tight"}
    if kind.get("max_range"):
        options["max_range"] = float(np.linalg.norm(t)) * (1.0001 if at_edge else 2)

    budget = kind.get("max_outliers", 0) + kind.get("max_bad_views", 0)
    wrong = random.choice(kind.get("views", count), random.integers(budget + 1), replace=False)
    if "views" not in kind:
        pixels, regions = detections(random, world, radius, "shapes" in kind, at_edge)
        pixels[wrong] += 10 ** random.uniform(0, 2.3) * random.standard_normal((len(wrong), 2))
        result = enclose_pose(body + shift, pixels, regions, CAMERA, max_outliers=budget, **options)
    else:
        views = []
        for index in range(kind["views"]):
            orbit = Rotation.from_rotvec(random.uniform(0.05, 0.8) * random.standard_normal(3))
            eye = middle - orbit.apply(middle)
            seen = orbit.inv().apply(world - eye)
            pixels, regions = detections(random, seen, radius, False, at_edge)
            pixels += 40 * random.standard_normal(2) * (index in wrong)
            metres, radians = random.uniform(0, [0.005 * distance, 0.01]) * ("uncertain" in kind)
            moved, turned = offsets(random, 2, 3, at_edge) * [[metres], [radians]]
            pose = [*(Rotation.from_rotvec(turned) * orbit).as_quat(), *eye + moved]
            error = distance * random.uniform(0.002, 0.03)
            depths = seen[:, 2] + error * offsets(random, count, 1, at_edge)[:, 0]
            depth = (depths, error) if "depth" in kind else ()
            views.append(View(body + shift, pixels, regions, CAMERA, pose, metres, radians, *depth))
        result = enclose_views(views, max_bad_views=budget, **options)

    def holds(bounds: Any) -> bool:
        return bool(bounds.rotation.contains(turn.as_quat()) and bounds.translation.contains(t))

    return result, bool(
        result.status is not Status.EMPTY
        and holds(result)
        and result.polytope.contains(t)
        and all(point.contains(turn.apply(grasp) + t) for point in result.points)
        and (not result.modes or any(map(holds, result.modes)))
        and {*result.outliers, *result.bad_views} <= set(wrong)
    )


def main() -> None:
    parser = common.make_parser(__doc__)
    parser.add_argument("--scenes", type=int, default=20_000)
    parser.add_argument("--first-seed", type=int, default=0)
    parser.add_argument("--verbose", action="store_true", help="list the scenes with no bound")
    arguments = parser.parse_args()
    counts: dict[str, Counter[str]] = {name: Counter() for name in KINDS}
    times: dict[str, list[float]] = {name: [] for name in KINDS}
    first, scenes = arguments.first_seed, 340 if arguments.quick else arguments.scenes
    for seed in range(first, first + scenes):
        name = list(KINDS)[seed % len(KINDS)]
        start = time.process_time()
        result, is_right = run_scene(seed, KINDS[name])
        times[name].append(1e3 * (time.process_time() - start))
        if seed % 100 == 0:
            saved = json.dumps(result.certificate.to_json())
            PoseCertificate.from_json(json.loads(saved)).check()
        refused = "refused" in result.reason
        counts[name].update(scenes=1, wrong=not is_right, refused=refused)
        counts[name].update({result.status.name: 1})
        if refused or not is_right or (arguments.verbose and result.reason):
            print(f"seed {seed}, {name}: {result.reason if is_right else 'WRONG'}")
    columns = ["scenes", "BOUNDED", "UNBOUNDED", "refused", "wrong"]
    rows = [
        [name, *(int(some[column]) for column in columns), round(np.median(times[name]), 1)]
        for name, some in counts.items()
    ]
    rows.append(["all", *np.sum([row[1:-1] for row in rows], axis=0), ""])
    common.print_table("Simulated scenes", ["kind", *columns, "median CPU ms"], rows)
    if rows[-1][-2]:
        raise SystemExit("a bound missed the truth")


if __name__ == "__main__":
    main()
