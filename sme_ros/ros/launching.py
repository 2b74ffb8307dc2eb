"""What the launch files do: from their arguments to the nodes that they start.

`launch` is imported only to make its actions, so the rest runs where it is missing.
"""

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import yaml

from sme_ros.settings import Setting, settings_of
from sme_ros.share import share_directory
from sme_ros.status import InputError

_SIM_TIME = Setting(False, "Follow /clock.")
_SWITCH = {"true": True, "1": True, "false": False, "0": False}


@dataclass(frozen=True)
class Rviz:
    """A file in config/, and the argument that sets its fixed frame."""

    config: str
    frame_argument: str
    default_frame: str


@dataclass(frozen=True)
class Process:
    """The keyword arguments of a `launch_ros` Node. A later parameter source beats an earlier."""

    package: str
    executable: str
    name: str
    namespace: str
    parameters: Sequence[str | Mapping[str, Any]]
    remappings: Sequence[tuple[str, str]] = ()
    arguments: Sequence[str] = ()


@dataclass(frozen=True)
class NodeLaunch:
    """One of our nodes. Each of `parameters` is an argument, and each topic too, as NAME_topic."""

    executable: str
    settings: type
    parameters: Sequence[str] = ()
    topics: Sequence[str] = ()
    rviz: Rviz | None = None
    switch: str | None = None
    """An argument that leaves the node out when it is false."""
    fixed: Mapping[str, Any] = field(default_factory=dict)
    """Parameters that this launch file always sets."""

    def arguments(self) -> dict[str, tuple[str, str]]:
        """The default and the description of each."""
        arguments = {name: ("", _explained(spec)) for name, spec in self._specs().items()}
        arguments |= {f"{name}_topic": ("", f"A topic in place of {name}") for name in self.topics}
        if self.rviz:
            arguments["rviz"] = "false", "Start RViz"
            arguments[self.rviz.frame_argument] = self.rviz.default_frame, "RViz's fixed frame"
        if self.switch:
            arguments[self.switch] = "true", f"Start {self.executable}"
        return arguments

    def processes(self, given: Mapping[str, str], files: Sequence[str]) -> list[Process]:
        if self.switch and not _switch(self.switch, given[self.switch]):
            return []
        specs, namespace = self._specs(), given["namespace"]
        overrides = {name: _value(name, given[name], specs[name]) for name in specs if given[name]}
        sources: list[Any] = [*files, *filter(None, [overrides | dict(self.fixed)])]
        remappings = [(name, to) for name in self.topics if (to := given[f"{name}_topic"])]
        node = Process("sme_ros", self.executable, self.executable, namespace, sources, remappings)
        if not (self.rviz and _switch("rviz", given["rviz"])):
            return [node]
        name = self.executable.removesuffix("_node") + "_rviz"
        clock = [{key: overrides[key]} for key in overrides.keys() & {"use_sim_time"}]
        config = str(share_directory() / "config" / self.rviz.config)
        words = ["-d", config, "-f", given[self.rviz.frame_argument]]
        return [node, Process("rviz2", "rviz2", name, namespace, clock, arguments=words)]

    def _specs(self) -> dict[str, Setting]:
        specs = settings_of(self.settings)
        return {name: specs[name] for name in self.parameters} | {"use_sim_time": _SIM_TIME}


class Launch:
    """A launch file. It sets nothing outside its own scope, so a user's can include it.

    `defaults` replace those of arguments. `base_file`, in config/, lies under `params_file`.
    """

    def __init__(
        self, *nodes: NodeLaunch, defaults: Mapping[str, str] | None = None, base_file: str = ""
    ) -> None:
        self._nodes = nodes
        self._base_files = [str(share_directory() / "config" / base_file)] if base_file else []
        self.arguments: dict[str, tuple[str | None, str]] = {
            "namespace": ("", "Of the nodes and their topics"),
            "params_file": ("", "A file of parameters; the other arguments override it"),
        }
        for node in nodes:
            self.arguments |= node.arguments()
        for name, default in (defaults or {}).items():
            self.arguments[name] = default, self.arguments[name][1]

    def with_defaults(self, given: Mapping[str, str]) -> dict[str, str]:
        return {name: default or "" for name, (default, _) in self.arguments.items()} | dict(given)

    def processes(self, given: Mapping[str, str]) -> list[Process]:
        """What to start for these arguments. A bad one raises `InputError`."""
        given, files = self.with_defaults(given), list(self._base_files)
        if given["params_file"]:
            files.append(_parameter_file(given["params_file"]))
        return [process for node in self._nodes for process in node.processes(given, files)]

    def describe(self) -> Any:
        """Serves as a launch file's `generate_launch_description`."""
        from launch.actions import DeclareLaunchArgument, GroupAction, OpaqueFunction
        from launch.launch_description import LaunchDescription

        declarations = [
            DeclareLaunchArgument(name, default_value=default, description=description)
            for name, (default, description) in self.arguments.items()
        ]
        start = OpaqueFunction(function=lambda context: self.actions(context.launch_configurations))
        return LaunchDescription([GroupAction([*declarations, start])])

    def actions(self, given: Mapping[str, str]) -> list[Any]:
        return [action for process in self.processes(given) for action in _actions(process)]


def _actions(process: Process) -> list[Any]:
    from ament_index_python import get_packages_with_prefixes
    from launch.actions import LogInfo
    from launch_ros.actions import Node
    from launch_ros.parameter_descriptions import ParameterValue

    if process.package not in get_packages_with_prefixes():
        return [LogInfo(msg=f"{process.package} is not installed, so {process.name} is left out")]

    def typed(value: Any) -> Any:  # launch_ros would read text as YAML
        return ParameterValue(value, value_type=str) if isinstance(value, str) else value

    sources = [
        source if isinstance(source, str) else {key: typed(x) for key, x in source.items()}
        for source in process.parameters
    ]
    # An argument can be inherited from an earlier include, so say what applies.
    name = "/".join(filter(None, [process.namespace, process.name]))
    notes = [LogInfo(msg=f"{name} takes {source}") for source in process.parameters]
    return [*notes, Node(**vars(process) | {"parameters": sources}, output="screen")]


def existing_path(argument: str, text: str) -> str:
    """In full. A shell leaves the ~ of name:=~/file as it is."""
    path = os.path.abspath(os.path.expanduser(text))
    if not os.path.exists(path):
        raise InputError(f"{argument}: {path} does not exist")
    return path


def _parameter_file(text: str) -> str:
    path = existing_path("params_file", text)
    try:
        with open(path, "rb") as file:
            content = file.read()
        yaml.compose(content)
    except (OSError, yaml.YAMLError) as error:
        raise InputError(f"params_file: {path} cannot be read: {error}") from None
    if b"ros__parameters" not in content:
        raise InputError(f"params_file: {path} has no ros__parameters. See config/pose_node.yaml")
    return path


def _explained(spec: Setting) -> str:
    return f"{spec.description}. Unless given, that of params_file"


def _switch(name: str, text: str) -> bool:
    if text.lower() not in _SWITCH:
        raise InputError(f"the argument {name} must be true or false, not {text!r}")
    return _SWITCH[text.lower()]


def _value(name: str, text: str, spec: Setting) -> Any:
    if isinstance(spec.default, bool):
        return _switch(name, text)
    if isinstance(spec.default, str):
        return spec.checked(name, text)
    try:
        number = float(text)
    except ValueError:
        return spec.checked(name, text)
    return spec.checked(name, number)
