"""Other detectors' messages, with corners from the real AprilTag library."""

from types import SimpleNamespace as Message

import cv2
import numpy as np
import pytest

pytest.importorskip("pyapriltags")

from scipy.spatial.transform import Rotation
from support import tags
from support.shared import ROOT

from sme_ros.io.images import is_rectified_topic, to_image
from sme_ros.io.pose.detectors import DETECTORS
from sme_ros.io.pose.objects import read_models
from sme_ros.pose import Camera, InputError, PoseEstimator

APRILTAG = DETECTORS["apriltag_msgs/msg/AprilTagDetectionArray"]
TAGSLAM = DETECTORS["apriltag_msgs/msg/ApriltagArrayStamped"]
YOLO = DETECTORS["yolo_msgs/msg/DetectionArray"]
MODELS = read_models(ROOT / "config/objects.yaml", ["36h11:0.08, Standard41h12:0.08"])
POSE = tags.pose((30, -20, 70), (0.02, -0.01, 0.45))


def points(rows):
    return [Message(x=x, y=y) for x, y in rows]


@pytest.mark.parametrize("family", ["tag36h11", "tagStandard41h12"])
def test_apriltag_ros_corners_give_the_truth_and_its_own_frame(family):
    (found,) = tags.apriltag_detections(tags.photograph(tags.tag(5, POSE, 0.08, family)), family)
    message = Message(detections=[Message(family=family, id=5, corners=points(found.corners))])
    (detection,), ignored = APRILTAG.convert(message, MODELS)
    assert (detection.model, detection.instance, ignored) == (family, 5, ())
    assert np.abs(detection.pixels() - tags.project(0.08 * tags.CORNERS, POSE)).max() < 0.15

    result = PoseEstimator(MODELS, radius=0.25).estimate(detection, Camera.raw(tags.K)).result
    assert result.rotation.contains(POSE[:4])
    assert result.translation.contains(POSE[4:])
    # apriltag_ros solves for its corners against (-, -), (+, -), (+, +), (-, +).
    theirs = cv2.solvePnP(0.08 * tags.CORNERS, found.corners, tags.K, None)[1]
    assert result.rotation.contains(Rotation.from_rotvec(theirs.ravel()).as_quat())


def test_apriltags_of_other_families_are_counted():
    square = points([(0, 9), (9, 9), (9, 0), (0, 0)])
    strangers = [("tag25h9", 1), ("tag36h11", -1), ("no family", 0)]
    message = Message(detections=[Message(family=f, id=id, corners=square) for f, id in strangers])
    detections, ignored = APRILTAG.convert(message, MODELS)
    assert (detections, [each.kind for each in ignored]) == ((), ["unknown tags"] * 3)


@pytest.mark.parametrize(("detector", "first"), [("mit", (10, 30)), ("", (9.5, 29.5))])
def test_tagslams_two_detectors_differ_by_half_a_pixel(detector, first):
    corners = points([(10, 30), (30, 30), (30, 10), (10, 10)])
    message = Message(apriltags=[Message(family=detector, id=3, bits=6, corners=corners)])
    (detection,) = TAGSLAM.convert(message, MODELS).detections
    assert (detection.model, detection.pixels()[0]) == ("tag36h11", first)


def yolo(name, track, *ids):
    keypoints = [Message(id=id, point=Message(x=10.0 * id, y=5.0), score=0.75) for id in ids]
    return Message(class_name=name, id=track, keypoints=Message(data=keypoints))


def test_yolo_counts_keypoints_from_one():
    seen = [yolo("box", "", 1, 3, 8), yolo("person", "", 1), yolo("box", ""), yolo("box", "", 2)]
    (first, second), ignored = YOLO.convert(Message(detections=seen), MODELS)
    assert [(k.id, k.u, k.v, k.confidence) for k in first.keypoints] == [
        (0, 10, 5, 0.75),
        (2, 30, 5, 0.75),
        (7, 80, 5, 0.75),
    ]
    assert (first.instance, second.instance) == (0, 1)
    assert ignored == (("unknown classes", "person"), ("objects without keypoints", "box"))
    tracked = YOLO.convert(Message(detections=[yolo("box", "41", 1)]), MODELS)
    assert tracked.detections[0].instance == 41
    with pytest.raises(InputError, match="from 1"):
        YOLO.convert(Message(detections=[yolo("box", "", 0, 1)]), MODELS)


def test_a_keypoint_that_yolo_clipped_to_the_image_is_unseen():
    message = Message(detections=[yolo("box", "", 1, 8)])
    (detection,) = YOLO.convert(message, MODELS, (80, 60)).detections
    assert [keypoint.confidence for keypoint in detection.keypoints] == [0.75, 0]


def test_topics_that_are_named_as_rectified():
    assert all(map(is_rectified_topic, ["image_rect", "/a/image_rect_color/compressed", "/rect/x"]))
    assert not any(map(is_rectified_topic, ["/direct/image_raw", "/unrectified/image", "image"]))


def test_compressed_images():
    def compressed(image, format):
        return Message(format=format, data=cv2.imencode(".png", image)[1].tobytes())

    colour = np.full((4, 4, 3), (10, 20, 30), np.uint8)
    mosaic = np.tile(np.array([[30, 20], [20, 10]], np.uint8), (2, 2))
    assert (to_image(compressed(colour, "rgb8; png compressed bgr8")) == colour).all()
    assert (to_image(compressed(mosaic, "bayer_rggb8; png compressed ")) == colour).all()
    assert (to_image(compressed(np.full((4, 4), 200 << 4, np.uint16), "png")) == 200).all()
    for data in (b"", b"\xff\xd8 not a JPEG"):
        with pytest.raises(InputError, match="'jpeg': this is not an image"):
            to_image(Message(format="jpeg", data=data))


def test_an_image_with_its_colour_in_a_plane():
    data = bytes([235] * 8 + [128] * 4)
    image = to_image(Message(encoding="nv12", width=4, height=2, step=4, data=data))
    assert image.shape == (2, 4, 3)
    assert (image == 255).all()
