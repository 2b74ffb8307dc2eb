"""A flat target's two poses."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.spatial.transform import Rotation
from support.scenes import CAMERA, holds, project, random_scene

from sme_ros.geometry import RotationBall
from sme_ros.pose import CertificateError, View, enclose_pose, enclose_views, sample_poses
from sme_ros.verify.pose.conclusions import rules_out_flip
from sme_ros.verify.pose.views import MultiViewInput

GRID = 0.1 * np.array([(x, y, 0) for x in (-1, 0, 1) for y in (-1, 0, 1)])
CORNERS = 0.04 * np.array([[1, 1, 0], [1, -1, 0], [-1, -1, 0], [-1, 1, 0]])


def tilted(angle, distance):
    return np.append(Rotation.from_euler("y", angle).as_quat(), [0, 0, distance])


def enclose(angle, distance, radius=0.7):
    return enclose_pose(CORNERS, project(CORNERS, tilted(angle, distance)), radius, CAMERA)


@pytest.mark.slow
def test_a_far_tag_has_a_mode_for_each_tilt():
    result = enclose(0.7, 2.0)
    assert len(result.modes) == 2
    assert not result.flip_ruled_out
    owners = [[holds(mode, tilted(angle, 2.0)) for mode in result.modes] for angle in (0.7, -0.7)]
    assert sorted(owners) == [[False, True], [True, False]]
    assert all(mode.rotation.radius < result.rotation.radius / 3 for mode in result.modes)
    poses = sample_poses(CORNERS, project(CORNERS, tilted(0.7, 2.0)), 0.7, CAMERA, 200)
    assert all(any(holds(mode, pose) for mode in result.modes) for pose in poses)
    result.certificate.check()


def test_a_near_tag_has_no_flip():
    result = enclose(0.7, 0.4)
    assert result.flip_ruled_out
    assert result.modes == ()
    assert not holds(result, tilted(-0.7, 0.4))


@pytest.mark.parametrize("angle", [0.0, 0.15])
def test_two_poses_that_are_joined_are_neither_modes_nor_ruled_out(angle):
    result = enclose(angle, 2.0)
    assert holds(result, [tilted(turn, 2.0) for turn in np.linspace(-angle, angle, 5)])
    assert (result.modes, result.flip_ruled_out) == ((), False)


@pytest.mark.parametrize("angle", [0.0, 0.7])
@pytest.mark.parametrize("spare", [0, 1])
def test_wrong_measurements_do_not_decide_the_flip(angle, spare):
    """A target that faces the camera is its own mirror image, wherever an outlier lies."""
    pixels = project(GRID, tilted(angle, 0.6))
    wrong = np.vstack([[630, 470], pixels[1:]])
    result = enclose_pose(GRID, wrong, 0.5, CAMERA, max_outliers=1 + spare)
    assert (result.outliers, result.flip_ruled_out) == ((0,), angle > 0)

    views = [View(GRID, pixels + shift, 0.5, CAMERA) for shift in (150, 0, 0, 0, 0)]
    result = enclose_views(views, max_bad_views=1 + spare)
    assert (result.bad_views, result.flip_ruled_out) == ((0,), angle > 0)


def test_measurements_that_only_may_be_wrong_do_not_decide_the_flip():
    pixels, ball = project(GRID, tilted(0, 0.6)), RotationBall([0, 0, 0, 1], 0.03)
    one = View(GRID, np.vstack([[630, 470], pixels[1:]]), 0.5, CAMERA).placed.keypoints
    assert [rules_out_flip(one, ball, (), budget) for budget in (0, 1)] == [True, False]

    views = [View(GRID, pixels + shift, 0.5, CAMERA) for shift in (150, 0, 0)]
    assert not rules_out_flip(MultiViewInput.checked(views, None, 1), ball, (), 1)

    turned = View(GRID, pixels, 0.5, CAMERA, tilted(0.1, 0), rotation_error=0.1)
    assert not rules_out_flip(MultiViewInput.checked([turned], None, 0), ball, (), 0)


def test_a_solid_object_has_no_flip_to_rule_out():
    result = random_scene(0).enclose()
    assert (result.modes, result.flip_ruled_out) == ((), False)


def test_modes_that_touch_are_refused():
    certificate = enclose(0.7, 2.0).certificate
    [stage] = certificate.cells.stages
    boxes = np.stack([stage.roots.boxes[0], stage.roots.boxes[0]])
    stage = replace(stage, roots=replace(stage.roots, boxes=boxes, faces=0 * stage.roots.faces))
    with pytest.raises(CertificateError, match="two modes touch"):
        replace(certificate, cells=replace(certificate.cells, stages=(stage,))).check()
