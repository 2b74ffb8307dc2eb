"""`sme pose` in the robot's frame, on tables, on a bag and on real recordings."""

import csv
import json
import shutil
from dataclasses import replace

import cv2
import numpy as np
import pytest
import yaml
from support import tags
from support.rigs import (
    MS,
    OBJECTS_FILE,
    TRUTH,
    K,
    depth_from,
    looking_from,
    matrix,
    measurement,
    pixels_of,
    pose_of,
    seen_from,
)
from support.shared import ROOT, shared

from sme_ros.cli import main
from sme_ros.io.bag_writer import make, write_bag
from sme_ros.io.messages import header_message
from sme_ros.io.pose.detection_bags import camera_info_message
from sme_ros.io.pose.messages import TF_MESSAGE, detections_message, transform_message
from sme_ros.io.pose.rig_files import measurement_data, read_rig_file
from sme_ros.io.summary import Exit
from sme_ros.pose import Camera
from sme_ros.pose.fusion import Transform

EXAMPLES = ROOT / "examples/views"
START = 1_700_000_000_000 * MS
HAND_EYE = (0.5, -0.5, 0.5, -0.5, 0.05, 0, 0.1)
BOX = f"--objects {OBJECTS_FILE} --radius 2"
ERRORS = "--position-error 0.001 --rotation-error 0.001"


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    shutil.copytree(EXAMPLES, tmp_path, dirs_exist_ok=True)
    monkeypatch.chdir(tmp_path)
    return tmp_path


def write_table(name, header, rows):
    with open(name, "w", newline="") as file:
        csv.writer(file).writerows([header.split(), *rows])


def results(command, code=Exit.OK):
    assert main(["pose", *command.split(), "-o", "poses.csv"]) == code
    with open("poses.csv", encoding="utf-8-sig") as file:
        return list(csv.DictReader(file))


def holds(row, position=TRUTH[4:]):
    shape = [[float(row["shape_" + "".join(sorted(a + b))]) for a in "xyz"] for b in "xyz"]
    offset = np.array([row[axis] for axis in "xyz"], float) - position
    return row["status"] == "BOUNDED" and offset @ shape @ offset <= 1


def reach(row):
    return float(row["largest_semi_axis"])


def write_wrist_bag(*, silent=(), depth=False, remounted=None, extra=()):
    """An image each second. /tf has a sample 2 ms later, and a stray link on another clock."""
    with write_bag("bag") as bag:

        def write_tf(topic, time_ns, *fields):
            message = make(TF_MESSAGE, transforms=[transform_message(make, Transform(*fields))])
            bag.write(topic, time_ns, message)

        for fields in extra:
            write_tf("tf", START, *fields)
        if remounted:
            write_tf("tf_static", START, "flange", "optical", None, (*HAND_EYE[:4], 0, 0, 0))
        for step in range(4):
            stamp, pose = START + 1000 * step * MS, looking_from(0.5 * step)
            header = header_message(make, stamp, "optical")
            bag.write("camera_info", stamp, camera_info_message(make, header, K, (640, 480)))
            seen = seen_from(pose, noise=1.5)
            bag.write("detections", stamp, detections_message(make, header, [seen]))
            write_tf("tf", stamp, "map", "base_link", START + 10**15, HAND_EYE)
            flange = pose_of(matrix(pose) @ np.linalg.inv(matrix(HAND_EYE)))
            if step not in silent:
                write_tf("tf", stamp + 9 * MS, "/base_link", "flange", stamp + 2 * MS, flange)
            if depth:
                padded = np.pad(depth_from(pose), ((0, 0), (0, 3))).astype(">f4")
                size = {"width": 640, "height": 480, "step": 4 * 643, "is_bigendian": 1}
                data = np.frombuffer(padded.tobytes(), np.uint8)
                image = make(
                    "sensor_msgs/msg/Image", header=header, encoding="32FC1", data=data, **size
                )
                bag.write("camera/depth", stamp + 20 * MS, image)
        write_tf("tf_static", remounted or stamp + 30 * MS, "flange", "optical", None, HAND_EYE)


@pytest.mark.slow
def test_two_tables_give_one_pose_whose_proof_verifies(capsys):
    command = "front.csv side.csv --rig rig.yaml --objects objects.yaml --radius 2"
    rows = results(f"{command} --certificates proofs.jsonl")
    assert [row["keypoints_used"] for row in rows] == ["8", "16"]
    assert all(holds(row, [0.6, 0, 0.03]) and row["frame_id"] == "base_link" for row in rows)
    assert main(["verify", "proofs.jsonl"]) == 0


@pytest.mark.parametrize("frame", ["", f"--frame base {ERRORS} --camera-pose 0 0 0 0 0 0"])
def test_wrong_keypoints_are_named_in_either_frame(frame, capsys):
    pixels = pixels_of(looking_from(0))
    pixels[3, 0] += 60
    write_table(
        "a.csv", "time model keypoint u v", [[5, "box", i, *p] for i, p in enumerate(pixels)]
    )
    command = f"a.csv {BOX} --camera camera.yaml {frame}"
    assert results(f"{command} --max-outliers 1")[0]["outliers"] == "3"
    assert "proved to be wrong: 1" in capsys.readouterr().out
    assert "3" in results(command, Exit.EMPTY)[0]["conflict"].split()


@pytest.mark.slow
def test_a_rig_gives_the_same_table_with_several_jobs():
    command = "front.csv side.csv --rig rig.yaml --objects objects.yaml --radius 2"
    one, two = ([row | {"solve_time": 0} for row in results(f"{command} --jobs {n}")] for n in "12")
    assert one == two


def test_overlays_draw_bounds_in_the_robots_frame_where_the_camera_sees_them(folder):
    write_wrist_bag()
    results(f"bag {BOX} --frame base_link {ERRORS} --speed 0 --turn-rate 0 --overlays robot")
    results(f"bag {BOX} --overlays own")
    for name in "robot/overlay_000002_camera.png", "own/overlay_000002.png":
        blue, green, red = cv2.imread(name)[230:251, 310:331].astype(int).transpose(2, 0, 1)
        assert ((red > green) & (green > blue + 50)).any()  # the ellipsoid's amber, at the origin


def test_a_static_transform_that_changes_is_used_from_then_on_with_one_warning(caplog):
    write_wrist_bag(remounted=START + 1500 * MS)
    rows = results(f"bag {BOX} --frame base_link {ERRORS} --speed 0 --turn-rate 0")
    assert [holds(row) for row in rows] == [False, False, True, True]
    assert all("two values" in row["reason"] for row in rows)
    assert caplog.text.count("two values") == 1


def test_a_link_on_both_tf_and_tf_static_is_reported(capsys):
    write_wrist_bag(extra=[("base_link", "optical", START, looking_from(0))])
    results(f"bag {BOX} --frame base_link {ERRORS} --speed 0 --turn-rate 0 --json")
    assert "one link has two sources" in json.loads(capsys.readouterr().out)["warnings"][0]


def test_the_options_of_one_camera_state_all_that_its_rig_file_can(folder):
    write_wrist_bag(depth=True)
    camera = {"position_error": 0.001, "rotation_error": 0.002, "speed": 0.03, "turn_rate": 0.02}
    camera |= {"stamp_error": 0.004, "readout_time": 0.01, "min_range": 0.7}
    depth = {"alignment": 0.5, "occlusion": 0.002, "protrusion": 0.001, "tolerance": 0.003}
    depth |= {"scale": 1.0, "topic": "camera/depth"}
    rig = {"frame": "base_link", "max_transform_gap": 0.2}
    rig |= {"object_speed": 0.01, "object_turn_rate": 0.005}
    options = rig | camera | {f"depth_{key}": value for key, value in depth.items()}
    options |= {"depth_error": 0.003, "depth_error_linear": 0.001, "depth_error_quadratic": 0.002}
    options |= {"camera_parent": "flange", "camera_pose": "0.05 0 0.1 0.5 -0.5 0.5 -0.5"}
    camera["pose"] = {"parent": "flange", "xyz": list(HAND_EYE[4:]), "xyzw": list(HAND_EYE[:4])}
    camera["depth"] = depth | {"error": [0.003, 0.001, 0.002]}
    (folder / "rig.yaml").write_text(yaml.safe_dump(rig | {"cameras": {"camera": camera}}))
    flags = " ".join(f"--{key.replace('_', '-')} {value}" for key, value in options.items())
    by_file, by_options = (
        [row | {"solve_time": 0} for row in results(f"bag {BOX} --max-range 2 {stated}")]
        for stated in ("--rig rig.yaml", flags)
    )
    assert by_file == by_options
    assert all(holds(row) and not row["reason"] for row in by_file)
    assert reach(by_file[0]) < reach(results(f"bag {BOX}")[0])  # since the depth is used


def test_a_shutter_and_a_scale_error_widen_a_result_in_the_cameras_frame():
    write_wrist_bag()
    plain = results(f"bag {BOX}")[0]
    rolling = results(f"bag {BOX} --readout-time 0.03 --speed 0 --turn-rate 0.1")[0]
    as_wide = results(f"bag {BOX} --radius {2 + 600 * 0.003}")[0]
    assert rolling["frame_id"] == "optical"
    assert reach(rolling) == pytest.approx(reach(as_wide), rel=0.1)
    assert reach(rolling) > 1.5 * reach(plain)
    assert reach(results(f"bag {BOX} --scale-error 0.05")[0]) > 0.05 * 0.9 > reach(plain)


def write_photographs(folder):
    """A tag at x = 0.2 m, from a camera at x = 0.1, 0.2 and 0.3 m."""
    (folder / "photos").mkdir()
    for number in 1, 2, 3:
        tag = tags.tag(0, tags.pose((20, 0, 0), (0.2 - number / 10, 0, 0.5)))
        cv2.imwrite(f"photos/{number}.png", tags.photograph(tag, k=K))
    return f"photos --tag 36h11:0.08 --radius 1 --camera camera.yaml --frame base {ERRORS}"


def test_true_poses_and_depth_images_are_not_paired_by_other_numbers(folder, capsys):
    command = f"pose {write_photographs(folder)} --camera-pose 0 0 0 0 0 0"
    write_table("truth.csv", "time x y z qx qy qz qw", [[n, *[0] * 6, 1] for n in (1, 2, 3)])
    write_table("depth.csv", "time image", [[n, f"{n}.png"] for n in (1, 2, 3)])
    for table in "--truth truth.csv", "--depth-error 0.01 --depth-images depth.csv":
        assert main(f"{command} {table}".split()) == Exit.INPUT
        assert "photographs count as 0 to 2 s" in capsys.readouterr().err


def test_photographs_find_their_poses_by_name_and_are_not_paired_by_other_numbers(folder, capsys):
    command = f"{write_photographs(folder)} --poses flange.csv"
    write_table("flange.csv", "time x y z rx ry rz", [[n, n / 10, *[0] * 5] for n in (1, 2, 3)])
    assert main(["pose", *command.split(), "-o", "poses.csv"]) == Exit.INPUT
    assert "column 'image'" in capsys.readouterr().err
    assert not (folder / "poses.csv").exists()
    write_table(
        "flange.csv", "image x y z rx ry rz", [[f"{n}.png", n / 10, *[0] * 5] for n in (3, 1)]
    )
    first, second, third = results(command)
    assert holds(first, [0.2, 0, 0.5])
    assert holds(third, [0.2, 0, 0.5])
    assert "no row for 2.png" in second["reason"]


def write_measured_rig(folder, pose):
    published = replace(Camera.raw([612, 0, 329, 0, 612, 240, 0, 0, 1]), size=(640, 480))
    camera = {"pose": pose, "position_error": 0.001, "rotation_error": 0.001}
    camera["measured"] = json.loads(json.dumps(measurement_data(measurement(published))))
    rig = {"version": 2, "frame": "base_link", "cameras": {"camera": camera}}
    (folder / "rig.yaml").write_text(yaml.safe_dump(rig))
    seen = [[5, "box", i, *p] for i, p in enumerate(pixels_of(looking_from(0)))]
    write_table("seen.csv", "time model keypoint u v", seen)
    flange = pose_of(matrix(looking_from(0)) @ np.linalg.inv(matrix(HAND_EYE)))
    write_table("flange.csv", "time qx qy qz qw east y z", [[5, *flange]])
    return f"seen.csv --objects {OBJECTS_FILE} --rig rig.yaml"


def test_a_measured_rig_needs_only_the_arms_poses_and_the_advice_on_them_works(
    folder, capsys, caplog
):
    pose = {"parent": "flange", "xyz": list(HAND_EYE[4:]), "xyzw": list(HAND_EYE[:4])}
    command = write_measured_rig(folder, pose)
    for options, advice in ("", "from --poses"), ("--poses flange.csv", "--column poses.x="):
        assert main(["pose", *command.split(), *options.split()]) == Exit.INPUT
        assert advice in capsys.readouterr().err
    (row,) = results(f"{command} --poses flange.csv --column poses.x=east")
    assert (holds(row), caplog.text) == (True, "")


def test_a_fixed_measured_camera_does_not_use_the_arms_poses(folder, caplog):
    pose = {"xyz": list(looking_from(0)[4:]), "xyzw": list(looking_from(0)[:4])}
    assert holds(*results(f"{write_measured_rig(folder, pose)} --poses flange.csv"))
    assert "--poses is not used" in caplog.text


def test_a_wrist_camera_in_a_bag(capsys, caplog):
    write_wrist_bag(silent=[2])
    write_table("truth.csv", "time_ns qx qy qz qw x y z", [[START + 3000 * MS, *TRUTH]])
    moving = f"{ERRORS} --speed 0.2 --turn-rate 0.2 --keep-views 3 --truth truth.csv --json"
    first, _, stale, last = results(f"bag {BOX} --frame base_link {moving}")
    assert holds(first)
    assert holds(last)
    assert reach(last) < reach(first) / 2
    assert (stale["status"], "is stale" in stale["reason"]) == ("INVALID", True)
    assert json.loads(capsys.readouterr().out)["truth_inside"] == 1
    assert "camera poses missing: 1." in caplog.text


def test_two_cameras_in_one_bag_are_matched_by_stamp_however_late_they_were_recorded():
    rig, _ = read_rig_file("rig.yaml")
    with write_bag("bag") as bag:
        for name, offset, delay in ("front", 0, 0), ("side", 5 * MS, 3000 * MS):
            for stamp in range(START + offset, START + 300 * MS, 100 * MS):
                seen = seen_from(rig.cameras[name].pose, noise=1.5)
                message = detections_message(make, header_message(make, stamp, name), [seen])
                bag.write(f"{name}/detections", stamp + delay, message)
    rows = results(f"bag {BOX} --rig rig.yaml")
    assert [(row["keypoints_used"], holds(row)) for row in rows] == [("16", True)] * 3


def test_depth_in_a_bag_and_a_hand_eye_pose_in_the_file(folder):
    write_wrist_bag(depth=True)
    pose = {"parent": "flange", "xyz": list(HAND_EYE[4:]), "xyzw": list(HAND_EYE[:4])}
    camera = {
        "pose": pose,
        "position_error": 0,
        "rotation_error": 0,
        "speed": 0.1,
        "turn_rate": 0.1,
    }
    rig = {"frame": "base_link", "cameras": {"wrist": camera | {"depth": {"error": "3 mm"}}}}
    (folder / "rig.yaml").write_text(yaml.safe_dump(rig))
    assert all(holds(row) and reach(row) < 0.007 for row in results(f"bag {BOX} --rig rig.yaml"))


def test_a_fixed_camera_with_and_without_depth_files(folder):
    pose = looking_from(0)
    write_table(
        "a.csv",
        "time model keypoint u v",
        [[5, "box", i, *p] for i, p in enumerate(pixels_of(pose))],
    )
    numbers = " ".join(f"{x:.12f}" for x in (*pose[4:], *pose[:4]))
    (plain,) = results(
        f"a.csv {BOX} --camera camera.yaml --frame base {ERRORS} --camera-pose {numbers}"
    )
    cv2.imwrite("5.png", np.nan_to_num(10_000 * depth_from(pose)).astype(np.uint16))
    write_table("depth.csv", "time image", [[5, "5.png"]])
    camera = {
        "pose": {"xyz": list(pose[4:]), "xyzw": list(pose[:4])},
        "position_error": 0.001,
        "rotation_error": 0.001,
        "depth": {"error": [0.001, 0, 0.002], "scale": "0.1 mm", "images_file": "depth.csv"},
    }
    (folder / "rig.yaml").write_text(yaml.safe_dump({"frame": "base", "cameras": {"a": camera}}))
    (deep,) = results(f"a.csv {BOX} --camera camera.yaml --rig rig.yaml")
    assert holds(plain)
    assert holds(deep)
    assert reach(deep) < reach(plain) / 2


@pytest.mark.slow
@pytest.mark.parametrize(
    ("command", "cause"),
    [
        ("bag --frame base_link", "--position-error and --rotation-error"),
        (f"bag --frame base_link {ERRORS}", "state its speed"),
        (f"bag --frame base_link {ERRORS} --speed 1", "both --speed and --turn-rate"),
        (f"bag --frame bsae_link {ERRORS}", "The frames are base_link, flange"),
        ("bag --keep-views 3", "name the frame"),
        ("bag --readout-time 0.03", "needs the speeds of what moves"),
        ("bag --readout-time 0.03 --speed 1 --turn-rate 0", "needs min_range"),
        ("bag --stamp-error 0.03", "name the frame"),
        (f"bag --frame base_link {ERRORS} --depth-scale 1", "without --depth-error"),
        (f"bag --frame base_link {ERRORS} --camera-pose 0 0 0", "X Y Z ROLL PITCH YAW"),
        (f"bag --frame base_link {ERRORS} --keep-views 2 --jobs 2", "drop --jobs"),
        ("bag --rig rig.yaml --poses front.csv", "--poses cannot serve several cameras"),
        ("bag --rig rig.yaml --speed 1", "--speed belongs in that file"),
        ("bag --rig rig.yaml", "no topic 'front/detections'"),
        ("front.csv --rig rig.yaml", "2 inputs in this order: front, side"),
        (f"front.csv --camera camera.yaml --frame base {ERRORS}", "needs --camera-pose"),
        (f"front.csv --frame base {ERRORS} --camera-pose 0 0 0 90 0 90", "in degrees?"),
    ],
)
def test_what_is_missing_is_named(command, cause, capsys):
    write_wrist_bag()
    assert main(["pose", *command.split(), *BOX.split()]) != 0
    assert cause in "".join(capsys.readouterr())


@pytest.mark.slow
def test_the_real_wrist_camera(folder, caplog):
    """Every third row and column of dots. The result holds the grid's pose in the joint fit."""
    data = json.loads(shared("data/wrist_camera/views.json").read_text())
    views, ids = data["views"], [10 * y + x for y in (0, 3, 6, 9) for x in (0, 3, 6, 9)]
    grid = {"unit": "m", "keypoints": views[0]["points"]}
    (folder / "grid.yaml").write_text(yaml.safe_dump({"objects": {"grid": grid}}))
    dots = [[time, id, *view["pixels"][id]] for time, view in enumerate(views) for id in ids]
    write_table("dots.csv", "time keypoint u v", dots)
    poses = [[time, *pose_of(np.array(view["base_T_flange"]))] for time, view in enumerate(views)]
    write_table("flange.csv", "time qx qy qz qw x y z", poses)
    rows = results("dots.csv --rig wrist_rig.yaml --objects grid.yaml --radius 4 --keep-views 4")
    assert holds(rows[-1], np.array(data["Y"])[:3, 3])
    assert reach(rows[-1]) < reach(rows[0]) / 2
    assert not caplog.text
