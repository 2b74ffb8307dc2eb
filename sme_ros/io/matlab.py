"""MATLAB files."""

from typing import Any

from sme_ros.io.text import PathLike, file_error


def read_matlab(path: PathLike, *, simplify: bool = False) -> dict[str, Any]:
    """The variables by name. With `simplify`, structures are dicts and vectors have one axis."""
    from scipy.io import loadmat

    try:
        return loadmat(str(path), appendmat=False, simplify_cells=simplify)
    except NotImplementedError:
        raise file_error(path, None, "MATLAB's -v7.3 format is not read; save with -v7") from None
    except Exception as error:  # SciPy lets through the errors of zlib and struct.
        raise file_error(path, None, f"this is not a readable MATLAB file: {error}") from None
