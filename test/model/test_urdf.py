"""A URDF is read as leniently as ROS reads it, and one that would crash Pinocchio is refused."""

import math
from itertools import pairwise

import pytest
from support.shared import ROOT

from sme_ros.model.urdf import MAX_LINKS, Urdf
from sme_ros.status import InputError

TEXT = (ROOT / "config" / "arm.urdf").read_text()


def with_chain(count, joint='type="fixed">'):
    names = ["tool0", *(f"link{i}" for i in range(count))]
    chain = "".join(
        f'<link name="{child}"/><joint name="to_{child}" {joint}'
        f'<parent link="{parent}"/><child link="{child}"/></joint>'
        for parent, child in pairwise(names)
    )
    return TEXT.replace("</robot>", f"{chain}</robot>")


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ('<robot name="arm"', '<robot name="arm" xmlns="http://www.ros.org"'),
        ("</robot>", "<gazebo><sensor:camera name='eye'/></gazebo></robot>"),
        ("</robot>", "<!-- ---- <xacro:unused/> ---- --></robot>"),
        ("</robot>", "<gazebo><![CDATA[<!-- ]]></gazebo><material name='R&D'/></robot>"),
        ("<?xml", "\n<!-- A licence, before the declaration. -->\n<?xml"),
        ("</robot>", "<a>" * 50_000 + "</a>" * 50_000 + "</robot>"),
    ],
    ids=["namespace", "prefix", "dashes", "cdata", "licence", "deep"],
)
def test_what_has_no_mass_changes_nothing(old, new):
    assert old in TEXT
    assert str(Urdf(TEXT.replace(old, new))) == str(Urdf(TEXT))


def test_an_error_names_its_line_after_a_long_comment():
    with pytest.raises(InputError, match="line 4"):
        Urdf("<robot><!--\n\n-->\n<link></robot>")


def test_limits_are_kept_unless_they_say_nothing():
    urdf = Urdf(str(Urdf(TEXT.replace('lower="-3" upper="3"', 'lower="0" upper="0"', 1))))
    assert urdf.limits("elbow") == (-3, 3)
    assert urdf.limits("shoulder_pan") == urdf.limits("wrist_3") == (-math.inf, math.inf)


def test_the_longest_chain_that_is_allowed_loads_and_a_longer_one_is_refused():
    pinocchio = pytest.importorskip("pinocchio")
    urdf = Urdf(with_chain(MAX_LINKS - len(Urdf(TEXT).links)))
    assert pinocchio.buildModelFromXML(urdf.with_only(["elbow"])).nv == 1
    with pytest.raises(InputError, match=f"at most {MAX_LINKS} links"):
        Urdf(with_chain(MAX_LINKS))


def test_trees_whose_cost_would_explode_are_refused():
    with pytest.raises(InputError, match="101 joints move"):
        Urdf(with_chain(100, 'type="continuous"><mimic joint="elbow"/>')).followers(["elbow"])
    second = '<joint name="b" type="fixed"><parent link="base"/><child link="tool0"/></joint>'
    with pytest.raises(InputError, match="'tool0' is the child of two joints"):
        Urdf(TEXT.replace("</robot>", f"{second}</robot>"))
