"""Camera files, as ROS's calibrator, `ros2 topic echo` and OpenCV's samples write them."""

from types import SimpleNamespace
from typing import Any

import numpy as np

from sme_ros.arrays import Floats
from sme_ros.io.documents import Entry, read_document
from sme_ros.io.text import PathLike
from sme_ros.pose.camera import Camera

_CAMERA_MATRIX = ("camera_matrix", "K")
_DISTORTION = ("distortion_coefficients", "dist_coeffs", "D")
_PROJECTION = ("projection_matrix", "P")


def read_camera(path: PathLike, *, rectified: bool) -> Camera:
    """The camera of raw images, from K and D, or of rectified ones, from P."""
    document = read_document(path)
    roi = document.get("roi", {})
    info: dict[str, Any] = {
        "binning_x": document.get("binning_x", 0).integer(),
        "binning_y": document.get("binning_y", 0).integer(),
        "roi": SimpleNamespace(**{k: roi.get(k, 0).integer() for k in ("x_offset", "y_offset")}),
    }
    if rectified:
        info["p"] = _matrix(document, _PROJECTION, "rectified pixels need it")
    else:
        info["k"] = _matrix(document, _CAMERA_MATRIX, "is this one camera's calibration?")
        info["d"] = _matrix(document, _DISTORTION, "write [] for a lens with no distortion")
        info["distortion_model"] = _distortion_model(document, info["d"])
    with document.located():
        return Camera.from_camera_info(SimpleNamespace(**info), rectified=rectified)


def _matrix(document: Entry, names: tuple[str, ...], hint: str) -> Floats:
    """The values, row by row, under any of these keys in any letter case."""
    wanted = {_plain(name) for name in names}
    entries = [entry for key, entry in document.items() if _plain(key) in wanted]
    if not entries:
        raise document.error(f"there is no {' or '.join(names)}: {hint}")
    if len(entries) > 1:
        raise entries[1].error(f"the {names[0]} is given twice")
    entry = entries[0]["data"] if isinstance(entries[0].value, dict) else entries[0]
    rows = [row.elements() if isinstance(row.value, list) else [row] for row in entry.elements()]
    return np.array([cell.number() for row in rows for cell in row])


def _plain(key: str) -> str:
    return key.lower().replace("_", "")


def _distortion_model(document: Entry, coefficients: Floats) -> str:
    if "distortion_model" in document:
        return document["distortion_model"].text().lower()
    if "fisheye_model" in document:
        return "equidistant" if document["fisheye_model"].integer() else "rational_polynomial"
    if len(coefficients) == 4 and coefficients.any():
        raise document.error(
            "four distortion coefficients fit two lens models: add `distortion_model: plumb_bob` "
            "or, for OpenCV's fisheye, `distortion_model: equidistant`"
        )
    return "rational_polynomial"
