"""The files that the manual's commands name and a clone lacks: public data, and a user's own."""

import shutil
from pathlib import Path

import cv2
import pytest
import yaml

from sme_ros.io.bag_writer import make, write_bag
from sme_ros.io.images import image_message
from sme_ros.io.messages import header_message
from sme_ros.io.pose.cameras import read_camera
from sme_ros.io.pose.detection_bags import camera_info_message
from sme_ros.io.pose.messages import TF_MESSAGE, transform_message
from sme_ros.pose.fusion import Transform
from support.shared import ROOT, shared

PHOTO, CAMERA = ROOT / "examples/tags/photo.jpg", ROOT / "examples/tags/camera.yaml"

# Under the names that their sources give them.
PUBLIC = {
    "dataset3.mat": "starry_night/dataset3.mat",
    "lmo": "lmo",
    "eye-in-hand": "visp/eye-in-hand",
    "data_measured.csv": "dfki_pendulum/control_method_direct_collocation/data_measured.csv",
    "SingleDataFreeSwing_1_Dt_0_0001.mat": "multiarm_pendulum/SingleDataFreeSwing_1_Dt_0_0001.mat",
    "test_set_charuco/images": "charuco_flange",
    "test_set_charuco/cal_data.yaml": "charuco_flange/cal_data.yaml",
    "test_set_10x10": "wrist_camera/test_set_10x10",  # the photographs, which few copies have
    "test_7/": "tagslam/test_7",
    "test_15/": "tagslam/test_15",
    **{
        name: f"kuka_lwr4/{name}" for name in ("run1.csv", "run2.csv", "run3.csv", "kuka_lwr4.urdf")
    },
    **{x: f"tagslam/test_15/{x}" for x in ("tag_detections.bag", "cameras.yaml", "tagslam.yaml")},
}


def provide(words):
    """Put what these words name in the current folder. Skips the test if public data are absent."""
    for word in words:
        for name, source in PUBLIC.items():
            named = word.partition(":")[0] == name or (name[-1] == "/" and word.startswith(name))
            if named and not Path(name).exists():
                Path(name).parent.mkdir(exist_ok=True)
                Path(name).symlink_to(shared(f"data/{source}"))
        if word in OWN and not Path(word).exists():
            OWN[word](word)


def _photographs(name):
    Path(name).mkdir()
    for number in (1, 2):
        shutil.copy(PHOTO, f"{name}/{number}.jpg")


def _video(name):
    image = cv2.imread(str(PHOTO))
    video = cv2.VideoWriter(name, cv2.VideoWriter_fourcc(*"mp4v"), 20, image.shape[1::-1])
    if not video.isOpened():
        pytest.skip("this OpenCV cannot write MPEG-4")
    for _ in range(3):
        video.write(image)
    video.release()


def _bag(name):
    """The photograph from a camera that is 0.1 m forward of base_link and 0.4 m up."""
    pytest.importorskip("rosbags")
    image, header = cv2.imread(str(PHOTO)), header_message(make, 10**9, "optical")
    matrix = read_camera(CAMERA, rectified=False).matrix
    info = camera_info_message(make, header, matrix[:, :3], image.shape[1::-1])
    info.d[:] = yaml.safe_load(CAMERA.read_text())["distortion_coefficients"]["data"]
    mount = Transform("base_link", "optical", None, (0.5, -0.5, 0.5, -0.5, 0.1, 0, 0.4))
    with write_bag(name) as bag:
        bag.write("tf_static", 0, make(TF_MESSAGE, transforms=[transform_message(make, mount)]))
        bag.write("camera/camera_info", 1, info)
        bag.write("camera/image_raw", 2, image_message(make, header, image))


def _copy_of(source):
    return lambda name: shutil.copy(ROOT / source, name)


OWN = {
    "photos": _photographs,
    "clip.mp4": _video,
    "my_bag": _bag,
    "camera.yaml": _copy_of(CAMERA),
    "run.csv": _copy_of("test/samples/log.csv"),
    "robot.yaml": _copy_of("test/samples/system.yaml"),
    "tagslam_rig.yaml": _copy_of("examples/views/tagslam_rig.yaml"),
}
