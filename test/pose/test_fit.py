"""The best-fitting pose of a set that holds both flips, against OpenCV and the truth."""

from dataclasses import replace

import cv2
import numpy as np
import pytest
from scipy.spatial.transform import Rotation
from support.near_targets import watched
from support.scenes import CAMERA, project, random_scene

from sme_ros.geometry.rotation import angle_between
from sme_ros.pose import enclose_pose, enclose_views
from sme_ros.pose.fit import best_fit, holds_both_flips


@pytest.mark.parametrize("seed", range(10))
def test_one_view_fits_as_well_as_opencv_does(seed):
    [view] = watched(seed, 1, (0, 0), 2.0).views
    points, pixels = view.model_points, view.pixels
    pose = best_fit(enclose_pose(points, pixels, 1.5, CAMERA))
    _, turns, shifts, _ = cv2.solvePnPGeneric(points, pixels, CAMERA, None, flags=cv2.SOLVEPNP_IPPE)
    ours = np.square(project(points, pose) - pixels).sum()
    for start in zip(turns, shifts, strict=True):
        turn, shift = cv2.solvePnPRefineLM(points, pixels, CAMERA, None, *start)
        theirs = np.append(Rotation.from_rotvec(turn.ravel()).as_quat(), shift)
        assert ours <= 1.001 * np.square(project(points, theirs) - pixels).sum() + 1e-4


@pytest.mark.parametrize("errors", [(0, 0), (0.01, 0.004)])
def test_several_views_on_a_map_fit_near_the_truth_where_the_centre_does_not(errors):
    rig = watched(4, 3, errors, 0.8, spread=0.02).moved([1e7, 5e6, 0])
    result = enclose_views([replace(view, radii=9.0) for view in rig.views])
    assert angle_between(result.rotation.center_xyzw, rig.truth[:4]) > 0.3
    pose = best_fit(result)
    assert angle_between(pose[:4], rig.truth[:4]) < 0.04
    assert np.linalg.norm(pose[4:] - rig.truth[4:]) < 0.02


def test_a_bad_view_is_left_out():
    rig = watched(4, 4, (0, 0), 0.8, spread=0.02)
    views = [replace(view, radii=9.0) for view in rig.views]
    views[1] = replace(views[1], pixels=views[1].pixels[[1, 2, 3, 0]])
    pose = best_fit(enclose_views(views, max_bad_views=1))
    assert angle_between(pose[:4], rig.truth[:4]) < 0.04


def test_other_results_have_no_best_fit():
    near_tag = enclose_views(watched(0, 1, (0, 0), 0.2).views)
    for result in (near_tag, random_scene(0, radius=30.0).enclose(), random_scene(0, 2).enclose()):
        assert not holds_both_flips(result)
        assert best_fit(result) is None
