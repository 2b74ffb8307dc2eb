"""Pose bounds on the LM-O cases, by the paper's baseline, its own route, and our default."""

import numpy as np

from benchmarks.common import load_cases, print_table
from benchmarks.paper.run import Run, figures
from sme_ros.pose import enclose_pose

METHODS = {
    "RANSAG's average": {"method": "ransag"},
    "GRCC, ball": {"method": "grcc-ball"},
    "GRCC, ellipsoid": {"method": "grcc"},
    "default, realtime": {"effort": "realtime"},
    "default, tight": {"effort": "tight"},
}
INPUTS = ("model_points", "pixels", "radii", "camera_matrix")


def compare(run: Run) -> None:
    if not (cases := load_cases("pose_lmo")[: run.size(None, 3)]):
        return
    measured = np.array(
        [
            [_measure(run, case, options) for options in METHODS.values()]
            for case in run.progress(cases)
        ]
    )
    rows = [
        [name, *map(figures, np.median(table[:, :-1], axis=0)), f"{table[:, -1].sum():.0f}"]
        for name, table in zip(METHODS, measured.swapaxes(0, 1), strict=True)
    ]
    header = ["method", "longest semi-axis (mm)", "mean semi-axis (mm)", "rotation radius (°)"]
    header += ["time (s)", "cases with every witness inside"]
    print_table(f"Pose bounds on LM-O: medians of {len(cases)} cases", header, rows)

    shares = np.arange(1, len(cases) + 1) / len(cases)
    with run.figure("poses", 3) as panels:
        for column, axes in enumerate(panels):
            for index, (name, style) in enumerate(
                zip(METHODS, ("-", "-", "--", "-", ":"), strict=True)
            ):
                values = np.sort(measured[:, index, column])
                axes.step(values, shares, style, where="post", label=name if column == 2 else None)
            axes.set(xlabel=header[column + 1], ylabel="share of cases")
            axes.set_xscale("log" if column < 2 else "linear")


def _measure(run: Run, case: dict, options: dict) -> list[float]:
    result, seconds = run.timed(enclose_pose, *(case[key] for key in INPUTS), **options)
    if result.reason:
        print(f"{case['name']}, {options}: {result.reason}\n")
    translation, witnesses = result.translation, np.array(case["witnesses"])
    inside = translation.contains(witnesses[:, 4:]) & result.rotation.contains(witnesses[:, :4])
    sizes = 1000 * translation.principal_axes()[0][0], 1000 * translation.mean_semi_axis
    return [*sizes, np.degrees(result.rotation.radius), seconds, inside.all()]
