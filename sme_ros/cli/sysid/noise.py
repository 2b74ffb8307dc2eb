"""Find the smallest noise bound that a model can meet on a recording, and suggest one to use.

The suggestion is a margin over the smallest bound. It is evidence, not proof: every guarantee
rests on the bound holding at the true parameters, in every equation of a run. So other windows,
other margins and least squares are tried too, with a warning where they disagree.
"""

import argparse
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from sme_ros.arrays import Floats, finite_array
from sme_ros.cli.options import output_path, positive, whole
from sme_ros.cli.sysid.inputs import add_log_options, read_equations, skipped_lines
from sme_ros.io.drawing import check_figure_path, save_figure
from sme_ros.io.summary import CommandReport, aligned
from sme_ros.io.sysid.models import read_system, write_noise
from sme_ros.io.sysid.plots import noise_figure
from sme_ros.model.system import SystemModel
from sme_ros.status import InputError
from sme_ros.sysid.noise import (
    MARGINS,
    NoiseFit,
    WindowTrial,
    default_windows,
    disagreements,
    try_window,
    with_window,
)

EXAMPLES = """\
sme noise log.csv --model config/dfki_pendulum.yaml --plot residuals.png
sme noise log.csv --model robot.yaml --sweep-windows 0.05 0.2 1 --nominal 0.02 0.1 0.3
sme noise my_bag --model robot.yaml --topic /joint_states --margin 1.5 -o noise.yaml
"""

CAVEAT = """\
The suggested bound is NOT guaranteed, even where all of these agree: the true parameters may leave
larger residuals than the fitted ones, and so may another run.
Do not use a percentile instead. The bound must hold in every equation, and one that holds in 99%
of them, independently, holds through 1,000 with a probability of 0.004%."""


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add_log_options(parser)
    add(
        "--margin",
        type=positive,
        default=1.2,
        help="the suggested bound over the smallest, above 1 (default: 1.2)",
    )
    add("--max-outliers", type=whole(0), default=0, metavar="K", help="K equations may be wrong")
    add("--nominal", type=float, nargs="+", metavar="X", help="report the bound that these need")
    add(
        "--sweep-windows",
        type=positive,
        nargs="*",
        metavar="S",
        help="other windows to compare, or none (default: from half to 16 times the model's)",
    )
    add(
        "--sweep-margins",
        type=positive,
        nargs="*",
        default=MARGINS,
        metavar="M",
        help="other margins to compare, or none (default: 2 4)",
    )
    add("-o", "--output", type=output_path, metavar="YAML", help="write the suggested bound here")
    add("--plot", type=output_path, metavar="PNG", help="draw the residuals")


def run(arguments: argparse.Namespace) -> CommandReport:
    margin, margins = arguments.margin, sorted({arguments.margin, *arguments.sweep_margins})
    if margins[0] <= 1:
        raise InputError("--margin must be above 1: the true noise is at least the smallest bound")
    if arguments.plot:
        check_figure_path(arguments.plot)
    model = read_system(arguments.model)
    if arguments.sweep_windows and model.window is None:
        raise InputError("--sweep-windows needs a model in continuous time, which has a `window`")
    settings = margins, arguments.max_outliers, _nominal(arguments.nominal, model)
    equations, tally = read_equations(arguments, model)
    own = try_window(model, equations, *settings)
    trials, notes = [own], skipped_lines(tally.counts, tally.details)
    windows = arguments.sweep_windows
    if windows is None:
        windows = default_windows(model, float(np.ptp(equations.times)))
    for window in sorted({*windows} - {model.window}):
        try:
            other = with_window(model, window)
            trials.append(try_window(other, read_equations(arguments, other)[0], *settings))
        except InputError as error:
            notes.append(f"Windows of {window:g} s were not tried: {error}")
    trials.sort(key=lambda trial: trial.window or 0)

    fit, warnings = own.fit, list(_warnings(model, own, trials, margin))
    suggested = margin * fit.smallest_bound
    evidence = _evidence(model, own, margin) | {"skipped": dict(tally.counts), "warnings": warnings}
    lines = [
        f"{model.name}: {len(equations)} equations, bounded in the {model.norm}-norm",
        *(*notes, "", _residual_table(model, fit, suggested), "", *_findings(model, own)),
        *(line for table in _sweep_tables(model, trials) for line in ("", table)),
        *("", *(f"Warning: {warning}" for warning in warnings), CAVEAT),
    ]
    if arguments.plot:
        save_figure(noise_figure(model, fit, margin), arguments.plot)
    if arguments.output:
        source = {"recording": arguments.log.name}
        write_noise(arguments.output, model, suggested.tolist(), source | evidence)
    lines += [f"Wrote {path}" for path in (arguments.plot, arguments.output) if path]
    data = {"model": model.name, "suggested_bound": suggested, **evidence}
    return CommandReport(
        "\n".join(lines), data | {"sweep": [_summary(model, each) for each in trials]}
    )


def _nominal(values: list[float] | None, model: SystemModel) -> Floats | None:
    if values and len(values) != len(model.parameters):
        raise InputError(f"--nominal needs a value for each of {', '.join(model.parameters)}")
    return finite_array(values, "--nominal", (None,)) if values else None


def _named(model: SystemModel, values: Floats) -> dict[str, Any]:
    return dict(zip(model.parameters, values.tolist(), strict=True))


def _evidence(model: SystemModel, own: WindowTrial, margin: float) -> dict[str, Any]:
    fit = own.fit
    return _bounds(model, own) | {
        "margin": margin,
        "halves": list(map(float, fit.halves)),
        "fitted_parameters": _named(model, fit.parameters),
        "outlier_times": fit.times[~fit.inliers].tolist(),
    }


def _bounds(model: SystemModel, trial: WindowTrial) -> dict[str, Any]:
    fit, needed = trial.fit, trial.nominal_margin
    return {
        "equations": len(fit.times),
        "smallest_bound": fit.smallest_bound.tolist(),
        "least_squares": _named(model, fit.least_squares),
        "nominal_bound": None if needed is None else (needed * fit.smallest_bound).tolist(),
        "nominal_margin": needed,
    }


def _summary(model: SystemModel, trial: WindowTrial) -> dict[str, Any]:
    margins = [
        {"margin": margin, "status": result.status, "intervals": _named(model, result.intervals)}
        for margin, result in trial.results.items()
    ]
    return {"window": trial.window, **_bounds(model, trial), "margins": margins}


def _residual_table(model: SystemModel, fit: NoiseFit, suggested: Floats) -> str:
    percentiles = np.percentile(np.abs(fit.residuals), [50, 99], axis=0)
    columns = np.vstack([percentiles, fit.smallest_bound, suggested]).tolist()
    header = ("equation", "median |residual|", "99th percentile", "smallest bound", "suggested")
    return aligned([header, *zip(model.equations.labels, *columns, strict=True)])


def _findings(model: SystemModel, own: WindowTrial) -> Iterator[str]:
    fit, (first, second) = own.fit, own.fit.halves
    fitted = (f"{name} = {x:.6g}" for name, x in _named(model, fit.parameters).items())
    yield f"Fitted, with no guarantee: {', '.join(fitted)}"
    yield f"Alone, the first half needs {first:.0%} of the smallest bound, the second {second:.0%}."
    if len(times := fit.times[~fit.inliers]):
        listed = ", ".join(f"{time:.3f}" for time in times[:10]) + ", ..." * (len(times) > 10)
        yield f"Left out: the equations that end at {listed} s."
        yield f"Use the bound with max_outliers of {len(times)} or more."
    else:
        yield "Any bound below the smallest gives EMPTY on this recording."
    if (needed := own.nominal_margin) is not None:
        bound = _numbers(needed * fit.smallest_bound)
        yield f"The nominal parameters need a bound of {bound}, {needed:.3g} times the smallest."


def _sweep_tables(model: SystemModel, trials: Sequence[WindowTrial]) -> Iterator[str]:
    """The bounds of each window, and then each parameter's intervals."""
    labels = [
        f"{t.window:g} s" + " (the model's)" * (t.window == model.window)
        if t.window
        else "one step"
        for t in trials
    ]
    if len(trials) > 1:
        columns = [
            ["window", *labels],
            ["equations", *(len(t.fit.times) for t in trials)],
            ["smallest bound", *(_numbers(t.fit.smallest_bound) for t in trials)],
        ]
        if trials[0].nominal_margin is not None:
            columns.append(["margin for the nominal", *(f"{t.nominal_margin:.3g}" for t in trials)])
        yield aligned(zip(*columns, strict=True))
    for place, name in enumerate(model.parameters):
        rows = [[name, "least squares", *(f"margin {margin:g}" for margin in trials[0].results)]]
        for label, trial in zip(labels, trials, strict=True):
            ends = (f"[{_numbers(result.intervals[place])}]" for result in trial.results.values())
            rows.append([label, f"{trial.fit.least_squares[place]:.5g}", *ends])
        yield aligned(rows)


def _numbers(values: Floats) -> str:
    return ", ".join(f"{value:.5g}" for value in values)


def _warnings(
    model: SystemModel, own: WindowTrial, trials: Sequence[WindowTrial], margin: float
) -> Iterator[str]:
    if margin * min(own.fit.halves) < 1:
        yield (
            f"a margin of {margin:g} over one half would not have covered the whole."
            " Look for a glitch or a change in the residuals, record longer, or raise --margin."
        )
    if model.bound is not None and (model.bound < own.fit.smallest_bound).any():
        yield "the model's own bound is below the smallest, so it gives EMPTY."
    if (own.nominal_margin or 0) > margin:
        yield (
            "the suggested bound excludes the nominal parameters."
            f" They need a margin of {own.nominal_margin:.3g}."
        )
    if found := list(disagreements(own, trials, margin)):
        yield from (f"{each}." for each in found)
        agreed = [m for m in own.results if m > margin and not any(disagreements(own, trials, m))]
        remedy = f"They agree at a margin of {agreed[0]:g}" if agreed else "Try a larger margin"
        yield (
            f"these fits disagree, so a margin of {margin:g} may exclude the true parameters."
            f" {remedy}{'; longer windows suffer less from sensor noise' if model.window else ''}."
        )
