"""The arguments of the launch files, and the parameters and remappings that follow from them.

Every setting of a node is an argument, and so is each topic that it subscribes to, as NAME_topic.
`launch` is imported only where its actions are made, so the rest can be tested without it.
"""

from __future__ import annotations

import os
import posixpath
from collections.abc import Callable, Iterator, Mapping
from difflib import get_close_matches
from typing import Any

import yaml

from sme_ros.io.images import is_rectified_topic
from sme_ros.ros.nodes import NODES
from sme_ros.settings import Setting, settings_of
from sme_ros.share import share_directory
from sme_ros.status import InputError

_SIM_TIME = Setting(False, "Follow /clock in place of the system's clock.")
_SWITCH = {"true": True, "1": True, "false": False, "0": False}

# For each node: its RViz configuration, the argument that sets the fixed frame, and the default.
_RVIZ = {
    "pose_node": ("pose.rviz", "camera_frame", "camera"),
    "views_node": ("views.rviz", "fixed_frame", "base_link"),
    "sysid_node": ("sysid.rviz", "marker_frame", "parameters"),
}

# An included file sees every argument of the file that includes it. These settings are meant to be
# inherited in that way. Any other must be passed: a lidar's `max_range` is not ours.
_OF_OBJECTS = (
    "objects_file tag calibration_file pixels radius max_outliers effort deadline tf_prefix"
)
_INHERITED = {
    "tag_node": "objects_file tag",
    "pose_node": f"{_OF_OBJECTS} overlay",
    "views_node": f"{_OF_OBJECTS} rig_file frame position_error rotation_error speed turn_rate "
    "keep_views max_bad_views window keyframe_shift",
    "sysid_node": "model_file noise_file input use_commands on_empty payload_box marker_frame",
}


class Arguments:
    """The arguments of a launch file that starts the nodes in `executables`.

    Args:
        given: The text of each argument that was set. A bad one raises an `InputError`.
    """

    executables: tuple[str, ...] = ()

    def __init__(self, given: Mapping[str, str]) -> None:
        defaults = {name: default or "" for name, (default, _) in self.declared().items()}
        self._values = defaults | dict(given)
        self.namespace = self["namespace"]
        self._files = [_parameter_file(self["params_file"])] if self["params_file"] else []
        _switch("rviz", self["rviz"])
        self._overrides = {node: self._values_for(node) for node in self.executables}

    def __getitem__(self, name: str) -> str:
        return self._values[name]

    @classmethod
    def declared(cls) -> dict[str, tuple[str | None, str]]:
        """Return the default and the description of each argument. A required one has None."""
        declared: dict[str, tuple[str | None, str]] = {
            "namespace": ("", "The namespace of the nodes and their topics."),
            "params_file": ("", "A file of parameters. The other arguments override it."),
            "rviz": ("false", "Start RViz."),
        }
        for node in cls.executables:
            if node in _RVIZ:
                declared[_RVIZ[node][1]] = "", f"RViz's fixed frame. Default: {_RVIZ[node][2]}."
            for name, spec in _settings(node).items():
                text = f"{spec.description} Default: the value in params_file, or {spec.default!r}."
                declared[cls.argument_of(node, name)] = "", text
            for topic in NODES[node].topics:
                declared[f"{topic}_topic"] = "", f"A topic to use in place of `{topic}`."
        return declared

    @classmethod
    def argument_of(cls, node: str, parameter: str) -> str:
        """Return the name of the argument that sets this parameter of this node."""
        return parameter

    def started(self) -> list[str]:
        """Return the nodes that these arguments ask for."""
        return list(self.executables)

    def sources(self, node: str) -> list[str | dict[str, Any]]:
        """Return the node's parameter files and values. A later one overrides an earlier one."""
        overrides = self._overrides[node]
        return [*self._files, overrides] if overrides else [*self._files]

    def parameters(self, node: str) -> list[Any]:
        """Return `sources` as a `Node` takes them, with text marked so that it stays text."""
        from launch_ros.parameter_descriptions import ParameterValue

        def typed(value: Any) -> Any:
            return ParameterValue(value, value_type=str) if isinstance(value, str) else value

        return [
            source if isinstance(source, str) else {key: typed(x) for key, x in source.items()}
            for source in self.sources(node)
        ]

    def remappings(self, node: str) -> list[tuple[str, str]]:
        """Return a pair of our name and the user's for each topic that an argument replaces."""
        return [(topic, to) for topic in NODES[node].topics if (to := self[f"{topic}_topic"])]

    def rviz_command(self, node: str) -> list[str]:
        """Return RViz's arguments for viewing this node, or none if RViz is not asked for."""
        if node not in _RVIZ or not _switch("rviz", self["rviz"]):
            return []
        config, argument, default = _RVIZ[node]
        if node == "views_node":
            default = self["frame"] or default
        return ["-d", str(share_directory() / "config" / config), "-f", self[argument] or default]

    def _values_for(self, node: str) -> dict[str, Any]:
        return {
            name: _value(argument, self[argument], spec)
            for name, spec in _settings(node).items()
            if self[argument := self.argument_of(node, name)]
        }


class PoseArguments(Arguments):
    """The arguments of pose.launch.py."""

    executables = ("pose_node",)


class ViewsArguments(Arguments):
    """The arguments of views.launch.py."""

    executables = ("views_node",)


class SysidArguments(Arguments):
    """The arguments of sysid.launch.py."""

    executables = ("sysid_node",)


class TagArguments(Arguments):
    """The arguments of tag.launch.py, which starts views_node if a frame or a rig is given."""

    executables = ("tag_node", "pose_node", "views_node")

    def __init__(self, given: Mapping[str, str]) -> None:
        given = dict(given)
        # By ROS's convention, the image's topic tells where CameraInfo is, and if it is rectified.
        if image := given.get("image_topic", "").removesuffix("/compressed"):
            beside = posixpath.join(posixpath.dirname(image), "camera_info")
            given["camera_info_topic"] = given.get("camera_info_topic") or beside
            if given.get("pixels", "") in ("", "auto") and is_rectified_topic(image):
                given["pixels"] = "rectified"
        super().__init__(given)
        solver = self.started()[1]
        unused = "pose_node" if solver == "views_node" else "views_node"
        for name in _settings(unused):
            if self[name] and name not in _settings(solver) and name != "overlay":
                needs = "cannot be used with" if unused == "pose_node" else "needs"
                raise InputError(f"{name} {needs} the argument frame or rig_file")

    @classmethod
    def declared(cls) -> dict[str, tuple[str | None, str]]:
        """Return the arguments of all three nodes, with the overlay switched on."""
        return _with_defaults(super().declared(), overlay="true")

    def started(self) -> list[str]:
        """Return tag_node, and the node that bounds the poses."""
        return ["tag_node", "views_node" if self["frame"] or self["rig_file"] else "pose_node"]


class ReplayArguments(Arguments):
    """The arguments of replay.launch.py, which plays a bag into pose_node and sysid_node."""

    executables = ("pose_node", "sysid_node")

    def __init__(self, given: Mapping[str, str]) -> None:
        super().__init__(given)
        self._files.insert(0, str(share_directory() / "config" / "replay.yaml"))

    @classmethod
    def declared(cls) -> dict[str, tuple[str | None, str]]:
        """Return the arguments of both nodes and of the player, with simulated time and RViz."""
        return _with_defaults(super().declared(), use_sim_time="true", rviz="true") | {
            "bag": (None, "The bag to play."),
            "rate": ("1.0", "The speed of playback, as a multiple of the recorded speed."),
            "pose": ("true", "Start pose_node."),
            "sysid": ("true", "Start sysid_node."),
        }

    @classmethod
    def argument_of(cls, node: str, parameter: str) -> str:
        """Return the parameter's name, or sysid_NAME for sysid_node's where both nodes have it."""
        is_shared = parameter in settings_of(NODES["pose_node"].settings)
        return f"sysid_{parameter}" if node == "sysid_node" and is_shared else parameter

    def started(self) -> list[str]:
        """Return the nodes that were not switched off."""
        return [f"{name}_node" for name in ("pose", "sysid") if _switch(name, self[name])]

    def player_arguments(self) -> list[str]:
        """Return the arguments of `sme` that play the bag."""
        # A namespace that the including file pushed applies to the nodes, and so to the bag.
        namespace = posixpath.join(self._values.get("ros_namespace", ""), self.namespace)
        bag = _existing_path("bag", self["bag"])
        return ["replay", bag, "--clock", f"--rate={self['rate']}", f"--namespace={namespace}"]


def describe(kind: type[Arguments], actions: Callable[[Any], list[Any]], path: str) -> Any:
    """Return a LaunchDescription that declares the arguments, and sets nothing outside itself.

    Args:
        kind: The launch file's class of arguments.
        actions: Makes the actions that start the nodes, from an instance of that class.
        path: The launch file's own path.
    """
    from launch.actions import DeclareLaunchArgument, GroupAction, LogInfo, OpaqueFunction
    from launch.launch_description import LaunchDescription
    from launch.logging import get_logger

    def start(context: Any) -> list[Any]:
        passed, foreign = _origins(context, path)
        given, warnings = own_arguments(kind, context.launch_configurations, passed, foreign)
        for warning in warnings:
            get_logger("sme_ros").warning(warning)
        arguments = kind(given)
        # An argument can be inherited from an earlier include, so the log says what applies.
        notes = [
            LogInfo(msg=f"{posixpath.join(arguments.namespace, node)} takes {source}")
            for node in arguments.started()
            for source in arguments.sources(node)
        ]
        return [*notes, *actions(arguments), *_viewers(arguments)]

    declarations = [
        DeclareLaunchArgument(name, default_value=default, description=description)
        for name, (default, description) in kind.declared().items()
    ]
    return LaunchDescription([GroupAction([*declarations, OpaqueFunction(function=start)])])


def own_arguments(
    kind: type[Arguments], visible: Mapping[str, str], passed: set[str], foreign: set[str]
) -> tuple[dict[str, str], list[str]]:
    """Return the arguments that are meant for our file, and a warning for each misspelt one.

    Args:
        kind: The launch file's class of arguments.
        visible: Every launch configuration that the file can see.
        passed: The names that were given to this file, on the command line or by an include.
        foreign: The names that other launch files declare.
    """
    declared = kind.declared()
    settings = {kind.argument_of(node, x) for node in kind.executables for x in _settings(node)}
    inherited = {name for node in kind.executables for name in _INHERITED[node].split()}
    hidden = (settings - inherited - {"use_sim_time"}) & (foreign - passed)
    warnings = [
        f"The argument {name!r} is unknown, and has no effect. Did you mean {nearest[0]!r}?"
        for name in sorted(passed - foreign - declared.keys())
        if (nearest := get_close_matches(name, declared, n=1, cutoff=0.7))
    ]
    return {name: text for name, text in visible.items() if name not in hidden}, warnings


def _origins(context: Any, path: str) -> tuple[set[str], set[str]]:
    """Return the names passed to the launch file at `path`, and those that other files declare.

    They are read from the description that is being launched, so an include that is only made at
    run time, as by an OpaqueFunction, passes no names.
    """
    from launch.actions import DeclareLaunchArgument, IncludeLaunchDescription
    from launch.utilities import normalize_to_list_of_substitutions, perform_substitutions

    passed: set[str] = set()
    foreign: set[str] = set()

    def visit(entity: Any) -> None:
        if isinstance(entity, DeclareLaunchArgument):
            foreign.add(entity.name)
        if isinstance(entity, IncludeLaunchDescription):
            location = os.path.realpath(entity.launch_description_source.location)
            if location == os.path.realpath(path):
                names = (normalize_to_list_of_substitutions(x) for x, _ in entity.launch_arguments)
                passed.update(perform_substitutions(context, name) for name in names)
            if os.path.dirname(location) == os.path.dirname(os.path.realpath(path)):
                return
        for child in entity.describe_sub_entities():
            visit(child)
        for _, children in entity.describe_conditional_sub_entities():
            for child in children:
                visit(child)

    event = context.get_locals_as_dict().get("event")
    if root := getattr(event, "launch_description", None):
        visit(root)
    return passed, foreign


def _viewers(arguments: Arguments) -> Iterator[Any]:
    """Yield an action that starts RViz for each node, if that is asked for and installed."""
    from ament_index_python import get_packages_with_prefixes
    from launch.actions import LogInfo
    from launch_ros.actions import Node

    text = arguments["use_sim_time"]
    clock = [{"use_sim_time": _switch("use_sim_time", text)}] if text else []
    for node in filter(arguments.rviz_command, arguments.started()):
        name = node.removesuffix("_node") + "_rviz"
        if "rviz2" not in get_packages_with_prefixes():
            yield LogInfo(msg=f"rviz2 is not installed, so {name} is left out")
            continue
        yield Node(
            package="rviz2",
            executable="rviz2",
            name=name,
            namespace=arguments.namespace,
            parameters=clock,
            arguments=arguments.rviz_command(node),
            output="screen",
        )


def _settings(node: str) -> dict[str, Setting]:
    return settings_of(NODES[node].settings) | {"use_sim_time": _SIM_TIME}


def _with_defaults(declared: dict[str, Any], **defaults: str) -> dict[str, Any]:
    return declared | {
        name: (default, declared[name][1].partition(" Default:")[0])
        for name, default in defaults.items()
    }


def _existing_path(argument: str, text: str) -> str:
    """Return the absolute path. A shell does not expand the ~ of name:=~/file, so this does."""
    path = os.path.abspath(os.path.expanduser(text))
    if not os.path.exists(path):
        raise InputError(f"{argument}: {path} does not exist")
    return path


def _parameter_file(text: str) -> str:
    path = _existing_path("params_file", text)
    try:
        with open(path, "rb") as file:
            content = file.read()
        yaml.compose(content)
    except (OSError, yaml.YAMLError) as error:
        raise InputError(f"params_file: {path} cannot be read: {error}") from None
    if b"ros__parameters" not in content:
        raise InputError(f"params_file: {path} has no ros__parameters. See config/pose_node.yaml")
    return path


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
