"""`sme rig` on tables, photographs, a video and a bag, and the rig that it writes in `sme pose`."""

import json
import re
import runpy
from pathlib import Path

import cv2
import numpy as np
import pytest
import yaml
from numpy.linalg import inv
from scipy.spatial.transform import Rotation, Slerp
from support.hand_eye import (
    BOARD,
    SIZE,
    STATED,
    SimulatedRig,
    apart,
    pose,
    write_stated,
    write_tables,
)
from support.shared import ROOT, shared

from sme_ros.cli import main
from sme_ros.io.bag_writer import make, write_bag
from sme_ros.io.messages import header_message
from sme_ros.io.pose.detection_bags import camera_info_message
from sme_ros.io.pose.messages import TF_MESSAGE, detections_message, transform_message
from sme_ros.io.summary import Exit
from sme_ros.pose import Detection, Keypoint
from sme_ros.pose.fusion import Transform

BOARD_TABLE = "corners.csv --objects board.yaml --camera camera.yaml"
WITH_ARM = f"{BOARD_TABLE} --poses flange.csv --frame base_link"
K = np.array([[STATED[0], 0, STATED[2]], [0, STATED[1], STATED[3]], [0, 0, 1]])


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write_stated(tmp_path)
    return tmp_path


@pytest.fixture
def sme(capsys):
    def run(command, code=Exit.OK):
        capsys.readouterr()
        assert main([*command.split(), "--json"]) == code
        return json.loads(capsys.readouterr().out)

    return run


def mount_in(report):
    stated = report["cameras"]["camera"]["pose"]
    return pose(Rotation.from_quat(stated["xyzw"]).as_rotvec(), stated["xyz"])


def seven(matrix):
    return (*Rotation.from_matrix(matrix[:3, :3]).as_quat(), *matrix[:3, 3])


def write_truth(truths):
    rows = [(time, *seven(truth)) for time, truth in enumerate(truths)]
    np.savetxt("truth.csv", rows, delimiter=",", header="time,qx,qy,qz,qw,x,y,z", comments="")


@pytest.mark.slow
@pytest.mark.parametrize("fixed", [False, True])
def test_the_rig_is_all_that_sme_pose_needs(folder, sme, fixed):
    rig = SimulatedRig(0, fixed=fixed, slip=1)
    write_tables(folder, rig.board_views(20))
    report = sme(f"rig {WITH_ARM} -o rig.yaml" + (" --fixed" if fixed else ""))
    assert np.less(apart(mount_in(report), rig.mount), (0.005, 0.003)).all()

    tags = [rig.tag_view() for _ in range(5)]
    write_tables(folder, [tag[:2] for tag in tags], "tag_")
    write_truth([tag[2] for tag in tags])
    command = "pose tag_corners.csv --objects tag.yaml --rig rig.yaml --truth truth.csv"
    assert sme(command if fixed else f"{command} --poses tag_flange.csv")["truth_inside"] == 5


@pytest.mark.slow
def test_the_urdf_origin_and_the_static_transform_are_the_mount_and_a_picture_is_drawn(
    folder, capsys
):
    rig = SimulatedRig(1, slip=0)
    write_tables(folder, rig.board_views(12))
    assert main(f"rig {WITH_ARM} --flange wrist --plot rig.png".split()) == Exit.OK
    text = capsys.readouterr().out
    origin = re.search(r'<origin xyz="(.*)" rpy="(.*)"/>', text)
    xyz, rpy = (np.array(part.split(), float) for part in origin.groups())
    turn = Rotation.from_euler("ZYX", rpy[::-1]).as_rotvec()
    assert np.less(apart(pose(turn, xyz), rig.mount), (0.005, 0.001)).all()
    flags = re.search(
        r"--x (.*) --y (.*) --z (.*) --roll (.*) --pitch (.*) --yaw (.*) --frame-id wrist", text
    )
    assert [*map(float, flags.groups())] == [*xyz, *rpy]
    assert cv2.imread("rig.png").std() > 10


@pytest.mark.slow
@pytest.mark.parametrize("keep", ["", "--keep-lens"])
def test_with_no_arm_the_errors_cover_a_wrong_principal_point(folder, sme, keep):
    rig = SimulatedRig(2, slip=0)
    rig.matrix, rig.distortion, rig.scale = K + np.eye(3, k=2) * 6, np.zeros(4), 1
    views = rig.board_views(10)
    write_tables(folder, views)
    write_truth([inv(flange @ rig.mount) @ rig.anchor for _, flange in views])
    assert sme(f"pose {BOARD_TABLE} --radius 1.2 --truth truth.csv")["truth_inside"] == 0
    assert sme(f"rig {BOARD_TABLE} {keep} -o lens.yaml")["frame"] == "camera"
    assert sme(f"pose {BOARD_TABLE} --rig lens.yaml --truth truth.csv")["truth_inside"] == 10


def test_a_rectified_right_camera_keeps_its_frame(folder, sme):
    write_tables(folder, SimulatedRig(3).board_views(12))
    projection = K @ np.column_stack([np.eye(3), [-0.12, 0, 0]])
    Path("camera.yaml").write_text(yaml.safe_dump({"P": projection.ravel().tolist()}))
    report = sme(f"rig {BOARD_TABLE} --pixels rectified")
    assert mount_in(report) == pytest.approx(pose(shift=(0.12, 0, 0)))
    assert report["cameras"]["camera"]["pixels"] == "rectified"


def test_a_board_of_another_size_is_named_and_a_true_one_is_not(folder, sme):
    rig = SimulatedRig(4, slip=1)
    for rig.scale, warnings in (1.0, 0), (1.04, 1):
        write_tables(folder, rig.board_views(15))
        report = sme(f"rig {WITH_ARM}")
        assert len(report["warnings"]) == warnings
    assert re.search(r"'board' is 1\.0[34]\d times the size", report["warnings"][0])


@pytest.mark.parametrize(
    ("options", "code", "message"),
    [
        ("--poses flange.csv", Exit.USAGE, "--frame"),
        ("--frame base_link", Exit.INPUT, "give the flange in 'base_link' with --poses"),
        ("--poses flange.csv --frame base_link --keep-mount", Exit.USAGE, "X Y Z"),
        ("--poses flange.csv --frame base_link --fixed", Exit.INPUT, "corners.csv: .* inverted"),
        (f"--check {ROOT}/examples/views/rig.yaml:side", Exit.INPUT, "has not measured"),
    ],
)
def test_a_refusal_names_its_cause_and_writes_no_rig(folder, sme, options, code, message):
    write_tables(folder, SimulatedRig(5).board_views(8))
    assert re.search(message, sme(f"rig {BOARD_TABLE} {options} -o rig.yaml", code)["error"])
    assert not Path("rig.yaml").exists()


@pytest.mark.slow
@pytest.mark.parametrize("fixed", [False, True])
def test_a_check_passes_with_the_board_elsewhere_and_fails_after_a_knock(folder, sme, fixed):
    rig = SimulatedRig(6, fixed=fixed, slip=1)
    write_tables(folder, rig.board_views(20))
    sme(f"rig {WITH_ARM} -o rig.yaml" + (" --fixed" if fixed else ""))
    check = "rig corners.csv --objects board.yaml --poses flange.csv --check rig.yaml"
    rig.anchor, mount = rig.anchor @ pose((0, 0, 1), (0.05, 0.02, 0)), rig.mount
    write_tables(folder, rig.board_views(10))
    assert sme(check)["passed"]
    for knock in pose(turn=(0, np.radians(1), 0)), pose(shift=(0.01, 0, 0)):
        rig.mount = mount @ knock
        write_tables(folder, rig.board_views(10))
        assert "the camera has moved" in sme(check, Exit.REJECTED)["changes"][0]


@pytest.mark.slow
def test_a_check_of_a_lens_alone_fails_after_it_is_zoomed(folder, sme):
    rig = SimulatedRig(7)
    write_tables(folder, rig.board_views(20))
    sme(f"rig {BOARD_TABLE} -o lens.yaml")
    for zoom, code in (1, Exit.OK), (1.03, Exit.REJECTED):
        rig.matrix[:2, :2] *= zoom
        write_tables(folder, rig.board_views(12))
        sme(f"rig {BOARD_TABLE} --check lens.yaml", code)


def stop_and_go(stops):
    """The flange at a time in seconds, if it rests for a second and then moves for a second."""
    times, poses = np.arange(2 * len(stops)), np.repeat(stops, 2, axis=0)
    turns = Slerp(times, Rotation.from_matrix(poses[:, :3, :3]))

    def flange_at(time):
        time = np.clip(time, 0, times[-1])
        return pose(turns(time).as_rotvec(), [np.interp(time, times, x) for x in poses[:, :3, 3].T])

    return flange_at


def write_stop_and_go_bag(static):
    rig = SimulatedRig(8, slip=0)
    flange_at = stop_and_go([f for _, f in rig.board_views(10)])
    with write_bag("bag") as bag:
        bag.write("tf_static", 1, make(TF_MESSAGE, transforms=[transform_message(make, static)]))
        for step in range(190):
            stamp, header = (
                10**8 * (step + 10),
                header_message(make, 10**8 * (step + 10), "optical"),
            )
            link = Transform("base_link", "tool0", stamp, seven(flange_at(step / 10)))
            bag.write("tf", stamp, make(TF_MESSAGE, transforms=[transform_message(make, link)]))
            if step % 2 == 0:
                seen = inv(flange_at(step / 10 - 0.1) @ rig.mount) @ rig.anchor
                corners = [Keypoint(k, *p) for k, p in enumerate(rig.project(BOARD, seen))]
                found = detections_message(make, header, [Detection("board", 0, tuple(corners))])
                bag.write("camera_info", stamp, camera_info_message(make, header, K, SIZE))
                bag.write("detections", stamp, found)
    return rig


@pytest.mark.slow
def test_a_bag_gives_its_still_moments_although_its_images_are_late(sme):
    pytest.importorskip("rosbags")
    old_mount = pose(shift=(0, 0, 0.1))
    rig = write_stop_and_go_bag(Transform("tool0", "optical", None, seven(old_mount)))
    command = "rig bag --objects board.yaml --frame base_link"
    report = sme(command)
    measured = report["cameras"]["camera"]["measured"]
    assert (measured["views"], measured["frame_id"], report["warnings"]) == (10, "optical", [])
    assert np.less(apart(mount_in(report), rig.mount), (0.002, 0.0005)).all()
    assert mount_in(sme(f"{command} --keep-mount")) == pytest.approx(old_mount)
    assert "nothing joins" in sme(f"{command} --flange hand", Exit.INPUT)["error"]
    of_the_body = f"{command} --keep-mount 0 0 0.1 1.57 -1.57 0"
    assert "optical frame" in sme(of_the_body, Exit.INPUT)["error"]
    assert sme(f"{command} --frame-convention sensor")["cameras"]["camera"]["frame_convention"]


@pytest.mark.slow
def test_a_second_source_for_the_flange_is_warned_of(sme):
    pytest.importorskip("rosbags")
    write_stop_and_go_bag(Transform("base_link", "tool0", None, seven(pose())))
    (warning,) = sme("rig bag --objects board.yaml --frame base_link")["warnings"]
    assert "two sources" in warning


@pytest.mark.slow
def test_a_video_is_paired_with_a_table_that_samples_the_motion(sme):
    runpy.run_path(str(ROOT / "examples/tags/photographs.py"), run_name="__main__")
    rows = np.loadtxt("board_poses.csv", delimiter=",", skiprows=1, usecols=range(1, 8))[:6]
    flange_at = stop_and_go([pose(Rotation.from_quat(r[3:]).as_rotvec(), r[:3]) for r in rows])
    samples = [(time, *seven(flange_at(time - 0.6))) for time in np.arange(0.007, 12, 0.02)]
    np.savetxt("arm.csv", samples, delimiter=",", header="time,qx,qy,qz,qw,x,y,z", comments="")
    video = cv2.VideoWriter("clip.avi", cv2.VideoWriter_fourcc(*"MJPG"), 1, (1280, 720))
    for number in range(12):  # An even frame falls in a motion, and shows the wrong view.
        video.write(cv2.imread(f"board_photos/{number // 2}.jpg"))
    video.release()
    examples = ROOT / "examples/tags"
    files = f"--objects {examples}/board.yaml --camera {examples}/camera.yaml --poses arm.csv"
    report = sme(f"rig clip.avi {files} --frame base_link")
    assert len(report["misses"]) == 6
    assert mount_in(report)[:3, 3] == pytest.approx([0.06, -0.03, 0.05], abs=0.005)


@pytest.mark.slow
def test_real_photographs_with_rotation_vectors_show_that_the_board_is_larger_than_stated(sme):
    source = shared("data/visp/eye-in-hand")
    Path("camera.yaml").write_text("{K: [607.6, 607.6, 323.5, 243.3], D: []}")
    board = {"unit": "mm", "chessboard": {"inner_corners": [9, 6], "square": 23.6}}
    Path("board.yaml").write_text(yaml.safe_dump({"objects": {"board": board}}))
    lines = ["image,x,y,z,rx,ry,rz"]
    for number in range(8, 0, -1):
        data = yaml.safe_load((source / f"franka_pose_rPe_{number}.yaml").read_text())["data"]
        lines.append(",".join([f"franka_image-{number}.png", *map(str, np.ravel(data))]))
    Path("flange.csv").write_text("\n".join(lines))
    report = sme(f"rig {source} {WITH_ARM.removeprefix('corners.csv')}")
    assert report["cameras"]["camera"]["measured"]["board"]["scale"] == pytest.approx(
        1.11, abs=0.04
    )
    assert "times the size" in report["warnings"][-1]
    assert report["cameras"]["camera"]["measured"]["lens"]["image_width"] == 640


@pytest.mark.slow
@pytest.mark.parametrize("name", ["charuco_fixed", "grid_wrist", "visp_fixed", "visp_wrist"])
def test_one_half_of_a_real_recording_passes_the_check_of_the_other(sme, name):
    source = shared(f"data/hand_eye/{name}")
    header, *rows = (source / "flange.csv").read_text().splitlines()
    for half in (0, 1):
        Path(f"{half}.csv").write_text("\n".join([header, *rows[half::2]]))
    command = f"rig {source}/corners.csv --objects {source}/objects.yaml --frame base_link "
    command += f"--camera {source}/camera.yaml" + (" --fixed" if "fixed" in name else "")
    sme(f"{command} --poses 0.csv -o rig.yaml")
    assert sme(f"{command} --poses 1.csv --check rig.yaml")["passed"]


@pytest.mark.slow
def test_a_real_grid_of_circles_gives_one_mount_however_its_views_are_numbered(sme):
    source = shared("data/hand_eye/grid_wrist")
    grid = {"unit": "mm", "circles": {"columns": 10, "rows": 10, "spacing": 25.4}}
    Path("board.yaml").write_text(yaml.safe_dump({"objects": {"board": grid}}))
    rows = np.loadtxt(source / "corners.csv", delimiter=",", skiprows=1)
    turned = np.array([np.rot90(np.arange(100).reshape(10, 10), k).ravel() for k in range(4)])
    rows[:, 1] = turned[rows[:, 0].astype(int) % 4, rows[:, 1].astype(int)]
    np.savetxt("corners.csv", rows, "%g", ",", header="time,keypoint,u,v", comments="")
    rest = f"--camera {source}/camera.yaml --poses {source}/flange.csv --frame base_link"
    plain = sme(f"rig {source}/corners.csv --objects {source}/objects.yaml {rest}")
    mixed = sme(f"rig corners.csv --objects board.yaml {rest}")
    assert mount_in(mixed) == pytest.approx(mount_in(plain), abs=1e-3)


@pytest.mark.slow
def test_a_real_board_whose_file_is_wrong_does_not_seem_to_move(sme):
    source = shared("data/hand_eye/visp_wrist")
    both = f"{source}/corners.csv --objects {source}/objects.yaml --poses {source}/flange.csv"
    sme(f"rig {both} --camera {source}/camera.yaml --frame base_link -o rig.yaml")
    report = sme(f"pose {both} --rig rig.yaml --keep-views 3")
    assert (report["statuses"]["BOUNDED"], report["incidents"]) == (8, {})
    assert "'board' is taken to be 1.1" in report["warnings"][0]


@pytest.mark.slow
def test_the_size_of_a_real_tag_on_a_hand_is_not_applied_to_other_tags(sme):
    source, tables = shared("data/visp/eye-to-hand"), shared("data/hand_eye/visp_fixed")
    rest = f"--camera {tables}/camera.yaml --poses {tables}/flange.csv --frame base_link --fixed"
    measured = sme(f"rig {source} --tag 36h11:0.048 {rest}")["cameras"]["camera"]["measured"]
    assert re.fullmatch(r"tag36h11_\d+", measured["board"]["name"])
    assert measured["board"]["scale"] == pytest.approx(1, abs=0.03)
