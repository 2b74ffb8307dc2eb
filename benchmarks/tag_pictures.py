"""Draw examples/tags/photo.jpg, which is simulated, and the pictures of tags in docs/images."""

import subprocess
import sys
from pathlib import Path
from tempfile import TemporaryDirectory

from benchmarks.common import ROOT, shared

sys.path.append(str(ROOT / "test"))

import cv2
import numpy as np
from matplotlib.figure import Figure
from PIL import Image
from support import tags

from sme_ros.geometry import Ellipsoid
from sme_ros.io import drawing
from sme_ros.io.bags import open_bag
from sme_ros.io.images import read_image
from sme_ros.io.pose.cameras import read_camera
from sme_ros.io.pose.detection_bags import read_bag_frames
from sme_ros.io.pose.frames import Frame
from sme_ros.io.pose.image_files import read_image_frames
from sme_ros.io.pose.objects import read_objects
from sme_ros.io.pose.overlay import draw_overlay
from sme_ros.pose import PoseEstimator
from sme_ros.pose.tags import TagDetector, tag_model

PHOTO, PICTURE = ROOT / "examples/tags/photo.jpg", ROOT / "docs/images/tag.png"
CAMERA = read_camera(ROOT / "examples/tags/camera.yaml", rectified=False)
DISTORTION = np.array([-0.1, 0.02, 0, 0, 0])
POSE = tags.pose((20, -32, 0), (0.03, 0.02, 0.7))
MODELS = {"tag36h11": tag_model("36h11:0.08")}


def draw_photo() -> None:
    """The tag on a cube of 14 cm."""

    def face(shade: int, place: list[float]) -> tuple:
        return np.full((1, 1), shade), 0.14, tags.compose(POSE, np.array(place))

    faces = (
        face(190, [-(0.5**0.5), 0, 0, 0.5**0.5, 0, 0.07, -0.07]),
        face(60, [0, 0.5**0.5, 0, 0.5**0.5, 0.07, 0, -0.07]),
        face(120, [0, 0, 0, 1, 0, 0, 0]),
    )
    lens = {"k": CAMERA.matrix, "d": DISTORTION, "size": CAMERA.size}
    photo = tags.photograph(*faces, tags.tag(0, POSE), blur=0.8, noise=1, **lens)
    cv2.imwrite(str(PHOTO), photo, [cv2.IMWRITE_JPEG_QUALITY, 85])


def draw_picture() -> None:
    photo = read_image(PHOTO)
    (detection,) = TagDetector(MODELS).detect(photo).detections
    estimate = PoseEstimator(MODELS, radius=1).estimate(detection, CAMERA)
    position, rotation = estimate.result.translation, estimate.result.rotation
    where, how = drawing.pose_bounds_lines(position, rotation)

    figure = Figure(figsize=(8, 3.9), layout="constrained")
    left, right = figure.subplots(1, 2, gridspec_kw={"width_ratios": (4, 3)})
    left.imshow(draw_overlay(photo, [estimate], CAMERA, MODELS)[..., ::-1], interpolation="bicubic")
    u, v = CAMERA.project(POSE[4:])
    left.set(xlim=(u - 170, u + 210), ylim=(v + 150, v - 165), xticks=[], yticks=[])
    left.set_title(f"Each axis is in its cone: {how}", size=10)

    from_above: Ellipsoid = position.project([0, 2])
    x, z = 1000 * drawing.outline(from_above).T
    right.fill(x, z, color=drawing.BOUND_COLOR, alpha=0.6, label="bound")
    right.plot(*1000 * POSE[[4, 6]], "k+", markersize=9, label="truth")
    right.set(xlabel="to the right (mm)", ylabel="from the camera (mm)")
    right.set_aspect("equal", "datalim")
    right.set_title(f"Seen from above: {where}", size=10)
    right.legend(frameon=False)
    figure.savefig(PICTURE, dpi=110)
    Image.open(PICTURE).convert("RGB").quantize(128, Image.Quantize.FASTOCTREE).save(PICTURE)


def closeup(frame: Frame, models: dict, radius: float) -> np.ndarray:
    """The frame's overlay, in a square round its keypoints."""
    estimator = PoseEstimator(models, radius=radius)
    estimates = [estimator.estimate(detection, frame.camera) for detection in frame.detections]
    overlay = draw_overlay(frame.load_image(), estimates, frame.camera, models)
    pixels = np.vstack([detection.pixels() for detection in frame.detections])
    captions = len(estimates) * overlay.shape[1] // 40
    side = min(int(1.6 * np.ptp(pixels, axis=0).max()), len(overlay) - captions)
    corner = (pixels.min(axis=0) + pixels.max(axis=0) - side) / 2
    left, top = np.clip(corner, (0, captions), np.array(overlay.shape[1::-1]) - side).astype(int)
    square = overlay[top : top + side, left : left + side]
    return cv2.resize(square, (360, 360), interpolation=cv2.INTER_AREA)


def recorded(folder: Path, topic: str, camera: str, models: dict, least: int = 1) -> Frame:
    """The first frame with so many objects, on grey: these bags hold no images."""
    lens = read_camera(folder / "cameras.yaml", rectified=False, name=camera)
    with open_bag(folder / "tag_detections.bag") as bag:
        frames = read_bag_frames(bag, bag.topics[topic], lens, rectified=False, models=models)
        return next(frame for frame in frames if len(frame.detections) >= least).on_grey()


def draw_real_runs(flange: Path, tagslam: Path) -> None:
    board = read_objects(ROOT / "examples/tags/flange_board.yaml")
    camera = read_camera(flange / "cal_data.yaml", rectified=False)
    (photograph,) = read_image_frames([flange / "0.jpg"], camera, board)
    script = [sys.executable, ROOT / "examples/tags/from_tagslam.py"]
    with TemporaryDirectory() as folder:
        file = Path(folder, "block.yaml")
        file.write_bytes(subprocess.check_output([*script, tagslam / "test_15/tagslam.yaml"]))
        block = read_objects(file)
    loose = {"tag36h11": tag_model("36h11:0.15")}
    panels = [
        closeup(photograph, board, 2),
        closeup(recorded(tagslam / "test_15", "/detector_0/tags", "cam0", block), block, 4),
        closeup(
            recorded(tagslam / "test_7", "/quadruple/top_left/tags", "cam2", loose, 6), loose, 1.5
        ),
    ]
    spaced = [np.pad(panel, ((0, 0), (2, 2), (0, 0)), constant_values=255) for panel in panels]
    path = ROOT / "docs/images/tags_real.jpg"
    cv2.imwrite(str(path), np.hstack(spaced), [cv2.IMWRITE_JPEG_QUALITY, 88])


if __name__ == "__main__":
    draw_photo()
    draw_picture()
    if (flange := shared("data/charuco_flange")) and (tagslam := shared("data/tagslam")):
        draw_real_runs(flange, tagslam)
