"""Image messages, and what is drawn on images."""

import math
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest

from sme_ros.geometry import Ellipsoid, RotationBall
from sme_ros.io.drawing import interval_text, wireframe
from sme_ros.io.images import to_image
from sme_ros.io.pose.objects import read_objects
from sme_ros.io.pose.overlay import draw_overlay
from sme_ros.model.camera import Camera
from sme_ros.model.detection import Detection, Keypoint
from sme_ros.pose.estimator import PoseEstimate
from sme_ros.pose.objects import ObjectModel
from sme_ros.share import share_directory
from sme_ros.status import InputError, Status
from sme_ros.verify.pose.keypoints import Box, Ellipse

MODELS = read_objects(share_directory() / "config/objects.yaml")
CAMERA = Camera.raw([[600, 0, 320], [0, 600, 240], [0, 0, 1]])
BLACK = np.zeros((480, 640), np.uint8)


def estimate(region=3.0, pixel=(100, 400), center=(0, 0, 1), radius=0.1, angle=math.pi):
    """One keypoint, and a ball of positions."""
    bounds = SimpleNamespace(
        status=Status.UNBOUNDED,
        translation=Ellipsoid(center, np.eye(3) / radius**2),
        rotation=RotationBall([0, 0, 0, 1], angle),
        points=(),
        modes=(),
    )
    return PoseEstimate(Detection("box", 0, (Keypoint(0, *pixel),)), bounds, "", regions=(region,))


def drawn(item):
    return draw_overlay(BLACK, [item], CAMERA, MODELS)


def test_a_ball_covers_the_disc_that_it_projects_to():
    rows, columns = np.nonzero(drawn(estimate(pixel=(30, 30))).any(axis=2)[120:])
    distances = np.hypot(columns - 320, rows + 120 - 240)
    expected = 600 * math.tan(math.asin(0.1))
    assert distances.max() == pytest.approx(expected, abs=2)
    assert len(distances) == pytest.approx(math.pi * expected**2, rel=0.06)
    assert not BLACK.any()


@pytest.mark.parametrize(
    ("region", "on", "off"),
    [
        (10.0, (6, 8), (10, 10)),
        (Box(20, 10), (20, 10), (10, 20)),
        (Ellipse(50, 5, math.atan2(3, 4)), (40, 30), (-40, 30)),
    ],
)
def test_regions_are_outlined(region, on, off):
    image = drawn(estimate(region))
    assert image[400 + on[1], 100 + on[0]].any()
    assert not image[400 + off[1], 100 + off[0]].any()


@pytest.mark.parametrize(
    "item",
    [
        estimate(center=(0, 0, -1), angle=0.1),
        estimate(center=(0, 0, 0.01), angle=3.0),
        estimate(center=(1e200, 0, 1), radius=1e100),
        estimate(1e300, pixel=(-1e300, 1e300)),
        replace(estimate(pixel=(math.nan, math.inf)), result=None, regions=(), reason="ü" * 999),
        PoseEstimate(Detection("unknown", 0, ()), None, "unknown model"),
    ],
)
def test_any_result_gets_its_caption(item):
    image = draw_overlay(BLACK, [item, item], CAMERA, MODELS)
    assert image[:16].any()
    assert image[16:32].any()


@pytest.mark.parametrize(
    ("points", "edges"),
    [
        (list(MODELS["box"].keypoints.values()), 12),
        ([*MODELS["tag"].keypoints.values(), (0, 0, 0)], 4),
        ([(0, 0, 0), (1, 1, 1), (2, 2, 2)], 0),
        ([(1, 1, 1)] * 4, 0),
        ([(0, 0, 0)], 0),
    ],
)
def test_a_wireframe_has_no_diagonals(points, edges):
    assert len(wireframe(ObjectModel.in_unit("it", "m", dict(enumerate(points))))) == edges


@pytest.mark.parametrize(
    ("lower", "upper", "text"),
    [
        (9.7019, 9.9011, "[9.701, 9.902]"),
        (-2.0001e-6, -1.5001e-6, "[-2.001e-6, -1.500e-6]"),
        (0.0, math.inf, "[0, inf]"),
        (2.5, 2.5, "[2.50, 2.50]"),
    ],
)
def test_intervals_are_rounded_outward(lower, upper, text):
    assert interval_text(lower, upper) == text


def image_of(encoding, rows, width=2):
    data = np.array(rows, np.uint8)
    return SimpleNamespace(
        encoding=encoding,
        height=len(data),
        width=width,
        step=data.shape[1],
        is_bigendian=0,
        data=data.ravel(),
    )


@pytest.mark.parametrize(
    ("message", "bgr"),
    [
        (image_of("bgr8", [[1, 2, 3, 1, 2, 3, 99, 99]] * 2), (1, 2, 3)),
        (image_of("rgba8", [[1, 2, 3, 4] * 2] * 2), (3, 2, 1)),
        (image_of("mono16", [[1, 200] * 2] * 2), (200, 200, 200)),
        (image_of("mono16", [[0x80, 0x0C] * 2] * 2), (200, 200, 200)),  # 12 bits in use
        (image_of("bayer_rggb8", [[30, 20] * 2, [20, 10] * 2] * 2, 4), (10, 20, 30)),
        (image_of("bayer_gbrg8", [[20, 10] * 2, [30, 20] * 2] * 2, 4), (10, 20, 30)),
        (image_of("yuv422", [[128, 235] * 2] * 2), (255, 255, 255)),
    ],
)
def test_encodings(message, bgr):
    image = to_image(message)
    assert image.shape == (message.height, message.width, 3)
    assert (image == bgr).all()


@pytest.mark.parametrize(
    ("message", "cause"),
    [
        (image_of("32FC1", [[0] * 8]), "unknown image encoding '32FC1'"),
        (image_of("bgr8", [[0] * 5]), "cannot be 5 bytes"),
        (image_of("mono8", [[]], 0), "cannot be 0 bytes"),
    ],
)
def test_bad_images_are_refused(message, cause):
    with pytest.raises(InputError, match=cause):
        to_image(message)
