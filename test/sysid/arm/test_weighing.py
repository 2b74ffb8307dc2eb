"""A payload on a simulated geared arm: load friction, knocks, gains and the correlation bound."""

import json
import pickle
from dataclasses import replace

import numpy as np
import pytest

pytest.importorskip("pinocchio")

from support.arms import (
    BLOCK,
    URDF,
    Block,
    GearedArm,
    columns,
    parameters_of,
    simulated,
    sme,
    sweep,
    with_pauses,
    write_table,
)
from support.shared import ROOT

from sme_ros.io.summary import Exit
from sme_ros.io.sysid.models import read_system
from sme_ros.sysid import InputError, ParameterCertificate, Session, Status

pytestmark = pytest.mark.slow

RATE = {"rate": 40}
TRAINING, WORK = with_pauses(sweep(1)), with_pauses(sweep(1001))
HEAVY = Block(2.7)


def geared():
    return GearedArm(URDF.read_text(), "tool0", seed=1)


def baseline(folder, *options, log="empty.csv", output="other.yaml"):
    arm = ("--urdf", URDF, "--frame", "tool0", "-o", folder / output)
    return sme("baseline", folder / log, *arm, *options)


def pushed(samples, start, seconds, efforts):
    return [
        replace(s, effort=np.add(s.effort, efforts)) if start <= s.time - 1 < start + seconds else s
        for s in samples
    ]


def after(session, samples):
    for sample in samples:
        session.feed(sample)
    return session.estimate()


def assert_holds(report, block, width):
    assert report.result.status is Status.BOUNDED
    lower, upper = np.vstack([report.result.intervals, report.payload.center_of_mass]).T
    truth = np.append(parameters_of(block), block.center)
    assert np.all((lower <= truth) & (truth <= upper))
    assert upper[0] - lower[0] < width


@pytest.fixture(scope="module")
def fitted(tmp_path_factory):
    """A folder with the logs and arm.yaml, and the report of that baseline."""
    folder, arm = tmp_path_factory.mktemp("geared"), geared()
    write_table(folder / "empty.csv", columns(arm.log(TRAINING, 40, **RATE)))
    known = pushed(arm.log(TRAINING, 40, Block(3.0), **RATE), 12, 0.2, [0, 40, 20, 0, 0, 0])
    write_table(folder / "known.csv", columns(known))
    code, report = baseline(folder, "--known", folder / "known.csv", 3, output="arm.yaml")
    assert code == Exit.OK, report
    return folder, report


@pytest.fixture(scope="module")
def model(fitted):
    return read_system(fitted[0] / "arm.yaml")


@pytest.fixture(scope="module")
def loaded():
    return geared().log(WORK, 30, HEAVY, **RATE)


def test_the_baseline_finds_the_load_friction_and_the_gains(fitted):
    report = fitted[1]
    assert (report["warnings"], report["knocks"]) == ([], [])
    true_gains = 1 / (1 + geared().gain_errors)
    for joint, gain in zip(report["joints"].values(), true_gains, strict=True):
        assert abs(gain / joint["gain"] - 1) <= joint["gain_error"]
        assert joint["bound"] < joint["still_bound"] / 3
    for name in ("shoulder_lift", "elbow"):
        assert report["joints"][name]["gain_error"] < 0.04
        assert 0.04 < report["joints"][name]["load_friction"] < 0.08


def test_the_interval_narrows_and_a_saved_state_continues_it(model, loaded):
    session = Session(model)
    early = after(session, loaded[:300])
    assert_holds(early, HEAVY, 1.0)
    resumed, state = Session(model), json.loads(json.dumps(session.to_json()))
    resumed.restore(state)
    assert resumed.estimate().payload.mass == pytest.approx(early.payload.mass, abs=1e-3)
    whole = after(session, loaded[300:])
    assert_holds(whole, HEAVY, min(0.3, 0.8 * np.ptp(early.payload.mass)))
    assert whole.payload.least_squares == pytest.approx(2.7, abs=0.1)
    assert (whole.used > 0.95, "knock" in whole.skipped, whole.warnings) == (True, False, ())
    assert after(resumed, loaded[300:]).payload.mass == pytest.approx(whole.payload.mass, abs=0.01)

    state["weighing"]["correlation"]["gram"] = [[1.0]]
    with pytest.raises(InputError, match="damaged"):
        resumed.restore(state)


def test_the_certificate_holds_the_correlation_bound_and_the_report_names_it(fitted, loaded):
    folder = fitted[0]
    log, proof = write_table(folder / "loaded.csv", columns(loaded[:600])), folder / "proof.jsonl"
    options = ("--model", folder / "arm.yaml", "--certificate", proof, "--plot", folder / "p.png")
    report = sme("identify", log, *options, "--every", 10)[1]
    assert "correlation bound" in report["assumptions"][-1]
    assert report["least_squares_mass"] == pytest.approx(2.7, abs=0.15)
    document = json.loads(proof.read_text().splitlines()[0])["certificate"]
    cases = ParameterCertificate.from_json(document).cases
    rows = np.vstack([case.measurements.table[:, 0] for case in cases])
    of_the_mass = rows[np.abs(rows[:, :10] - np.eye(10)[0]).max(axis=1) < 1e-2]
    assert (of_the_mass[:, -2] + of_the_mass[:, -1]).min() == pytest.approx(
        report["intervals"]["mass"][1], abs=0.005
    )


def test_without_the_gains_errors_or_with_outliers_the_correlation_is_not_used(
    fitted, model, loaded
):
    folder, log = fitted[0], loaded[:600]
    narrow = np.ptp(after(Session(model), log).payload.mass)
    assert baseline(folder)[0] == Exit.OK
    for session in (Session(read_system(folder / "other.yaml")), Session(model, window=250)):
        report = after(session, log)
        assert_holds(report, HEAVY, 2.0)
        assert np.ptp(report.payload.mass) > 1.5 * narrow
    session = Session(model)
    session.set_max_outliers(1)
    assert "is not used" in session.estimate().payload.assumptions[-1]
    assert baseline(folder, "--gain-error", 0.042)[0] == Exit.OK
    assert_holds(after(Session(read_system(folder / "other.yaml")), loaded), HEAVY, 0.55)


def test_a_knock_and_a_change_of_friction_are_no_pick_up(model, loaded):
    arm = geared()
    first = arm.log(WORK, 10, HEAVY, **RATE)
    arm.friction *= 1.1
    log = first + arm.log(WORK, 10, HEAVY, start=10, **RATE)
    log = pushed(pushed(log, 4, 0.3, [30, -30, 10, 5, 0, 0]), 14, 0.1, [0, 30, 0, 0, 0, 0])
    report = after(Session(model), log)
    assert_holds(report, HEAVY, 0.35)
    assert 8 <= report.skipped["knock"] <= 18
    leaning = pushed(loaded[:280], 4, 3, [30, -30, 10, 5, 0, 0])
    assert after(Session(model), leaning).result.status is Status.EMPTY


@pytest.mark.parametrize(("mass", "seconds"), [(6.0, 0.25), (2.0, 1.1)])
def test_a_pick_up_is_empty(model, mass, seconds):
    arm, session = geared(), Session(model)
    assert_holds(after(session, arm.log(WORK, 13, Block(0.6), **RATE)), Block(0.6), 0.3)
    report = after(session, arm.log(WORK, seconds, Block(0.6 + mass), start=13, **RATE))
    assert report.result.status is Status.EMPTY


def test_a_repeated_cycle_does_not_narrow_the_interval_or_grow_the_memory(model):
    """The same errors come back in each cycle, so later cycles add no evidence."""
    cycle, session, widths, sizes = (
        geared().log(WORK, 6, Block(0.6), **RATE),
        Session(model),
        [],
        [],
    )
    for lap in range(6):
        report = after(session, [replace(s, time=s.time + 7 * lap) for s in cycle])
        widths.append(np.ptp(report.payload.mass))
        sizes.append(len(pickle.dumps(session._weighing)))
    assert_holds(report, Block(0.6), 0.6)
    assert widths[-1] > 0.75 * widths[0]
    assert max(sizes) < 1.01 * min(sizes)


def test_a_knock_in_the_baseline_is_set_aside(tmp_path):
    clean = simulated().log(sweep(0), 30, **RATE)
    write_table(tmp_path / "empty.csv", columns(clean))
    write_table(tmp_path / "knocked.csv", columns(pushed(clean, 20, 0.15, [0, 15, 8, 0, 0, 0])))
    plain, knocked = (baseline(tmp_path, log=log)[1] for log in ("empty.csv", "knocked.csv"))
    assert (plain["knocks"], knocked["knocks"]) == ([], [pytest.approx(19.8, abs=0.2)])
    for name, joint in knocked["joints"].items():
        assert joint["bound"] == pytest.approx(plain["joints"][name]["bound"], rel=0.1)


def test_a_known_log_that_cannot_serve_is_named(fitted):
    folder, arm = fitted[0], geared()
    late = arm.log(TRAINING, 4, **RATE) + arm.log(TRAINING, 16, BLOCK, start=4, **RATE)
    write_table(folder / "late.csv", columns(late))
    write_table(folder / "short.csv", columns(late[-80:]))
    for log, mass, words in (
        ("known.csv", 3000, "show about 3."),
        ("empty.csv", 3, "and not 3"),
        ("late.csv", 2, "must hold the known mass throughout"),
        ("short.csv", 2, "Repeat the baseline's motion"),
        ("known.csv", "heavy", "--known takes a log and then its mass"),
    ):
        code, error = baseline(folder, "--known", folder / log, mass)
        assert (code, words in error) == (Exit.INPUT, True), error
    assert (
        "Check that mass" in baseline(folder, "--known", folder / "known.csv", 4)[1]["warnings"][0]
    )


def test_a_file_of_version_2_still_opens_and_a_damaged_one_is_named(tmp_path, loaded):
    sample = ROOT / "test" / "samples" / "arm_v2.yaml"
    assert_holds(after(Session(read_system(sample)), loaded[:600]), HEAVY, 0.45)
    for old, new in (("residuals: f8", "residuals: f9"), ("stated: 0.005", "stated: -0.005")):
        (tmp_path / "arm.yaml").write_text(sample.read_text().replace(old, new))
        with pytest.raises(InputError, match=old.partition(":")[0]):
            read_system(tmp_path / "arm.yaml")
