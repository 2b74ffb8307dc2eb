"""Equations from exact trajectories leave only the error of the quadrature."""

import dataclasses
import math

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from support.systems import MOTOR_TRUTH, equations_of, residuals, shipped, simulate_motor

from sme_ros.demo.scene import PENDULUM_TRUTH, simulate_pendulum
from sme_ros.model.samples import Sample
from sme_ros.model.system import SystemModel

TRUTH = (20.0, 0.3, 5.0)
FORMS = {
    "velocity": "v' = -a*sin(q) - b*v + c*u",
    "position alone": "q'' = -a*sin(q) - b*q' + c*u",
    "scaled by the state": "(2 + cos(q))*q'' = (2 + cos(q))*(-a*sin(q) - b*q' + c*u)",
}


def model_of(*equations, **changes):
    settings = {"max_step": 0.002, "window": 0.1, "angles": ["q"], "interpolated": ["u"]}
    names = {"states": ["q", "v"], "inputs": ["u"], "parameters": ["a", "b", "c"]}
    return SystemModel(**names, dynamics=equations, **settings | changes)


@pytest.fixture(scope="module")
def whirl():
    """A pendulum that goes over the top several times, at uneven steps, with a wrapped angle."""
    a, b, c = TRUTH
    times = np.cumsum(np.random.default_rng(0).uniform(0.0002, 0.0018, 2000))

    def rates(t, x):
        return [x[1], -a * math.sin(x[0]) - b * x[1] + c * math.cos(3 * t)]

    q, v = solve_ivp(rates, (0, times[-1]), [0, 14], t_eval=times, rtol=1e-11, atol=1e-12).y
    assert q.max() > 3 * math.pi
    points = zip(times, np.angle(np.exp(1j * q)), v, strict=True)
    return [Sample(t, [q, v], [math.cos(3 * t)]) for t, q, v in points]


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("start", [0, 1.7e9])
def test_the_truth_leaves_next_to_no_residual(whirl, form, start):
    samples = [dataclasses.replace(sample, time=sample.time + start) for sample in whirl]
    equations, tally = equations_of(model_of(FORMS[form]), samples)
    assert len(equations) > 1880
    assert not tally.counts
    error = np.abs(residuals(equations, TRUTH)).max()
    assert error < 1e-3 * np.abs(equations.targets).max()


def test_rows_of_both_orders_share_a_model(whirl):
    both, _ = equations_of(model_of(FORMS["velocity"], FORMS["position alone"]), whirl)
    for row, form in enumerate(["velocity", "position alone"]):
        alone, _ = equations_of(model_of(FORMS[form]), whirl)
        assert both.regressors[:, row] == pytest.approx(alone.regressors[:, 0])


@pytest.mark.slow
@pytest.mark.parametrize("stride", [None, 0.03])
@pytest.mark.parametrize("flush_every", [1, 37])
def test_batches_change_nothing(whirl, stride, flush_every):
    model = model_of(FORMS["velocity"], FORMS["position alone"], stride=stride)
    whole, _ = equations_of(model, whirl[:700])
    pieces, _ = equations_of(model, whirl[:700], flush_every)
    assert pieces.times.tolist() == whole.times.tolist()
    assert pieces.regressors == pytest.approx(whole.regressors, abs=1e-11)
    assert pieces.targets == pytest.approx(whole.targets, abs=1e-11)


@pytest.mark.parametrize(("equation", "gain"), [("q' = a + b + c", 2), ("q'' = a + b + c", 4)])
def test_the_gain_on_measurement_error_is_as_the_manual_says(whirl, equation, gain):
    signs = np.random.default_rng(1).choice([-1.0, 1.0], len(whirl))
    samples = [Sample(s.time, [sign, 0], [0]) for s, sign in zip(whirl, signs, strict=True)]
    equations, _ = equations_of(model_of(equation, angles=[]), samples)
    assert np.abs(equations.targets).max() == pytest.approx(gain)


@pytest.mark.parametrize(("order", "integral"), [("'", 0.1), ("''", 0.05**2)])
def test_the_gain_on_a_disturbance_is_as_the_manual_says(order, integral):
    samples = [Sample(k / 1000, [0, 0], [0]) for k in range(200)]
    equations, _ = equations_of(model_of(f"q{order} = a + b + c"), samples)
    assert len(equations) == 100
    assert equations.regressors == pytest.approx(integral)


@pytest.mark.parametrize(("interpolated", "integral"), [([], 1 + 2 * 3), (["u"], 2 + 2 * 4)])
def test_inputs_are_held_unless_interpolated(interpolated, integral):
    model = model_of("v' = a*u + b + c", max_step=2, window=3, interpolated=interpolated)
    equations, _ = equations_of(
        model, [Sample(t, [0, 0], [u]) for t, u in [(0, 1), (1, 3), (3, 5)]]
    )
    assert equations.regressors[:, 0, 0].tolist() == [integral]


@pytest.mark.parametrize("glitch", [1e30, 1e308])
@pytest.mark.parametrize("form", FORMS)
def test_a_glitch_spoils_only_the_windows_that_hold_it(whirl, form, glitch):
    samples = list(whirl[:500])
    samples[150] = Sample(samples[150].time, [1.0, glitch], [glitch])
    model = model_of(FORMS[form])
    clean, spoilt = (equations_of(model, run)[0] for run in (whirl[:500], samples))
    later = samples[150].time + model.window + model.max_step
    clean, spoilt = (run.select(run.times > later) for run in (clean, spoilt))
    assert len(clean) > 200
    assert spoilt.regressors == pytest.approx(clean.regressors, abs=1e-12)
    assert spoilt.targets == pytest.approx(clean.targets, abs=1e-12)


def test_an_undefined_equation_is_counted():
    model = SystemModel(states=["x"], parameters=["a"], dynamics=["next(x) = a*log(x)"], period=1)
    equations, tally = equations_of(model, [Sample(t, [x]) for t, x in enumerate([1, -1, 0, 2, 3])])
    assert equations.times.tolist() == [1, 4]
    assert tally.counts == {"undefined": 2}


def test_the_simulated_pendulum_meets_its_model_through_wraps():
    samples = list(simulate_pendulum(5000, start_time=1.7e9))
    assert np.abs(np.diff([sample.state[0] for sample in samples])).max() > 6
    equations, _ = equations_of(shipped("pendulum"), samples)
    assert len(equations) == 4999
    assert 0.099 < np.linalg.norm(residuals(equations, PENDULUM_TRUTH), axis=1).max() < 0.1


def test_a_simulated_motor_meets_the_shipped_model():
    equations, _ = equations_of(shipped("dc_motor"), simulate_motor(1000))
    assert (np.abs(residuals(equations, MOTOR_TRUTH)) <= equations.bounds).all()


@pytest.mark.parametrize(("period", "window"), [(0.02, 0.2), (0.03, 0.2), (0.01, 0.056)])
@pytest.mark.parametrize("order", [1, 2])
def test_a_window_is_at_most_half_a_step_longer_than_asked(period, window, order):
    model = model_of(f"q{order * chr(39)} = a + b + c", max_step=1.01 * period, window=window)
    equations, _ = equations_of(model, [Sample(k * period, [0, 0], [0]) for k in range(50)])
    longest = window + period / 2
    assert equations.regressors.max() <= (longest if order == 1 else longest**2 / 4)
