"""Find the smallest noise bound that a model can meet on a recording, and suggest one to use.

The suggestion is a margin over the smallest bound. It is evidence, not proof: every guarantee
rests on the bound holding at the true parameters, in every equation of a run.
"""

import argparse
from typing import Any

import numpy as np

from sme_ros.arrays import Floats
from sme_ros.cli.options import output_path, positive
from sme_ros.cli.report import Report, aligned
from sme_ros.cli.system_input import (
    add_log_options,
    no_equations,
    records,
    skipped_lines,
    stream_settings,
)
from sme_ros.io.figures import check_figure_path, save_figure
from sme_ros.io.sysid.models import read_system, write_noise
from sme_ros.io.sysid.plots import noise_figure
from sme_ros.status import InputError
from sme_ros.sysid.noise import NoiseFit, fit_noise
from sme_ros.verify.equations.model import SystemModel
from sme_ros.verify.equations.samples import Tally
from sme_ros.verify.equations.stream import EquationStream
from sme_ros.verify.equations.windows import Equations

EXAMPLES = """\
sme noise log.csv --model config/dfki_pendulum.yaml --plot residuals.png
sme noise my_bag --model robot.yaml --topic /joint_states --margin 1.5 -o noise.yaml
"""

CAVEAT = """\
Any bound below the smallest gives EMPTY on this recording. The suggested one is NOT guaranteed:
the true parameters may leave larger residuals than the fitted ones, and so may another run.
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
    add("-o", "--output", type=output_path, metavar="YAML", help="write the suggested bound here")
    add("--plot", type=output_path, metavar="PNG", help="draw the residuals")


def run(arguments: argparse.Namespace) -> Report:
    if arguments.margin <= 1:
        raise InputError("--margin must be above 1: the true noise is at least the smallest bound")
    if arguments.plot:
        check_figure_path(arguments.plot)
    model = read_system(arguments.model)
    equations, tally = _equations(arguments, model)
    fit = fit_noise(model, equations)
    suggested = arguments.margin * fit.smallest_bound
    evidence = _evidence(model, fit, arguments.margin) | {"skipped": dict(tally.counts)}
    lines = [
        f"{model.name}: {len(equations)} equations, bounded in the {model.norm}-norm",
        *skipped_lines(tally.counts, tally.details),
        *("", _table(model, fit, suggested), "", *_findings(model, fit, arguments.margin)),
        *("", CAVEAT),
    ]
    if arguments.plot:
        save_figure(noise_figure(model, fit, arguments.margin), arguments.plot)
    if arguments.output:
        source = {"recording": arguments.log.name}
        write_noise(arguments.output, model, suggested.tolist(), source | evidence)
    lines += [f"Wrote {path}" for path in (arguments.plot, arguments.output) if path]
    return Report("\n".join(lines), {"model": model.name, "suggested_bound": suggested, **evidence})


def _equations(arguments: argparse.Namespace, model: SystemModel) -> tuple[Equations, Tally]:
    batches: list[Equations] = []
    stream = EquationStream(model, batches.append, **stream_settings(arguments))
    for record in records(arguments, model):
        (stream.feed_command if record.is_command else stream.feed)(record.sample)
    stream.finish()
    if not batches:
        raise no_equations(arguments.log, stream.tally.counts, stream.tally.details)
    return Equations.join(batches), stream.tally


def _evidence(model: SystemModel, fit: NoiseFit, margin: float) -> dict[str, Any]:
    return {
        "equations": len(fit.times),
        "smallest_bound": fit.smallest_bound.tolist(),
        "margin": margin,
        "halves": list(fit.halves),
        "fitted_parameters": dict(zip(model.parameters, fit.parameters.tolist(), strict=True)),
    }


def _table(model: SystemModel, fit: NoiseFit, suggested: Floats) -> str:
    percentiles = np.percentile(np.abs(fit.residuals), [50, 99], axis=0)
    columns = np.vstack([percentiles, fit.smallest_bound, suggested]).tolist()
    header = ("equation", "median |residual|", "99th percentile", "smallest bound", "suggested")
    return aligned([header, *zip(model.equations.labels, *columns, strict=True)])


def _findings(model: SystemModel, fit: NoiseFit, margin: float) -> list[str]:
    fitted = zip(model.parameters, fit.parameters, strict=True)
    first, second = fit.halves
    lines = [
        f"Fitted, with no guarantee: {', '.join(f'{name} = {x:.6g}' for name, x in fitted)}",
        f"Alone, the first half needs {first:.0%} of the smallest bound, the second {second:.0%}.",
    ]
    if margin * min(fit.halves) < 1:
        lines.append(
            f"Warning: a margin of {margin:g} over one half would not have covered the whole."
            " Look for a glitch or a change in the residuals, record longer, or raise --margin."
        )
    if model.bound is not None and (model.bound < fit.smallest_bound).any():
        lines.append("Warning: the model's own bound is below the smallest, so it gives EMPTY.")
    return lines
