import numpy as np
import pytest
from support.shared import ROOT, shared

from sme_ros.demo.datasets import read_starry_night
from sme_ros.io.pose.calibrations import read_calibrations
from sme_ros.pose.calibration import ConformalBound
from sme_ros.pose.evaluation import conformal_score
from sme_ros.status import InputError


@pytest.mark.parametrize(
    ("samples", "coverage", "rank"),
    [(9, 0.9, 9), (19, 0.9, 18), (20, 0.9, 19), (99, 0.55, 55), (1, 0.5, 1), (999, 0.999, 999)],
)
def test_the_score_is_the_finite_sample_quantile(samples, coverage, rank):
    scores = np.random.default_rng(0).permutation(samples) + 1.0
    assert ConformalBound.from_scores(scores, coverage) == ConformalBound(rank, coverage, samples)


def test_each_score_left_out_is_covered_as_often_as_promised():
    scores = np.random.default_rng(1).lognormal(size=37)
    covered = [
        score <= ConformalBound.from_scores(np.delete(scores, index), 0.9).score
        for index, score in enumerate(scores)
    ]
    assert 0.9 <= np.mean(covered) < 0.9 + 1 / 37


@pytest.mark.parametrize(("coverage", "needed"), [(0.9, 9), (0.95, 19), (0.99, 99), (0.7, 3)])
def test_too_few_samples_says_how_many_are_needed(coverage, needed):
    with pytest.raises(InputError, match=f"at least {needed} calibration frames"):
        ConformalBound.from_scores(np.ones(needed - 1), coverage)
    assert ConformalBound.from_scores(np.ones(needed), coverage).samples == needed


def test_frames_that_no_radius_covers_count_against_the_coverage():
    assert ConformalBound.from_scores([*range(1, 19), np.inf], 0.9).score == 18
    with pytest.raises(InputError, match="2 of 19 frames"):
        ConformalBound.from_scores([*range(1, 18), np.inf, np.inf], 0.9)


@pytest.mark.parametrize(
    ("scores", "coverage", "cause"),
    [
        ([1] * 99, 90, "between 0 and 1"),
        ([1] * 99, 1, "between 0 and 1"),
        ([np.nan] * 99, 0.9, "NaN"),
        ([-1] * 99, 0.9, "negative"),
        ([0] * 99, 0.9, "equal the truth"),
    ],
)
def test_bad_input_is_refused(scores, coverage, cause):
    with pytest.raises(InputError, match=cause):
        ConformalBound.from_scores(scores, coverage)


def test_a_surer_keypoint_gets_a_smaller_disc():
    assert ConformalBound(6.0, 0.9, 100).radius(0.5) == 12


@pytest.mark.parametrize(("name", "budget"), [("calibration", 0), ("calibration_v2", 1)])
def test_each_version_of_the_file_opens_with_its_budget(name, budget):
    assert read_calibrations(ROOT / f"test/samples/{name}.yaml")["box"].max_outliers == budget


def test_random_splits_of_starry_night_are_covered_as_promised():
    dataset = read_starry_night(shared("data/starry_night/dataset3.mat"), min_keypoints=4)
    scores = [
        conformal_score(*frame.detections, *dataset.models, frame.camera, *frame.true_poses)
        for frame in dataset.frames
    ]
    random = np.random.default_rng(0)
    splits = (np.array_split(random.permutation(scores), 2) for _ in range(500))
    shares = [np.mean(rest <= ConformalBound.from_scores(own, 0.9).score) for own, rest in splits]
    assert np.mean(shares) == pytest.approx(446 / 495, abs=3 * np.std(shares) / np.sqrt(500))
    assert ConformalBound.from_scores(scores, 0.9).score == pytest.approx(24, abs=0.1)
