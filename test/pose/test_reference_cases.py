"""The reference cases, whose witnesses were found with no relaxation."""

import numpy as np
import pytest
from support.scenes import holds
from support.shared import load_cases

from sme_ros.pose import Status, View, enclose_pose, enclose_views


def ratios(cases, effort):
    """Volumes and radii over the references', once every witness is seen to be inside."""
    rows = []
    for case in cases:
        if "views" in case:
            result = enclose_views([View(**view) for view in case["views"]], effort)
        else:
            fields = (case[key] for key in ("model_points", "pixels", "radii", "camera_matrix"))
            result = enclose_pose(*fields, effort, case.get("max_range"))
        if "best_misfit" in case:
            assert result.status is Status.EMPTY, case["name"]
            continue
        assert holds(result, case["witnesses"]), case["name"]
        assert not case.get("truth_is_inside") or holds(result, case["truth"]), case["name"]
        assert result.polytope.contains(np.array(case["witnesses"])[:, 4:]).all(), case["name"]
        volume = result.translation.volume / case["translation_volume"]
        rows.append([volume, result.rotation.radius / (case["rotation_radius"] or np.pi)])
    return np.array(rows).T


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["pose_lmo", "pose_starry_night", "pose_chessboard"])
@pytest.mark.parametrize(
    ("effort", "median", "worst", "angle"),
    [("realtime", 1.10, 1.25, 1.03), ("tight", 1.015, 1.05, 1.005)],
)
def test_tightness(kind, effort, median, worst, angle):
    volumes, radii = ratios(load_cases(kind), effort)
    assert np.median(volumes) <= median
    assert volumes.max() <= worst
    assert np.median(radii) <= angle


@pytest.mark.parametrize("kind", ["pose_hard", "pose_lmo_detected"])
@pytest.mark.parametrize(("effort", "worst"), [("realtime", 1.25), ("tight", 1.05)])
def test_hard_geometry(kind, effort, worst):
    volumes, radii = ratios(load_cases(kind), effort)
    assert max(volumes.max(), radii.max()) <= worst


@pytest.mark.slow
@pytest.mark.parametrize(
    ("kind", "rig", "volume", "angle"),
    [
        ("views_lmo", "depth", 1.12, 1.03),
        ("views_lmo", "stereo", 1.12, 1.03),
        ("views_lmo", "video", 1.12, 1.03),
        ("views_lmo", "two_cameras", 1.2, 1.05),
        ("views_lmo", "wrist", 1.2, 1.05),
        ("views_real", "tag_block", 1.12, 1.03),
        ("views_real", "wrist_grid", 1.5, 1.1),
    ],
)
def test_rigs(kind, rig, volume, angle):
    volumes, radii = ratios([case for case in load_cases(kind) if case["rig"] == rig], "realtime")
    assert np.median(volumes) <= volume
    assert np.median(radii) <= angle
