"""What an arm's dynamics need from a URDF: the tree of joints and the inertia of each link."""

from __future__ import annotations

from collections.abc import Collection
from typing import NamedTuple
from xml.etree import ElementTree
from xml.etree.ElementTree import Element, SubElement

from sme_ros.arrays import finite_array, one_of
from sme_ros.status import InputError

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
        self._robot = robot = _stripped(_parse(text))
        self._joints = {joint.get("name", ""): joint for joint in robot.findall("joint")}
        self._parent_joints = {_link(joint, "child"): name for name, joint in self._joints.items()}
        self.name = robot.get("name", "")
        self.links = [link.get("name", "") for link in robot.findall("link")]
        for name, joint in self._joints.items():
            one_of(joint.get("type"), f"type of the joint {name!r}:", _KINDS)
        for link in robot.findall("link"):
            for item in link.findall("inertial/*"):
                numbers = " ".join(item.attrib.values()).split()
                finite_array(numbers, f"the {item.tag} of the link {link.get('name')!r}", (None,))

    def __str__(self) -> str:
        return ElementTree.tostring(self._robot, encoding="unicode")

    def kind(self, joint: str) -> str:
        return self._joints[joint].get("type", "")

    def chain(self, link: str) -> list[str]:
        """The joints that move `link`, from the root outward."""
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
        """The joint that this one mimics, through any others; or else itself."""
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
        """These joints, and all that mimic one of them."""
        movable = (joint for joint in self._joints if self.kind(joint) in _KINDS[:3])
        couplings = {joint: self.coupling(joint) for joint in movable}
        return {joint: item for joint, item in couplings.items() if item.leader in leaders}

    def with_only(self, moving: Collection[str]) -> str:
        """A URDF in which these joints have one free coordinate each, and the others are fixed."""
        robot = ElementTree.fromstring(str(self))
        for joint in robot.findall("joint"):
            for mimic in joint.findall("mimic"):
                joint.remove(mimic)
            if joint.get("name") not in moving:
                joint.set("type", "fixed")
            elif joint.get("type") == "continuous":
                joint.set("type", "revolute")
            SubElement(joint, "limit", effort="1", velocity="1")
        return ElementTree.tostring(robot, encoding="unicode")


def _parse(text: str) -> Element:
    try:
        robot = ElementTree.fromstring(text.strip())
    except ElementTree.ParseError as error:
        raise InputError(_XACRO_ADVICE if "<xacro:" in text else f"not XML: {error}") from None
    has_macros = any("xacro" in item.tag for item in robot.iter())
    needed = "".join(value for item in _stripped(robot).iter() for value in item.attrib.values())
    if has_macros or "${" in needed or "$(" in needed:
        raise InputError(_XACRO_ADVICE)
    if robot.tag != "robot" or robot.find("link") is None:
        raise InputError("not a URDF: expected <robot>, with a <link> in it")
    return robot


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
    return robot


def _copy_children(source: Element, path: str, tags: Collection[str], copy: Element) -> None:
    for tag in tags:
        if (child := source.find(path + tag)) is not None:
            SubElement(copy, tag, child.attrib)


def _link(joint: Element, side: str) -> str:
    if (element := joint.find(side)) is None:
        raise InputError(f"the joint {joint.get('name')!r} has no <{side}>")
    return element.get("link", "")
