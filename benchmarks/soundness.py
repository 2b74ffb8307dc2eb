"""Random scenes with a known pose, hard geometry among them: how many bounds miss it?

Half of the scenes put every error at the very edge of its bound, so that the true pose is at the
edge of the set. Every hundredth certificate is also saved, read again and checked in fractions.

With --compare, every certificate goes through both checks, and so does a copy whose weights were
changed by a random amount. The search is then coarse, since fractions are slow on long proofs.
"""

from benchmarks import common  # isort: skip

import json
import time
from collections import Counter
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.spatial.transform import Rotation

from sme_ros.pose import (
    Box,
    CertificateError,
    Ellipse,
    PoseCertificate,
    PoseSet,
    Status,
    View,
    enclose_pose,
    enclose_views,
)
from sme_ros.pose.cells import EFFORTS
from sme_ros.verify.arithmetic import Exact, MidRad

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
    "one uncertain camera": {"views": 1, "uncertain": True, "count": 4, "extent": (1, 1, 0)},
    "uncertain, with depth": {"views": 2, "uncertain": True, "depth": True},
    "uncertain, one bad view": {"views": 4, "uncertain": True, "max_bad_views": 1},
    "wrong scale": {"scale_error": 0.02},
    "wrong scale, two views": {"views": 2, "scale_error": 0.02, "uncertain": True},
    "map coordinates": {"views": 2, "map": 1e6, "max_range": True},
}


def offsets(random: Random, count: int, dimension: int, at_edge: bool) -> np.ndarray:
    """Return random points of the unit ball."""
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
    """Return the result, and whether all that it says is true of the scene."""
    random = np.random.default_rng(seed)
    at_edge, size = bool(random.integers(2)), 10 ** random.uniform(-2, 0.5)
    count = kind.get("count", random.integers(6, 14))
    body = size * random.uniform(-1, 1, (count, 3)) * kind.get("extent", 1)
    shift = size * kind.get("origin", 0.5) * random.standard_normal(3)
    distance = size * kind.get("distance", random.uniform(5, 25))
    turn = Rotation.from_quat(random.standard_normal(4))
    middle = distance * np.array([*random.uniform(-0.3, 0.3, 2), 1])
    scale_error, far = kind.get("scale_error", 0.0), kind.get("map", 0) * random.standard_normal(3)
    scale = 1 + scale_error * offsets(random, 1, 1, at_edge).item()
    world, t = scale * turn.apply(body) + middle, middle - scale * turn.apply(shift) + far
    radius, grasp = kind.get("radius", 10 ** random.uniform(-0.7, 0.7)), shift + size * np.eye(3)[2]
    options = {"points": [grasp] * (seed % 5 == 0), "effort": "realtime" if seed % 7 else "tight"}
    options["scale_error"] = scale_error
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
            pose = [*(Rotation.from_rotvec(turned) * orbit).as_quat(), *eye + moved + far]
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
        and all(point.contains(scale * turn.apply(grasp) + t) for point in result.points)
        and (not result.modes or any(map(holds, result.modes)))
        and {*result.outliers, *result.bad_views} <= set(wrong)
    )


def is_accepted(certificate: PoseCertificate, reals: type) -> bool:
    try:
        certificate.verify(reals)
    except CertificateError:
        return False
    return True


def perturbed(certificate: PoseCertificate, random: Random) -> PoseCertificate:
    """Return a copy in which the weights of a few proofs are off, so that they may just fail."""
    if certificate.cells is None:
        return certificate
    stages = list(certificate.cells.stages)
    proofs = stages[0].multipliers
    duals = proofs.duals.copy()
    duals[: random.integers(1, 20)] *= 1 + 10 ** random.uniform(-6, 0) * random.standard_normal(
        (7, 1)
    )
    stages[0] = replace(stages[0], multipliers=replace(proofs, duals=duals))
    return replace(certificate, cells=replace(certificate.cells, stages=tuple(stages)))


def main() -> None:
    parser = common.make_parser(__doc__)
    parser.add_argument("--scenes", type=int, default=20_000)
    parser.add_argument("--first-seed", type=int, default=0)
    parser.add_argument("--verbose", action="store_true", help="list the scenes with no bound")
    parser.add_argument("--compare", action="store_true", help="hold the two checks to each other")
    arguments = parser.parse_args()
    if arguments.compare:
        for name, effort in EFFORTS.items():
            EFFORTS[name] = replace(effort, point_tolerance=1.0, angle_tolerance=0.5)
    counts: dict[str, Counter[str]] = {name: Counter() for name in KINDS}
    times: dict[str, list[float]] = {name: [] for name in KINDS}
    first, scenes = arguments.first_seed, 20 * len(KINDS) if arguments.quick else arguments.scenes
    for seed in range(first, first + scenes):
        name = list(KINDS)[seed % len(KINDS)]
        start = time.process_time()
        result, is_right = run_scene(seed, KINDS[name])
        times[name].append(1e3 * (time.process_time() - start))
        if arguments.compare or seed % 100 == 0:
            saved = PoseCertificate.from_json(json.loads(json.dumps(result.certificate.to_json())))
            edited = perturbed(saved, np.random.default_rng(seed))
            live = is_accepted(edited, MidRad)
            # An accepted edit passes through every proof, so the original need not do so again.
            agree = live == is_accepted(edited, Exact) and (live or is_accepted(saved, Exact))
            counts[name].update({"compared": 1, "edits refused": not live, "disagree": not agree})
            if not agree:
                print(f"seed {seed}, {name}: THE CHECKS DISAGREE")
        refused = "refused" in result.reason
        counts[name].update(scenes=1, wrong=not is_right, refused=refused)
        counts[name].update({result.status.name: 1})
        if refused or not is_right or (arguments.verbose and result.reason):
            print(f"seed {seed}, {name}: {result.reason if is_right else 'WRONG'}")
    columns = ["scenes", "BOUNDED", "UNBOUNDED", "refused", "compared", "edits refused"]
    columns += ["disagree", "wrong"]
    rows = [
        [name, *(int(some[column]) for column in columns), round(np.median(times[name]), 1)]
        for name, some in counts.items()
    ]
    rows.append(["all", *np.sum([row[1:-1] for row in rows], axis=0), ""])
    common.print_table("Simulated scenes", ["kind", *columns, "median CPU ms"], rows)
    if any(rows[-1][-3:-1]):
        raise SystemExit("a bound missed the truth, or the two checks disagree")


if __name__ == "__main__":
    main()
