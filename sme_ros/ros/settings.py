"""The parameters of the two nodes. All are read once, at start-up."""

from collections.abc import Iterable
from dataclasses import dataclass, fields
from difflib import get_close_matches

from sme_ros.ros.parameters import parameter
from sme_ros.sdp import SOLVERS


@dataclass(frozen=True, kw_only=True)
class SolverSettings:
    effort: str = parameter(
        "realtime", "How much time to spend on a smaller bound", choices=("realtime", "tight")
    )
    solver: str = parameter(
        "native", "The SDP back end; native stands in for one that cannot run", choices=SOLVERS
    )
    deadline: float = parameter(
        0.0, "Seconds after which a solve gives its best bound so far; 0 for none", limits=(0, 3600)
    )


@dataclass(frozen=True, kw_only=True)
class PoseSettings(SolverSettings):
    objects_file: str = parameter("", "Path of the object models")
    calibration_file: str = parameter("", "Path of conformal bounds from `sme calibrate`")
    pixels: str = parameter(
        "raw",
        "The image that the detector saw: raw (K and D apply) or rectified (P applies)",
        choices=("raw", "rectified"),
    )
    radius: float = parameter(
        0.0, "Pixels, for keypoints with no bound and no calibration; 0 for none", limits=(0, 1e4)
    )
    max_range: float = parameter(
        0.0, "Metres that no object is further than; 0 for no limit", limits=(0, 1e9)
    )
    max_outliers: int = parameter(
        0, "How many of an object's keypoints may be wrong", limits=(0, 100)
    )
    max_objects: int = parameter(
        64, "Objects solved in a frame; any more are INVALID", limits=(1, 10_000)
    )
    workers: int = parameter(0, "Solver processes; 0 for one a core, up to 4", limits=(0, 256))
    publish_tf: bool = parameter(True, "Send each BOUNDED centre on /tf, as MODEL_INSTANCE")
    overlay: bool = parameter(False, "Draw the bounds on `image`, and publish that as `overlay`")


@dataclass(frozen=True, kw_only=True)
class SysidSettings(SolverSettings):
    model_file: str = parameter("", "Path of the system's model")
    noise_file: str = parameter("", "Path of a bound from `sme noise`, to replace the model's")
    input: str = parameter(
        "samples", "The topic that carries the states", choices=("samples", "joint_states")
    )
    use_commands: bool = parameter(False, "Take the inputs from `commands`, held between messages")
    command_latency: float = parameter(
        0.05, "Seconds by which commands and states may lag each other", limits=(0, 10)
    )
    publish_rate: float = parameter(2.0, "Results a second, in real time", limits=(0.001, 100))
    on_empty: str = parameter(
        "hold", "What follows a proof that the data are inconsistent", choices=("hold", "restart")
    )
    max_outliers: int = parameter(0, "How many equations may break the bound", limits=(0, 1000))
    window: int = parameter(
        0, "Use only this many of the newest equations; 0 for all", limits=(0, 10_000_000)
    )
    max_constraints: int = parameter(
        0, "A cap on the constraints kept; 0 for the library's own", limits=(0, 1_000_000)
    )
    state_file: str = parameter("", "Path to save the state to and resume from; empty for none")
    save_period: float = parameter(10.0, "Seconds between saves", limits=(0.01, 86_400))
    marker_frame: str = parameter("parameters", "The frame that RViz draws the parameters in")
    marker_axes: str = parameter("", "The parameters to draw, three to a plot; empty for all")


def misspellings(given: Iterable[str]) -> str:
    """Names the near misses among `given`. Other names pass, since a file can serve many nodes."""
    known = {"use_sim_time", *(item.name for item in fields(PoseSettings) + fields(SysidSettings))}
    return " ".join(
        f"unknown parameter {name!r}. Did you mean {nearest[0]!r}?"
        for name in given
        if name not in known and (nearest := get_close_matches(name, known, n=1, cutoff=0.8))
    )
