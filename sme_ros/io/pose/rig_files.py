"""Rig files: a robot's cameras, how well each is known, and where its data come from."""

from __future__ import annotations

import math
import re
from collections.abc import Callable
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import Any

from scipy.spatial.transform import Rotation

from sme_ros.arrays import Floats
from sme_ros.io.documents import Entry, read_document
from sme_ros.io.drawing import rounded_up
from sme_ros.io.text import PathLike
from sme_ros.model.frames import as_pose
from sme_ros.model.lens import Lens, lens_model
from sme_ros.model.measured import Intrinsics, MeasuredBoard, Measurement
from sme_ros.model.rig import DepthSensor, Speeds
from sme_ros.pose.fusion.rig import CameraRig, MountedCamera
from sme_ros.pose.settings import DepthSettings, EstimatorSettings, RigSettings
from sme_ros.settings import settings_of
from sme_ros.status import InputError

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


FORMAT, VERSION = "sme_ros/rig", 2

_NAME = re.compile(r"[A-Za-z_]\w*", re.ASCII)
_TIMES = ("tolerance", "max_transform_gap")
_CAMERA_KEYS = (
    *("position_error", "rotation_error", "pose", "optical_frame", "speed", "turn_rate"),
    *("stamp_error", "readout_time", "min_range", "depth", "measured"),
    *("detections", "camera_info", "pixels", "frame_convention", "camera_file", "poses_file"),
)
_DEPTH_UNITS = {"alignment": "", "occlusion": "m", "protrusion": "m", "scale": "m"}


@dataclass(frozen=True)
class CameraSources:
    """Where one camera's data come from. What is left empty takes its default.

    Attributes:
        detections: The topic of the detections.
        camera_info: The topic of the CameraInfo.
        depth: The topic of the depth images.
        pixels: The setting `pixels`, for this camera.
        camera_file: A calibration to use in place of the CameraInfo.
        poses_file: A table to use in place of tf. It places the frame that the camera's `pose` is
            stated in, or else the camera itself.
        depth_file: A table of depth images to use in place of their topic.
        frame_convention: The setting `frame_convention`, for this camera.
    """

    detections: str = ""
    camera_info: str = ""
    depth: str = ""
    pixels: str = ""
    camera_file: Path | None = None
    poses_file: Path | None = None
    depth_file: Path | None = None
    frame_convention: str = ""

    def in_namespace(self, namespace: str) -> CameraSources:
        """Return a copy whose empty topics are named NAMESPACE/detections, and so on."""
        prefix = f"{namespace}/" if namespace else ""
        return replace(
            self,
            detections=self.detections or f"{prefix}detections",
            camera_info=self.camera_info or f"{prefix}camera_info",
            depth=self.depth or f"{prefix}depth",
        )


def read_rig_file(path: PathLike) -> tuple[CameraRig, dict[str, CameraSources]]:
    """Return the rig that a file describes, and where each camera's data come from."""
    document = read_document(path, FORMAT, VERSION)
    document.allow("frame", "cameras", "object_speed", "object_turn_rate", *_TIMES)
    entries = dict(document["cameras"].items())
    if not entries:
        raise document["cameras"].error("there are none")
    for name, entry in entries.items():
        if not _NAME.fullmatch(name):
            raise entry.error("a camera's name has letters, digits and _, and no digit first")
    if not (frame := document["frame"].text().strip().removeprefix("/")):
        raise document["frame"].error("name the frame of the results, such as base_link")
    rig = CameraRig(
        frame,
        {name: _camera(entry.allow(*_CAMERA_KEYS)) for name, entry in entries.items()},
        object_speeds=_speeds(document, "object_speed", "object_turn_rate"),
        **{key: _amount(document[key], "s") for key in _TIMES if key in document},
    )
    apart = rig.tolerance + sum(sorted(each.timing_error for each in rig.cameras.values())[-2:])
    if len(entries) > 1 and apart and rig.object_speeds is None:
        raise document.error(
            f"images that were exposed up to {apart:g} s apart are used together, so state "
            "object_speed and object_turn_rate (0 for still objects). Triggered cameras need "
            "neither, if `tolerance` is 0 and they have no stamp_error or readout_time"
        )
    return rig, {name: _sources(entry) for name, entry in entries.items()}


def stated_rig(
    settings: RigSettings, spelt: Callable[[str], str] = str
) -> tuple[CameraRig, dict[str, CameraSources]]:
    """Return the rig of the settings' file, or else that of the one camera that they describe.

    `spelt` gives a setting's name as the user writes it, for errors.
    """
    frame = settings.frame.removeprefix("/")
    if settings.rig_file:
        rig, sources = read_rig_file(settings.rig_file)
        allowed = ("rig_file", "frame") if frame == rig.frame else ("rig_file",)
        for name, declared in settings_of(RigSettings).items():
            if name not in allowed and getattr(settings, name) != declared.default:
                raise InputError(f"with {spelt('rig_file')}, {spelt(name)} belongs in that file")
        return rig, sources
    if not frame:
        raise InputError(
            f"name the frame of the results with {spelt('frame')}, such as base_link, or give "
            f"{spelt('rig_file')}"
        )
    camera, objects = _stated_camera(settings, spelt), settings.speeds(spelt)[1]
    rig = CameraRig(
        frame,
        {"camera": camera},
        max_transform_gap=settings.max_transform_gap,
        object_speeds=objects,
    )
    return rig, {"camera": CameraSources()}


def _stated_camera(settings: RigSettings, spelt: Callable[[str], str]) -> MountedCamera:
    if min(settings.position_error, settings.rotation_error) < 0:
        raise InputError(
            f"state how far the camera's pose may be wrong, with {spelt('position_error')} and "
            f"{spelt('rotation_error')}. `sme rig` measures them"
        )
    if settings.rotation_error >= math.pi:
        raise InputError(f"{spelt('rotation_error')} is in radians; is that in degrees?")
    if settings.camera_parent and not settings.camera_pose:
        raise InputError(f"{spelt('camera_parent')} is the frame of a {spelt('camera_pose')}")
    return MountedCamera(
        settings.position_error,
        settings.rotation_error,
        pose=_stated_pose(settings.camera_pose, spelt) if settings.camera_pose else None,
        parent=settings.camera_parent.removeprefix("/"),
        optical_frame=settings.optical_frame,
        speeds=settings.speeds(spelt)[0],
        stamp_error=settings.stamp_error,
        depth=_stated_depth(settings, spelt),
        depth_tolerance=settings.depth_tolerance,
        readout_time=settings.readout_time,
        min_range=settings.min_range or None,
    )


def _stated_pose(text: str, spelt: Callable[[str], str]) -> tuple[float, ...]:
    try:
        numbers = [float(word) for word in text.replace(",", " ").split()]
    except ValueError:
        numbers = []
    if len(numbers) not in (6, 7):
        raise InputError(
            f"{spelt('camera_pose')} is X Y Z ROLL PITCH YAW or X Y Z QX QY QZ QW, not {text!r}"
        )
    return tuple(as_pose(numbers[:3], numbers[3:]).tolist())


def _stated_depth(settings: DepthSettings, spelt: Callable[[str], str]) -> DepthSensor | None:
    if settings.depth_error < 0:
        for name, declared in settings_of(DepthSettings).items():
            if getattr(settings, name) != declared.default:
                raise InputError(f"{spelt(name)} has no effect without {spelt('depth_error')}")
        return None
    return DepthSensor(
        (settings.depth_error, settings.depth_error_linear, settings.depth_error_quadratic),
        alignment=settings.depth_alignment,
        occlusion=settings.depth_occlusion,
        protrusion=settings.depth_protrusion,
        scale=settings.depth_scale or DepthSensor.scale,
        float_scale=settings.depth_scale or DepthSensor.float_scale,
    )


def _camera(entry: Entry) -> MountedCamera:
    camera = MountedCamera(
        _amount(entry["position_error"], "m"),
        _amount(entry["rotation_error"], "rad"),
        pose=_pose(entry["pose"]) if "pose" in entry else None,
        parent=entry.get("pose", {}).get("parent", "").text().removeprefix("/"),
        optical_frame=entry.get("optical_frame", "").text(),
        speeds=_speeds(entry, "speed", "turn_rate"),
        stamp_error=_amount(entry.get("stamp_error", 0), "s"),
        readout_time=_amount(entry.get("readout_time", 0), "s"),
        min_range=_amount(entry.get("min_range", 0), "m") or None,
        measured=read_measurement(entry["measured"]) if "measured" in entry else None,
    )
    if camera.rotation_error >= math.pi:
        raise entry["rotation_error"].error("this is in radians; for degrees write, say, 5 deg")
    if camera.readout_time > 1:
        raise entry["readout_time"].error("this is in seconds; for milliseconds write, say, 30 ms")
    if "depth" not in entry:
        return camera
    depth = entry["depth"].allow("error", "tolerance", "topic", "images_file", *_DEPTH_UNITS)
    tolerance = _amount(depth.get("tolerance", 0), "s")
    return replace(camera, depth=_depth_sensor(depth), depth_tolerance=tolerance)


def _pose(entry: Entry) -> tuple[float, ...]:
    entry.allow("parent", "xyz", "rpy", "xyzw")
    if ("rpy" in entry) == ("xyzw" in entry):
        raise entry.error("give one of `rpy` (roll, pitch and yaw) and `xyzw` (a quaternion)")
    turn = _triple(entry["rpy"], "rad") if "rpy" in entry else entry["xyzw"].array((4,))
    with entry.located():
        return tuple(as_pose(_triple(entry["xyz"], "m"), turn).tolist())


def _depth_sensor(entry: Entry) -> DepthSensor:
    error = entry["error"]
    terms = error.elements() if isinstance(error.value, list) else [error]
    if not 1 <= len(terms) <= 3:
        raise error.error("expected a number, or [a, b, c] for a + b z + c z² at z metres")
    a, b, c, *_ = *map(_amount, terms, ("m", "", "")), 0.0, 0.0
    options = {key: _amount(entry[key], unit) for key, unit in _DEPTH_UNITS.items() if key in entry}
    if options.get("scale") == 0:
        raise entry["scale"].error("it must be positive, such as 0.001 for millimetres")
    return DepthSensor((a, b, c), **options, float_scale=options.get("scale", 1.0))


def _sources(entry: Entry) -> CameraSources:
    def file(parent: Entry, key: str) -> Path | None:
        return parent[key].file() if key in parent else None

    depth = entry.get("depth", {})
    conventions = settings_of(EstimatorSettings)["frame_convention"].choices
    return CameraSources(
        entry.get("detections", "").text(),
        entry.get("camera_info", "").text(),
        depth.get("topic", "").text(),
        entry["pixels"].choice(("raw", "rectified")) if "pixels" in entry else "",
        file(entry, "camera_file"),
        file(entry, "poses_file"),
        file(depth, "images_file"),
        entry["frame_convention"].choice(conventions) if "frame_convention" in entry else "",
    )


def _speeds(entry: Entry, linear: str, angular: str) -> Speeds | None:
    """Read both speeds or neither, since one that is left out must not be taken as zero."""
    if linear not in entry and angular not in entry:
        return None
    return Speeds(_amount(entry[linear], "m/s"), _amount(entry[angular], "rad/s"))


def _triple(entry: Entry, unit: str) -> list[float]:
    if len(elements := entry.elements()) != 3:
        raise entry.error(f"expected 3 values, not {len(elements)}")
    return [element.quantity(unit) for element in elements]


def _amount(entry: Entry, unit: str) -> float:
    if (amount := entry.quantity(unit) if unit else entry.number()) < 0:
        raise entry.error(f"it must be 0 or more, not {amount:g}")
    return amount
