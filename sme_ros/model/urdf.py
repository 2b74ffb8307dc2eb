"""What an arm's dynamics need from a URDF: the joints, their limits and the links' inertias."""

from __future__ import annotations

import math
import re
from collections import Counter
from collections.abc import Collection
from contextlib import suppress
from typing import NamedTuple
from xml.etree import ElementTree
from xml.etree.ElementTree import Element, SubElement
from xml.parsers import expat

from sme_ros.arrays import finite_array, one_of
from sme_ros.status import InputError

MAX_LINKS = 2000
"""Pinocchio reads the tree by recursion, and a far longer chain overflows its stack."""
MAX_MOVING_JOINTS = 64
"""The memory for an arm's regressor grows with the square of this number."""

_DEEPEST_ELEMENT = 4
"""The depth of <mass>, below which nothing is read."""
_IGNORED = re.compile(r"<!--.*?(?:-->|\Z)|<!\[CDATA\[.*?(?:]]>|\Z)|<\?.*?(?:\?>|\Z)", re.DOTALL)
_BARE_AMPERSAND = re.compile(r"&(?!#?\w+;)")
_KINDS = ("revolute", "continuous", "prismatic", "fixed", "floating", "planar")
_XACRO_ADVICE = (
    "this is a xacro file, not a URDF. Expand it with `xacro FILE > arm.urdf`, or save the running"
    " robot's with `ros2 param get --hide-type /robot_state_publisher robot_description`"
)


class Coupling(NamedTuple):
    """A joint's position is `multiplier` times that of `leader`, plus `offset`."""

    leader: str
    multiplier: float = 1.0
    offset: float = 0.0


class Urdf:
    """A robot's description, without its meshes and all else that has no mass."""

    def __init__(self, text: str) -> None:
        self._robot = robot = _read(text)
        self._joints = {joint.get("name", ""): joint for joint in robot.findall("joint")}
        self._parent_joints = {_link(joint, "child"): name for name, joint in self._joints.items()}
        self.name = robot.get("name", "")
        self.links = [link.get("name", "") for link in robot.findall("link")]
        for name, joint in self._joints.items():
            one_of(joint.get("type"), f"type of the joint {name!r}:", _KINDS)
        children = Counter(_link(joint, "child") for joint in robot.findall("joint"))
        if shared := [link for link, count in children.items() if count > 1]:
            raise InputError(f"the link {shared[0]!r} is the child of two joints, in a loop")
        for link in robot.findall("link"):
            for item in link.findall("inertial/*"):
                numbers = " ".join(item.attrib.values()).split()
                finite_array(numbers, f"the {item.tag} of the link {link.get('name')!r}", (None,))

    def __str__(self) -> str:
        return ElementTree.tostring(self._robot, encoding="unicode")

    def kind(self, joint: str) -> str:
        return self._joints[joint].get("type", "")

    def limits(self, joint: str) -> tuple[float, float]:
        """Return the lowest and the highest position, in rad or m, or infinities if unstated."""
        return _limits(self._joints[joint]) or (-math.inf, math.inf)

    def chain(self, link: str) -> list[str]:
        """Return the joints that move `link`, from the root outward."""
        link, chain = one_of(link, "frame", self.links), list[str]()
        while (joint := self._parent_joints.get(link)) is not None:
            if joint in chain:
                raise InputError(f"the joint {joint!r} is part of a loop")
            chain.insert(0, joint)
            link = _link(self._joints[joint], "parent")
        if free := [joint for joint in chain if self.kind(joint) in ("floating", "planar")]:
            raise InputError(
                f"the joint {free[0]!r} is {self.kind(free[0])}. The arm's base must stand still:"
                " make that joint fixed"
            )
        return [joint for joint in chain if self.kind(joint) != "fixed"]

    def coupling(self, joint: str) -> Coupling:
        """Return the joint that this one mimics, through any others, or else itself."""
        coupling = Coupling(joint)
        for _ in self._joints:
            if (mimic := self._joints[coupling.leader].find("mimic")) is None:
                return coupling
            leader = one_of(mimic.get("joint"), f"joint for {joint!r} to mimic:", self._joints)
            numbers = mimic.get("multiplier", 1), mimic.get("offset", 0)
            factor, shift = finite_array(numbers, f"the mimic of {joint!r}", (2,)).tolist()
            _, multiplier, offset = coupling
            coupling = Coupling(leader, multiplier * factor, multiplier * shift + offset)
        raise InputError(f"the joint {joint!r} mimics itself")

    def followers(self, leaders: Collection[str]) -> dict[str, Coupling]:
        """Return these joints, and all that mimic one of them."""
        movable = (joint for joint in self._joints if self.kind(joint) in _KINDS[:3])
        couplings = {joint: self.coupling(joint) for joint in movable}
        moving = {joint: item for joint, item in couplings.items() if item.leader in leaders}
        if len(moving) > MAX_MOVING_JOINTS:
            raise InputError(f"{len(moving)} joints move, and at most {MAX_MOVING_JOINTS} may")
        return moving

    def with_only(self, moving: Collection[str]) -> str:
        """Return a URDF in which these joints have one coordinate each, and the rest are fixed."""
        robot = ElementTree.fromstring(str(self))
        for joint in robot.findall("joint"):
            for element in (*joint.findall("mimic"), *joint.findall("limit")):
                joint.remove(element)
            if joint.get("name") not in moving:
                joint.set("type", "fixed")
            elif joint.get("type") == "continuous":
                joint.set("type", "revolute")
            SubElement(joint, "limit", effort="1", velocity="1")
        return ElementTree.tostring(robot, encoding="unicode")


def _read(text: str) -> Element:
    root = _parse(text)
    if root.tag != "robot" or root.find("link") is None:
        raise InputError("not a URDF: expected <robot>, with a <link> in it")
    robot = _stripped(root)
    values = "".join(value for item in robot.iter() for value in item.attrib.values())
    if "${" in values or "$(" in values:
        raise InputError(_XACRO_ADVICE)
    return robot


def _parse(text: str) -> Element:
    """Parse as leniently as urdfdom, which knows no namespaces and does not look into comments."""
    text = _IGNORED.sub(lambda match: "\n" * match[0].count("\n"), text)
    builder, parser = ElementTree.TreeBuilder(), expat.ParserCreate()
    depth, counts = 0, Counter[str]()

    def start(tag: str, attributes: dict[str, str]) -> None:
        nonlocal depth
        depth += 1
        if tag.startswith("xacro:"):
            raise InputError(_XACRO_ADVICE)
        if depth == 2 and tag in ("link", "joint"):
            counts[tag] += 1
            if counts[tag] > MAX_LINKS:
                raise InputError(f"a URDF may have at most {MAX_LINKS} {tag}s")
        if depth <= _DEEPEST_ELEMENT:
            builder.start(tag, attributes)

    def end(tag: str) -> None:
        nonlocal depth
        if depth <= _DEEPEST_ELEMENT:
            builder.end(tag)
        depth -= 1

    parser.StartElementHandler, parser.EndElementHandler = start, end
    try:
        parser.Parse(_BARE_AMPERSAND.sub("&amp;", text), True)
    except expat.ExpatError as error:
        raise InputError(_XACRO_ADVICE if "<xacro:" in text else f"not XML: {error}") from None
    return builder.close()


def _stripped(source: Element) -> Element:
    robot = Element("robot", name=source.get("name") or "arm")
    for link in source.findall("link"):
        copy = SubElement(robot, "link", name=link.get("name", ""))
        if link.find("inertial/mass") is not None:
            inertial = SubElement(copy, "inertial")
            _copy_children(link, "inertial/", ("origin", "mass", "inertia"), inertial)
            if inertial.find("inertia") is None:
                entries = ("ixx", "ixy", "ixz", "iyy", "iyz", "izz")
                SubElement(inertial, "inertia", dict.fromkeys(entries, "0"))
    for joint in source.findall("joint"):
        copy = SubElement(robot, "joint", name=joint.get("name", ""), type=joint.get("type", ""))
        _copy_children(joint, "", ("parent", "child", "origin", "axis", "mimic"), copy)
        if limits := _limits(joint):
            SubElement(copy, "limit", lower=repr(limits[0]), upper=repr(limits[1]))
    return robot


def _limits(joint: Element) -> tuple[float, float] | None:
    """Exporters write equal limits, or none, for a joint whose range they do not know."""
    limit = joint.find("limit")
    if limit is not None and joint.get("type") in ("revolute", "prismatic"):
        with suppress(ValueError):
            lower, upper = float(limit.get("lower", 0)), float(limit.get("upper", 0))
            return (lower, upper) if lower < upper else None
    return None


def _copy_children(source: Element, path: str, tags: Collection[str], copy: Element) -> None:
    for tag in tags:
        if (child := source.find(path + tag)) is not None:
            SubElement(copy, tag, child.attrib)


def _link(joint: Element, side: str) -> str:
    if (element := joint.find(side)) is None:
        raise InputError(f"the joint {joint.get('name')!r} has no <{side}>")
    return element.get("link", "")
