"""Whole runs, from samples to verified bounds."""

import json
import pickle
from dataclasses import replace
from itertools import islice

import numpy as np
import pytest
from support.systems import (
    MOTOR_TRUTH,
    equations_of,
    extreme_points,
    real_samples,
    shipped,
    simulate_motor,
)

from sme_ros.demo.scene import PENDULUM_TRUTH, PENDULUM_WITH_PAYLOAD, simulate_pendulum
from sme_ros.io.sysid.models import load_state, save_state
from sme_ros.model.samples import Sample
from sme_ros.status import InputError, Status
from sme_ros.sysid.session import Session

PENDULUM = shipped("pendulum")


def after(session, samples, count=None):
    for sample in islice(samples, count):
        session.feed(sample)
    return session.estimate()


def holds(result, point):
    lower, upper = result.intervals.T
    in_box = np.all((lower <= point) & (point <= upper))
    return result.status is not Status.EMPTY and in_box and result.ellipsoid.contains(point)


def with_payload():
    """The payload is picked up at 10 s."""
    return simulate_pendulum(changes={1000: PENDULUM_WITH_PAYLOAD})


def test_the_set_shrinks_round_the_truth():
    session, samples = Session(PENDULUM), simulate_pendulum()
    assert session.estimate().result.status is Status.UNBOUNDED
    reports = [after(session, samples, 300) for _ in range(5)]
    assert all(holds(report.result, PENDULUM_TRUTH) for report in reports)
    volumes = [report.result.ellipsoid.volume for report in reports]
    assert volumes == sorted(volumes, reverse=True)
    last = pickle.loads(pickle.dumps(reports[-1]))
    assert (last.samples_seen, last.result.samples_seen, last.skipped) == (1500, 1499, {})
    assert last.result.names == ("damping", "gain", "gravity")


def test_a_payload_is_detected_and_learned():
    session, samples = Session(PENDULUM, on_empty="restart"), with_payload()
    before, change, learned = (after(session, samples, count) for count in (1000, 100, 1000))
    assert holds(before.result, PENDULUM_TRUTH)
    assert (before.resets, before.empty_time, before.last_good) == (0, None, None)
    assert change.result.status is Status.EMPTY
    assert 10 < change.empty_time < 11
    assert learned.result.status is Status.BOUNDED
    assert holds(learned.result, PENDULUM_WITH_PAYLOAD)
    assert not holds(learned.result, PENDULUM_TRUTH)
    assert (learned.resets, learned.empty_time) == (1, change.empty_time)
    assert (learned.samples_seen, learned.result.samples_seen) == (1000, 999)
    assert learned.last_good is before.result


def test_empty_is_held_until_a_reset():
    session, samples = Session(PENDULUM), with_payload()
    before, change, held = (after(session, samples, count) for count in (1000, 100, 500))
    assert held.result.status is Status.EMPTY
    assert (held.resets, held.empty_time, held.skipped) == (0, change.empty_time, {"held": 500})
    assert held.last_good is before.result
    session.reset()
    learned = after(session, samples, 500)
    assert holds(learned.result, PENDULUM_WITH_PAYLOAD)
    assert learned.resets == 1


def test_a_sliding_window_forgets_the_old_plant():
    session, samples = Session(PENDULUM, window=400), with_payload()
    _, change, learned = (after(session, samples, count) for count in (1000, 100, 400))
    assert change.result.status is Status.EMPTY
    assert learned.result.status is Status.BOUNDED
    assert holds(learned.result, PENDULUM_WITH_PAYLOAD)
    assert learned.resets == 0


def test_a_glitch_costs_two_equations_of_the_outlier_budget():
    samples = list(simulate_pendulum(600))
    samples[300] = replace(samples[300], state=(samples[300].state[0], 50.0))
    assert after(Session(PENDULUM), samples).result.status is Status.EMPTY
    tolerant = after(Session(PENDULUM, max_outliers=2), samples).result
    assert tolerant.status is Status.BOUNDED
    assert holds(tolerant, PENDULUM_TRUTH)


@pytest.mark.slow
def test_a_glitch_within_the_budget_that_the_manual_gives_for_windows():
    model = shipped("dc_motor", stride=0.02)
    samples = list(simulate_motor(2000))
    samples[700] = replace(samples[700], state=(100.0, 0.0))
    assert after(Session(model), samples).result.status is Status.EMPTY
    budget = round(model.window / model.stride) + 2
    tolerant = after(Session(model, max_outliers=budget), samples).result
    assert tolerant.status is Status.BOUNDED
    assert holds(tolerant, MOTOR_TRUTH)


def test_an_unexcited_parameter_is_named_and_a_prior_bounds_it():
    samples = list(simulate_pendulum(500, max_torque=0))
    result = after(Session(PENDULUM), samples).result
    assert result.status is Status.UNBOUNDED
    assert "gain" in result.reason
    assert np.isfinite(result.intervals).all(axis=1).tolist() == [True, False, True]
    result = after(Session(replace(PENDULUM, priors={"gain": (1, 3)})), samples).result
    assert result.status is Status.BOUNDED
    assert result.intervals[1] == pytest.approx([1, 3], rel=0.01)


def test_bounds_may_come_with_the_samples_alone():
    session, samples = Session(replace(PENDULUM, bound=None)), simulate_pendulum()
    assert after(session, samples, 11).skipped == {"no_bound": 10}
    result = after(session, (replace(sample, bound=[0.1]) for sample in samples), 300).result
    assert result.status is Status.BOUNDED
    assert holds(result, PENDULUM_TRUTH)


@pytest.mark.slow
def test_the_shipped_motor():
    result = after(Session(shipped("dc_motor")), simulate_motor(1000)).result
    assert result.status is Status.BOUNDED
    assert holds(result, MOTOR_TRUTH)


def test_the_shipped_linear_system():
    truth, rng = (-0.4, 0.98, 0.02), np.random.default_rng(0)
    samples, state = [], np.zeros(2)
    for step, force in enumerate(rng.normal(0, 5, 500)):
        samples.append(Sample(step / 100, state, [force]))
        noise = rng.uniform(-1, 1, 2) * [0.001, 0.01]
        state = [[1, 0.01, 0], truth] @ np.append(state, force) + noise
    result = after(Session(shipped("linear")), samples).result
    assert result.status is Status.BOUNDED
    assert holds(result, truth)


@pytest.mark.parametrize(
    ("name", "extents"),
    [
        ("dfki_pendulum", [[19.09, 22.00], [-0.20, 0.13], [4.36, 5.90]]),
        ("multiarm_pendulum", [[61.5, 67.3]]),  # The authors' own fit is 64.22.
    ],
)
@pytest.mark.slow
def test_a_real_pendulums_result_encloses_its_set(name, extents):
    model, samples = shipped(name), list(real_samples(name))
    result = after(Session(model), samples).result
    assert result.status is Status.BOUNDED
    # A hair inside the bound, for the tolerance of the linear programs.
    points = extreme_points(equations_of(model, samples)[0], model.bound[0] * (1 - 1e-6))
    assert all(holds(result, point) for point in points.reshape(-1, len(model.parameters)))
    for (lower, upper), (least, most) in zip(result.intervals, extents, strict=False):
        rounding = 0.005 if name == "dfki_pendulum" else 0.05
        assert lower <= least + rounding
        assert upper >= most - rounding
        assert upper - lower < 1.1 * (most - least)


@pytest.mark.slow
def test_a_saved_state_resumes(tmp_path):
    first, samples = Session(PENDULUM, on_empty="restart"), with_payload()
    *_, saved = (after(first, samples, count) for count in (1000, 100, 500))
    save_state(tmp_path / "state.json", first)
    json.loads((tmp_path / "state.json").read_text(), parse_constant=pytest.fail)
    second = Session(PENDULUM, on_empty="restart")
    load_state(tmp_path / "state.json", second)
    resumed = second.estimate()
    assert (resumed.samples_seen, resumed.resets, resumed.empty_time) == (500, 1, saved.empty_time)
    assert resumed.result.intervals == pytest.approx(saved.result.intervals, rel=1e-3)
    assert resumed.last_good.intervals.tolist() == saved.last_good.intervals.tolist()
    resumed.last_good.certificate.check()
    later = after(second, samples, 500).result
    assert holds(later, PENDULUM_WITH_PAYLOAD)
    assert later.ellipsoid.volume < saved.result.ellipsoid.volume


def test_a_held_empty_outlives_a_save():
    first, samples = Session(PENDULUM), with_payload()
    *_, saved = (after(first, samples, count) for count in (1000, 100))
    second = Session(PENDULUM)
    second.restore(json.loads(json.dumps(first.to_json())))
    resumed = second.estimate()
    assert (resumed.result.status, resumed.empty_time) == (Status.EMPTY, saved.empty_time)
    assert holds(resumed.last_good, PENDULUM_TRUTH)


@pytest.mark.parametrize(
    ("model", "settings", "cause"),
    [
        (shipped("linear"), {}, "another model"),
        (replace(PENDULUM, bound=0.2), {}, "another model"),
        (PENDULUM, {"max_outliers": 1}, "max_outliers=0, not 1"),
        (PENDULUM, {"window": 50}, "window=None, not 50"),
    ],
)
def test_a_state_under_other_assumptions_is_refused(tmp_path, model, settings, cause):
    save_state(tmp_path / "state.json", Session(PENDULUM))
    with pytest.raises(InputError, match=f"state.json.*{cause}"):
        load_state(tmp_path / "state.json", Session(model, **settings))


def test_a_damaged_state_is_refused_and_changes_nothing():
    session = Session(PENDULUM)
    before = after(session, simulate_pendulum(200))
    state = session.to_json()
    for key in state.keys() - {"model"}:
        for damaged in ({**state, key: ["?"]}, {k: v for k, v in state.items() if k != key}):
            with pytest.raises(InputError):
                session.restore(damaged)
    assert session.estimate().samples_seen == before.samples_seen
    assert session.to_json()["identifier"] == state["identifier"]
