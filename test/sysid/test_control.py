"""Linear functions, polytopes and inequality priors, against linear programs."""

import math
import subprocess
import sys
from fractions import Fraction
from itertools import pairwise

import numpy as np
import pytest
from scipy.optimize import linprog
from support.regressions import recheck, simulate, through_json
from support.shared import ROOT

from sme_ros.cli import main
from sme_ros.geometry import Polytope
from sme_ros.io.certificates import write_certificates
from sme_ros.status import CertificateError, InputError, Status
from sme_ros.sysid import Identifier, ParameterCertificate
from sme_ros.sysid.identifier import same_assumptions

INF = math.inf
ROWS = np.random.default_rng(1).normal(size=(6, 3))


def extents(run, functions, **options):
    ends = [[run.maximize(sign * row, **options).fun for sign in (-1, 1)] for row in functions]
    return np.array(ends) * [1, -1]


def assert_tight(intervals, reference, share=1e-3):
    excess = (intervals - reference) * [-1, 1] / np.diff(reference)
    assert np.all((excess > -1e-7) & (excess < share)), excess


@pytest.mark.slow
@pytest.mark.parametrize("scale", [1, 1e-30, 1e30])
def test_functions_and_normals_match_linear_programs(scale):
    run = simulate(300, rows=2, norm=INF)
    stream = run.feed(Identifier(3, norm=INF))
    result = stream.estimate(functions=scale * ROWS, normals=ROWS[:4])
    assert_tight(result.function_intervals / scale, extents(run, ROWS))
    assert result.offsets == pytest.approx(extents(run, ROWS[:4])[:, 1], abs=1e-6)
    assert np.array_equal(result.polytope.normals, ROWS[:4])
    assert result.polytope.contains(run.corners(10)).all()
    recheck(result)


def test_a_function_of_a_ball():
    stream = Identifier(3)
    stream.add(np.eye(3), [1, 2, 3], 2)
    reference = (ROWS @ [1, 2, 3])[:, None] + np.outer(np.linalg.norm(ROWS, axis=1), [-2, 2])
    assert_tight(stream.estimate(functions=ROWS).function_intervals, reference)


def test_a_function_is_bounded_where_no_parameter_is():
    stream = Identifier(3)
    stream.add([[1, 3, 0]], [2], 1)
    functions = [[2, 6, 0], [1, 3.0000001, 0], [0, 0, 1], [0, 0, 0]]
    result = stream.estimate(functions=functions, normals=functions)
    assert result.status is Status.UNBOUNDED
    assert np.isinf(result.intervals).all()
    expected = np.array([[2, 6], [-INF, INF], [-INF, INF], [0, 0]])
    assert result.function_intervals == pytest.approx(expected, abs=1e-4)
    assert result.polytope.offsets == pytest.approx([6, 0], abs=1e-4)
    recheck(result)


def test_a_prior_gives_one_end_of_a_function_that_the_data_leave_open():
    stream = Identifier(3, lower=[-INF, 0.1, -INF], upper=[INF, INF, 2])
    stream.add([[1, 0, 0]], [2], 1)
    result = stream.estimate(functions=[[2, 3, 0], [1, -1, 1], [0, 3, -1], [1, 1, 1]])
    expected = np.array([[2.3, INF], [-INF, 4.9], [-1.7, INF], [-INF, INF]])
    assert result.function_intervals == pytest.approx(expected, abs=1e-4)
    assert Fraction(result.function_intervals[2, 0]) <= 3 * Fraction(0.1) - 2
    recheck(result)


@pytest.mark.parametrize("difference", [1e-16, 1e-9])
def test_a_function_across_a_set_too_thin_for_an_ellipsoid(difference):
    run = simulate(100, n=2)
    run.regressors[..., 1] = run.regressors[..., 0] + difference * run.regressors[..., 1]
    [(lower, upper)] = run.feed(Identifier(2)).estimate(functions=[[1, 1]]).function_intervals
    assert lower <= run.truth.sum() <= upper < lower + 0.02


@pytest.mark.slow
@pytest.mark.parametrize("settings", [{}, {"max_outliers": 1}, {"max_constraints": 5}])
def test_the_polytopes_of_a_stream_are_nested_whatever_is_asked_between_them(settings):
    run, stream, offsets = simulate(150, rows=2), Identifier(3, **settings), []
    for start in range(0, 150, 30):
        result = run.feed(stream, start, start + 30).estimate(normals=ROWS)
        offsets += [result.offsets, None]
        stream.estimate(functions=ROWS[:1] + start)
        offsets[-1] = stream.estimate(normals=ROWS, deadline=1e-9).offsets
        assert result.polytope.contains(run.truth)
    assert all((later <= earlier).all() for earlier, later in pairwise(offsets))
    assert (offsets[-1] < offsets[0]).all()
    resumed = Identifier.from_json(through_json(stream.to_json()))
    assert (resumed.estimate(normals=ROWS).offsets <= offsets[-1]).all()


@pytest.mark.slow
@pytest.mark.parametrize("n", [3, 7])
def test_intervals_follow_a_stream_between_its_searches(n):
    run, stream = simulate(340, n), Identifier(n)
    functions = np.random.default_rng(0).normal(size=(2, n))
    for stop in range(300, 341, 5):
        run.feed(stream, stream.estimate().samples_seen, stop)
        result, rows = stream.estimate(functions=functions), np.vstack([np.eye(n), functions])
        intervals = np.vstack([result.intervals, result.function_intervals])
        assert_tight(intervals, extents(run, rows, chosen=slice(stop)))
    afresh = run.identified().ellipsoid.mean_semi_axis
    assert result.ellipsoid.mean_semi_axis < 1.05 * afresh


def test_with_empty_there_are_no_bounds():
    run = simulate(50)
    run.noise[20] = 5
    result = run.feed(Identifier(3)).estimate(functions=ROWS, normals=ROWS)
    assert (result.status, len(result.polytope.offsets)) == (Status.EMPTY, 0)
    assert np.isinf(result.function_intervals).all()
    recheck(result)


def payload(excitation, units):
    """A mass with first moments inside a box, and data that show the last moment only so well."""
    run = simulate(40, n=4)
    run.truth[:] = [2, 0.1, -0.2, 0.25]
    run.regressors[..., 3] *= excitation
    normals = np.column_stack([np.full(6, -0.15), np.vstack([np.eye(3), -np.eye(3)])])
    stream = Identifier(4, inequalities=Polytope(normals / units, np.zeros(6)))
    for regressor, target in zip(run.regressors, run.targets, strict=True):
        stream.add(regressor / units, target, run.bound)
    return run, normals, stream


@pytest.mark.slow
@pytest.mark.parametrize("units", [np.ones(4), np.array([1e-6, 1e3, 1, 1e-9])])
@pytest.mark.parametrize("excitation", [0.01, 0, 1e-17, 1e-40])
def test_inequalities_close_what_the_data_leave_open(excitation, units):
    run, normals, stream = payload(excitation, units)
    functions = np.vstack([np.eye(4), [-0.1, 0, 1, 1]])
    result = stream.estimate(functions=functions / units)
    rows, targets = run.regressors[:, 0], run.targets[:, 0]
    sides = np.vstack([rows, -rows, normals]), np.r_[0.1 + targets, 0.1 - targets, np.zeros(6)]
    solve = lambda c: linprog(c, *sides, bounds=(None, None), method="highs").fun  # noqa: E731
    reference = np.array([[solve(row), -solve(-row)] for row in functions])
    assert result.status is Status.BOUNDED
    assert_tight(result.function_intervals, reference)
    assert_tight(result.intervals / units[:, None], reference[:4])


def test_inequalities_are_part_of_a_state_and_of_its_proofs():
    _, _, stream = payload(0, np.ones(4))
    recheck(stream.estimate())
    state = through_json(stream.to_json())
    resumed = Identifier.from_json(state)
    assert same_assumptions(resumed, stream)
    assert not same_assumptions(resumed, Identifier(4))
    resumed.add([[0, 0, 0, 1]], [0.5], 0.1)
    assert resumed.estimate().status is Status.EMPTY
    state["certificate"]["assumptions"]["inequalities"]["offsets"][2] = 0.01
    with pytest.raises(InputError, match="does not hold"):
        Identifier.from_json(state)


@pytest.mark.parametrize("size", [1, 1e-20, 1e9])
def test_inequalities_alone(size):
    triangle = Polytope([[1, 1]], [size])
    result = Identifier(2, lower=[0, 0], inequalities=triangle).estimate(functions=[[2, 1]])
    assert result.status is Status.BOUNDED
    assert_tight(result.function_intervals / size, np.array([[0, 2]]))


@pytest.mark.parametrize(
    ("inequalities", "cause"),
    [
        (Polytope([[1, 1], [-1, -1]], [1, -1]), "no room"),
        (Polytope([[1, 1], [-1, -1]], [1, -2]), "contradict"),
        (Polytope([[1, 1, 1]], [1]), "must have shape"),
        (Polytope([[0, 0]], [1]), "no normal"),
        (([[1, 1]], [1]), "must be a Polytope"),
    ],
)
def test_bad_inequalities_are_refused(inequalities, cause):
    with pytest.raises(InputError, match=cause):
        Identifier(2, inequalities=inequalities)


@pytest.mark.parametrize("name", ["functions", "normals"])
@pytest.mark.parametrize("rows", [[1, 2], [[1, 2, 3]], [[1, math.nan]], [[1e200, 0]]])
def test_bad_rows_are_refused(name, rows):
    with pytest.raises(InputError, match=name):
        Identifier(2).estimate(**{name: rows})


def test_the_certificate_is_verified_by_the_command_and_proves_no_more(tmp_path):
    result = simulate(30).feed(Identifier(3)).estimate(functions=ROWS[:1], normals=ROWS[1:3])
    with write_certificates(tmp_path / "proof.json") as add:
        add(result.certificate)
    assert main(["verify", str(tmp_path / "proof.json")]) == 0
    for key, change, subject in [
        ("offsets", [0, -1e-9], "offset of normal 1"),
        ("function_intervals", [[1e-9, 0]], "interval of function 0"),
        ("normals", [[1e-9, 0, 0], [0, 0, 0]], "offset of normal 0"),
    ]:
        document = through_json(result.certificate.to_json())
        document["linear"][key] = np.add(document["linear"][key], change).tolist()
        with pytest.raises(CertificateError, match=subject):
            ParameterCertificate.from_json(document).check()


@pytest.mark.slow
def test_the_example_controller_never_breaks_its_limit():
    example = ROOT / "examples" / "robust_controller.py"
    done = subprocess.run([sys.executable, example], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    speeds = [float(line.split()[1]) for line in done.stdout.splitlines()[1:]]
    assert 0.95 < speeds[-1] <= max(speeds) <= 1
