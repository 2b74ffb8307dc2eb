"""The settings that sysid_node and `sme identify` share."""

from dataclasses import dataclass
from typing import Any

from sme_ros.model.stream import COMMAND_LATENCY
from sme_ros.settings import SolverSettings, setting

ON_EMPTY = ("hold", "restart")


@dataclass(frozen=True, kw_only=True)
class SessionSettings(SolverSettings):
    """The model, and how a stream of samples is turned into bounds on its parameters."""

    model_file: str = setting("", "Path of the system's model, or of an arm from `sme baseline`.")
    noise_file: str = setting("", "Path of a bound from `sme noise`, which replaces the model's.")
    command_latency: float = setting(
        COMMAND_LATENCY,
        "Maximum time by which commands and states lag each other.",
        unit="s",
        limits=(0, 10),
    )
    on_empty: str = setting(
        "hold",
        "What to do once the data are proved inconsistent: hold the result, or restart the set.",
        choices=ON_EMPTY,
    )
    max_outliers: int = setting(
        0,
        "Number of equations that may break the noise bound.",
        limits=(0, 1000),
        live=True,
    )
    window: int = setting(
        0, "Number of the newest equations to use.", limits=(0, 10_000_000), unset="all"
    )
    max_constraints: int = setting(
        0,
        "Maximum number of constraints to keep.",
        limits=(0, 1_000_000),
        unset="the library's own limit",
    )
    payload_box: str = setting(
        "",
        "A box in the tool's frame that holds an arm's whole payload, as the six numbers "
        "x_min x_max y_min y_max z_min z_max.",
        unit="m",
    )
    functions: str = setting(
        "", "Linear functions of the parameters to bound, written as 'a - 2*b; b'."
    )
    normals: str = setting(
        "", "Normals of a polytope around the set of parameters, written as 'a + b; a - b'."
    )
    predict: bool = setting(False, "Bound the next state, or the torque, at the newest sample.")

    def session_options(self, *, separate_commands: bool) -> dict[str, Any]:
        """Return the keyword arguments of a `Session` with these settings."""
        return {
            "on_empty": self.on_empty,
            "separate_commands": separate_commands,
            "command_latency": self.command_latency,
            "max_constraints": self.max_constraints or None,
            "max_outliers": self.max_outliers,
            "window": self.window or None,
            "solver": self.solver,
        }
