"""The parameters of sysid_node."""

from dataclasses import dataclass

from sme_ros.settings import setting
from sme_ros.sysid.settings import SessionSettings


@dataclass(frozen=True, kw_only=True)
class SysidSettings(SessionSettings):
    """The parameters of sysid_node."""

    input: str = setting(
        "samples",
        "The topic that carries the states. An arm always uses joint_states.",
        choices=("samples", "joint_states"),
    )
    use_commands: bool = setting(
        False, "Take the inputs from the topic `commands`, and hold each until the next."
    )
    publish_rate: float = setting(
        2.0, "Rate of the results, in real time.", unit="Hz", limits=(0.001, 100)
    )
    state_file: str = setting("", "Path at which the state is saved, and from which it resumes.")
    save_period: float = setting(
        10.0, "Time between saves of the state.", unit="s", limits=(0.01, 86_400)
    )
    marker_frame: str = setting("parameters", "The frame in which RViz draws the parameters.")
    marker_axes: str = setting("", "The parameters to draw, three to a plot.", unset="all")
