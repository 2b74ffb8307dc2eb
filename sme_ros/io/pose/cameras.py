"""Camera files, as ROS, OpenCV, Kalibr and scripts in NumPy write them."""

from __future__ import annotations

import logging
import math
import pickle
import re
import zipfile
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from types import SimpleNamespace
from typing import Any
from xml.etree import ElementTree

import numpy as np

from sme_ros.arrays import Floats, one_of
from sme_ros.io.documents import Entry, data_document, read_document
from sme_ros.io.text import PathLike, file_and_part, file_error, read_text
from sme_ros.model.camera import Camera
from sme_ros.model.lens import lens_model
from sme_ros.status import InputError

_NUMPY_ADVICE = "save it with numpy.savez(FILE, camera_matrix=K, dist_coeffs=D)"
_MAX_ARRAYS, _MAX_ARRAY_BYTES, _MAX_XML_DEPTH = 200, 20_000, 50
_CAMERA_MATRIX = ("camera_matrix", "K", "mtx", "intrinsic_matrix", "cam_K", "intrinsics")
_DISTORTION = (
    *("distortion_coefficients", "D", "dist", "dist_coeffs", "dist_coeff", "dist_coefs"),
    *("distortion_coeffs", "distortion", "coeffs"),
)
_PROJECTION = ("projection_matrix", "P")
_RECTIFICATION = ("rectification_matrix", "R")
_ROI = ("x_offset", "y_offset", "width", "height")
_FOCAL_AND_CENTER = ("fx", "fy", "cx", "cy")
_COEFFICIENTS = ("k1", "k2", "p1", "p2", "k3", "k4", "k5", "k6")
_OTHER_PROJECTIONS = ("omni", "ds", "eucm", "ucm", "mei", "scaramuzza")

_log = logging.getLogger(__name__)


def read_camera(path: PathLike, *, rectified: bool, name: str | None = None) -> Camera:
    """Read a camera from a file of ROS's, OpenCV's or Kalibr's, or from a saved CameraInfo.

    Args:
        path: The file, or FILE:NAME for one of its cameras.
        rectified: Whether the images are rectified, so that P applies and not K and D.
        name: Which camera to read, if the file has several.

    Returns:
        The camera, with any doubts about the calibration in its `warnings`.

    Raises:
        InputError: The file cannot be read, or does not hold such a calibration.
    """
    return _camera(_chosen(path, name), rectified)


def read_calibration_file(path: PathLike) -> Entry:
    """Read YAML, JSON, OpenCV's XML, or the arrays of NumPy's .npz."""
    suffix = Path(path).suffix.lower()
    if suffix == ".npz":
        return data_document(_arrays(path), path)
    if suffix in (".npy", ".pkl", ".pickle", ".p"):
        cause = "it holds one array" if suffix == ".npy" else "a pickle is not safe to open"
        raise file_error(path, None, f"{cause}; {_NUMPY_ADVICE}")
    if suffix == ".mat":
        cause = "MATLAB counts pixels from 1; export with cameraIntrinsicsToOpenCV, and write"
        raise file_error(path, None, f"{cause} camera_matrix and dist_coeffs in a YAML file")
    if (text := read_text(path).lstrip()).startswith("<"):
        if "<!ENTITY" in text:  # They can expand without limit.
            raise file_error(path, None, "it defines XML entities, which no camera file has")
        try:
            return data_document(_xml_value(ElementTree.fromstring(text)), path)
        except ElementTree.ParseError as error:
            raise file_error(path, None, f"not valid XML: {error}") from None
        except InputError as error:
            raise file_error(path, None, error) from None
    return read_document(path)


def _arrays(path: PathLike) -> dict[str, Any]:
    """Large arrays, and those of objects such as a calibration's lists of poses, are skipped."""
    arrays = {}
    try:
        with np.load(path, allow_pickle=False) as archive:
            for member in archive.zip.infolist()[:_MAX_ARRAYS]:
                name = member.filename.removesuffix(".npy")
                try:
                    array = archive[name] if member.file_size < _MAX_ARRAY_BYTES else None
                except (ValueError, MemoryError):
                    continue
                if array is not None and math.prod(n or 1 for n in array.shape) < _MAX_ARRAY_BYTES:
                    arrays[name] = (
                        array.astype(str) if array.dtype.kind == "S" else array
                    ).tolist()
    except (
        ValueError,
        TypeError,
        AttributeError,
        EOFError,
        zipfile.BadZipFile,
        pickle.PickleError,
    ):
        raise file_error(path, None, f"this is not a NumPy archive; {_NUMPY_ADVICE}") from None
    return arrays


def _xml_value(element: ElementTree.Element, depth: int = 0) -> Any:
    """OpenCV writes a list as words, or as children named _, and a mapping as other children."""
    if depth > _MAX_XML_DEPTH:
        raise InputError("its values are nested too deeply")
    if len(element) and element[0].tag == "_":
        return [_xml_value(child, depth + 1) for child in element]
    if len(element):
        return {child.tag: _xml_value(child, depth + 1) for child in element}
    text = (element.text or "").strip()
    if text.startswith('"'):
        return text.strip('"')
    words = text.split()
    return words[0] if len(words) == 1 and element.tag != "data" else words


def _chosen(path: PathLike, name: str | None) -> Entry:
    file, part = file_and_part(path)
    document = read_calibration_file(file)
    cameras, name = _cameras(document), name or part
    if name is None and len(cameras) > 1:
        choice = f"choose one, as in {file}:{next(iter(cameras))}"
        raise document.error(f"it holds the cameras {', '.join(cameras)}; {choice}")
    with document.located():
        return cameras[one_of(name, "camera", cameras) if name else next(iter(cameras))]


def _cameras(document: Entry) -> dict[str, Entry]:
    """Return the document, or else those of its values that are cameras, as Kalibr's cam0 is."""
    nested = {key: entry for key, entry in document.items() if _is_camera(entry)}
    if nested and not _is_camera(document):
        return dict(sorted(nested.items(), key=lambda pair: (len(pair[0]), pair[0])))
    return {document.get("camera_name", "camera").text(): document}


def _is_camera(entry: Entry) -> bool:
    names = (*_CAMERA_MATRIX, *_PROJECTION, "fx")
    return isinstance(entry.value, dict) and bool(_matches(entry, names))


def _camera(entry: Entry, rectified: bool) -> Camera:
    roi = entry.get("roi", {})
    width, height = _image_size(entry)
    info: dict[str, Any] = {
        "width": width,
        "height": height,
        "binning_x": entry.get("binning_x", 0).integer(),
        "binning_y": entry.get("binning_y", 0).integer(),
        "roi": SimpleNamespace(**{k: roi.get(k, 0).integer() for k in _ROI}),
    }
    for key, names in ("k", _CAMERA_MATRIX), ("r", _RECTIFICATION), ("p", _PROJECTION):
        with suppress(InputError):  # Only the frame depends on these, unless they are read below.
            info[key] = _values(_required(entry, names, ""))
    if rectified:
        info["p"] = _values(_required(entry, _PROJECTION, "rectified pixels need it"))
    else:
        model = _stated_model(entry)
        info["k"] = _camera_matrix(entry)
        info["d"] = _coefficients(entry, model)
        if model == "" and info["d"].any():
            raise entry.error("its distortion model is none, but its coefficients are not zero")
        info["distortion_model"] = model or _unstated_model(entry, info["d"])
    with entry.located():
        return Camera.from_camera_info(SimpleNamespace(**info), rectified=rectified)


def _image_size(camera: Entry) -> list[int]:
    """Return the size, or zeros. A script's `image_size` is skipped, as its order is unknown."""
    if isinstance(camera.get("resolution").value, list):
        return [int(side) for side in camera["resolution"].array((2,))]
    sides = (_find(camera, (f"image_{side}", side)) for side in ("width", "height"))
    return [side.integer() if side else 0 for side in sides]


def _camera_matrix(camera: Entry) -> Floats:
    """Read K from nine values, or from fx, fy, cx and cy in a list (Kalibr) or by name."""
    if "fx" in camera and not _find(camera, _CAMERA_MATRIX):
        entry = camera
    else:
        entry = _required(camera, _CAMERA_MATRIX, "is this a camera's calibration?")
    if isinstance(entry.value, dict) and "fx" in entry:
        values = np.array([entry[key].number() for key in _FOCAL_AND_CENTER])
        skew = entry.get("skew", 0).number()
    else:
        values, skew = _values(entry), 0.0
    if len(values) != 4:
        return values
    fx, fy, cx, cy = values
    return np.array([fx, skew, cx, 0, fy, cy, 0, 0, 1])


def _coefficients(camera: Entry, model: str | None) -> Floats:
    """Read the distortion coefficients in OpenCV's order, from a list or by name."""
    listed = _find(camera, _DISTORTION)
    if listed and not (isinstance(listed.value, dict) and "k1" in listed):
        return _values(listed)
    places = [entry for entry in (listed, camera, _find(camera, _CAMERA_MATRIX)) if entry]
    if named := next((e for e in places if isinstance(e.value, dict) and "k1" in e), None):
        keys = ("k1", "k2", "k3", "k4") if model == "equidistant" else _COEFFICIENTS
        if model is None and "p1" not in named and "k4" in named:
            raise named.error("these may be a fisheye's: add its `distortion_model`")
        return np.array([named.get(key, 0).number() for key in keys])
    is_bare = any(isinstance(entry.value, dict) and "fx" in entry for entry in places)
    if model == "" or (is_bare and not any("dist" in key.lower() for key in camera.value)):
        if model is None:
            _log.warning("%s gives no distortion, so the lens is taken to have none", camera.path)
        return np.zeros(0)
    return _values(_required(camera, _DISTORTION, "write [] for a lens with no distortion"))


def _stated_model(camera: Entry) -> str | None:
    """The lens model by its name in ROS; empty for a lens with no distortion."""
    projection = _find(camera, ("camera_model", "camera_type", "model_type", "model"))
    is_pinhole = projection is None or projection.text().lower() == "pinhole"
    lens = _find(camera, ("distortion_model", "distortion_type", "lens_model"))
    if projection and not is_pinhole and _plain(projection.text()) in _OTHER_PROJECTIONS:
        raise projection.error(
            f"the projection {projection.text()!r} is not supported; calibrate the camera as a "
            "pinhole, with radtan or equidistant distortion"
        )
    if stated := lens or (None if is_pinhole else projection):
        with stated.located():
            return lens_model(stated.text())
    if flag := _find(camera, ("fisheye_model", "fisheye")):
        is_fisheye = flag.flag() if flag.text().isalpha() else flag.integer()
        return "equidistant" if is_fisheye else "rational_polynomial"
    return None


def _unstated_model(camera: Entry, coefficients: Floats) -> str:
    if len(coefficients) == 4 and coefficients.any():
        raise camera.error(
            "four distortion coefficients fit two lens models: add the key distortion_model, "
            "with the value plumb_bob or, for OpenCV's fisheye, equidistant"
        )
    return "rational_polynomial"


def _matches(entry: Entry, names: Sequence[str]) -> list[Entry]:
    wanted = {_plain(name) for name in names}
    return [item for key, item in entry.items() if _plain(key) in wanted and key in entry]


def _find(entry: Entry, names: Sequence[str]) -> Entry | None:
    """The value under any of these keys, in any letter case."""
    found = _matches(entry, names)
    if rivals := [other for other in found if other.value != found[0].value]:
        raise rivals[0].error(f"the {names[0]} is given twice")
    return found[0] if found else None


def _required(entry: Entry, names: Sequence[str], hint: str) -> Entry:
    if found := _find(entry, names):
        return found
    raise entry.error(f"there is no {' or '.join(names[:2])}: {hint}")


def _values(matrix: Entry) -> Floats:
    """Return a matrix's values, row by row."""
    entry = matrix["data"] if isinstance(matrix.value, dict) else matrix
    rows = [row.elements() if isinstance(row.value, list) else [row] for row in entry.elements()]
    return np.array([cell.number() for row in rows for cell in row])


def _plain(key: str) -> str:
    return re.sub(r"[\W_]", "", key).lower()
