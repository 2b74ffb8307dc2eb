"""Suggest a radius for the keypoints, from a recording with no true poses.

Each frame has a least radius at which any pose fits it. The detector's errors are at least that
large, and may be larger. So the result is a lower limit, and a margin over it: no guarantee.
It cannot see an error in the camera's calibration. `sme rig` measures that, and the radius too.
"""

import argparse
import math
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from sme_ros.arrays import Floats
from sme_ros.cli.options import add_settings, output_path, positive
from sme_ros.cli.pose.inputs import add_input_options, input_models, open_frames
from sme_ros.io.drawing import check_figure_path, save_figure
from sme_ros.io.pose.frames import Frame
from sme_ros.io.pose.plots import radius_figure
from sme_ros.io.summary import CommandReport, aligned
from sme_ros.io.tables.times import SECOND
from sme_ros.pose.estimator import PoseEstimator
from sme_ros.pose.radius import EXACT_FIT, RadiusFit
from sme_ros.pose.settings import EstimatorSettings
from sme_ros.pose.tags.detector import with_advice
from sme_ros.status import InputError

EXAMPLES = """\
sme radius my_bag --objects objects.yaml --plot radius.png
sme radius photos --objects board.yaml --camera camera.yaml --margin 3
"""
_CAVEAT = """\
This is a lower limit, and NOT a guarantee. The best pose hides part of every error, and all of
one that looks like a move of the object. So it cannot see a wrong size, or an error in the camera's
calibration, which is often the largest: a principal point 6 px off can put every truth outside.
Measure the camera with sme rig. With true poses, use sme calibrate."""
_TELLING_KEYPOINTS = 5
_ENOUGH_FRAMES = 30
_STRAY_RATIO = 3


@dataclass
class _Survey:
    """A row of the time, the least radius and the keypoints for each detection, by model."""

    rows: dict[str, list[tuple[float, float, int]]] = field(
        default_factory=lambda: defaultdict(list)
    )
    skipped: Counter[str] = field(default_factory=Counter)
    unseen: int = 0
    worst: RadiusFit | None = None


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_input_options(parser)
    add = parser.add_argument
    add(
        "--margin",
        type=positive,
        default=2.0,
        help="The ratio of the suggested radius to the smallest, above 1. Default: 2.",
    )
    add_settings(parser, EstimatorSettings, "max_outliers")
    add("--plot", type=output_path, metavar="PNG", help="A plot of each frame's least radius.")


def run(arguments: argparse.Namespace) -> CommandReport:
    if arguments.margin <= 1:
        raise InputError(
            "--margin must be above 1: the true errors are at least the smallest radius"
        )
    if arguments.plot:
        check_figure_path(arguments.plot)
    models = input_models(arguments)
    with open_frames(arguments, models) as frames:
        survey = _survey(frames, PoseEstimator(models), arguments.max_outliers)
    skipped = survey.skipped.most_common(10)
    notes = [f"Left out {n} detections: {with_advice(cause)}" for cause, n in skipped]
    if survey.unseen:
        notes.append(f"Left out {survey.unseen} keypoints that were not seen")
    if survey.worst is None:
        raise InputError("\n".join(["the data cannot tell: no detection has a radius", *notes]))

    runs = {name: np.array(rows) for name, rows in sorted(survey.rows.items())}
    _, radii, keypoints = np.vstack(list(runs.values())).T
    smallest, doubt = survey.worst.radius, _why_no_suggestion(radii, keypoints)
    data = {
        "smallest_radius": smallest,
        "proved_too_small": survey.worst.proved_too_small(),
        "margin": arguments.margin,
        "suggested_radius": None if doubt else _rounded_up(arguments.margin * smallest),
        "warnings": [doubt] if doubt else list(_warnings(radii, keypoints)),
        "models": {name: _summary(rows) for name, rows in runs.items()},
        "left_out": dict(survey.skipped),
        "keypoints_unseen": survey.unseen,
    }
    if arguments.plot:
        save_figure(radius_figure(runs, data["suggested_radius"]), arguments.plot)
        notes.append(f"Wrote {arguments.plot}")
    return CommandReport("\n".join([*_lines(data), _CAVEAT, *notes]), data)


def _survey(frames: Iterable[Frame], estimator: PoseEstimator, max_outliers: int) -> _Survey:
    survey = _Survey()
    for frame in frames:
        survey.skipped.update(kind for kind, _ in frame.ignored)
        for detection in frame.detections:
            survey.unseen += len(detection.without_unseen()[1])
            try:
                model = estimator.model(detection.model)
                fit = RadiusFit.of(detection, model, frame.camera, max_outliers)
            except InputError as error:
                survey.skipped[str(error)] += 1
                continue
            survey.rows[model.name].append((frame.time_ns / SECOND, fit.radius, fit.keypoints))
            if survey.worst is None or fit.radius > survey.worst.radius:
                survey.worst = fit
    return survey


def _why_no_suggestion(radii: Floats, keypoints: Floats) -> str:
    if keypoints.max() < _TELLING_KEYPOINTS:
        return (
            "The data cannot tell what radius to use: some pose fits almost any four keypoints, "
            "such as a single tag's corners. Record a bundle or a board with the same camera."
        )
    if radii.max() <= EXACT_FIT:
        return "The data cannot tell what radius to use: the keypoints fit exactly, as if computed."
    return ""


def _warnings(radii: Floats, keypoints: Floats) -> Iterator[str]:
    telling = radii[keypoints >= _TELLING_KEYPOINTS]
    if len(telling) < _ENOUGH_FRAMES:
        yield (
            f"Only {len(telling)} detections have {_TELLING_KEYPOINTS} keypoints or more, so "
            "larger errors may be yet to come. Record more, from many ranges and angles."
        )
    if radii.max() > _STRAY_RATIO * (usual := np.quantile(telling, 0.9)):
        yield (
            f"A few detections set the radius: nine in ten meet {usual:.3g} px. If those few have "
            "a keypoint astray, allow for it with --max-outliers."
        )


def _summary(rows: Floats) -> dict[str, Any]:
    times, radii, keypoints = rows.T
    return {
        "detections": len(rows),
        "median_keypoints": int(np.median(keypoints)),
        "median": np.median(radii),
        "percentile_90": np.quantile(radii, 0.9),
        "largest": radii.max(),
        "time_of_largest": times[radii.argmax()],
    }


def _lines(data: dict[str, Any]) -> Iterator[str]:
    header = [
        "model",
        "detections",
        "keypoints",
        "median (px)",
        "90% (px)",
        "largest (px)",
        "at (s)",
    ]
    rows = [
        [name, row["detections"], row["median_keypoints"]]
        + [f"{row[key]:.3g}" for key in ("median", "percentile_90", "largest")]
        + [f"{row['time_of_largest']:.3f}"]
        for name, row in data["models"].items()
    ]
    yield "The least radius at which a pose fits each detection:"
    yield aligned([header, *rows])
    too_small = data["proved_too_small"]
    proof = f"; {too_small:.3g} px is proved too small" if too_small else ""
    yield f"Smallest radius that every frame can meet: {data['smallest_radius']:.3g} px{proof}"
    if suggested := data["suggested_radius"]:
        yield f"Suggested, with a margin of {data['margin']:g}: --radius {suggested:g}"
    yield from data["warnings"]


def _rounded_up(radius: float) -> float:
    """Round up to two significant digits."""
    digits = 1 - math.floor(math.log10(radius))
    return round(math.ceil(radius * 10.0**digits) / 10.0**digits, digits)
