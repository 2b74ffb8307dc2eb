"""Models from YAML and from Python: what they compute, and what they refuse."""

import math
import pickle

import numpy as np
import pytest
from support.systems import config, equations_of, shipped

from sme_ros.demo.scene import simulate_pendulum
from sme_ros.io.sysid.models import read_system, write_noise
from sme_ros.model.dynamics import Regression
from sme_ros.model.samples import Sample
from sme_ros.model.system import SystemModel
from sme_ros.status import InputError

BASE = {
    "states": "[x]",
    "inputs": "[u]",
    "parameters": "[a, b]",
    "dynamics": '\n  - "next(x) = a*x + b*u"',
    "period": "1",
}


@pytest.fixture
def load(tmp_path):
    def load(**changes):
        lines = [f"{key}: {text}" for key, text in (BASE | changes).items() if text is not None]
        (tmp_path / "model.yaml").write_text("\n".join(lines), encoding="utf-8")
        return read_system(tmp_path / "model.yaml")

    return load


def one_step(model, state, following, inputs):
    equations, _ = equations_of(model, [Sample(1, state, inputs), Sample(2, following, inputs)])
    return equations.regressors[0], equations.targets[0]


@pytest.mark.parametrize(
    ("right", "regressor", "known"),
    [
        ("a*x + b*u", [2, -3], 0),
        ("x*(a - 2*b) + 1e-3", [2, -4], 1e-3),
        ("-a*x^2/4 + b*sign(u)*abs(u)**0.5", [-1, -math.sqrt(3)], 0),
        ("(a + x)*sin(pi*x/4)*cos(0) - (b - a)*dt", [2, -1], 2),
        ("a*max(x, u) + b*min(x, u) + g*exp(log(x))", [2, -3], 19.6),
    ],
)
def test_expressions_give_the_regressor_worked_out_by_hand(load, right, regressor, known):
    model = load(dynamics=f'["next(x) = {right}"]', constants="{g: 9.8}")
    regressors, targets = one_step(model, [2], [7], [-3])
    assert regressors[0] == pytest.approx(regressor)
    assert targets[0] == pytest.approx(7 - known)


def test_names_may_be_keywords_greek_or_like_an_exponent(load):
    model = load(states="[θ]", parameters="[lambda, e3]", dynamics='["next(θ) = lambda*θ+1e3*e3"]')
    assert one_step(model, [2], [7], [0])[0].tolist() == [[2, 1000]]


@pytest.mark.parametrize(
    ("right", "cause"),
    [
        ("a*b*x", "not linear"),
        ("sin(a)*x + b", "not linear"),
        ("x/a + b", "not linear"),
        ("a^2 + b", "not linear"),
        ("a*xx + b", "Did you mean 'x'"),
        ("a x + b", "write \\* for every product"),
        ("a*x.real + b", "not allowed"),
        ("a*open(x) + b", "not allowed; the functions are: sin"),
        ("a*[x][0] + b", "cannot read"),
        ("a*x + b # u", "cannot read"),
        ("a*x // 2 + b", "not allowed"),
        ("a*2j + b", "not allowed"),
        ("a*sin(x, u) + b", "takes 1"),
        ("a*x' + b", "needs a `window`"),
        ("a*x = b", "left = right"),
        ("a + b" + " + x" * 20_000, "cannot read|too long"),
        ("a + b + " + "9" * 400, "too large"),
    ],
    ids=lambda value: value[:20],
)
def test_a_bad_equation_is_refused_with_its_line(load, right, cause):
    with pytest.raises(InputError, match=f"model.yaml, line 5: dynamics.0.: .*({cause})"):
        load(dynamics=f'\n  - "next(x) = {right}"')


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"bund": "1"}, "line 7.*Did you mean 'bound'"),
        ({"parameters": "[a, b, c]"}, "no equation uses the parameter 'c'"),
        ({"parameters": "[a, b, x]"}, "given twice"),
        ({"states": "[dt]"}, "cannot be a name"),
        ({"period": None}, "either `period` or `max_step`"),
        ({"max_step": "1"}, "either `period` or `max_step`"),
        ({"window": "5"}, "belongs to discrete time"),
        ({"stride": "5"}, "need a `window`"),
        ({"window": "2", "dynamics": "[x'' = a*x + b]"}, "at least 2 of the longest steps"),
        ({"bound": "[1, 2]"}, "one number or 1"),
        ({"bound": "-1"}, "positive"),
        ({"norm": "3"}, "1, 2 or inf"),
        ({"priors": "{a: [2, 1]}"}, "lower < upper"),
        ({"priors": "{c: [1, 2]}"}, "unknown parameter in priors"),
        ({"angles": "[u]"}, "unknown state"),
        ({"joints": "{x: knee/speed}"}, "position, velocity, effort"),
        ({"joints": "{x: knee}"}, "JOINT/position"),
        ({"A": "unknown"}, "either dynamics or"),
        ({"dynamics": None, "A": "[[1, 2]]"}, "1 rows of 1 entries"),
        ({"dynamics": None, "A": "unknown"}, "'B' is missing"),
        ({"version": "2"}, "newer"),
    ],
)
def test_a_bad_model_is_refused(load, changes, cause):
    with pytest.raises(InputError, match=cause):
        load(**changes)


def test_numbers_as_people_write_them(load):
    model = load(bound="1e-3", norm="inf", priors="{a: [-inf, 1e2], b: [0, .inf]}")
    assert (model.bound, model.norm) == ((1e-3,), math.inf)
    assert model.limits == ([-math.inf, 0], [100, math.inf])


def test_a_linear_system_with_some_entries_known(load):
    matrices = {"A": "[[1, -0.5], [unknown, 1 - k]]", "B": "[[k], [unknown]]"}
    model = load(states="[x, y]", parameters=None, dynamics=None, **matrices)
    assert model.parameters == ("a21", "k", "b21")
    regressor, target = one_step(model, [2, 4], [10, 20], [3])
    assert regressor.tolist() == [[0, 3, 0], [2, -4, 3]]
    assert target.tolist() == [10, 16]


def test_a_linear_system_with_no_entry_known(load):
    model = load(states="[x, y]", inputs=None, parameters=None, dynamics=None, A="unknown")
    assert model.parameters == ("a11", "a12", "a21", "a22")
    assert one_step(model, [2, 4], [1, 1], [])[0].tolist() == np.kron(np.eye(2), [2, 4]).tolist()


def test_with_a_window_the_matrices_give_derivatives(load):
    model = load(dynamics=None, A="[[a]]", B="[[b]]", window="2")
    equations, _ = equations_of(model, [Sample(t, [t], [5]) for t in (1, 2, 3)])
    assert (equations.regressors.tolist(), equations.targets.tolist()) == ([[[4, 10]]], [[2]])


def pendulum_rows(s):
    regressor = [[0, 0, 0], [-s["velocity"], s["torque"], -math.sin(s["angle"])]]
    moved = s["next(angle)"] - s["angle"] - s["dt"] * s["velocity"]
    return s["dt"] * np.array(regressor), [moved, s["next(velocity)"] - s["velocity"]]


def test_a_function_serves_as_the_equations_do():
    by_function = pickle.loads(
        pickle.dumps(shipped("pendulum", dynamics=Regression(pendulum_rows, rows=2)))
    )
    ours, _ = equations_of(by_function, simulate_pendulum(600))
    parsed, _ = equations_of(shipped("pendulum"), simulate_pendulum(600))
    assert ours.regressors == pytest.approx(parsed.regressors)
    assert ours.targets == pytest.approx(parsed.targets)


def test_a_function_of_the_wrong_shape_is_refused():
    model = SystemModel(
        states=["x"], parameters=["a", "b"], dynamics=Regression(lambda s: ([1], 0)), period=1
    )
    with pytest.raises(InputError, match=r"shapes \(1, 2\)"):
        one_step(model, [1], [2], [])


def test_the_fingerprint_follows_meaning_and_not_spelling(load):
    plain = load(bound="1").fingerprint()
    respelt = load(dynamics='["next( x )=(a * x)+b*u"]', bound="[1.0]", norm="2.0", angles="[]")
    assert respelt.fingerprint() == pickle.loads(pickle.dumps(respelt)).fingerprint() == plain
    changes = [{"bound": "2"}, {"norm": "1"}, {"parameters": "[b, a]"}, {"angles": "[x]"}]
    changes += [{"dynamics": '["next(x) = a*x - b*u"]'}, {"priors": "{a: [0, 1]}"}]
    assert plain not in {load(**{"bound": "1", **change}).fingerprint() for change in changes}


def test_a_noise_file_serves_only_the_equations_it_was_found_for(tmp_path):
    path = tmp_path / "noise.yaml"
    write_noise(path, shipped("dfki_pendulum", bound=None, name="other"), [0.5], {})
    assert read_system(config("dfki_pendulum"), noise=path).bound == (0.5,)
    write_noise(path, shipped("dfki_pendulum", window=0.2), [0.5], {})
    with pytest.raises(InputError, match="run `sme noise` again"):
        read_system(config("dfki_pendulum"), noise=path)
