"""Saving Matplotlib figures."""

from pathlib import Path
from typing import Any

from sme_ros.io.output import atomic_output
from sme_ros.io.text import PathLike, file_error

_SUFFIXES = (".png", ".pdf", ".svg", ".jpg")


def check_figure_path(path: PathLike) -> None:
    """Refuse a name that `save_figure` would, before the work of making the figure."""
    if Path(path).suffix.lower() not in _SUFFIXES:
        raise file_error(path, None, f"a plot's name must end in one of {', '.join(_SUFFIXES)}")


def save_figure(figure: Any, path: PathLike) -> None:
    check_figure_path(path)
    with atomic_output(path) as draft:
        figure.savefig(draft, dpi=110)
