"""`sme noise` on a simulated servo, where short windows exclude the true mass."""

import json
import runpy

import numpy as np
import pytest
from support.shared import ROOT

from sme_ros.cli import main
from sme_ros.io.summary import Exit

pytestmark = pytest.mark.slow

TRUTH = {"mass": 2, "viscous": 8, "load": 3}


@pytest.fixture
def noise(capsys, tmp_path, monkeypatch):
    """Runs the command on the example's log, with a model of the given window."""
    monkeypatch.chdir(tmp_path)
    runpy.run_path(str(ROOT / "examples" / "servo_log.py"))

    def run(timing, *words, exits=Exit.OK, command="noise"):
        model = (ROOT / "examples" / "servo.yaml").read_text().replace("window: 0.02", timing)
        (tmp_path / "servo.yaml").write_text(model)
        arguments = [command, "servo.csv", "--model", "servo.yaml", "--json", *map(str, words)]
        assert main(arguments) == exits
        return json.loads(capsys.readouterr().out)

    return run


def holds_truth(intervals):
    return all(lower <= TRUTH[name] <= upper for name, (lower, upper) in intervals.items())


def test_a_short_window_that_excludes_the_truth_is_warned_of(noise):
    report = noise("window: 0.02", "--margin", 1.2, "--sweep-margins", 2, "-o", "noise.yaml")
    suggested = {each["window"]: each["margins"][0] for each in report["sweep"]}
    assert [window for window, each in suggested.items() if holds_truth(each["intervals"])] == [
        *(0.04, 0.08, 0.16, 0.32)
    ]
    assert suggested[0.02]["status"] == "BOUNDED"
    [warning] = (each for each in report["warnings"] if each.startswith("the interval"))
    assert "of mass" in warning
    assert "no value in common" in warning
    assert "excludes the least-squares fit" in warning
    assert "They agree at a margin of 2" in report["warnings"][-1]
    assert report["sweep"][-1]["least_squares"] == pytest.approx(TRUTH, rel=0.01)

    found = noise("window: 0.02", "--noise", "noise.yaml", command="identify")
    assert not holds_truth(found["intervals"])
    assert found["warnings"] == [f"`sme noise` warned that {each}" for each in report["warnings"]]
    assert warning in found["reason"]


@pytest.mark.parametrize(("window", "margin"), [(0.01, 4), (0.02, 2), (0.16, 2)])
def test_the_default_margin_grows_until_the_evidence_agrees(noise, window, margin):
    timing = f"window: {window}\nstride: 0.01"
    report = noise(timing, "--sweep-windows", 0.16, "-o", "noise.yaml")
    found = noise(timing, "--noise", "noise.yaml", command="identify")
    assert report["margin"] == margin
    assert holds_truth(found["intervals"]) == (window > 0.01) == (not found["warnings"])


def test_long_windows_agree_and_match_identify(noise):
    timing = "window: 0.16\nstride: 0.02"
    report = noise(timing, "--sweep-windows", 0.001, 0.32, "--sweep-margins", "-o", "noise.yaml")
    assert not [each for each in report["warnings"] if "one half" not in each]
    assert [each["window"] for each in report["sweep"]] == [0.16, 0.32]
    intervals = noise(timing, "--noise", "noise.yaml", command="identify")["intervals"]
    assert holds_truth(intervals)
    for name, ends in report["sweep"][0]["margins"][0]["intervals"].items():
        assert ends == pytest.approx(intervals[name], abs=1e-4)


def test_the_nominal_bound_is_one_that_holds_them(noise):
    timing, alone = "window: 0.02\nstride: 0.01", ("--sweep-windows", "--sweep-margins")
    report = noise(timing, "--margin", 1.2, "--nominal", *TRUTH.values(), *alone)
    # At the truth, the residual is little more than the mass times four half counts.
    assert report["smallest_bound"][0] < report["nominal_bound"][0] < 1.05 * 2 * 4e-4
    assert any("excludes the nominal" in each for each in report["warnings"])
    found = noise(timing, "--bound", 1.001 * report["nominal_bound"][0], command="identify")
    assert holds_truth(found["intervals"])
    assert "for each of mass" in noise(timing, "--nominal", 1, exits=Exit.INPUT)["error"]


def test_a_glitch_within_the_budget_is_named_and_sets_no_bound(noise):
    timing, alone = "window: 0.16\nstride: 0.16", ("--sweep-windows", "--sweep-margins")
    clean = noise(timing, *alone)["smallest_bound"][0]
    log = np.loadtxt("servo.csv", delimiter=",", skiprows=1)
    log[2040, 2] += 500
    np.savetxt("servo.csv", log, delimiter=",", header="time,position,force", comments="")
    assert noise(timing, *alone)["smallest_bound"][0] > 10 * clean
    report = noise(timing, "--max-outliers", 1, *alone)
    assert report["outlier_times"] == pytest.approx([4.16], abs=0.003)
    assert report["smallest_bound"][0] == pytest.approx(clean, rel=0.1)
    assert holds_truth(report["sweep"][0]["margins"][0]["intervals"])
