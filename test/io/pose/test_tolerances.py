import math

import pytest
from support.scenes import CAMERA, random_scene

from sme_ros.io.pose.objects import read_objects, write_objects
from sme_ros.pose import Camera, Detection, InputError, Keypoint, PoseEstimator

SCENE = random_scene(0, radius=1.0)


def read(tmp_path, tolerance):
    path = tmp_path / "objects.yaml"
    path.write_text(
        f"objects:\n  mug:\n    unit: mm\n    keypoints: {(1000 * SCENE.points).tolist()}\n"
        f"    points: {{handle: [0, 65, 50]}}\n    tolerance: {tolerance}\n"
    )
    return read_objects(path)


def test_a_tolerance_is_in_its_own_units_and_is_written_back(tmp_path):
    models = read(
        tmp_path, "{point: handle, metres: [0.005, .inf, 0.02], degrees: 9, axes: object}"
    )
    write_objects(tmp_path / "again.yaml", models.values())
    for each in (models, read_objects(tmp_path / "again.yaml")):
        tolerance = each["mug"].tolerance
        assert tolerance.limits == pytest.approx([0.005, math.inf, 0.02, math.pi / 20])
        assert tolerance.point == pytest.approx([0, 0.065, 0.05])
        assert (tolerance.point_name, tolerance.axes) == ("handle", "object")


@pytest.mark.parametrize(("metres", "axis"), [(0.1, ""), ([0.1, 0.1, 0.001], "z")])
def test_an_estimate_carries_the_verdict(tmp_path, metres, axis):
    estimator = PoseEstimator(read(tmp_path, f"{{point: handle, metres: {metres}}}"), radius=1.5)
    detection = Detection("mug", 0, tuple(Keypoint(i, *p) for i, p in enumerate(SCENE.pixels)))
    estimate = estimator.estimate(detection, Camera.raw(CAMERA))
    assert (estimate.verdict.within, estimate.verdict.axis) == (not axis, axis)
    assert estimate.verdict.center.tolist() == estimate.result.points[0].center.tolist()


@pytest.mark.parametrize(
    ("tolerance", "cause"),
    [
        ("{point: handel, metres: 1}", "Did you mean 'handle'"),
        ("{meters: 1}", "Did you mean 'metres'"),
        ("{metres: [1, 2]}", "one distance or three"),
        ("{metres: [1]}", "one distance or three"),
        ("{metres: 0}", "positive"),
        ("{degrees: 1, radians: 1}", "not both"),
        ("{radians: 5}", "degrees"),
        ("{point: handle}", "must limit"),
        ("0.005", "keys with values"),
    ],
)
def test_a_bad_tolerance_is_refused_with_its_line(tmp_path, tolerance, cause):
    with pytest.raises(InputError, match=f"objects.yaml.*6.*{cause}"):
        read(tmp_path, tolerance)
