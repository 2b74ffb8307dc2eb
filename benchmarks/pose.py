"""`enclose_pose` on one core: tightness, time, memory, growth, deadlines and outliers."""

from benchmarks import common  # isort: skip

import resource
import tracemalloc
from typing import Any

import numpy as np
from scipy.spatial.transform import Rotation

from sme_ros.pose import PoseSet, Status, enclose_pose

Case = dict[str, Any]
KINDS = ("pose_lmo", "pose_starry_night", "pose_chessboard", "pose_lmo_detected")


def run(case: Case, effort: str = "realtime", **options: Any) -> tuple[PoseSet, float]:
    """The result, seen to hold every witness, and the milliseconds of the whole call."""
    fields = [case[key] for key in ("model_points", "pixels", "radii", "camera_matrix")]
    result, seconds = common.timed(enclose_pose, *fields, effort, case.get("max_range"), **options)
    witnesses = np.reshape(case.get("witnesses", []), (-1, 7))
    inside = result.translation.contains(witnesses[:, 4:]) & result.rotation.contains(
        witnesses[:, :4]
    )
    if not inside.all():
        raise SystemExit(f"{case['name']}: a witness is outside")
    return result, 1e3 * seconds


def ratios(case: Case, result: PoseSet) -> tuple[float, float]:
    volume = result.translation.volume / case.get("translation_volume", np.nan)
    return volume, result.rotation.radius / (case.get("rotation_radius") or np.nan)


def peak_megabytes(case: Case, effort: str) -> float:
    """Allocated by Python and NumPy during a call; the kernel's own memory is not traced."""
    tracemalloc.start()
    run(case, effort)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / 1e6


def reference_table(cases: dict[str, list[Case]], repeats: int) -> None:
    rows = []
    for effort in ("realtime", "tight"):
        for kind, some in cases.items():
            memory = peak_megabytes(max(some, key=lambda case: len(case["pixels"])), effort)
            some = some * (repeats if effort == "realtime" else 1)
            results, times = zip(*(run(case, effort) for case in some), strict=True)
            volumes, radii = np.transpose(list(map(ratios, some, results)))
            proven = np.median([result.translation_tightness for result in results])
            sizes = np.median(volumes), volumes.max(), np.median(radii), proven
            rows.append([effort, kind, *sizes, *np.percentile(times, [50, 99]), round(memory, 1)])
    header = [
        "effort",
        "cases",
        "volume",
        "worst",
        "rotation",
        "proven volume",
        "ms",
        "99% ms",
        "MB",
    ]
    common.print_table("Size over the reference, and time (medians)", header, rows)


def hard_table(cases: list[Case]) -> None:
    rows = []
    for case in cases:
        (quick, _), (tight, time) = run(case), run(case, "tight")
        sizes = ratios(case, quick)[0], *ratios(case, tight)
        cells = [size if np.isfinite(size) else "–" for size in sizes]
        rows.append([case["name"], tight.status.name, *cells, round(time)])
    header = ["case", "status", "realtime volume", "tight volume", "tight rotation", "tight ms"]
    common.print_table("Hard geometry", header, rows)


def simulated(count: int, seed: int) -> Case:
    random = np.random.default_rng(seed)
    points, camera = random.uniform(-0.1, 0.1, (count, 3)), np.diag([600.0, 600.0, 1.0])
    position, turn = np.array([0.1, -0.05, 0.9]), Rotation.from_quat(random.standard_normal(4))
    image = (turn.apply(points) + position) @ camera.T
    pixels = image[:, :2] / image[:, 2:] + random.uniform(-2.8, 2.8, (count, 2))
    case = {"name": "simulated", "model_points": points, "pixels": pixels, "radii": 4.0}
    return case | {"camera_matrix": camera, "witnesses": [*turn.as_quat(), *position]}


def growth_table(seeds: int) -> None:
    rows = []
    for count in (4, 10, 30, 100, 300, 1000, 2000):
        results, times = zip(*(run(simulated(count, seed)) for seed in range(seeds)), strict=True)
        bounded = sum(result.status is Status.BOUNDED for result in results)
        proven = np.median([result.translation_tightness for result in results])
        memory = round(peak_megabytes(simulated(count, 0), "realtime"), 1)
        rows.append([count, np.median(times), memory, proven, f"{bounded} of {seeds}"])
    header = ["keypoints", "ms", "MB", "proven volume", "BOUNDED"]
    common.print_table("Growth with the keypoints (simulated, realtime, medians)", header, rows)


def deadline_table(cases: list[Case]) -> None:
    rows = []
    for deadline in (5, 10, 15, 20, 30, 50, 100):
        pairs = [run(case, "tight", deadline=deadline / 1e3) for case in cases]
        results, times = zip(*pairs, strict=True)
        bounded = sum(result.status is Status.BOUNDED for result in results)
        volume = np.median([ratios(*pair)[0] for pair in zip(cases, results, strict=True)])
        rows.append([deadline, np.median(times), max(times), f"{bounded} of {len(cases)}", volume])
    header = ["deadline ms", "median ms", "longest ms", "BOUNDED", "median volume"]
    common.print_table("Deadlines (pose_lmo, tight)", header, rows)


def cost_table(cases: list[Case], few: int) -> None:
    def with_outlier(case: Case) -> Case:
        pixels = np.array(case["pixels"])
        pixels[np.argmin(case["radii"])] += [120, -90]
        return case | {"pixels": pixels}

    variants = {
        "`max_outliers=1`, one keypoint 150 px off": (cases, with_outlier, {"max_outliers": 1}),
        "`max_outliers=1`, no outlier": (cases, dict, {"max_outliers": 1}),
        "the same relaxations by cvxpy and Clarabel": (cases[:few], dict, {"solver": "clarabel"}),
    }
    rows = []
    for name, (some, change, options) in variants.items():
        run(change(some[0]), **options)
        costs = [run(change(case), **options)[1] / run(case)[1] for case in some]
        rows.append([name, np.median(costs), max(costs)])
    common.print_table(
        "Time over a plain call (pose_lmo, realtime)", ["call", "median", "worst"], rows
    )


def main() -> None:
    quick = common.make_parser(__doc__).parse_args().quick
    common.print_machine()
    run(simulated(9, 0), "tight")  # fills the tables of monomials
    stride = 8 if quick else 1
    cases = {kind: some[::stride] for kind in KINDS if (some := common.load_cases(kind))}
    reference_table(cases, 1 if quick else 5)
    hard_table(common.load_cases("pose_hard"))
    growth_table(2 if quick else 7)
    if lmo := cases.get("pose_lmo"):
        deadline_table(lmo)
        cost_table(lmo, 12)
    print(
        f"Peak resident memory: {resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e3:.0f} MB"
    )


if __name__ == "__main__":
    main()
