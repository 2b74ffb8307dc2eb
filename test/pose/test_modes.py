"""A flat target's two poses."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.spatial.transform import Rotation
from support.scenes import CAMERA, holds, project, random_scene

from sme_ros.pose import CertificateError, enclose_pose, sample_poses

CORNERS = 0.04 * np.array([[1, 1, 0], [1, -1, 0], [-1, -1, 0], [-1, 1, 0]])


def tilted(angle, distance):
    return np.append(Rotation.from_euler("y", angle).as_quat(), [0, 0, distance])


def enclose(angle, distance, radius=0.7):
    return enclose_pose(CORNERS, project(CORNERS, tilted(angle, distance)), radius, CAMERA)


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
