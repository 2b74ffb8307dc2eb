"""Reading rig files."""

import shutil

import numpy as np
import pytest
import yaml
from support.rigs import (
    matrix,
)
from support.shared import ROOT

from sme_ros.io.pose.rig_files import read_rig_file
from sme_ros.pose import InputError


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    shutil.copytree(ROOT / "examples/views", tmp_path, dirs_exist_ok=True)
    monkeypatch.chdir(tmp_path)
    return tmp_path


def test_roll_pitch_and_yaw_are_those_of_a_urdf():
    rig, _ = read_rig_file("rig.yaml")
    down, ahead = 0.5, 0.75**0.5
    right_down_forward = np.transpose([[0, -1, 0], [-down, 0, -ahead], [ahead, 0, -down]])
    assert matrix(rig.cameras["front"].pose)[:3, :3] == pytest.approx(right_down_forward)
    assert rig.cameras["front"].rotation_error == pytest.approx(np.radians(0.1))


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("version: 1", "version: 3", "newer than"),
        ("    position_error: 1 mm\n", "", "'position_error' is missing"),
        ("object_speed: 0\nobject_turn_rate: 0\n", "", "so state object_speed"),
        ("1 mm", "-1 mm", "0 or more"),
        ("1 mm", "1 deg", "position_error"),
        ("0.1 deg", "5", "in radians"),
        ("-120 deg", "-120", "in degrees"),
        ("rpy", "wxyz", "unknown key 'wxyz'"),
        ("camera_file: camera.yaml", "speed: 1", "'turn_rate' is missing"),
    ],
)
def test_a_bad_rig_file_is_refused(folder, old, new, cause):
    (folder / "bad.yaml").write_text((folder / "rig.yaml").read_text().replace(old, new, 1))
    with pytest.raises(InputError, match=cause):
        read_rig_file("bad.yaml")


def test_triggered_cameras_need_the_objects_speeds_if_their_stamps_may_be_wrong(folder):
    rig = yaml.safe_load((folder / "rig.yaml").read_text()) | {"tolerance": 0}
    del rig["object_speed"], rig["object_turn_rate"]
    (folder / "rig.yaml").write_text(yaml.safe_dump(rig))
    assert read_rig_file("rig.yaml")[0].object_speeds is None
    rig["cameras"]["side"]["stamp_error"] = 0.005
    (folder / "rig.yaml").write_text(yaml.safe_dump(rig))
    with pytest.raises(InputError, match="so state object_speed"):
        read_rig_file("rig.yaml")
