"""Files of conformal calibrations, one for each model.

Version 2 adds `max_outliers`. A file with no budget is still written as version 1.
"""

from collections.abc import Mapping
from dataclasses import asdict

from sme_ros.io.documents import Entry, read_document, write_document
from sme_ros.io.text import PathLike
from sme_ros.pose.calibration import ConformalBound

FORMAT = "sme_ros/calibration"
VERSION = 2


def read_calibrations(path: PathLike) -> dict[str, ConformalBound]:
    models = read_document(path, FORMAT, VERSION).allow("models")["models"]
    return {name: _bound(entry) for name, entry in models.items()}


def write_calibrations(path: PathLike, calibrations: Mapping[str, ConformalBound]) -> None:
    models = {
        name: {key: value for key, value in asdict(bound).items() if value}
        for name, bound in calibrations.items()
    }
    has_budget = any(bound.max_outliers for bound in calibrations.values())
    write_document(path, FORMAT, {"models": models}, VERSION if has_budget else 1)


def _bound(entry: Entry) -> ConformalBound:
    entry.allow("score", "coverage", "samples", "max_outliers")
    with entry.located():
        return ConformalBound(
            entry["score"].positive(),
            entry["coverage"].number(),
            entry["samples"].integer(),
            entry.get("max_outliers", 0).integer(),
        )
