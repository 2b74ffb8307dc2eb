"""sme tag, and sme pose on images, videos and other detectors' bags."""

import csv
import json
import re
import subprocess
import sys
from itertools import islice
from pathlib import Path

import cv2
import numpy as np
import pytest
from scipy.spatial.transform import Rotation

pytest.importorskip("pyapriltags")
pytest.importorskip("rosbags")

from rosbags.rosbag2 import Writer
from rosbags.typesys import Stores, get_types_from_msg, get_typestore
from support import tags
from support.shared import ROOT, shared

from sme_ros.cli import main
from sme_ros.geometry import Ellipsoid, RotationBall
from sme_ros.io.bag_writer import make, write_bag
from sme_ros.io.bags import open_bag
from sme_ros.io.images import image_message
from sme_ros.io.messages import header_message
from sme_ros.io.pose.cameras import read_camera
from sme_ros.io.pose.detection_bags import camera_info_message, read_bag_frames
from sme_ros.io.pose.detectors import DEFINITIONS
from sme_ros.io.pose.objects import read_objects
from sme_ros.io.summary import Exit
from sme_ros.pose import InputError, PoseEstimator
from sme_ros.pose.tags import TagDetector, tag_model

OBJECTS = ROOT / "config/objects.yaml"
POSES = [tags.pose((25, 10 * n - 30, 50 * n), (0.02 * n, 0, 0.45)) for n in range(3)]
IMAGES = [tags.photograph(tags.tag(n, pose)) for n, pose in enumerate(POSES)]
TAG = ["--tag", "36h11:0.08", "--radius", 1, "-o", "poses.csv"]
CAMERA = ["--camera", "camera.yaml"]


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    size = "image_width: 640\nimage_height: 480"
    Path("camera.yaml").write_text(f"K: {tags.K.tolist()}\nD: []\n{size}")
    Path("photos").mkdir()
    for name, image in zip(("9.png", "10.JPG", "11.png"), IMAGES, strict=True):
        cv2.imwrite(f"photos/{name}", image)


@pytest.fixture
def sme(capsys):
    def run(*words, exit_code=Exit.OK):
        """The report's data, or the message if the command is expected to stop."""
        assert main([*map(str, words), "--json"]) == exit_code, capsys.readouterr()
        report = json.loads(capsys.readouterr().out)
        return report.get("error", report)

    return run


def rows():
    with open("poses.csv", newline="") as file:
        return list(csv.DictReader(file))


def holds(row, pose):
    def cells(names):
        return [float(row[name]) for name in names]

    shape = [cells(f"shape_{min(a, b)}{max(a, b)}" for a in "xyz") for b in "xyz"]
    ball = RotationBall(cells(("qx", "qy", "qz", "qw")), float(row["rotation_radius"]))
    ellipsoid = Ellipsoid(cells("xyz"), shape)
    return row["status"] == "BOUNDED" and ball.contains(pose[:4]) and ellipsoid.contains(pose[4:])


def assert_all_three_are_bounded():
    assert [(row["model"], int(row["instance"])) for row in rows()] == [
        ("tag36h11", n) for n in range(3)
    ]
    assert all(map(holds, rows(), POSES))


def test_photographs_and_their_overlays(sme):
    cv2.imwrite("blank.png", np.full((480, 640), 99, np.uint8))
    report = sme("pose", "photos", "blank.png", *TAG, *CAMERA, "--overlays", "seen")
    assert (report["frames"], report["frames_without_detections"]) == (4, 1)
    assert_all_three_are_bounded()
    assert [row["image"] for row in rows()] == ["photos/9.png", "photos/10.JPG", "photos/11.png"]
    overlay = cv2.imread("seen/overlay_000000.png")
    u, v = tags.project([[0, 0, 0]], POSES[0])[0].round().astype(int)
    assert np.ptp(overlay[v - 2 : v + 3, u - 2 : u + 3].astype(int), axis=2).max() > 100


@pytest.mark.slow
@pytest.mark.parametrize(
    ("shape", "extent"),
    [
        ("chessboard: {inner_corners: [5, 4], square: 20}", (0.08, 0.06)),
        ("circles: {columns: 5, rows: 4, spacing: 20, orientation: upright}", (0.08, 0.06)),
        ("circles: {columns: 3, rows: 5, spacing: 20, asymmetric: true}", (0.1, 0.08)),
    ],
)
def test_a_printed_grid_is_bounded_in_the_frame_of_its_first_keypoint(sme, shape, extent):
    Path("grid.yaml").write_text(f"objects: {{grid: {{unit: mm, {shape}}}}}")
    sme("tag", "grid", "--objects", "grid.yaml", "-o", "grid.png")
    page = cv2.imread("grid.png", cv2.IMREAD_GRAYSCALE)
    ink = np.argwhere(page[:-280] < 128)[:, ::-1]  # The last 14 mm hold the caption.
    middle = ((ink.min(axis=0) + ink.max(axis=0) + 1) / 2 - np.array(page.shape[::-1]) / 2) / 20_000
    x, y = middle - np.divide(extent, 2)
    cv2.imwrite("grid.png", tags.photograph((page, 1 / 20_000, POSES[1])))
    sme("pose", "grid.png", "--objects", "grid.yaml", *CAMERA, "--radius", 0.3, "-o", "poses.csv")
    assert holds(rows()[0], tags.compose(POSES[1], np.array([1, 0, 0, 0, x, -y, 0])))


def tags_in_rows(ids):
    cells = [np.pad(tags.pattern("tag36h11", id)[0], 2, "edge") for id in ids]
    cells = [each.repeat(7, axis=0).repeat(7, axis=1) for each in cells]
    rows = np.vstack([np.hstack(cells[start : start + 5]) for start in range(0, len(ids), 5)])
    return np.pad(rows, [(0, 480 - rows.shape[0]), (0, 640 - rows.shape[1])], constant_values=255)


def test_tags_that_are_left_out_are_drawn_even_if_none_is_left(sme):
    cv2.imwrite("twins.png", tags_in_rows([4, 4]).astype(np.uint8))
    error = sme("pose", "twins.png", *TAG, *CAMERA, "--overlays", "seen", exit_code=Exit.INPUT)
    assert "tags seen twice" in error
    blue, _, red = cv2.imread("seen/overlay_000000.png")[56, [56, 168]].T.astype(int)
    assert (red > blue + 20).all()


@pytest.mark.slow
def test_no_caption_covers_one_of_many_tags(sme):
    cv2.imwrite("many.png", image := tags_in_rows(range(20)).astype(np.uint8))
    sme("pose", "many.png", *TAG, *CAMERA, "--overlays", "seen")
    is_darkened = cv2.imread("seen/overlay_000000.png").max(axis=2) == 255 // 3
    on_a_tag = cv2.morphologyEx(image, cv2.MORPH_OPEN, np.ones((30, 30))) == 0
    assert len(rows()) == 20
    assert is_darkened.any()
    assert (is_darkened & on_a_tag).sum() < 0.01 * on_a_tag.sum()


def test_the_advice_for_a_board_that_is_not_as_stated(sme):
    sheet, _ = tags.board(4, 4, POSES[1], legacy=True)
    cv2.imwrite("board.png", tags.photograph(sheet))
    board = "unit: mm, family: DICT_4X4_50, charuco: {columns: 4, rows: 4, square: 30, marker: 18}"
    Path("board.yaml").write_text(f"objects: {{b: {{{board}}}}}")
    for command in ["pose", "--radius", 1], ["radius"], ["calibrate"], ["rig"]:
        words = *command, "board.png", "--objects", "board.yaml", *CAMERA
        assert "columns, rows and legacy" in sme(*words, exit_code=Exit.INPUT)


def test_the_tutorials_board_fits_a4(sme):
    page = sme("tag", "board", "--objects", ROOT / "examples/tags/board.yaml", "-o", "board.svg")
    assert page["width"] <= 0.297
    assert page["height"] <= 0.21


def test_a_video(sme):
    video = cv2.VideoWriter("clip.avi", cv2.VideoWriter_fourcc(*"MJPG"), 20, (640, 480))
    for image in IMAGES:
        video.write(np.dstack([image] * 3))
    video.release()
    sme("pose", "clip.avi", *TAG, *CAMERA)
    assert_all_three_are_bounded()
    assert np.diff([float(row["time"]) for row in rows()]) == pytest.approx([0.05, 0.05])


def misleading_info(header, rectified):
    """A CameraInfo that is wrong for the other kind of image."""
    info = camera_info_message(make, header, tags.K, (640, 480))
    (info.k if rectified else info.p)[0] *= 1.2
    return info


@pytest.mark.parametrize("topic", ["cam/image_raw", "cam/image_rect_color/compressed"])
def test_a_bag_of_images(sme, topic):
    with write_bag("bag") as bag:
        for n, image in enumerate(IMAGES, 1):
            header = header_message(make, n * 10**9, "optical")
            bag.write("other/camera_info", n, misleading_info(header, "rect" not in topic))
            bag.write("cam/camera_info", n, misleading_info(header, "rect" in topic))
            message = image_message(make, header, np.dstack([image] * 3))
            if "compressed" in topic:
                fields = {"format": "jpeg", "data": cv2.imencode(".jpg", image)[1].ravel()}
                message = make("sensor_msgs/msg/CompressedImage", header=header, **fields)
            bag.write(topic, n, message)
    sme("pose", "bag", *TAG, "--overlays", "seen")
    assert_all_three_are_bounded()
    assert (rows()[0]["frame_id"], len(list(Path("seen").iterdir()))) == ("optical", 3)


def test_a_bag_from_apriltag_ros(sme):
    store = get_typestore(Stores.ROS2_HUMBLE)
    for name, text in DEFINITIONS.items():
        store.register(get_types_from_msg(text, name))
    array, one, point = (
        store.types[f"apriltag_msgs/msg/{name}"]
        for name in ("AprilTagDetectionArray", "AprilTagDetection", "Point")
    )
    with Writer("bag", version=8) as writer:
        types = {"/camera_info": "sensor_msgs/msg/CameraInfo", "/detections": array.__msgtype__}
        topics = [writer.add_connection(*topic, typestore=store) for topic in types.items()]
        for n, image in enumerate(IMAGES, 1):
            header = header_message(make, n * 10**9, "optical")
            (tag,) = tags.apriltag_detections(image)
            shape = point(*tag.center), [point(*p) for p in tag.corners], tag.homography.ravel()
            seen = [one(family, tag.tag_id, 0, 0, 50, *shape) for family in ("tag36h11", "tag16h5")]
            messages = misleading_info(header, rectified=True), array(header, seen)
            for topic, message in zip(topics, messages, strict=True):
                writer.write(topic, n, store.serialize_cdr(message, topic.msgtype))
    report = sme("pose", "bag", *TAG, "--radius", 0.25)
    assert_all_three_are_bounded()
    assert report["ignored"] == {"unknown tags": 3}
    assert "add --pixels raw" in sme("pose", "bag", *TAG, *CAMERA, exit_code=Exit.INPUT)


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        (["photos", *TAG], "--camera"),
        (["small.png", *TAG, *CAMERA], "small.png: the image is 320 x 240, but the camera"),
        (["photos", "text.png", *TAG, *CAMERA], "text.png: this is not an image"),
        (["text.mp4", *TAG, *CAMERA], "text.mp4: OpenCV finds no frame"),
        (["photos", "text.mp4", *TAG, *CAMERA], "text.mp4: only photographs"),
        (["photos", "--tag", "DICT_5X5_50:0.08", *CAMERA], "no detection. Is the family right"),
        (["photos", "--objects", OBJECTS, *CAMERA], "Left out 3 unknown tags: tag36h11 0"),
        (["photos", "--objects", ROOT / "test/samples/objects.yaml", *CAMERA], "made of tags"),
        (["photos", *TAG, "--tag", "tag36h11:0.1", *CAMERA], "tag36h11 is given twice"),
    ],
)
def test_bad_input_names_its_cause(sme, words, cause):
    cv2.imwrite("small.png", IMAGES[0][::2, ::2])
    for name in ("text.png", "text.mp4"):
        Path(name).write_text("no picture")
    assert cause in sme("pose", *words, exit_code=Exit.INPUT)
    assert not Path("poses.csv").exists()


def test_no_objects_is_a_wrong_command_line(sme):
    assert "give --tag" in sme("pose", "photos", *CAMERA, exit_code=Exit.USAGE)


def objects_file(text):
    Path("objects.yaml").write_text(f"objects:\n  thing: {{unit: cm, family: 36h11, {text}}}")
    return "objects.yaml"


def test_a_bundles_rotations_agree():
    turn = Rotation.from_euler("z", 90, degrees=True) * Rotation.from_euler("x", 90, degrees=True)
    for key, value in {
        "rpy_deg": [90, 0, 90],
        "xyzw": [0.5, 0.5, 0.5, 0.5],
        "rotation_vector": turn.as_rotvec().tolist(),
    }.items():
        file = objects_file(f"tags: {{3: {{size: 2, position: [5, 0, 0], {key}: {value}}}}}")
        bottom_right = read_objects(file)["thing"].keypoints[13]
        assert bottom_right == pytest.approx([0.05, 0.01, -0.01])


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("tags: {587: {size: 2}}", "has no tag 587"),
        ("tags: {1: {size: 2}, 2: {size: 2}}", "give its `position`"),
        ("tags: {1: {size: 2, xyzw: [0, 0, 0, 2]}}", "length 1"),
        ("tags: {1: {size: 2, xyzw: [0, 0, 0, 1], rpy_deg: [0, 0, 0]}}", "rotation once"),
        ("tags: {1: {size: 2}}}\n  b: {unit: m, family: 36h11, tags: {1: {size: 1}}", "be both"),
        ("tags: {}", "has no tags"),
        ("keypoints: [[0, 0, 0]]", "goes with `tags`"),
        ("charuco: {columns: 5, rows: 7, square: 2, marker: 3}", "smaller than"),
        ("charuco: {columns: 50, rows: 70, square: 3, marker: 2}", "has no tag 1749"),
    ],
)
def test_bad_objects_are_refused(text, cause):
    with pytest.raises(InputError, match=rf"objects.yaml, line \d.*{cause}"):
        read_objects(objects_file(text))


def test_a_tolerance_is_judged(sme):
    file = objects_file("tags: {0: {size: 8}}, tolerance: {metres: [0.01, 0.01, 0.001]}")
    report = sme("pose", "photos/9.png", "--objects", file, *TAG[2:], *CAMERA)
    (row,) = rows()
    assert (report["with_tolerance"], report["within_tolerance"]) == (1, 0)
    assert (row["within_tolerance"], row["shortfall_axis"]) == ("False", "z")
    assert float(row["shortfall_x"]) == 0 < float(row["shortfall_z"])


def table_of(model, pixels):
    lines = (f"0,{model},{id},{u},{v}" for id, (u, v) in enumerate(pixels))
    Path("seen.csv").write_text("\n".join(["time,model,keypoint,u,v", *lines]))
    return "seen.csv"


def test_a_flip_is_ruled_out_from_near_and_is_a_second_mode_from_far(sme):
    report = sme("pose", "photos/9.png", *TAG, *CAMERA)
    assert (report["flip_ruled_out"], rows()[0]["flip_ruled_out"]) == (1, "True")

    far = tags.pose((0, 45, 0), (0, 0, 1.8))
    table = table_of("tag36h11", tags.project(0.08 * tags.CORNERS, far))
    report = sme("pose", table, *TAG, *CAMERA)
    (row,) = rows()
    assert (report["several_modes"], row["modes"], row["flip_ruled_out"]) == (1, "2", "False")
    modes = [row | {k[6:]: x for k, x in row.items() if k.startswith(f"mode{n}_")} for n in (1, 2)]
    assert sorted(holds(mode, far) for mode in modes) == [False, True]


def test_a_wrong_keypoint_is_named(sme):
    box = read_objects(OBJECTS)["box"]
    pixels = tags.project(box.positions(range(8)), POSES[0])
    pixels[5] += 40
    words = "pose", table_of("box", pixels), "--objects", OBJECTS, *TAG[2:], *CAMERA
    sme(*words, exit_code=Exit.EMPTY)
    assert "5" in rows()[0]["conflict"].split()
    assert sme(*words, "--max-outliers", 1)["proved_outliers"] == 1
    assert rows()[0]["outliers"] == "5"


def test_the_papers_method(sme):
    sme("pose", "photos/9.png", *TAG, *CAMERA, "--method", "grcc-ball", "--order", 2)
    (row,) = rows()
    assert holds(row, POSES[0])
    assert float(row["shape_xx"]) == pytest.approx(float(row["shape_zz"]))


def scanned(name):
    """A sheet at 2 dots a millimetre, by the resolution that its file states."""
    image = pytest.importorskip("PIL.Image").open(name)
    scale = 2 * 25.4 / image.info["dpi"][0]
    grey = np.array(image.convert("L"))
    return cv2.resize(grey, None, fx=scale, fy=scale, interpolation=cv2.INTER_AREA)


@pytest.mark.slow
@pytest.mark.parametrize("family", ["tag36h11", "tag16h5", "tagCircle21h7", "tagStandard41h12"])
def test_a_printed_tag_is_upright_and_true_to_size_for_the_apriltag_library(sme, family):
    sme("tag", f"{family}:0.05", "--id", 7, "-o", "tag.png")
    (tag,) = [t for t in tags.apriltag_detections(scanned("tag.png"), family) if not t.hamming]
    assert tag.tag_id == 7
    millimetres = (tag.corners - tag.center) / 2 * (1, -1)
    assert millimetres == pytest.approx(50 * tags.CORNERS[:, :2], abs=0.1)


@pytest.mark.slow
@pytest.mark.parametrize("family", ["Circle49h12", "Custom48h12", "Standard52h13"])
def test_the_last_tag_of_a_large_family_is_printed_and_found(sme, family):
    model = tag_model(f"{family}:0.03")
    sme("tag", f"{family}:0.03", "--id", model.family.count - 1, "-o", "tag.png")
    (detection,) = TagDetector({model.name: model}).detect(scanned("tag.png")).detections
    assert detection.instance == model.family.count - 1
    assert np.ptp(detection.pixels(), axis=0) / 2 == pytest.approx([30, 30], abs=0.1)


def test_a_pdf_has_the_size_of_its_page(sme):
    report = sme("tag", "DICT_4X4_50:80mm", "-o", "tag.pdf")
    box = re.search(rb"/MediaBox \[ 0 0 (\S+) (\S+) ", Path("tag.pdf").read_bytes())
    metres = [float(points) / 72 * 0.0254 for points in box.groups()]
    assert metres == pytest.approx([report["width"], report["height"]])


@pytest.mark.slow
@pytest.mark.parametrize(("name", "flip"), [("dock", -1), ("board", 1)])
def test_a_printed_object_has_its_keypoints_in_place(sme, name, flip):
    model = read_objects(OBJECTS)[name]
    sme("tag", name, "--objects", OBJECTS, "-o", "sheet.png")
    (detection,) = TagDetector({name: model}).detect(scanned("sheet.png")).detections
    expected = 1000 * model.positions(model.keypoints)[:, :2] * (1, flip)
    assert np.ptp(np.array(detection.pixels()) / 2 - expected, axis=0).max() < 0.1


def test_what_cannot_be_printed(sme):
    bent = objects_file("tags: {1: {size: 2, rpy_deg: [30, 0, 0]}}")
    for words, cause in {
        ("36h11:0.08", "--id", 587, "-o", "a.pdf"): "has no tag 587",
        ("36h11:0.08", "-o", "a.jpg"): "must end in",
        ("box", "--objects", OBJECTS, "-o", "a.pdf"): "only keypoints",
        ("thing", "--objects", bent, "-o", "a.pdf"): "not on one sheet",
    }.items():
        assert cause in sme("tag", *words, exit_code=Exit.INPUT)


def test_real_photographs_of_a_board(sme):
    data, objects = shared("data/charuco_flange"), ROOT / "examples/tags/flange_board.yaml"
    files = ["--objects", objects, "--camera", data / "cal_data.yaml"]
    report = sme("pose", data / "0.jpg", data / "15.jpg", *files, "--radius", 2)
    assert report["statuses"]["BOUNDED"] == 2

    view = json.loads((data / "views.json").read_text())["views"][0]
    models = read_objects(objects)
    (detection,) = TagDetector(models).detect(cv2.imread(str(data / "0.jpg"))).detections
    ids = [keypoint.id for keypoint in detection.keypoints]
    assert models["board"].positions(ids) == pytest.approx(np.array(view["points"]), abs=1e-6)
    assert np.array(detection.pixels()) == pytest.approx(np.array(view["pixels"]), abs=0.3)


def test_a_real_ros_1_bag_fits_tagslams_own_block():
    data = shared("data/tagslam/test_15")
    script = [sys.executable, ROOT / "examples/tags/from_tagslam.py", data / "tagslam.yaml"]
    Path("block.yaml").write_bytes(subprocess.run(script, check=True, capture_output=True).stdout)
    models = read_objects("block.yaml")
    camera = read_camera(data / "cameras.yaml", rectified=False, name="cam0")
    with open_bag(data / "tag_detections.bag") as bag:
        topic = bag.topics["/detector_0/tags"]
        frames = read_bag_frames(bag, topic, camera, rectified=False, models=models)
        for frame in islice(frames, 0, None, 80):
            estimate = PoseEstimator(models, radius=4).estimate(*frame.detections, camera)
            assert estimate.status_name == "BOUNDED"
            assert estimate.result.keypoints_used > 4
