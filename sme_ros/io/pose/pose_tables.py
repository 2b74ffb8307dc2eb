"""Tables of a flange's or a camera's poses, and which row belongs to which image."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

from scipy.spatial.transform import Rotation

from sme_ros.io.pose.frames import POSE_ALIASES, Frame, check_numbering, prefixed_columns
from sme_ros.io.tables.reader import Row, open_table
from sme_ros.io.text import file_error
from sme_ros.model.frames import as_pose

COLUMN_PREFIX = "poses."
"""A column of this table is chosen with `--column poses.NAME=HEADER`."""

_QUATERNION = "qx", "qy", "qz", "qw"
_ANGLES, _VECTOR = ("roll", "pitch", "yaw"), ("rx", "ry", "rz")
_ALIASES = {
    **POSE_ALIASES,
    "time": ["frame"],
    "image": ["file", "filename", "image_name", "image_file"],
    **{f"r{axis}": [f"rotvec_{axis}", f"rvec_{axis}"] for axis in "xyz"},
}
_UNITS = {**dict.fromkeys("xyz", ("m",)), **dict.fromkeys((*_ANGLES, *_VECTOR), ("rad",))}


class PoseRow(NamedTuple):
    """One pose as (qx, qy, qz, qw, x, y, z), with its time in nanoseconds or its image's name."""

    stamp: int | None
    image: str
    pose: tuple[float, ...]


class PoseTable:
    """The rows of a table of poses, in the file's order."""

    def __init__(self, path: Path, rows: Sequence[PoseRow]) -> None:
        self.path, self.rows = path, list(rows)
        self._by_stamp = {row.stamp: row for row in rows if row.stamp is not None}
        self._by_name: dict[str, list[PoseRow]] = defaultdict(list)
        for row in (row for row in rows if row.image):
            file = (path.parent / row.image).resolve()
            self._by_name[str(file)].append(row)
            # A path that leads to a file does not stand for its namesake in another folder.
            if not ("/" in row.image and file.exists()):
                self._by_name[Path(row.image).name].append(row)

    def is_by_name(self, frame: Frame) -> bool:
        """Return whether a frame finds its row by its image's name, and not by its time."""
        if not (self._by_stamp or frame.image_name):
            cause = "it has no column 'time', and the input does not name its images"
            raise file_error(self.path, None, cause)
        return bool(self._by_name and frame.image_name)

    def row_of(self, frame: Frame) -> PoseRow | None:
        """Return the row with the frame's image or, if either names none, with its very time."""
        if not self.is_by_name(frame):
            return self._by_stamp.get(frame.time_ns)
        image = Path(frame.image_name)
        names = str(image.resolve()), image.name, image.stem
        rows = next(filter(None, map(self._by_name.get, names)), [])
        if len(rows) > 1:
            cause = f"{len(rows)} rows could each be that of {image}; give its path from the table"
            raise file_error(self.path, None, cause)
        return rows[0] if rows else None

    def check_numbering(self, count: int) -> None:
        """Refuse times that are numbered otherwise than `count` photographs, which begin at 0."""
        if not self._by_name:
            advice = "Add a column 'image' with the name of each"
            check_numbering(self.path, self._by_stamp, count, advice)


def read_pose_table(path: Path, column_map: Mapping[str, str] | None = None) -> PoseTable:
    """Read x, y and z; a quaternion, angles or a rotation vector; and a time, an image or both."""
    optional = ["time", "image", *_QUATERNION, *_ANGLES, *_VECTOR]
    rows: dict[object, PoseRow] = {}
    with (
        prefixed_columns(COLUMN_PREFIX),
        open_table(
            path, [*"xyz"], optional, aliases=_ALIASES, units=_UNITS, column_map=column_map
        ) as table,
    ):
        forms = [n for n in (_QUATERNION, _ANGLES, _VECTOR) if all(name in table for name in n)]
        if not forms:
            cause = "it needs the columns qx, qy, qz, qw; or roll, pitch, yaw; or rx, ry, rz"
            raise file_error(path, None, f"{cause}. Name one with --column qx=HEADER")
        if not ("time" in table or "image" in table):
            cause = "it needs a column 'time' or 'image'; name one with --column time=HEADER"
            raise file_error(path, None, cause)
        # Beside a time, a column of plain numbers counts images and does not name their files.
        has_names = "image" in table and (
            "time" not in table or any(Path(r.cell("image")).suffix for r in table.first_rows)
        )
        for row in table:
            stamp = row.time_ns("time") if "time" in table else None
            image = row.text("image").replace("\\", "/") if has_names else ""
            for key, what in (stamp, "at this time"), (image or None, "for this image"):
                if key is not None and key in rows:
                    raise row.error(f"there is already a pose {what}")
            entry = PoseRow(stamp, image, _pose(row, forms[0]))
            rows |= dict.fromkeys((stamp, image), entry)
    return PoseTable(path, list(dict.fromkeys(rows.values())))


def _pose(row: Row, columns: Sequence[str]) -> tuple[float, ...]:
    turn = [row.number(name) for name in columns]
    if columns == _VECTOR:
        if math.hypot(*turn) > math.tau + 1e-3 or row.table.columns["rx"].scale != 1:
            raise row.error(
                "rx, ry and rz are a rotation vector in radians. If these are angles about x, y "
                "and z, call them roll, pitch and yaw, with [deg] after each for degrees"
            )
        turn = Rotation.from_rotvec(turn).as_quat().tolist()
    with row.located():
        return tuple(as_pose([row.number(axis) for axis in "xyz"], turn).tolist())
