"""The settings that the pose nodes and `sme pose` share."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from sme_ros.model.rig import STILL, RollingShutter, Speeds
from sme_ros.settings import SolverSettings, setting
from sme_ros.status import InputError

METHODS = ("default", "moments", "grcc", "grcc-ball", "ransag")


@dataclass(frozen=True, kw_only=True)
class TargetSettings:
    """Which objects to look for."""

    objects_file: str = setting("", "Path of the object models, with any bundles and boards.")
    tag: str = setting(
        "", "Tags that need no objects file, as a family and a size in metres: 36h11:0.08."
    )


def _maximum(help: str, unit: str, limit: float = 1e3) -> float:
    """Declare a maximum for which 0 is a value, so that -1 means that it is not stated."""
    return setting(-1.0, help, unit=unit, limits=(-1, limit), unset="not stated")


@dataclass(frozen=True, kw_only=True)
class MotionSettings:
    """How fast the camera and the objects move, and how long an image takes."""

    speed: float = _maximum(
        "Maximum linear speed of the camera. It is required if the camera moves.", "m/s"
    )
    turn_rate: float = _maximum(
        "Maximum angular speed of the camera. It is required if the camera moves.", "rad/s"
    )
    object_speed: float = _maximum("Maximum linear speed of an object's origin.", "m/s")
    object_turn_rate: float = _maximum("Maximum angular speed of an object.", "rad/s")
    readout_time: float = setting(
        0.0,
        "Time that a rolling shutter takes from its first row to its last. Each keypoint's region "
        "grows by the motion in that time. It is 0 for a global shutter.",
        unit="s",
        limits=(0, 1),
    )
    min_range: float = setting(
        0.0,
        "Minimum distance from the camera to a keypoint. A rolling shutter needs it to turn a "
        "linear speed into pixels.",
        unit="m",
        limits=(0, 1e9),
        unset="not stated",
    )

    def speeds(self, spelt: Callable[[str], str] = str) -> tuple[Speeds | None, Speeds | None]:
        """Return the camera's speeds and the objects'. `spelt` gives a setting's name in errors."""

        def pair(*names: str) -> Speeds | None:
            stated = [value for name in names if (value := getattr(self, name)) >= 0]
            if len(stated) == 1:
                raise InputError("give both {} and {}, even if one is 0".format(*map(spelt, names)))
            return Speeds(*stated) if stated else None

        return pair("speed", "turn_rate"), pair("object_speed", "object_turn_rate")

    def shutter(self, spelt: Callable[[str], str] = str) -> RollingShutter | None:
        """Return the rolling shutter for results in the camera's frame, if there is one."""
        if not self.readout_time:
            return None
        camera, objects = self.speeds(spelt)
        if not (camera or objects):
            names = "readout_time", "speed", "turn_rate", "object_speed", "object_turn_rate"
            raise InputError(
                "{} needs the speeds of what moves: {} and {} for the camera, or {} and {} for "
                "the objects".format(*map(spelt, names))
            )
        return RollingShutter(
            camera or STILL,
            objects or STILL,
            self.min_range or None,
            readout_time=self.readout_time,
        )


@dataclass(frozen=True, kw_only=True)
class EstimatorSettings(MotionSettings, SolverSettings, TargetSettings):
    """What is assumed about the keypoints, whichever frame the results are in."""

    calibration_file: str = setting("", "Path of the conformal bounds from `sme calibrate`.")
    pixels: str = setting(
        "auto",
        "The image that the detector saw: raw, where K and D apply, or rectified, where P applies. "
        "With auto, the name of the topic or the type of the message decides.",
        choices=("auto", "raw", "rectified"),
    )
    frame_convention: str = setting(
        "auto",
        "What the camera's frame is when the calibration has a stereo offset or a rectifying "
        "rotation: sensor, the camera's own frame; rectified, that frame turned by R; or stereo, "
        "the rectified frame of the pair's reference camera. With auto, the headers and tf decide.",
        choices=("auto", "sensor", "rectified", "stereo"),
    )
    radius: float = setting(
        0.0,
        "Maximum error of a keypoint that has neither a bound of its own nor a calibration.",
        unit="px",
        limits=(0, 1e4),
        unset="not stated",
        live=True,
    )
    max_range: float = setting(
        0.0,
        "Maximum distance from a camera to an object's origin.",
        unit="m",
        limits=(0, 1e9),
        unset="no limit",
    )
    max_outliers: int = setting(
        0,
        "Number of an object's keypoints that may be wrong in each image.",
        limits=(0, 100),
        live=True,
    )
    scale_error: float = setting(
        0.0,
        "Maximum relative error of an object's size, such as 0.01 for a print that may be 1% off. "
        "An object's own scale_error applies if it is larger.",
        limits=(0, 0.5),
        live=True,
    )

    def estimator_options(self) -> dict[str, Any]:
        """Return the keywords of `PoseEstimator` that hold in every frame of the results."""
        return {
            "radius": self.radius or None,
            "effort": self.effort,
            "max_range": self.max_range or None,
            "max_outliers": self.max_outliers,
            "deadline": self.deadline or None,
            "scale_error": self.scale_error,
        }


@dataclass(frozen=True, kw_only=True)
class MethodSettings:
    """The choice of a search, which exists only for one image at a time."""

    method: str = setting(
        "default",
        "The search for proofs. All but the default are slower, and are meant for comparison.",
        choices=METHODS,
    )


@dataclass(frozen=True, kw_only=True)
class DepthSettings:
    """How far a lone camera's depth images can be trusted."""

    depth_error: float = _maximum(
        "Maximum error of a depth reading. Depth images are used only if this is stated.", "m"
    )
    depth_error_linear: float = setting(
        0.0, "Further error of a depth reading z, as a multiple of z.", limits=(0, 1)
    )
    depth_error_quadratic: float = setting(
        0.0,
        "Further error of a depth reading z, as a multiple of z squared.",
        unit="1/m",
        limits=(0, 1e3),
    )
    depth_alignment: float = setting(
        1.0,
        "Maximum displacement of the depth image from the detector's image.",
        unit="px",
        limits=(0, 1e3),
    )
    depth_occlusion: float = setting(
        0.0,
        "Maximum distance of a keypoint behind the surface that the depth image shows.",
        unit="m",
        limits=(0, 1e3),
    )
    depth_protrusion: float = setting(
        0.0,
        "Maximum distance of a keypoint in front of the surface that the depth image shows, as at "
        "a thin tip or a corner of a bounding box.",
        unit="m",
        limits=(0, 1e3),
    )
    depth_scale: float = setting(
        0.0,
        "Length of one unit of the depth image.",
        unit="m",
        limits=(0, 1e3),
        unset="1 mm for 16-bit images and 1 m for floats",
    )
    depth_tolerance: float = setting(
        0.0,
        "Maximum difference of stamps at which a depth image counts as simultaneous.",
        unit="s",
        limits=(0, 10),
    )


@dataclass(frozen=True, kw_only=True)
class RigSettings(DepthSettings, MotionSettings):
    """Where the cameras are, and how well that is known: a rig file, or one camera's settings."""

    rig_file: str = setting("", "Path of a rig file, which describes the cameras and their errors.")
    frame: str = setting("", "The frame of the results, in which tf places the camera.")
    position_error: float = _maximum(
        "Maximum error of the camera's position in the frame of the results.", "m"
    )
    rotation_error: float = _maximum(
        "Maximum error of the camera's orientation in the frame of the results.", "rad", 3
    )
    camera_pose: str = setting(
        "",
        "Pose of the camera's optical frame, in place of the one on tf: X Y Z ROLL PITCH YAW, or "
        "X Y Z QX QY QZ QW, in metres and radians.",
    )
    camera_parent: str = setting(
        "",
        "The frame on tf that the camera's pose is stated in, such as a flange.",
        unset="the frame of the results",
    )
    optical_frame: str = setting(
        "", "The camera's frame on tf.", unset="the frame in the detections' headers"
    )
    stamp_error: float = setting(
        0.0,
        "Maximum difference between an image's stamp and its exposure, on the clock of tf.",
        unit="s",
        limits=(0, 10),
    )
    max_transform_gap: float = setting(
        0.1,
        "Maximum time between an image and the transforms that place its camera.",
        unit="s",
        limits=(0, 10),
    )
