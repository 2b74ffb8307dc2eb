"""`enclose_pose` on one core: tightness, time, memory, growth, deadlines and outliers."""

from benchmarks import common  # isort: skip

import json
import multiprocessing
from pathlib import Path

import numpy as np

from benchmarks.pose_cases import Case, generated, ratios, run, simulated
from sme_ros.pose import Status

KINDS = ("pose_lmo", "pose_starry_night", "pose_chessboard")


def reference_table(cases: dict[str, list[Case]], repeats: int) -> None:
    rows = []
    for effort in ("realtime", "tight"):
        for kind, some in cases.items():
            results, times = [], []
            for _ in range(repeats if effort == "realtime" else 1):
                results, now = zip(*(run(case, effort) for case in some), strict=True)
                times += now
            volumes, radii = np.transpose(list(map(ratios, some, results)))
            proven = np.median([result.translation_tightness for result in results])
            size = np.median([len(json.dumps(r.certificate.to_json())) for r in results]) / 1e3
            sizes = np.median(volumes), volumes.max(), np.median(radii), proven, round(size)
            timing = np.percentile(times, [50, 99]).round(1)
            rows.append([effort, kind, *sizes, *timing])
    header = ["effort", "cases", "volume", "worst", "rotation", "proven volume", "certificate kB"]
    header += ["ms", "99% ms"]
    common.print_table("Size over the reference, and time (medians)", header, rows)


def moments_table(cases: list[Case]) -> None:
    rows = []
    for effort in ("realtime", "tight"):
        results, times = zip(*(run(case, effort, method="moments") for case in cases), strict=True)
        sizes = np.median(list(map(ratios, cases, results)), axis=0)
        rows.append([effort, *sizes, np.median(times).round(1)])
    common.print_table('`method="moments"` (medians)', ["effort", "volume", "rotation", "ms"], rows)


def hard_table(cases: list[Case]) -> None:
    rows = []
    for case in cases:
        (quick, quick_time), (tight, time) = run(case), run(case, "tight")
        sizes = ratios(case, quick)[0], *ratios(case, tight)
        cells = [size if np.isfinite(size) else "–" for size in sizes]
        rows.append([case["name"], tight.status.name, *cells, round(quick_time), round(time)])
    header = ["case", "status", "realtime volume", "tight volume", "tight rotation"]
    common.print_table("Hard geometry", [*header, "realtime ms", "tight ms"], rows)


def growth_table(seeds: int) -> None:
    rows = []
    for count in (4, 10, 30, 100, 300, 1000, 2000, 10_000):
        results, times = zip(*(run(simulated(count, seed)) for seed in range(seeds)), strict=True)
        proven = np.median([result.translation_tightness for result in results])
        rows.append([count, np.median(times).round(1), proven])
    header = ["keypoints", "ms", "proven volume"]
    common.print_table("Growth with the keypoints (simulated, realtime, medians)", header, rows)


def with_outliers(case: Case, count: int) -> Case:
    pixels = np.array(case["pixels"])
    pixels[:count] = np.random.default_rng(0).uniform([0, 0], [640, 480], (count, 2))
    return case | {"pixels": pixels, "witnesses": []}


def outlier_table(cases: list[Case]) -> None:
    rows = []
    for count, wrong, budget in [(300, 14, 14), (100, 30, 30), (20, 6, 6), (300, 5, 14)]:
        case = simulated(count, 0, radius=2.0)
        clean = case | {key: case[key][wrong:] for key in ("model_points", "pixels")}
        result, time = run(with_outliers(case, wrong), max_outliers=budget)
        volume = result.translation.volume / run(clean)[0].translation.volume
        rows.append([count, wrong, budget, len(result.outliers), volume, round(time)])
    header = ["keypoints", "outliers", "budget", "named", "volume over the clean ones'", "ms"]
    common.print_table("Gross outliers (simulated, realtime)", header, rows)

    rows = []
    for wrong in (0, 1):
        costs = [
            run(with_outliers(case, wrong), max_outliers=1)[1] / run(case)[1] for case in cases
        ]
        rows.append([wrong, np.median(costs), max(costs)])
    header = ["outliers", "median", "worst"]
    common.print_table("Time with `max_outliers=1`, over a plain call's", header, rows)


def deadline_table(cases: list[Case]) -> None:
    hostile = with_outliers(simulated(1200, 0, radius=2.0), 360)
    rows = []
    for deadline in (2, 5, 10, 20, 100):
        pairs = [run(case, "tight", deadline=deadline / 1e3) for case in cases]
        results, times = zip(*pairs, strict=True)
        bounded = sum(result.status is Status.BOUNDED for result in results)
        volume = np.median([ratios(*pair)[0] for pair in zip(cases, results, strict=True)])
        _, worst = run(hostile, max_outliers=360, deadline=deadline / 1e3)
        rows.append(
            [deadline, round(max(times), 1), f"{bounded} of {len(cases)}", volume, round(worst, 1)]
        )
    header = [
        "deadline ms",
        "longest ms",
        "BOUNDED",
        "median volume",
        "ms for 360 outliers in 1,200",
    ]
    common.print_table("Deadlines (tight)", header, rows)


def added_megabytes(case: Case, effort: str, budget: int) -> int:
    """How far one call raises this process's peak resident memory, native code included."""

    def megabytes(key: str) -> float:
        lines = Path("/proc/self/status").read_text().splitlines()
        return next(int(line.split()[1]) for line in lines if line.startswith(key)) / 1e3

    run(simulated(9, 0))
    Path("/proc/self/clear_refs").write_text("5")  # resets the peak
    before = megabytes("VmRSS")
    run(case, effort, max_outliers=budget)
    return round(megabytes("VmHWM") - before)


def memory_table() -> None:
    calls = {
        "9 keypoints, tight": (simulated(9, 1, radius=10.0), "tight", 0),
        "10,000 keypoints": (simulated(10_000, 0), "realtime", 0),
        "12 keypoints, a budget of 3, tight": (simulated(12, 0), "tight", 3),
        "360 outliers in 1,200": (with_outliers(simulated(1200, 0, 2.0), 360), "realtime", 360),
    }
    with multiprocessing.get_context("spawn").Pool(1, maxtasksperchild=1) as fresh:
        rows = [[name, fresh.apply(added_megabytes, call)] for name, call in calls.items()]
    common.print_table("Memory of one call", ["call", "MB"], rows)


def main() -> None:
    quick = common.make_parser(__doc__).parse_args().quick
    common.print_machine()
    stride = 8 if quick else 1
    cases = {kind: some[::stride] for kind in KINDS if (some := common.load_cases(kind))}
    cases["generated"] = generated(48 // stride)
    first = next(iter(cases.values()))
    reference_table(cases, 1 if quick else 3)
    moments_table(first[::4])
    hard_table(common.load_cases("pose_hard"))
    growth_table(2 if quick else 7)
    outlier_table(first)
    deadline_table(first)
    memory_table()


if __name__ == "__main__":
    main()
