"""The reference cases, whose witnesses were found with no relaxation."""

import numpy as np
import pytest
from support.scenes import holds
from support.shared import load_cases

from sme_ros.pose import Status, enclose_pose


def ratios(cases, effort):
    """Volumes and radii over the references', once every witness is seen to be inside."""
    rows = []
    for case in cases:
        fields = (case[key] for key in ("model_points", "pixels", "radii", "camera_matrix"))
        result = enclose_pose(*fields, effort, case.get("max_range"))
        if "best_misfit" in case:
            assert result.status is Status.EMPTY, case["name"]
            continue
        assert holds(result, case["witnesses"]), case["name"]
        assert not case.get("truth_is_inside") or holds(result, case["truth"]), case["name"]
        volume = result.translation.volume / case["translation_volume"]
        rows.append([volume, result.rotation.radius / (case["rotation_radius"] or np.pi)])
    return np.array(rows).T


@pytest.mark.parametrize("kind", ["pose_lmo", "pose_starry_night"])
@pytest.mark.parametrize(
    ("effort", "median", "worst", "angle"),
    [("realtime", 1.35, 2, 1.03), ("tight", 1.05, 1.15, 1.005)],
)
def test_tightness(kind, effort, median, worst, angle):
    volumes, radii = ratios(load_cases(kind), effort)
    assert np.median(volumes) <= median
    assert volumes.max() <= worst
    assert np.median(radii) <= angle


@pytest.mark.parametrize("kind", ["pose_hard", "pose_chessboard", "pose_lmo_detected"])
@pytest.mark.parametrize(("effort", "worst"), [("realtime", 4), ("tight", 2)])
def test_hard_geometry(kind, effort, worst):
    cases = load_cases(kind)
    volumes, _ = ratios(
        cases[::4] if (kind, effort) == ("pose_chessboard", "tight") else cases, effort
    )
    assert volumes.max() <= worst
