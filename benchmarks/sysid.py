"""Identification: tightness and time, two classical methods beside it, and long streams."""

from benchmarks import common  # isort: skip

import math
import pickle
import resource
import time
from collections.abc import Iterator
from itertools import groupby
from typing import Any

import numpy as np

from benchmarks.sysid_baselines import fogel_huang, linear_program_box
from sme_ros.demo.scene import PENDULUM_TRUTH, simulate_pendulum
from sme_ros.io.sysid.models import read_system
from sme_ros.model.stream import EquationStream
from sme_ros.model.windows import Equations
from sme_ros.sysid.identifier import Identifier
from sme_ros.verify.parameters.certificate import ParameterSet

Case = dict[str, Any]
EFFORTS = ("realtime", "tight")


def identify(case: Case, effort: str, **settings: Any) -> ParameterSet:
    """A whole case: every `add`, and one estimate."""
    identifier = Identifier(case["regressors"].shape[2], **settings)
    for regressor, target in zip(case["regressors"], case["targets"], strict=True):
        identifier.add(regressor, target, case["bound"])
    return identifier.estimate(effort)


def reference_cases(quick: bool) -> dict[str, list[Case]]:
    cases = common.load_cases("sysid_pendulum") + common.load_cases("sysid_linear")
    for case in cases:
        case |= {key: np.array(case[key]) for key in ("regressors", "targets", "witnesses")}
    cases.sort(key=lambda case: len(case["truth"]))
    by_size = groupby(cases, lambda case: len(case["truth"]))
    return {str(n): list(group)[: 1 if quick else None] for n, group in by_size}


def median_time(repeats: int, call: Any, *arguments: Any) -> tuple[Any, float]:
    """The result, and the median of the milliseconds."""
    runs = [common.timed(call, *arguments) for _ in range(repeats)]
    return runs[0][0], 1e3 * float(np.median([seconds for _, seconds in runs]))


def tightness_rows(groups: dict[str, list[Case]], repeats: int) -> Iterator[list[Any]]:
    for size, cases in groups.items():
        for effort in EFFORTS:
            figures = []
            for case in cases:
                result, milliseconds = median_time(repeats, identify, case, effort)
                lower, upper = result.intervals.T
                points = case["witnesses"]
                inside = result.ellipsoid.contains(points) & (
                    (lower <= points) & (points <= upper)
                ).all(axis=1)
                ratio = result.ellipsoid.mean_semi_axis / case["mean_semi_axis"]
                outside = np.count_nonzero(~inside)
                figures.append(
                    [ratio, result.tightness, milliseconds, result.constraints_kept, outside]
                )
            medians, worst = np.median(figures, axis=0), np.max(figures, axis=0)
            yield [
                size,
                effort,
                len(cases),
                medians[0],
                worst[0],
                medians[1],
                medians[2],
                *worst[2:],
            ]


def comparison_rows(groups: dict[str, list[Case]], repeats: int) -> Iterator[list[Any]]:
    """Sizes are those of the ball of the same volume, so that a box compares with an ellipsoid."""
    for size, cases in groups.items():
        n, figures = int(size), []
        unit_ball = math.pi ** (n / 2) / math.gamma(n / 2 + 1)
        for case in cases:
            data = case["regressors"], case["targets"], case["bound"]
            ours, our_time = median_time(repeats, identify, case, "realtime")
            recursive, recursive_time = median_time(repeats, fogel_huang, *data)
            box, box_time = median_time(1, linear_program_box, *data)
            boxes = [
                (np.diff(each).prod() / unit_ball) ** (1 / n) for each in (ours.intervals, box)
            ]
            sizes = [ours.ellipsoid.mean_semi_axis, boxes[0], recursive.mean_semi_axis, boxes[1]]
            figures.append(
                [*np.divide(sizes, case["mean_semi_axis"]), our_time, recursive_time, box_time]
            )
        yield [size, *np.median(figures, axis=0)]


def pendulum_batches(count: int, size: int = 1000) -> Iterator[Equations]:
    """The equations of one simulated run, a batch at a time."""
    pending: list[Equations] = []
    stream = EquationStream(read_system(common.ROOT / "config/pendulum.yaml"), pending.append)
    for index, sample in enumerate(simulate_pendulum(count + 1)):
        stream.feed(sample)
        if index and index % size == 0:
            stream.flush()
            yield Equations.join(pending)
            pending.clear()


def add_all(identifier: Identifier, batch: Equations) -> None:
    for regressor, target, bound in zip(batch.regressors, batch.targets, batch.bounds, strict=True):
        identifier.add(regressor, target, bound)


def stream_rows(marks: list[int]) -> Iterator[list[Any]]:
    """Rates are over the stretch since the row before. The simulation's time is left out."""
    asked, silent, seconds, previous = Identifier(3), Identifier(3), np.zeros(2), 0
    for batch in pendulum_batches(marks[-1]):
        start = time.perf_counter()
        add_all(asked, batch)
        result = asked.estimate()
        seconds += time.perf_counter() - start, common.timed(add_all, silent, batch)[1]
        if result.samples_seen in marks:
            yield [
                result.samples_seen,
                *np.round((result.samples_seen - previous) / seconds).astype(int),
                result.constraints_kept,
                result.constraints_discarded,
                len(pickle.dumps(asked)) / 1e3,
                resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e3,
                result.ellipsoid.mean_semi_axis,
                bool(result.ellipsoid.contains(PENDULUM_TRUTH)),
            ]
            seconds, previous = np.zeros(2), result.samples_seen


def robust_rows(count: int) -> Iterator[list[Any]]:
    batches, plain = list(pendulum_batches(count)), math.nan
    for settings, glitches, when in [
        ({}, 0, ""),
        *(
            ({"max_outliers": k}, k if when else 0, when)
            for k in (1, 3, 10)
            for when in ("", "spread", "at the end")
        ),
        ({"window": count // 10}, 0, ""),
    ]:
        identifier, start = Identifier(3, **settings), time.perf_counter()
        first = len(batches) - 1 if when == "at the end" else 0
        spoilt = np.linspace(first, len(batches), glitches, endpoint=False).astype(int)
        for index, batch in enumerate(batches):
            for _ in range(np.count_nonzero(spoilt == index)):
                identifier.add(batch.regressors[0], batch.targets[0] + 10, batch.bounds[0])
            add_all(identifier, batch)
            result = identifier.estimate()
        rate = round(count / (time.perf_counter() - start))
        size = result.ellipsoid.mean_semi_axis
        plain = plain if settings else size
        label = ", ".join(f"{key}={value}" for key, value in settings.items()) or "plain"
        holds = bool(result.ellipsoid.contains(PENDULUM_TRUTH))
        yield [label, f"{glitches} {when}".strip(), size / plain, rate, holds]


def main() -> None:
    quick = common.make_parser(__doc__).parse_args().quick
    common.print_machine()
    # The stream goes first, so that the peak of memory is its own.
    marks = [10_000, 20_000] if quick else [10_000, 100_000, 200_000, 500_000, 1_000_000]
    common.print_table(
        "A simulated pendulum, with an estimate every 1,000 samples",
        [
            *("samples", "samples/s", "samples/s, no estimates", "kept", "discarded"),
            *("identifier, kB", "process peak, MB", "mean semi-axis", "holds the truth"),
        ],
        stream_rows(marks),
    )
    count = 3000 if quick else 20_000
    common.print_table(
        f"Outlier budgets and a window, on {count:,} samples of that stream",
        ["settings", "glitches", "mean semi-axis over plain", "samples/s", "holds the truth"],
        robust_rows(count),
    )
    repeats, groups = 1 if quick else 5, reference_cases(quick)
    if groups:
        common.print_table(
            "Mean semi-axis over the reference, and the time for a whole case",
            [
                *("parameters", "effort", "cases", "median", "worst", "proven tightness"),
                *("median ms", "worst ms", "most constraints kept", "witnesses outside"),
            ],
            tightness_rows(groups, repeats),
        )
        common.print_table(
            "Beside classical methods: median size over the reference, and time",
            [
                *("parameters", "our ellipsoid", "our intervals", "Fogel-Huang", "LP box"),
                *("ours (realtime), ms", "Fogel-Huang, ms", "LP box, ms"),
            ],
            comparison_rows(groups, repeats),
        )


if __name__ == "__main__":
    main()
