"""The least radius of a detection, between the true errors above and a proof below."""

import numpy as np
import pytest
from support.scenes import CAMERA, random_scene

from sme_ros.pose import Camera, Detection, InputError, Keypoint
from sme_ros.pose.evaluation import in_camera_frame
from sme_ros.pose.objects import ObjectModel
from sme_ros.pose.radius import RadiusFit

CAMERAS = {
    "pinhole": Camera.raw(CAMERA),
    "barrel": Camera.raw(CAMERA, [-0.3, 0.1, 0.002, -0.001, 0]),
    "fisheye": Camera.raw(CAMERA, [-0.01, 0.04, -0.04, 0.007], distortion_model="equidistant"),
    "right": Camera.rectified(np.column_stack([CAMERA, [-72, 0, 0]])),
}


def fit(points, pixels, camera=CAMERAS["pinhole"], max_outliers=0):
    keypoints = tuple(Keypoint(id, *pixel) for id, pixel in enumerate(pixels))
    model = ObjectModel("thing", dict(enumerate(points)))
    return RadiusFit.of(Detection("thing", 0, keypoints), model, camera, max_outliers)


@pytest.mark.parametrize("thickness", [0.1, 0.0])
@pytest.mark.parametrize(("seed", "camera"), list(enumerate(CAMERAS.values())), ids=CAMERAS)
def test_it_is_under_the_true_error_and_a_little_less_is_empty(seed, camera, thickness):
    scene = random_scene(seed, extent=(0.1, 0.1, thickness))
    errors = np.random.default_rng(seed).normal(size=(9, 2))
    pixels = camera.project(in_camera_frame(scene.truth, scene.points)) + errors
    found = fit(scene.points, pixels, camera)
    assert 0.9 * found.radius <= found.proved_too_small() < found.radius
    assert found.radius <= np.hypot(*errors.T).max()


def test_two_pixels_for_one_point_need_half_their_distance():
    scene = random_scene(0, radius=1e-9)
    pixels = np.vstack([scene.pixels, scene.pixels[0] + [3, 4]])
    assert fit([*scene.points, scene.points[0]], pixels).radius == pytest.approx(2.5, rel=1e-3)


@pytest.mark.parametrize("strays", [[3], [0, 5]])
def test_a_budget_sets_stray_keypoints_aside(strays):
    scene = random_scene(1, radius=1.0).with_outliers(strays, shift=40)
    assert fit(scene.points, scene.pixels, max_outliers=len(strays) - 1).radius > 5
    assert fit(scene.points, scene.pixels, max_outliers=len(strays)).radius < scene.radii.max()


def test_degenerate_keypoints_are_refused():
    scene = random_scene(0)
    with pytest.raises(InputError, match="fewer than 5 keypoints"):
        fit(scene.points[:4], scene.pixels[:4], max_outliers=1)
    with pytest.raises(InputError, match="no pose was found"):
        fit(np.ones((9, 3)), scene.pixels)
