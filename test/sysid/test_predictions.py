"""Intervals for linear functions and for what the equations give, against the true plant."""

import json
from dataclasses import replace

import numpy as np
import pytest
from support.systems import MOTOR_TRUTH, config, shipped, simulate_motor

from sme_ros.cli import main
from sme_ros.demo.scene import PENDULUM_TRUTH, simulate_pendulum
from sme_ros.sysid import InputError, Regression, Sample, Session, SystemModel

RUN = list(simulate_pendulum(400))


def fed(model, samples, **settings):
    session = Session(model, **settings)
    for sample in samples:
        session.feed(sample)
    return session


@pytest.mark.slow
def test_every_next_state_is_inside_its_prediction():
    session = fed(shipped("pendulum"), RUN[:380])
    for sample in RUN[380:]:
        lower, upper = session.predict().T
        assert np.all((lower <= sample.state) & (sample.state <= upper) & (upper - lower < 0.3))
        session.feed(sample)


def test_a_prediction_for_another_input_and_with_nothing_known():
    session = fed(shipped("pendulum"), RUN)
    at_rest = {"angle": 0, "pendulum/velocity": 0, "torque": 100}
    lower, upper = session.predict(at_rest)[1]
    assert 1 < lower <= 2 - 0.1 < 2 + 0.1 <= upper < 3
    assert np.isinf(Session(session.model).predict()).all()
    assert np.isinf(Session(session.model).predict(at_rest)).tolist() == [[0, 0], [1, 1]]
    with pytest.raises(InputError, match="Did you mean 'torque'"):
        session.predict({"torqe": 1})


def test_the_command_in_force_is_the_input_of_a_prediction():
    session = Session(shipped("pendulum"), separate_commands=True)
    for sample in RUN[:300]:
        session.feed_command(replace(sample, state=()))
        session.feed(replace(sample, input=()))
    lower, upper = session.predict()[1]
    assert lower < RUN[300].state[1] < upper < lower + 0.3


@pytest.mark.slow
def test_in_continuous_time_it_is_the_right_side_without_its_disturbance():
    _, resistance, k, *_ = MOTOR_TRUTH
    session = fed(shipped("dc_motor"), simulate_motor(500))
    assert np.isinf(session.predict()).all()
    lower, upper = session.predict({"current": 2, "current'": 0, "speed": 100})[0]
    assert lower < 2 * resistance + 100 * k < upper < lower + 3


def test_a_regression_predicts_its_target():
    dynamics = Regression(lambda signals: ([signals["x"]], signals["next(x)"]))
    model = SystemModel(states=["x"], parameters=["a"], dynamics=dynamics, period=1, bound=0.5)
    ends = fed(model, [Sample(1, [1]), Sample(2, [2])]).predict()[0]
    assert ends == pytest.approx([1.5 * 2 - 0.5, 2.5 * 2 + 0.5], abs=0.01)


@pytest.mark.parametrize(
    ("text", "words"),
    [("gain*gravity", "not linear"), ("gain + 1", "every term"), ("gian", "mean 'gain'")],
)
def test_a_function_that_is_not_linear_is_refused(text, words):
    with pytest.raises(InputError, match=words):
        shipped("pendulum").linear_function(text)


@pytest.mark.slow
def test_the_command_answers_all_three(tmp_path, capsys):
    rows = [[s.time, *s.state, *s.input] for s in RUN[:-1]]
    np.savetxt(log := tmp_path / "log.csv", rows, header="time angle velocity torque", comments="")
    asked = ["--function", "gain - 2*damping", "--normal=-gain", "--normal", "gain", "--predict"]
    assert not main(["identify", str(log), "--model", str(config("pendulum")), *asked, "--json"])
    report = json.loads(capsys.readouterr().out)
    lower, upper = report["functions"]["gain - 2*damping"]
    assert 0 < lower < 1.2 < upper < 3
    assert report["polytope"]["normals"] == [[0, -1, 0], [0, 1, 0]]
    slack = report["polytope"]["offsets"] - np.dot(report["polytope"]["normals"], PENDULUM_TRUTH)
    assert np.all((slack > 0) & (slack < 0.5))
    lower, upper = report["predictions"]["intervals"][1]
    assert lower < RUN[-1].state[1] < upper


@pytest.mark.parametrize(
    "drive", [lambda u: max(-1, min(1, u)), lambda u: 0 if abs(u) < 0.1 else 1, lambda u: u > 0.5]
)
def test_a_function_that_branches_on_an_unknown_signal_predicts_nothing(drive):
    dynamics = Regression(lambda signals: ([drive(signals["u"])], signals["next(x)"]))
    names = {"states": ["x"], "inputs": ["u"], "parameters": ["gain"]}
    model = SystemModel(**names, dynamics=dynamics, priors={"gain": (2, 3)}, period=1, bound=0.5)
    assert np.isinf(Session(model).predict()).all()
    assert Session(model).predict({"u": 1})[0] == pytest.approx([1.5, 3.5])
