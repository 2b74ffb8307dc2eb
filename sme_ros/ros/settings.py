"""The parameters that nodes share, and those of pose_node."""

from dataclasses import dataclass

from sme_ros.ros.base.parameters import parameter
from sme_ros.solvers import SOLVERS


@dataclass(frozen=True, kw_only=True)
class SolverSettings:
    effort: str = parameter(
        "realtime",
        "How much time to spend on a smaller bound",
        choices=("realtime", "tight"),
        live=True,
    )
    solver: str = parameter(
        "native", "The SDP back end; native stands in for one that cannot run", choices=SOLVERS
    )
    deadline: float = parameter(
        0.0,
        "Seconds after which a solve gives its best bound so far; 0 for none",
        limits=(0, 3600),
        live=True,
    )


@dataclass(frozen=True, kw_only=True)
class ObjectSettings(SolverSettings):
    objects_file: str = parameter("", "Path of the object models")
    tag: str = parameter("", "Tags that need no objects file: family and size in m, as 36h11:0.08")
    calibration_file: str = parameter("", "Path of conformal bounds from `sme calibrate`")
    pixels: str = parameter(
        "auto",
        "The image that the detector saw: raw (K and D apply) or rectified (P applies). "
        "auto is rectified for apriltag_msgs, and otherwise raw",
        choices=("auto", "raw", "rectified"),
    )
    radius: float = parameter(
        0.0,
        "Pixels, for keypoints with no bound and no calibration; 0 for none",
        limits=(0, 1e4),
        live=True,
    )
    max_range: float = parameter(
        0.0, "Metres that no object is further than; 0 for no limit", limits=(0, 1e9)
    )
    max_outliers: int = parameter(
        0, "How many of an object's keypoints may be wrong", limits=(0, 100), live=True
    )
    max_objects: int = parameter(
        64, "Objects solved in a frame; any more are INVALID", limits=(1, 10_000)
    )
    publish_tf: bool = parameter(True, "Send each BOUNDED centre on /tf, as MODEL_INSTANCE")
    tf_prefix: str = parameter("", "Put before those frames' names, as in left/")
    inverse: bool = parameter(False, "Also bound the camera's pose in each object's frame")


@dataclass(frozen=True, kw_only=True)
class PoseSettings(ObjectSettings):
    method: str = parameter(
        "default",
        "The search for proofs; the others are slower, and for comparison",
        choices=("default", "moments", "grcc", "grcc-ball", "ransag"),
    )
    workers: int = parameter(0, "Solver processes; 0 for one a core, up to 4", limits=(0, 256))
    overlay: bool = parameter(False, "Draw the bounds on `image`, and publish that as `overlay`")
