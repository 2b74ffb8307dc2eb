"""Tables of an arm's poses, as people save them."""

import numpy as np
import pytest
from support.rigs import CAMERA, matrix

from sme_ros.io.pose.frames import Frame
from sme_ros.io.pose.pose_tables import read_pose_table
from sme_ros.pose import InputError

QUARTER_TURN_ABOUT_Z = [[0, -1, 0, 0.1], [1, 0, 0, 0.2], [0, 0, 1, 0.3], [0, 0, 0, 1]]
MESSAGE = [f"position.{a}" for a in "xyz"] + [f"orientation.{a}" for a in "xyzw"]


@pytest.fixture
def table(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def read(*lines):
        (tmp_path / "poses.csv").write_text("\n".join(lines) + "\n")
        return read_pose_table(tmp_path / "poses.csv")

    return read


def frame(image="", second=0):
    return Frame(second * 10**9, CAMERA, (), (), image_name=image)


@pytest.mark.parametrize(
    ("header", "row"),
    [
        ("time,x,y,z,qw,qx,qy,qz", "2,0.1,0.2,0.3,0.70710678,0,0,0.70710678"),
        ("time,x,y,z,rx,ry,rz", "2,0.1,0.2,0.3,0,0,1.57079633"),
        ("time,x[mm],y[mm],z[mm],roll[deg],pitch[deg],yaw[deg]", "2,100,200,300,0,0,90"),
        ("# timestamp tx ty tz qx qy qz qw", "2 0.1 0.2 0.3 0 0 0.70710678 0.70710678"),
        (
            ",".join(["%time", *(f"field.pose.{name}" for name in MESSAGE)]),
            "2000000000,0.1,0.2,0.3,0,0,0.70710678,0.70710678",
        ),
    ],
)
def test_each_way_to_write_a_pose_gives_the_same_one(table, header, row):
    found = table(header, row).row_of(frame(second=2))
    assert matrix(found.pose) == pytest.approx(np.array(QUARTER_TURN_ABOUT_Z), abs=1e-7)


def test_a_rotation_vector_is_not_three_angles(table):
    third = 2 * np.pi / 3 / 3**0.5
    (row,) = table("time,x,y,z,rx,ry,rz", f"0,0,0,0,{third},{third},{third}").rows
    assert matrix(row.pose)[:3, :3] == pytest.approx(np.roll(np.eye(3), 1, axis=0))


def test_an_image_is_found_by_its_path_then_its_name_and_never_by_time(table):
    rows = [f"{n},{name},{n},0,0,0,0,0" for n, name in enumerate(["l/1.png", "r\\1.png", "2.png"])]
    poses = table("time,image,x,y,z,rx,ry,rz", *rows)
    assert [poses.row_of(frame(name)).pose[4] for name in ("r/1.png", "other/2.png")] == [1, 2]
    assert poses.row_of(frame("3.png")) is None
    assert poses.row_of(frame(second=1)).pose[4] == 1
    with pytest.raises(InputError, match="2 rows could each be"):
        poses.row_of(frame("other/1.png"))


def test_photographs_with_a_last_pose_left_over_are_warned_of(table, caplog):
    poses = table("time,x,y,z,rx,ry,rz", *(f"{n},0,0,0,0,0,0" for n in range(3)))
    poses.check_numbering(3)
    assert not caplog.text
    poses.check_numbering(2)
    assert "column 'image'" in caplog.text


def test_a_path_to_one_file_does_not_name_its_namesake(table, tmp_path):
    (tmp_path / "monday").mkdir()
    (tmp_path / "monday/1.png").touch()
    poses = table("image,x,y,z,rx,ry,rz", "monday/1.png,0,0,0,0,0,0")
    assert poses.row_of(frame("monday/1.png"))
    assert poses.row_of(frame("tuesday/1.png")) is None


@pytest.mark.parametrize(
    ("lines", "cause"),
    [
        (["time,x,y,z,rx,ry,rz", "0,0,0,0,180,0,90"], "call them roll, pitch and yaw"),
        (["time,x,y,z,rx[deg],ry[deg],rz[deg]", "0,0,0,0,2,0,1"], "call them roll, pitch and yaw"),
        (["time,x,y,z,a,b,c", "0,0,0,0,0,0,0"], "--column poses.qx="),
        (["x,y,z,rx,ry,rz", "0,0,0,0,0,0"], "'time' or 'image'"),
        (["time,x,y,z,rx,ry,rz", "0,0,0,0,0,0,0", "0,1,0,0,0,0,0"], "line 3.*at this time"),
        (["image,x,y,z,rx,ry,rz", "a,0,0,0,0,0,0", "a,1,0,0,0,0,0"], "line 3.*for this image"),
    ],
)
def test_a_table_that_is_unclear_is_refused(table, lines, cause):
    with pytest.raises(InputError, match=cause):
        table(*lines)
