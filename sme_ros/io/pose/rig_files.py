"""Rig files: a robot's cameras, how well each is known, and where its data come from."""

from __future__ import annotations

import math
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from pathlib import Path

from sme_ros.io.documents import Entry, read_document
from sme_ros.io.text import PathLike
from sme_ros.model.frames import as_pose
from sme_ros.model.rig import DepthSensor, Speeds
from sme_ros.pose.fusion.rig import CameraRig, MountedCamera
from sme_ros.status import InputError

FORMAT = "sme_ros/rig"

_NAME = re.compile(r"[A-Za-z_]\w*", re.ASCII)
_TIMES = ("tolerance", "max_transform_gap")
_CAMERA_KEYS = (
    *("position_error", "rotation_error", "pose", "optical_frame", "speed", "turn_rate"),
    *("stamp_error", "depth", "detections", "camera_info", "pixels", "camera_file", "poses_file"),
)
_DEPTH_UNITS = {"alignment": "", "occlusion": "m", "scale": "m"}


@dataclass(frozen=True)
class CameraSources:
    """Where one camera's data come from. What is left empty takes its default."""

    detections: str = ""
    camera_info: str = ""
    depth: str = ""
    """These three are topics."""
    pixels: str = ""
    """Either "raw" or "rectified"."""
    camera_file: Path | None = None
    """In place of the CameraInfo."""
    poses_file: Path | None = None
    """A table in place of /tf: of the frame that the camera's `pose` is in, or else of its own."""
    depth_file: Path | None = None
    """A table of images in place of the topic."""

    def in_namespace(self, namespace: str) -> CameraSources:
        """With the topics that were left empty named NAMESPACE/detections, and so on."""
        prefix = f"{namespace}/" if namespace else ""
        return replace(
            self,
            detections=self.detections or f"{prefix}detections",
            camera_info=self.camera_info or f"{prefix}camera_info",
            depth=self.depth or f"{prefix}depth",
        )


def read_rig_file(path: PathLike) -> tuple[CameraRig, dict[str, CameraSources]]:
    document = read_document(path, FORMAT)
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
    if len(entries) > 1 and rig.tolerance and rig.object_speeds is None:
        raise document.error(
            f"images up to {rig.tolerance:g} s apart are used together, so state object_speed and "
            "object_turn_rate (0 for still objects), or `tolerance: 0` for triggered cameras"
        )
    return rig, {name: _sources(entry) for name, entry in entries.items()}


def single_camera_rig(
    frame: str,
    stated: Mapping[str, float],
    pose: tuple[float, ...] | None = None,
    *,
    spelt: Callable[[str], str] = str,
) -> tuple[CameraRig, dict[str, CameraSources]]:
    """What a file of one camera gives, from its errors and speeds under the file's keys.

    `spelt` gives the user's name for a key.
    """
    errors, speeds = ("position_error", "rotation_error"), ("speed", "turn_rate")
    if not stated.keys() >= set(errors):
        names = " and ".join(map(spelt, errors))
        raise InputError(f"state how far the camera's pose may be wrong, with {names}")
    if len(given := [stated[key] for key in speeds if key in stated]) == 1:
        raise InputError("give both {} and {}, even if one is 0".format(*map(spelt, speeds)))
    if stated["rotation_error"] >= math.pi:
        raise InputError(f"{spelt('rotation_error')} is in radians; is that in degrees?")
    position, rotation = (stated[key] for key in errors)
    camera = MountedCamera(position, rotation, pose, speeds=Speeds(*given) if given else None)
    return CameraRig(frame.removeprefix("/"), {"camera": camera}), {"camera": CameraSources()}


def _camera(entry: Entry) -> MountedCamera:
    camera = MountedCamera(
        _amount(entry["position_error"], "m"),
        _amount(entry["rotation_error"], "rad"),
        pose=_pose(entry["pose"]) if "pose" in entry else None,
        parent=entry.get("pose", {}).get("parent", "").text().removeprefix("/"),
        optical_frame=entry.get("optical_frame", "").text(),
        speeds=_speeds(entry, "speed", "turn_rate"),
        stamp_error=_amount(entry.get("stamp_error", 0), "s"),
    )
    if camera.rotation_error >= math.pi:
        raise entry["rotation_error"].error("this is in radians; for degrees write, say, 5 deg")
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
    return DepthSensor((a, b, c), **options)


def _sources(entry: Entry) -> CameraSources:
    def file(parent: Entry, key: str) -> Path | None:
        return parent[key].file() if key in parent else None

    depth = entry.get("depth", {})
    return CameraSources(
        entry.get("detections", "").text(),
        entry.get("camera_info", "").text(),
        depth.get("topic", "").text(),
        entry["pixels"].choice(("raw", "rectified")) if "pixels" in entry else "",
        file(entry, "camera_file"),
        file(entry, "poses_file"),
        file(depth, "images_file"),
    )


def _speeds(entry: Entry, linear: str, angular: str) -> Speeds | None:
    """Both or neither: one that is left out is not taken as zero."""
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
