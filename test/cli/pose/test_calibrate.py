"""sme calibrate and sme radius, on a simulated box with known pixel errors."""

import json

import cv2
import numpy as np
import pytest
import yaml
from scipy.spatial.transform import Rotation
from support.shared import ROOT

from sme_ros.cli import main
from sme_ros.io.pose.calibrations import read_calibrations
from sme_ros.io.pose.objects import read_objects
from sme_ros.io.summary import Exit

OBJECTS = ROOT / "config/objects.yaml"
CORNERS = read_objects(OBJECTS)["box"].positions(range(8))
K = np.array([[500.0, 0, 320], [0, 500, 240], [0, 0, 1]])
TURN, SHIFT = np.array([0.4, -0.3, 0.2]), np.array([0.03, -0.05, 0.7])
POSE = np.append(Rotation.from_rotvec(TURN).as_quat(), SHIFT)
TRUTH = ("--truth", "truth.csv")


def record(errors, pose=POSE):
    """A table of the box, whose keypoints miss by `errors`: frames × keypoints, in pixels."""
    true_pixels = cv2.projectPoints(CORNERS, TURN, SHIFT, K, None)[0].reshape(-1, 2)
    angles = np.random.default_rng(0).uniform(0, 2 * np.pi, np.shape(errors))
    with open("detections.csv", "w") as detections, open("truth.csv", "w") as truth:
        print("time,model,keypoint,u,v", file=detections)
        print("time,model,qx,qy,qz,qw,x,y,z", file=truth)
        for time, offsets in enumerate(errors * np.exp(1j * angles)):
            print(time, "box", *pose, sep=",", file=truth)
            for id, offset in enumerate(offsets):
                pixel = true_pixels[id] + [offset.real, offset.imag]
                print(time, "box", id, *pixel, sep=",", file=detections)


@pytest.fixture
def sme(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "camera.yaml").write_text(f"K: {K.tolist()}\nD: []")

    def run(command, *words, exit_code=Exit.OK, text=False):
        inputs = ["detections.csv", "--objects", OBJECTS, "--camera", "camera.yaml"]
        code = main([command, *map(str, [*inputs, *words]), *([] if text else ["--json"])])
        output = capsys.readouterr()
        assert code == exit_code, output
        return output.err + output.out if text else json.loads(output.out)

    return run


def version_of(path):
    with open(path) as stream:
        return yaml.safe_load(stream)["version"]


@pytest.mark.slow
def test_a_budget_is_stored_compared_and_applied(sme):
    record(np.tile([0.5, 12, 0.5, 0.5, 0.5, 1, 0.5, 0.5], (9, 1)))
    report = sme("calibrate", *TRUTH, "--max-outliers", 1, "-o", "one.yaml")
    budgets = report["models"]["box"]["budgets"]
    assert [row["score"] for row in budgets] == pytest.approx([12, 1, 0.5])
    assert budgets[1]["median_largest_semi_axis"] < budgets[0]["median_largest_semi_axis"] / 3
    assert not report["warnings"]

    bound = read_calibrations("one.yaml")["box"]
    assert (bound.score, bound.max_outliers, version_of("one.yaml")) == (pytest.approx(1), 1, 2)
    result = sme("pose", *TRUTH, "--calibration", "one.yaml")
    assert (result["statuses"]["BOUNDED"], result["truth_inside"]) == (9, 9)


def test_with_no_budget_the_file_is_of_version_1(sme):
    record(np.ones((9, 8)))
    sme("calibrate", *TRUTH, "--no-sizes", "-o", "none.yaml")
    assert (version_of("none.yaml"), read_calibrations("none.yaml")["box"].max_outliers) == (1, 0)
    with open("none.yaml") as stream:
        assert "max_outliers" not in stream.read()


def test_a_budget_that_takes_every_keypoint_is_refused(sme):
    record(np.ones((9, 8)))
    error = sme("calibrate", *TRUTH, "--max-outliers", 8, exit_code=Exit.INPUT, text=True)
    assert "no more keypoints than the 8" in error


@pytest.mark.parametrize(
    ("pose", "reading"),
    [
        (POSE[[3, 0, 1, 2, 4, 5, 6]], "the quaternions as w first"),
        (POSE * [1, 1, 1, 1, 1000, 1000, 1000], "the positions as millimetres"),
    ],
)
def test_a_score_as_large_as_the_object_names_its_cause(sme, caplog, pose, reading):
    record(np.full((9, 8), 0.5), pose)
    [warning] = sme("calibrate", *TRUTH, "--no-sizes")["warnings"]
    assert f"Reading {reading} gives a median score of 0.5 px" in warning
    assert warning in caplog.text


def test_inverted_poses_are_refused_with_their_cause(sme):
    inverse = Rotation.from_rotvec(-TURN)
    record(np.full((9, 8), 0.5), np.append(inverse.as_quat(), -inverse.apply(SHIFT)))
    error = sme("calibrate", *TRUTH, exit_code=Exit.INPUT, text=True)
    assert "Reading the poses as the camera's" in error


@pytest.mark.parametrize(("growth", "warnings"), [(1.0, 0), (1.5, 1)])
def test_errors_that_grow_draw_a_warning(sme, growth, warnings):
    half = np.linspace(0.5, 1, 100)[:, None] * np.ones(4)
    record(np.vstack([half, growth * half]))
    report = sme("calibrate", *TRUTH, "--no-sizes")
    assert sum("significantly under 90" in each for each in report["warnings"]) == warnings


def test_the_suggested_radius_is_a_margin_over_a_lower_limit(sme):
    record(np.ones((30, 8)))
    report = sme("radius", "--plot", "radius.png")
    assert 0.8 < report["proved_too_small"] < report["smallest_radius"] < 1.001
    assert report["suggested_radius"] == pytest.approx(
        2 * report["smallest_radius"] + 0.05, abs=0.05
    )
    assert not report["warnings"]
    assert cv2.imread("radius.png") is not None
    assert sme("pose", "--radius", report["smallest_radius"] * 1.001)["statuses"]["EMPTY"] == 0


@pytest.mark.parametrize("errors", [np.ones((5, 4)), np.zeros((5, 8))])
def test_it_says_when_the_data_cannot_tell(sme, errors):
    record(errors)
    text = sme("radius", text=True)
    assert "cannot tell" in text
    assert "lower limit" in text
    assert "--radius" not in text


@pytest.mark.slow
def test_a_stray_keypoint_and_a_short_run_are_pointed_out(sme):
    errors = np.full((20, 8), 0.5)
    errors[7, 2] = 30
    record(errors)
    report = sme("radius")
    assert report["models"]["box"]["time_of_largest"] == 7
    assert "Only 20" in report["warnings"][0]
    assert "--max-outliers" in report["warnings"][1]
    assert sme("radius", "--max-outliers", 1)["smallest_radius"] <= 0.5


def test_three_keypoints_have_no_radius(sme):
    record(np.ones((5, 3)))
    assert "fewer than 4 keypoints" in sme("radius", exit_code=Exit.INPUT, text=True)
