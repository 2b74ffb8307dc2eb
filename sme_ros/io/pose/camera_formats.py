"""The files that hold a camera's calibration, each read as keys with values."""

import pickle
import zipfile
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import numpy as np

from sme_ros.io.documents import Entry, data_document, read_document
from sme_ros.io.text import PathLike, file_error, read_text

_NUMPY_ADVICE = "save it with numpy.savez(FILE, camera_matrix=K, dist_coeffs=D)"


def read_calibration_file(path: PathLike) -> Entry:
    """YAML, JSON, OpenCV's XML, or the arrays of NumPy's .npz."""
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
        try:
            return data_document(_xml_value(ElementTree.fromstring(text)), path)
        except ElementTree.ParseError as error:
            raise file_error(path, None, f"not valid XML: {error}") from None
    return read_document(path)


def _arrays(path: PathLike) -> dict[str, Any]:
    """Arrays of objects, such as a calibration's lists of poses, are left out unread."""
    arrays = {}
    try:
        with np.load(path, allow_pickle=False) as archive:
            for name in archive.files:
                try:
                    array = archive[name]
                except ValueError:
                    continue
                arrays[name] = (array.astype(str) if array.dtype.kind == "S" else array).tolist()
    except (
        ValueError,
        TypeError,
        AttributeError,
        EOFError,
        zipfile.BadZipFile,
        pickle.PickleError,
    ):
        raise file_error(path, None, f"this is no archive of NumPy's; {_NUMPY_ADVICE}") from None
    return arrays


def _xml_value(element: ElementTree.Element) -> Any:
    """OpenCV writes a list as words, or as children named _, and a mapping as other children."""
    if len(element) and element[0].tag == "_":
        return [_xml_value(child) for child in element]
    if len(element):
        return {child.tag: _xml_value(child) for child in element}
    text = (element.text or "").strip()
    if text.startswith('"'):
        return text.strip('"')
    words = text.split()
    return words[0] if len(words) == 1 and element.tag != "data" else words
