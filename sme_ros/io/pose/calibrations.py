"""Files of conformal calibrations, one for each model."""

from collections.abc import Mapping
from dataclasses import asdict

from sme_ros.io.documents import Entry, read_document, write_document
from sme_ros.io.text import PathLike
from sme_ros.pose.calibration import ConformalBound

FORMAT = "sme_ros/calibration"


def read_calibrations(path: PathLike) -> dict[str, ConformalBound]:
    models = read_document(path, FORMAT).allow("models")["models"]
    return {name: _bound(entry) for name, entry in models.items()}


def write_calibrations(path: PathLike, calibrations: Mapping[str, ConformalBound]) -> None:
    write_document(path, FORMAT, {"models": {name: asdict(b) for name, b in calibrations.items()}})


def _bound(entry: Entry) -> ConformalBound:
    entry.allow("score", "coverage", "samples")
    with entry.located():
        return ConformalBound(
            entry["score"].positive(), entry["coverage"].number(), entry["samples"].integer()
        )
