"""The parameters of sysid_node."""

from dataclasses import dataclass

from sme_ros.ros.base.parameters import parameter
from sme_ros.ros.settings import SolverSettings


@dataclass(frozen=True, kw_only=True)
class SysidSettings(SolverSettings):
    model_file: str = parameter("", "Path of the system's model, or an arm's from `sme baseline`")
    noise_file: str = parameter("", "Path of a bound from `sme noise`, to replace the model's")
    input: str = parameter(
        "samples",
        "The topic of the states; an arm's is joint_states",
        choices=("samples", "joint_states"),
    )
    use_commands: bool = parameter(False, "Take the inputs from `commands`, held between messages")
    command_latency: float = parameter(
        0.05, "Seconds by which commands and states may lag each other", limits=(0, 10)
    )
    publish_rate: float = parameter(2.0, "Results a second, in real time", limits=(0.001, 100))
    on_empty: str = parameter(
        "hold", "What follows a proof that the data are inconsistent", choices=("hold", "restart")
    )
    max_outliers: int = parameter(
        0,
        "How many equations may break the bound; a change restarts the set",
        limits=(0, 1000),
        live=True,
    )
    window: int = parameter(
        0, "Use only this many of the newest equations; 0 for all", limits=(0, 10_000_000)
    )
    max_constraints: int = parameter(
        0, "A cap on the constraints kept; 0 for the library's own", limits=(0, 1_000_000)
    )
    payload_box: str = parameter(
        "", "Holds an arm's payload: 'x_min x_max y_min y_max z_min z_max', in the tool's frame"
    )
    functions: str = parameter("", "Linear functions of the parameters to bound: 'a - 2*b; b'")
    normals: str = parameter("", "The normals of a polytope round the set, written likewise")
    predict: bool = parameter(False, "Bound the next state, or the torque, at the newest sample")
    state_file: str = parameter("", "Path to save the state to and resume from; empty for none")
    save_period: float = parameter(10.0, "Seconds between saves", limits=(0.01, 86_400))
    marker_frame: str = parameter("parameters", "The frame that RViz draws the parameters in")
    marker_axes: str = parameter("", "The parameters to draw, three to a plot; empty for all")
