"""Find the smallest noise bound that a model can meet on a recording, and suggest one to use.

The suggestion is a margin over the smallest bound. It is evidence, not proof: every guarantee
rests on the bound holding at the true parameters, in every equation of a run. So other windows,
other margins and least squares are tried too, with a warning where they disagree.
"""

import argparse
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

import numpy as np

from sme_ros.arrays import Floats, finite_array
from sme_ros.cli.options import add_settings, output_path, positive
from sme_ros.cli.sysid.inputs import add_log_options, listed_times, read_equations, skipped_lines
from sme_ros.io.drawing import check_figure_path, save_figure
from sme_ros.io.summary import CommandReport, aligned
from sme_ros.io.sysid.models import OWN_BOUND_TOO_SMALL, read_system, write_noise
from sme_ros.io.sysid.plots import noise_figure
from sme_ros.model.system import SystemModel
from sme_ros.status import InputError
from sme_ros.sysid.noise import (
    LEAST_MARGIN,
    MARGINS,
    WindowTrial,
    default_windows,
    objections,
    safe_margin,
    try_window,
    with_window,
)
from sme_ros.sysid.settings import SessionSettings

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
        help="the suggested bound over the smallest, above 1 (default: the least of the margins"
        f" compared, from {LEAST_MARGIN:g} up, that draws no warning, or else the largest)",
    )
    add_settings(parser, SessionSettings, "max_outliers")
    add(
        "--nominal",
        type=float,
        nargs="+",
        metavar="X",
        help="parameters that you believe, in the model's order; the bound should admit them",
    )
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
        help="other margins to compare, or none (default: 1.2 2 4)",
    )
    add("-o", "--output", type=output_path, metavar="YAML", help="write the suggested bound here")
    add("--plot", type=output_path, metavar="PNG", help="draw the residuals")


def run(arguments: argparse.Namespace) -> CommandReport:
    margins = sorted({arguments.margin or LEAST_MARGIN, *arguments.sweep_margins})
    if margins[0] <= 1:
        raise InputError("--margin must be above 1: the true noise is at least the smallest bound")
    if arguments.plot:
        check_figure_path(arguments.plot)
    model = read_system(arguments.model_file)
    if arguments.sweep_windows and model.window is None:
        raise InputError("--sweep-windows needs a model in continuous time, which has a `window`")
    settings = margins, arguments.max_outliers, _nominal(arguments.nominal, model)
    equations, tally = read_equations(arguments, model)
    own = try_window(model, equations, *settings)
    trials, untried = [own], {}
    windows = arguments.sweep_windows
    if windows is None:
        windows = default_windows(model, float(np.ptp(equations.times)))
    for window in sorted({*windows} - {model.window}):
        try:
            other = with_window(model, window)
            trials.append(try_window(other, read_equations(arguments, other)[0], *settings))
        except InputError as error:
            untried[f"{window:g}"] = str(error)
    trials.sort(key=lambda trial: trial.window or 0)

    fit, margin = own.fit, arguments.margin or safe_margin(own, trials)
    warnings = list(objections(own, trials, margin))
    if model.bound is not None and (model.bound < fit.smallest_bound).any():
        warnings.append(OWN_BOUND_TOO_SMALL)
    evidence = _bounds(model, own) | {
        "margin": margin,
        "halves": list(map(float, fit.halves)),
        "fitted_parameters": _named(model, fit.parameters),
        "outlier_times": fit.times[~fit.inliers].tolist(),
        "skipped": dict(tally.counts),
        "warnings": warnings,
    }
    suggested = (margin * fit.smallest_bound).tolist()
    median, percentile = np.percentile(np.abs(fit.residuals), [50, 99], axis=0).tolist()
    data = {
        "model": model.name,
        "norm": str(model.norm),
        "window": model.window,
        "suggested_bound": suggested,
        **evidence,
        "details": tally.details,
        "residuals": {"names": model.equations.labels, "median": median, "p99": percentile},
        "sweep": [_summary(model, trial) for trial in trials],
        "windows_not_tried": untried,
    }
    if arguments.plot:
        save_figure(noise_figure(model, fit, margin), arguments.plot)
    if arguments.output:
        source = {"recording": arguments.log.name}
        write_noise(arguments.output, model, suggested, source | evidence)
    written = [f"Wrote {path}" for path in (arguments.plot, arguments.output) if path]
    return CommandReport("\n".join([*_text(data), *written]), data)


def _nominal(values: list[float] | None, model: SystemModel) -> Floats | None:
    if values and len(values) != len(model.parameters):
        raise InputError(f"--nominal needs a value for each of {', '.join(model.parameters)}")
    return finite_array(values, "--nominal", (None,)) if values else None


def _named(model: SystemModel, values: Floats) -> dict[str, Any]:
    return dict(zip(model.parameters, values.tolist(), strict=True))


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


def _text(data: Mapping[str, Any]) -> Iterator[str]:
    """Render the report's data as lines of text."""
    yield "{model}: {equations} equations, bounded in the {norm}-norm".format(**data)
    yield from skipped_lines(data["skipped"], data["details"])
    for window, cause in data["windows_not_tried"].items():
        yield f"Windows of {window} s were not tried: {cause}"
    header = ("equation", "median |residual|", "99th percentile", "smallest bound", "suggested")
    columns = (*data["residuals"].values(), data["smallest_bound"], data["suggested_bound"])
    yield from ("", aligned([header, *zip(*columns, strict=True)]), "")
    yield from _findings(data)
    for table in _sweep_tables(data):
        yield from ("", table)
    yield from ("", *(f"Warning: {warning}." for warning in data["warnings"]), CAVEAT)


def _findings(data: Mapping[str, Any]) -> Iterator[str]:
    yield f"The suggested bound is a margin of {data['margin']:g} times the smallest."
    fitted = (f"{name} = {value:.6g}" for name, value in data["fitted_parameters"].items())
    yield f"Fitted, with no guarantee: {', '.join(fitted)}"
    first, second = data["halves"]
    yield f"Alone, the first half needs {first:.0%} of the smallest bound, the second {second:.0%}."
    if times := data["outlier_times"]:
        yield f"Left out: the equations that end at {listed_times(times)} s."
        yield f"Use the bound with max_outliers of {len(times)} or more."
    else:
        yield "Any bound below the smallest gives EMPTY on this recording."
    if (needed := data["nominal_margin"]) is not None:
        bound = _numbers(data["nominal_bound"])
        yield f"The nominal parameters need a bound of {bound}, {needed:.3g} times the smallest."


def _sweep_tables(data: Mapping[str, Any]) -> Iterator[str]:
    """Yield a table of the bounds of each window, and then one of each parameter's intervals."""
    trials = {_label(trial["window"], data["window"]): trial for trial in data["sweep"]}
    if len(trials) > 1:
        columns = [
            ["window", *trials],
            ["equations", *(trial["equations"] for trial in trials.values())],
            ["smallest bound", *(_numbers(trial["smallest_bound"]) for trial in trials.values())],
        ]
        if data["nominal_margin"] is not None:
            needed = (f"{trial['nominal_margin']:.3g}" for trial in trials.values())
            columns.append(["margin for the nominal", *needed])
        yield aligned(zip(*columns, strict=True))
    margins = [f"margin {each['margin']:g}" for each in data["sweep"][0]["margins"]]
    for name in data["least_squares"]:
        rows = [[name, "least squares", *margins]]
        for label, trial in trials.items():
            ends = (f"[{_numbers(each['intervals'][name])}]" for each in trial["margins"])
            rows.append([label, f"{trial['least_squares'][name]:.5g}", *ends])
        yield aligned(rows)


def _label(window: float | None, own: float | None) -> str:
    if window is None:
        return "one step"
    return f"{window:g} s (the model's)" if window == own else f"{window:g} s"


def _numbers(values: Iterable[float]) -> str:
    return ", ".join(f"{value:.5g}" for value in values)
