"""A keypoint's depth limits hold wherever in its region it truly is."""

import numpy as np
import pytest

from sme_ros.model.rig import DepthSensor
from sme_ros.pose import Box, Ellipse
from sme_ros.pose.evaluation import is_within

EXACT = DepthSensor((0, 0, 0), alignment=0)


def span(sensor, image, pixel=(20.0, 15.0), region=3.0):
    (depth,), (error,) = sensor.limits(image, np.array([pixel]), [region])
    return depth - error, depth + error


def wall(value=2.0, dtype=np.float32):
    return np.full((30, 40), value, dtype)


@pytest.mark.parametrize("region", [0.2, 3.3, Box(4.2, 0.6), Ellipse(6.0, 0.8, 0.6)])
def test_every_pixel_that_could_show_the_keypoint_is_within_its_limits(region):
    random = np.random.default_rng(0)
    size = 6.0 if region != 0.2 else 0.2
    for _ in range(5):
        pixel = np.array([20, 15]) + random.uniform(-1, 1, 2)
        offsets = [o for o in random.uniform(-size, size, (2000, 2)) if is_within(o, region)]
        turns = np.exp(2j * np.pi * random.random(len(offsets)))
        shown = np.round(pixel + offsets + 1.5 * np.c_[turns.real, turns.imag]).astype(int)
        for u, v in np.unique(shown, axis=0):
            image = wall()
            image[v, u] = 0.5
            near, far = span(DepthSensor((0, 0, 0), alignment=1.5), image, pixel, region)
            assert near <= 0.5 < 2 <= far


def test_what_lies_well_outside_the_region_does_not_count():
    image = wall()
    image[12, 23] = image[15, 25] = 9
    assert span(EXACT, image) == pytest.approx((2, 2), abs=1e-5)


@pytest.mark.parametrize("hole", [0, -1, np.nan, np.inf, -np.inf])
def test_a_hole_among_floats_gives_no_limit(hole):
    image = wall()
    image[16, 22] = hole
    assert np.isnan(span(EXACT, image)).all()


@pytest.mark.parametrize("hole", [0, 65535])
def test_a_hole_among_counts_gives_no_limit(hole):
    image = wall(2000, np.uint16)
    assert span(EXACT, image) == pytest.approx((1.999, 2.001), abs=1e-5)
    image[16, 22] = hole
    assert np.isnan(span(EXACT, image)).all()


@pytest.mark.parametrize(
    "pixel", [(2.0, 15.0), (37.0, 15.0), (20.0, 27.0), (-50.0, 15.0), (1e300, 0)]
)
def test_a_region_that_leaves_the_image_gives_no_limit(pixel):
    assert np.isnan(span(EXACT, wall(), pixel)).all()


def test_the_error_grows_with_range_and_occlusion_moves_only_the_far_limit():
    sensor = DepthSensor((0.005, 0.01, 0.002), occlusion=0.1)
    assert span(sensor, wall(2.0)) == pytest.approx((2 - 0.033, 2 + 0.033 + 0.1), abs=1e-5)
