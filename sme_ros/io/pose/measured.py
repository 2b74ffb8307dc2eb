"""What `sme rig` writes of a camera in a rig file, and how its key `measured` is read."""

from __future__ import annotations

from dataclasses import asdict
from typing import Any

from scipy.spatial.transform import Rotation

from sme_ros.arrays import Floats
from sme_ros.io.documents import Entry
from sme_ros.io.drawing import rounded_up
from sme_ros.model.lens import Lens, lens_model
from sme_ros.model.measured import Intrinsics, MeasuredBoard, Measurement

_PINHOLE = ("fx", "fy", "cx", "cy")
_SIZE = ("image_width", "image_height")


def read_measurement(entry: Entry) -> Measurement:
    """Read the value of a camera's key `measured`."""
    entry.allow(
        *("lens", "radius", "views", "share", "distances", "field_angle"),
        *("published", "frame_id", "board"),
    )
    near, far = entry["distances"].array((2,)).tolist()
    if not 0 <= near < far:
        raise entry["distances"].error("expected the nearest and then the farthest, in metres")
    if (share := entry["share"].positive()) > 1:
        raise entry["share"].error("expected a share between 0 and 1, such as 0.95")
    return Measurement(
        lens=_read_lens(entry["lens"]),
        radius=entry["radius"].positive(),
        views=entry["views"].integer(least=1),
        share=share,
        distances=(near, far),
        field_angle=entry["field_angle"].positive(),
        published=_read_lens(entry["published"]),
        frame_id=entry.get("frame_id", "").text(),
        board=_read_board(entry["board"]) if "board" in entry else None,
    )


def camera_data(measurement: Measurement, pose: Floats, errors: Floats) -> dict[str, Any]:
    """A camera's entry, from its 4 x 4 pose and its errors in radians and in metres."""
    quaternion = Rotation.from_matrix(pose[:3, :3]).as_quat()
    return {
        "pose": {"xyz": pose[:3, 3].round(7), "xyzw": quaternion.round(9)},
        "position_error": float(rounded_up(errors[1])),
        "rotation_error": float(rounded_up(errors[0])),
        "measured": measurement_data(measurement),
    }


def measurement_data(measurement: Measurement) -> dict[str, Any]:
    """The plain data that `read_measurement` reads."""
    lenses = {"lens": _lens_data(measurement.lens), "published": _lens_data(measurement.published)}
    return {key: value for key, value in (asdict(measurement) | lenses).items() if value}


def _lens_data(lens: Intrinsics) -> dict[str, Any]:
    return {
        **dict(zip(_SIZE, lens.size or (), strict=False)),
        **dict(zip(_PINHOLE, lens.pinhole, strict=True)),
        "distortion_model": lens.distortion_model,
        "distortion_coefficients": lens.coefficients,
    }


def _read_lens(entry: Entry) -> Intrinsics:
    entry.allow(*_SIZE, *_PINHOLE, "distortion_model", "distortion_coefficients")
    pinhole = (
        entry["fx"].positive(),
        entry["fy"].positive(),
        entry["cx"].number(),
        entry["cy"].number(),
    )
    coefficients = entry["distortion_coefficients"].array((None,))
    with entry.located():
        model = lens_model(entry["distortion_model"].text())
        Lens.from_coefficients(model, coefficients)  # Refuses coefficients that the model lacks.
    size = None
    if any(key in entry for key in _SIZE):
        size = entry["image_width"].integer(least=1), entry["image_height"].integer(least=1)
    return Intrinsics(pinhole, model, tuple(coefficients.tolist()), size)


def _read_board(entry: Entry) -> MeasuredBoard:
    numbers = ("size", "scale", "scale_error")
    entry.allow("name", *numbers)
    return MeasuredBoard(entry["name"].text(), *(entry[key].positive() for key in numbers))
