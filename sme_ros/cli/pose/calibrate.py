"""Calibrate a disc around each keypoint, from detections and true poses.

This is split conformal prediction, model by model. In new frames that are like these, all of an
object's keypoints, but for --max-outliers, are within score / confidence pixels of the truth with
the chosen probability. Use frames that the detector was not trained on.
"""

import argparse
import logging
import math
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import asdict
from typing import Any

from sme_ros.cli.options import add_settings, output_path, positive
from sme_ros.cli.pose.inputs import add_input_options, input_models, open_frames
from sme_ros.io.pose.calibrations import write_calibrations
from sme_ros.io.pose.frames import Frame
from sme_ros.io.summary import CommandReport, aligned, progress
from sme_ros.pose.calibration import ConformalBound
from sme_ros.pose.coverage import Misses, too_many
from sme_ros.pose.estimator import PoseEstimator
from sme_ros.pose.evaluation import ModelScores
from sme_ros.pose.settings import EstimatorSettings
from sme_ros.pose.tags.detector import with_advice
from sme_ros.status import InputError

EXAMPLES = """\
sme calibrate my_bag --objects objects.yaml -o calibration.yaml
sme calibrate detections.csv --truth poses.csv --camera camera.yaml --objects objects.yaml \\
    --coverage 0.95 --max-outliers 1 -o calibration.yaml
"""
_NO_TRUTH = "no true pose has its stamp, model and instance (see --truth and --truth-topic)"
_DRIFT_NOTE = """\
The last column tries a bound from the earlier half of the frames on the later half.
A share far from the coverage means that the errors drift."""
_BUDGET_NOTE = "Each budget of outliers has the same coverage. Choose one with --max-outliers:"
_FRAMES_TO_TELL_DRIFT = 100  # With fewer in a half, chance alone moves the share by four points.
_BUDGETS_COMPARED = (0, 1, 2)
_FRAMES_SOLVED = 16  # for each budget, shared among the models
_MIN_FRAMES_SOLVED = 5  # for each budget and each model
_LISTED = 10

_log = logging.getLogger(__name__)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_input_options(parser)
    add = parser.add_argument
    add("--coverage", type=positive, default=0.9, help="The probability to reach. Default: 0.9.")
    add_settings(parser, EstimatorSettings, "max_outliers")
    add("--no-sizes", action="store_true", help="Skip the comparison of budgets of outliers.")
    add("-o", "--output", type=output_path, metavar="YAML", help="The calibration file to write.")


def run(arguments: argparse.Namespace) -> CommandReport:
    models, coverage, budget = input_models(arguments), arguments.coverage, arguments.max_outliers
    budgets = sorted({*_BUDGETS_COMPARED, budget})
    with open_frames(arguments, models) as frames:
        scores, skipped, unseen = _score(frames, PoseEstimator(models), max(budgets))
    commonest = skipped.most_common(_LISTED)
    notes = [f"Left out {n} detections: {with_advice(cause)}" for cause, n in commonest]
    if not scores:
        raise InputError("\n".join(["there is nothing to calibrate on", *notes]))
    bounds = {name: _calibrate(each, coverage, budget) for name, each in scores.items()}
    later = {name: Misses(*s.later_half(coverage, budget), coverage) for name, s in scores.items()}
    for warning in (warnings := list(_warnings(scores, bounds, later))):
        _log.warning("%s", warning)
    solved = max(_FRAMES_SOLVED // len(scores), _MIN_FRAMES_SOLVED)
    compared = [] if arguments.no_sizes else budgets
    data = {
        name: {
            **asdict(bounds[name]),
            "later_half_covered": _covered(later[name]),
            "budgets": list(_sizes(scores[name], coverage, compared, solved)),
        }
        for name in progress(scores, "models")
    }
    if unseen:
        notes.append(f"Left out {unseen} keypoints that were not seen")
    if absent := [name for name in models if name not in bounds]:
        more = f" and {len(absent) - _LISTED} more" if len(absent) > _LISTED else ""
        notes.append(f"Not calibrated, for want of detections: {', '.join(absent[:_LISTED])}{more}")
    if arguments.output:
        write_calibrations(arguments.output, bounds)
        notes.append(f"Wrote {arguments.output}")
    return CommandReport(
        "\n".join([*_table(data, budget), *_budget_table(data), *notes]),
        {
            "models": data,
            "left_out": dict(skipped),
            "keypoints_unseen": unseen,
            "warnings": warnings,
            "output": arguments.output,
        },
    )


def _score(
    frames: Iterable[Frame], estimator: PoseEstimator, largest_budget: int
) -> tuple[dict[str, ModelScores], Counter[str], int]:
    """Return each model's scores, why other detections have none, and a count of unseen points."""
    scores = {name: ModelScores(model, largest_budget) for name, model in estimator.models.items()}
    skipped, unseen = Counter[str](), 0
    for frame in frames:
        skipped.update(kind for kind, _ in frame.ignored)
        for detection, pose in zip(frame.detections, frame.true_poses, strict=True):
            try:
                model = estimator.model(detection.model)
                if pose is None:
                    raise InputError(_NO_TRUTH)
                scores[model.name].add(detection, frame.camera, pose)
                unseen += len(detection.without_unseen()[1])
            except InputError as error:
                skipped[str(error)] += 1
    return {name: scores[name] for name in sorted(scores) if scores[name]}, skipped, unseen


def _calibrate(scores: ModelScores, coverage: float, budget: int) -> ConformalBound:
    try:
        return scores.calibrate(coverage, budget)
    except InputError as error:
        hint = scores.size_warning(scores.median(budget))
        text = f"model {scores.model.name!r}: {error}"
        raise InputError(f"{text}\n{hint}" if hint else text) from None


def _warnings(
    scores: Mapping[str, ModelScores],
    bounds: Mapping[str, ConformalBound],
    later: Mapping[str, Misses],
) -> Iterator[str]:
    for name, bound in bounds.items():
        if warning := scores[name].size_warning(bound.score):
            yield f"{name}: {warning}"
    for name, misses in too_many(later).items():
        yield (
            f"{name}: a bound from the earlier half of the frames covers only "
            f"{misses.covered:.1%} of the later {misses.frames}, significantly under "
            f"{misses.coverage:.1%}. The errors drift, so new frames may be covered less often too"
        )


def _covered(later: Misses) -> float | None:
    return later.covered if later.frames >= _FRAMES_TO_TELL_DRIFT else None


def _sizes(
    scores: ModelScores, coverage: float, budgets: list[int], frames: int
) -> Iterator[dict[str, Any]]:
    for budget in budgets:
        try:
            bound = scores.calibrate(coverage, budget)
        except InputError:  # No radius has this coverage, or the budget takes every keypoint.
            continue
        size = scores.typical_size(bound, frames)
        sizes = {f"median_{name}": value for name, value in size._asdict().items()}
        yield {"max_outliers": budget, "score": bound.score, **sizes}


def _table(data: Mapping[str, Mapping[str, Any]], budget: int) -> Iterator[str]:
    header = ["model", "frames", "coverage", "score (px)", "later half covered"]
    shares = [row["later_half_covered"] for row in data.values()]
    rows = [
        [name, row["samples"], row["coverage"], row["score"], "-" if s is None else f"{s:.1%}"]
        for (name, row), s in zip(data.items(), shares, strict=True)
    ]
    yield aligned([header, *rows])
    yield "A keypoint's radius is score / confidence."
    if budget:
        yield f"Up to {budget} of a frame's keypoints may be outside it, as results will allow."
    if any(share is not None for share in shares):
        yield _DRIFT_NOTE


def _budget_table(data: Mapping[str, Mapping[str, Any]]) -> Iterator[str]:
    def size(value: float, unit: str) -> str:
        if math.isfinite(value):
            return f"{value:.1f} {unit}"
        return "unbounded" if math.isinf(value) else "-"

    header = ["model", "outliers", "score (px)", "median rotation", "median semi-axis"]
    rows = [
        [
            name,
            row["max_outliers"],
            row["score"],
            size(math.degrees(row["median_rotation_radius"]), "deg"),
            size(1000 * row["median_largest_semi_axis"], "mm"),
        ]
        for name, model in data.items()
        for row in model["budgets"]
    ]
    if rows:
        yield from ("", _BUDGET_NOTE, aligned([header, *rows]))
