"""Calibrate a disc round each keypoint, from detections and true poses.

This is split conformal prediction, model by model. In new frames that are like these, all of an
object's keypoints are within score / confidence pixels of the truth with the chosen probability.
Use frames that the detector was not trained on.
"""

import argparse
from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import asdict

import numpy as np

from sme_ros.arrays import one_of
from sme_ros.cli.detection_input import add_input_options, open_frames
from sme_ros.cli.options import output_path, positive
from sme_ros.cli.report import Report, aligned
from sme_ros.io.pose.calibrations import write_calibrations
from sme_ros.io.pose.frames import Frame
from sme_ros.io.pose.objects import read_objects
from sme_ros.pose.calibration import ConformalBound
from sme_ros.pose.models import ObjectModel
from sme_ros.pose.truth import conformal_score
from sme_ros.status import InputError

EXAMPLES = """\
sme calibrate my_bag --objects objects.yaml -o calibration.yaml
sme calibrate detections.csv --truth poses.csv --camera camera.yaml --objects objects.yaml \\
    --coverage 0.95 -o calibration.yaml
"""
_NO_TRUTH = "no true pose has its stamp, model and instance (see --truth and --truth-topic)"
_DRIFT_NOTE = """\
The last column tries a bound from the earlier half of the frames on the later half.
A share far from the coverage means that the errors drift."""
_FRAMES_TO_TELL_DRIFT = 200  # With fewer, chance alone moves the share by over four points.


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_input_options(parser)
    add = parser.add_argument
    add("--coverage", type=positive, default=0.9, help="a probability below 1 (default: 0.9)")
    add("-o", "--output", type=output_path, metavar="YAML", help="the file for the pose node")


def run(arguments: argparse.Namespace) -> Report:
    models = read_objects(arguments.objects)
    with open_frames(arguments, models) as frames:
        scores, skipped = _score(frames, models)
    notes = [f"Left out {count} detections: {cause}" for cause, count in skipped.most_common(10)]
    if not scores:
        raise InputError("\n".join(["there is nothing to calibrate on", *notes]))
    bounds = {name: _calibrate(name, scores[name], arguments.coverage) for name in sorted(scores)}
    drift = {name: _later_half_covered(scores[name], arguments.coverage) for name in bounds}
    if unseen := [name for name in models if name not in bounds]:
        notes.append(f"Not calibrated, for want of detections: {', '.join(unseen)}")
    if arguments.output:
        write_calibrations(arguments.output, bounds)
        notes.append(f"Wrote {arguments.output}")
    data = {name: {**asdict(b), "later_half_covered": drift[name]} for name, b in bounds.items()}
    text = "\n".join([_table(bounds, drift), *notes])
    return Report(text, {"models": data, "left_out": dict(skipped), "output": arguments.output})


def _score(
    frames: Iterable[Frame], models: Mapping[str, ObjectModel]
) -> tuple[dict[str, list[float]], Counter[str]]:
    """Each model's scores in the order of time, and why other detections have none."""
    scores: dict[str, list[float]] = defaultdict(list)
    skipped: Counter[str] = Counter()
    for frame in frames:
        for detection, pose in zip(frame.detections, frame.true_poses, strict=True):
            try:
                model = models[one_of(detection.model, "model", models)]
                if pose is None or not detection.keypoints:
                    raise InputError(_NO_TRUTH if pose is None else "no keypoint was seen")
                score = conformal_score(detection, model, frame.camera, pose)
            except InputError as error:
                skipped[str(error)] += 1
            else:
                scores[model.name].append(score)
    return scores, skipped


def _calibrate(model: str, scores: Sequence[float], coverage: float) -> ConformalBound:
    try:
        return ConformalBound.from_scores(scores, coverage)
    except InputError as error:
        raise InputError(f"model {model!r}: {error}") from None


def _later_half_covered(scores: Sequence[float], coverage: float) -> float | None:
    """The share of the later frames that the earlier ones' bound covers; None if too few."""
    if len(scores) < _FRAMES_TO_TELL_DRIFT:
        return None
    earlier, later = np.array_split(scores, 2)
    try:
        bound = ConformalBound.from_scores(earlier, coverage)
    except InputError:
        return None
    return float(np.mean(later <= bound.score))


def _table(bounds: Mapping[str, ConformalBound], drift: Mapping[str, float | None]) -> str:
    header = ["model", "frames", "coverage", "score (px)", "later half covered"]
    rows = [
        [name, b.samples, b.coverage, b.score, "-" if drift[name] is None else f"{drift[name]:.1%}"]
        for name, b in bounds.items()
    ]
    lines = [aligned([header, *rows]), "A keypoint's radius is score / confidence."]
    if any(share is not None for share in drift.values()):
        lines.append(_DRIFT_NOTE)
    return "\n".join(lines)
