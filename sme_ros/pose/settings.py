"""The settings that the pose nodes and `sme pose` share."""

from dataclasses import dataclass

from sme_ros.settings import SolverSettings, setting

METHODS = ("default", "moments", "grcc", "grcc-ball", "ransag")


@dataclass(frozen=True, kw_only=True)
class TargetSettings:
    """Which objects to look for."""

    objects_file: str = setting("", "Path of the object models, with any bundles and boards.")
    tag: str = setting(
        "", "Tags that need no objects file, as a family and a size in metres: 36h11:0.08."
    )


@dataclass(frozen=True, kw_only=True)
class EstimatorSettings(SolverSettings, TargetSettings):
    """What is assumed about the keypoints, whichever frame the results are in."""

    calibration_file: str = setting("", "Path of the conformal bounds from `sme calibrate`.")
    pixels: str = setting(
        "auto",
        "The image that the detector saw: raw, where K and D apply, or rectified, where P applies. "
        "With auto, the name of the topic or the type of the message decides.",
        choices=("auto", "raw", "rectified"),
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


@dataclass(frozen=True, kw_only=True)
class MethodSettings:
    """The choice of a search, which exists only for one image at a time."""

    method: str = setting(
        "default",
        "The search for proofs. All but the default are slower, and are meant for comparison.",
        choices=METHODS,
    )


@dataclass(frozen=True, kw_only=True)
class RigSettings:
    """Where the cameras are, and how well that is known."""

    rig_file: str = setting("", "Path of a rig file, which describes the cameras and their errors.")
    frame: str = setting("", "The frame of the results, in which tf places the camera.")
    position_error: float = setting(
        -1.0,
        "Maximum error of the camera's position in the frame of the results.",
        unit="m",
        limits=(-1, 1e3),
        unset="not stated",
    )
    rotation_error: float = setting(
        -1.0,
        "Maximum error of the camera's orientation in the frame of the results.",
        unit="rad",
        limits=(-1, 3),
        unset="not stated",
    )
    speed: float = setting(
        -1.0,
        "Maximum linear speed of the camera. It is required if the camera moves.",
        unit="m/s",
        limits=(-1, 1e3),
        unset="not stated",
    )
    turn_rate: float = setting(
        -1.0,
        "Maximum angular speed of the camera. It is required if the camera moves.",
        unit="rad/s",
        limits=(-1, 1e3),
        unset="not stated",
    )
