"""Draw examples/tags/photo.jpg, a simulated photograph, and docs/images/tag.png from it."""

import sys

from benchmarks.common import ROOT

sys.path.append(str(ROOT / "test"))

import cv2
import numpy as np
from matplotlib.figure import Figure
from PIL import Image
from support import tags

from sme_ros.geometry import Ellipsoid
from sme_ros.io import drawing
from sme_ros.io.pose.cameras import read_camera
from sme_ros.io.pose.frames import read_image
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


if __name__ == "__main__":
    draw_photo()
    draw_picture()
