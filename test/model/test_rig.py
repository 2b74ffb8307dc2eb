"""The limits of a keypoint hold wherever in its region it truly is, and however it moves."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from sme_ros.model.rig import DepthSensor, RollingShutter, Speeds, depth_change, drift
from sme_ros.pose import (
    BoundType,
    Box,
    Camera,
    Detection,
    Ellipse,
    Keypoint,
    ObjectModel,
    PoseEstimator,
)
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


def test_protrusion_moves_only_the_near_limit():
    sensor = DepthSensor((0, 0, 0), protrusion=0.1)
    assert span(sensor, wall(2.0)) == pytest.approx((1.9, 2), abs=1e-5)


@pytest.mark.parametrize("value", [500.0, 0.5])
def test_floats_take_a_stated_scale_unless_they_can_only_be_metres(value):
    sensor = DepthSensor((0, 0, 0), float_scale=0.001)
    assert span(sensor, wall(value)) == pytest.approx((0.5, 0.5), abs=1e-5)


def test_a_far_background_does_not_turn_metres_into_millimetres():
    image = wall(0.5)
    image[:, ::2] = 12.0
    sensor = DepthSensor((0, 0, 0), float_scale=0.001)
    assert span(sensor, image) == pytest.approx((0.5, 12), abs=1e-4)


@pytest.mark.slow
@pytest.mark.parametrize("kind", [BoundType.DISC, BoundType.BOX, BoundType.ELLIPSE])
def test_a_widened_region_and_depth_hold_a_keypoint_that_moves_at_the_stated_speeds(kind):
    """The keypoint starts on its region's rim, anywhere in a wide field, and all speeds add."""
    random, camera = np.random.default_rng(0), Camera.raw([[400, 3, 320], [0, 500, 240], [0, 0, 1]])
    used = []
    for _ in range(300):
        lever, start = random.normal(0, 0.1, 3), np.append(random.uniform(-0.4, 0.4, 2), 0.5)
        way, spin = (v / np.linalg.norm(v) for v in random.normal(size=(2, 3)))
        travel = 0.03 * (0.2 + 0.1 + 0.5 * np.linalg.norm(lever))
        end = Rotation.from_rotvec(0.03 * 0.8 * spin).apply(start + travel * way)
        stated = Keypoint(0, 0, 0, 1, kind, 3.0, 0.5, 0.7)
        offset = 5 * random.normal(size=2)
        while not is_within(offset, stated.stated_region()):
            offset *= 0.97
        u, v = camera.project(start) - offset
        nearest = np.linalg.norm(start) - travel
        shutter = RollingShutter(Speeds(0.2, 0.8), Speeds(0.1, 0.5), nearest, readout_time=0.03)
        estimator = PoseEstimator({"a": ObjectModel("a", {0: lever})})
        detection = Detection("a", 0, (replace(stated, u=u, v=v),))
        seen = replace(estimator, shutter=shutter).observe(detection, camera)
        assert is_within(camera.project(end) - (u, v), seen.radii[0])
        plain = estimator.observe(detection, camera)
        for depth in start[2], end[2]:
            assert abs(end[2] - start[2]) <= depth_change(
                plain, shutter, 0.03, 0, np.array([depth])
            )
        moved = np.linalg.norm(camera.project(end) - camera.project(start))
        used.append(moved / drift(plain, shutter, 0.03, 0)[0])
    assert max(used) > 0.8
