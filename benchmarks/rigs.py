"""`enclose_views` on one core: tightness and time for each rig, and growth with the views."""

from benchmarks import common  # isort: skip

import tracemalloc

import numpy as np

from benchmarks.pose_cases import FIELDS, Case, ratios, run, simulated, with_references

UNCERTAIN = {"position_error": 0.001, "rotation_error": 0.0035}


def simulated_rig(turns: np.ndarray, seed: int, errors: dict[str, float]) -> Case:
    cases = [simulated(9, seed, 10.0, turn) for turn in turns]
    views = [{key: case[key] for key in (*FIELDS, "camera_pose")} | errors for case in cases]
    return {"name": cases[0]["name"], "views": views, "witnesses": cases[0]["witnesses"]}


def rig_table(rigs: dict[str, list[Case]]) -> None:
    rows = []
    for name, cases in rigs.items():
        results, times = zip(*(run(case) for case in cases * 3), strict=True)
        sizes = np.median(list(map(ratios, cases * 3, results)), axis=0)
        longest = np.median([result.translation.principal_axes()[0][0] for result in results])
        rows.append([name, *sizes, round(1e3 * longest), round(np.median(times), 1)])
    header = ["rig", "volume", "rotation", "longest semi-axis mm", "ms"]
    common.print_table("Size over the reference, and time (realtime, medians)", header, rows)


def growth_table(counts: tuple[int, ...]) -> None:
    rows = []
    for count in counts:
        turns, row = 0.5 * np.random.default_rng(0).standard_normal((count, 3)), [count]
        for errors in ({}, UNCERTAIN):
            row.append(
                round(np.median([run(simulated_rig(turns, seed, errors))[1] for seed in range(3)]))
            )
        tracemalloc.start()
        run(simulated_rig(turns, 0, UNCERTAIN))
        rows.append([*row, round(tracemalloc.get_traced_memory()[1] / 1e6, 1)])
        tracemalloc.stop()
    header = ["views", "exact cameras, ms", "uncertain cameras, ms", "MB in Python"]
    common.print_table("Growth with the views (simulated, realtime)", header, rows)


def main() -> None:
    quick = common.make_parser(__doc__).parse_args().quick
    common.print_machine()
    rigs: dict[str, list[Case]] = {}
    for case in common.load_cases("views_lmo") + common.load_cases("views_real"):
        rigs.setdefault(case["rig"], []).append(case)
    apart = np.radians([[0, 0, 0], [0, 60, 0]])
    rigs["generated, 60° apart"] = [
        with_references(simulated_rig(apart, seed, {})) for seed in range(8)
    ]
    rig_table({name: cases[:: 4 if quick else 1] for name, cases in rigs.items()})
    growth_table((3, 30) if quick else (3, 10, 30, 100, 300))


if __name__ == "__main__":
    main()
