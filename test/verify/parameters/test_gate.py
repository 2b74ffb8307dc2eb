"""Whatever the search does, a result holds the truth: it is made from the user's numbers alone."""

import math
from copy import deepcopy
from dataclasses import replace
from fractions import Fraction
from functools import cache
from pkgutil import iter_modules

import numpy as np
import pytest
from support.regressions import holds, recheck, simulate, through_json

from sme_ros import solvers
from sme_ros.geometry import Ellipsoid
from sme_ros.solvers import relaxation as relaxations
from sme_ros.solvers import shapes
from sme_ros.status import CertificateError, InputError, Status
from sme_ros.sysid import Identifier, ParameterCertificate, ParameterSet, identifier, search
from sme_ros.sysid.search import convex as cones
from sme_ros.sysid.search import ellipsoid, partition, pipeline, support, tuning
from sme_ros.sysid.search import feasibility as fit
from sme_ros.sysid.state import result_from_json, result_to_json
from sme_ros.verify.gate import certify
from sme_ros.verify.parameters import steps
from sme_ros.verify.parameters.log import MeasurementLog

FUNCTIONS = np.array([[1.0, 2.0], [3.0, -1.0]])


def after(change):
    """A mistake in what a function returns."""
    return lambda real: lambda *given, **named: change(real(*given, **named))


def narrower(measurements):
    return replace(measurements, table=measurements.table * [1, 1, 1, 0.97])


def narrowed_in_place(measurements):
    measurements.table[..., -1] *= 0.97
    return measurements


def shrunk(shape):
    return shape and Ellipsoid(shape.center, shape.shape * 4)


def overstated(attempt):
    form = attempt.proof.form * np.where(np.arange(3) > 0, 4, 1) ** np.eye(3)
    return replace(attempt, proof=replace(attempt.proof, form=form))


def pushed_in(lemmas):
    for place, lemma in lemmas:
        limit = lemma.step.limit
        if isinstance(limit, steps.Limit):
            limit = replace(limit, value=limit.value + 0.01 * (1 - 2 * limit.side))
        yield place, replace(lemma, step=replace(lemma.step, limit=limit))


def dealt_to_all(renumber):
    def deal(self, measurements):
        for hand, group in enumerate(self.consistent):
            group.add(replace(measurements, serials=measurements.serials + renumber * hand))

    return lambda _: deal


def swapped(certificate):
    functions = certificate.linear.functions[::-1]
    intervals, proofs = certificate.linear.function_intervals[::-1], certificate.linear.steps
    linear = replace(certificate.linear, functions=functions, function_intervals=intervals)
    return replace(certificate, linear=replace(linear, steps=proofs[2:] + proofs[:2]))


def with_a_prior(real):
    def made(assumptions, *others):
        return real(replace(assumptions, lower=problem()[0].truth + 1e-4), *others)

    return made


def gullible(_):
    return lambda self, proposed: [steps.Lemma(self.case, halved(step)) for step in proposed]


def halved(step):
    return replace(step, proof=replace(step.proof, form=step.proof.form - np.eye(1) / 20))


MISTAKES = {
    "cones": (cones.Cones, "lemmas", gullible),
    "ellipsoid": (ellipsoid, "_ellipsoid_of", after(lambda e: replace(e, axes=e.axes / 2))),
    "excitation": (fit, "excited_chart", lambda real: lambda m, *x: real(m[:1], *x)),
    "fit": (pipeline, "fit_minimax", lambda real: lambda a, m: real(a, m, 0.97)),
    "half_spaces": (pipeline, "prove_half_spaces", after(pushed_in)),
    "infeasibility": (fit.MinimaxFit, "is_inconsistent", lambda _: True),
    "infeasibility, of a subset": (
        partition.Partition,
        "_refute",
        lambda _: lambda self, group, settings, fit: fit and first_contradiction(),
    ),
    "interior_point": (
        support,
        "ascend",
        after(lambda iterates: (replace(x, multipliers=x.multipliers / 2) for x in iterates)),
    ),
    "partition": (partition.Partition, "deal", dealt_to_all(0)),
    "partition, renumbering": (partition.Partition, "deal", dealt_to_all(1000)),
    "partition, its priors": (identifier, "Partition", with_a_prior),
    "partition, its budget": (identifier, "Partition", lambda real: lambda a, _, c: real(a, 0, c)),
    "pipeline": (pipeline, "with_interior", lambda _: lambda f: refitted(f)),
    "products": (ellipsoid, "joined", after(lambda q: replace(q, scales=-q.scales))),
    "pruning": (pipeline, "pruned", after(narrower)),
    "pruning, in place": (partition, "screened", after(narrowed_in_place)),
    "reasons": (identifier, "explain", after(str.upper)),
    "support": (pipeline, "find_support", after(lambda s: replace(s, normals=-s.normals))),
    "tuning": (tuning, "MARGIN", lambda _: -0.1),
    "union": (identifier, "improved", after(lambda c: replace(c, intervals=c.intervals * 1.01))),
    "union, its order": (identifier, "improved", after(swapped)),
    "union, its budget": (identifier, "improved", after(lambda c: replace(c, max_outliers=0))),
    "relax.search": (relaxations, "find_proof", after(overstated)),
    "relax.shapes": (shapes, "inflated_until", after(shrunk)),
    "sdp": (
        solvers,
        "solve",
        after(lambda s: replace(s, multipliers=tuple(x / 2 for x in s.multipliers))),
    ),
}


def refitted(given):
    return fit.fit_minimax(given.cones.assumptions, narrower(given.cones.case.measurements))


@cache
def first_contradiction():
    """A true one, about other measurements."""
    other = Identifier(2)
    for target in (0, 5):
        other.add([[1, 0]], [target], 1)
    return other.estimate().certificate.lemmas(np.zeros(1, np.intp))[0]


@cache
def problem():
    """A run with one outlier that is too slight to stand out, and corners of the clean set."""
    run = simulate(30, n=2, seed=3)
    run.noise[7] = 0.13
    return run, run.corners(8, chosen=np.delete(np.arange(30), 7))


def test_every_module_of_the_search_gets_a_mistake():
    assert {module.name for module in iter_modules(search.__path__)} <= set(MISTAKES)


@pytest.mark.parametrize("name", MISTAKES)
def test_a_planted_mistake_never_gives_a_wrong_bound(monkeypatch, name):
    (run, corners), (owner, attribute, mistake) = problem(), MISTAKES[name]
    first_contradiction()
    monkeypatch.setattr(owner, attribute, mistake(getattr(owner, attribute)))
    faulty = Identifier(2, max_outliers=1)
    for start in (0, 15):
        result = run.feed(faulty, start, start + 15).estimate(functions=FUNCTIONS)
        assert holds(result, corners)
        lower, upper = result.function_intervals.T
        assert np.all((lower <= corners @ FUNCTIONS.T) & (corners @ FUNCTIONS.T <= upper))
    monkeypatch.undo()
    recheck(result)


def test_a_refused_certificate_leaves_the_earlier_bounds_and_says_so(monkeypatch):
    run = simulate(60, n=2)
    stream = run.feed(Identifier(2), stop=20)
    earlier = stream.estimate()
    monkeypatch.setattr(shapes, "inflated_until", after(shrunk)(shapes.inflated_until))
    later = run.feed(stream, 20).estimate()
    assert later.reason.startswith("newer bounds failed their check (the ellipsoid does not")
    assert np.array_equal(later.intervals, earlier.intervals)


def test_a_window_refuses_proofs_from_what_has_expired(monkeypatch):
    stream = Identifier(1, window=1)
    monkeypatch.setattr(stream, "_start_afresh", lambda: None)
    monkeypatch.setattr(
        stream, "_collect", lambda: stream._partition.deal(stream._log.take_batch())
    )
    for target in (0, 1.5):
        stream.add([[1]], [target], 1)
        assert holds(stream.estimate(), np.array([target + 0.9]))


def test_only_the_gate_makes_a_result():
    result = simulate(5).identified()
    with pytest.raises(TypeError, match="checked certificate"):
        replace(result, status=Status.EMPTY)
    strangers = MeasurementLog(result.certificate.assumptions, 0, None), result.certificate.query
    with pytest.raises(CertificateError, match="another input"):
        certify(ParameterSet, result.certificate, strangers)


def test_a_proof_is_checked_once_and_again_if_a_number_changes(monkeypatch):
    stream = simulate(40, seed=11).feed(Identifier(3))
    result = stream.estimate()
    with monkeypatch.context() as patch:
        patch.delattr(steps, "proves")
        assert np.array_equal(stream.estimate().intervals, result.intervals)
    result.certificate.steps[1].proof.factors[0][:] = 0
    assert "failed their check" in stream.estimate().reason


def doubled(document, shift):
    """A certificate for no outliers, which cites each proof twice and claims to spare one."""
    forged, count = deepcopy(document), len(document["steps"])
    [copy] = deepcopy(document["cases"])
    copy["measurements"]["serials"] = [x + shift for x in copy["measurements"]["serials"]]
    forged["cases"].append(copy)
    forged |= {"max_outliers": 1, "steps": 2 * document["steps"]}
    forged["step_cases"] = [0] * count + [1] * count
    for places in (forged["ellipsoid_steps"], *forged["interval_steps"]):
        places.append(places[0] + count)
    return forged


def test_repeated_serial_numbers_buy_no_outliers():
    document = through_json(simulate(4, n=1).identified().certificate.to_json())
    serials = document["cases"][0]["measurements"]["serials"]
    with pytest.raises(CertificateError, match="do not cover"):
        ParameterCertificate.from_json(doubled(document, 0)).check()
    with pytest.raises(CertificateError, match="have one serial number"):
        ParameterCertificate.from_json(doubled(document, serials[1] - serials[0])).check()
    serials[1] = serials[0]
    with pytest.raises(CertificateError, match="do not rise"):
        ParameterCertificate.from_json(document).check()


def test_a_state_whose_proofs_are_about_other_measurements_is_refused():
    first, second = (simulate(30, seed=seed).feed(Identifier(3)) for seed in (0, 1))
    state = {**first.to_json(), "certificate": second.estimate().certificate.to_json()}
    with pytest.raises(InputError, match="have one serial number"):
        Identifier.from_json(state)
    state = {**Identifier(3).to_json(), "certificate": state["certificate"]}
    with pytest.raises(InputError, match="misnumbered"):
        Identifier.from_json(state)


def test_a_saved_result_comes_back_only_as_its_certificate_states_it():
    result = simulate(30, n=2).feed(Identifier(2)).estimate(functions=FUNCTIONS)
    document = through_json(result_to_json(result))
    assert np.array_equal(result_from_json(document).function_intervals, result.function_intervals)
    document["intervals"][0][0] = document["intervals"][0][1]
    with pytest.raises(CertificateError, match="misstates"):
        result_from_json(document)
    document["certificate"]["intervals"][0][0] = float(document["intervals"][0][0])
    with pytest.raises(CertificateError, match="does not follow"):
        result_from_json(document)


def meets(certificate, point):
    """Whether the point meets the certificate's own input, in fractions."""
    exact = np.vectorize(Fraction, otypes=[object])
    tables = {
        serial: entry
        for case in certificate.cases
        for serial, entry in zip(case.measurements.serials, case.measurements.table, strict=True)
    }
    misses = sum(
        np.sum(((table[:, -2] - table[:, :-2] @ exact(point)) / table[:, -1]) ** 2) > 1
        for table in map(exact, tables.values())
    )
    lower, upper = certificate.assumptions.limits.T
    return misses <= certificate.max_outliers and np.all((lower <= point) & (point <= upper))


def edit_somewhere(document, random):
    """Change the structure of one list, or one number."""
    parent, key = None, None
    while isinstance(document, dict | list) and document and (not parent or random.random() < 0.85):
        keys = list(document) if isinstance(document, dict) else range(len(document))
        parent, key = document, keys[random.integers(len(keys))]
        document = parent[key]
    if isinstance(document, list):
        edits = [
            document[:1],
            document[1:],
            document[::-1],
            document * 2,
            [document],
            *document[:1],
        ]
    elif isinstance(document, int | float):
        edits = [document + 1, -document, document * 1.01, 0, 10**12, [document], "inf"]
    else:
        edits = [None, [], "EMPTY"]
    parent[key] = deepcopy(edits[random.integers(len(edits))])


def test_an_edited_certificate_is_refused_or_still_true():
    run, corners = problem()
    result = run.feed(Identifier(2, max_outliers=1), stop=10).estimate(functions=FUNCTIONS[:1])
    honest, random = through_json(result.certificate.to_json()), np.random.default_rng(0)
    axes = [np.linspace(lower - 0.02, upper + 0.02, 9) for lower, upper in result.intervals]
    grid = np.stack(np.meshgrid(*axes), axis=-1).reshape(-1, 2)
    accepted = 0
    for _ in range(100):
        document = deepcopy(honest)
        edit_somewhere(document, random)
        try:
            (edited := ParameterCertificate.from_json(document)).check()
        except CertificateError:
            continue
        accepted += 1
        for point in (*grid, *corners):
            beyond = any(normal @ point > offset for normal, offset, _ in edited.half_spaces())
            if beyond or edited.status is Status.EMPTY or not edited.ellipsoid.contains(point):
                assert not meets(edited, point)
    assert 0 < accepted < 50


@pytest.mark.parametrize("seed", [*range(16), 85, 123, 149, 219, 221, 250])
def test_bounds_at_the_level_of_rounding_raise_nothing_and_hold_the_truth(seed):
    """In the later seeds, floating point breaks down partway through the search."""
    random = np.random.default_rng(seed)
    truth, norm = random.choice([-1.0, 0.5, 3.0], 3), (1, 2, math.inf)[seed % 3]
    lower = np.where(random.random(3) < 0.5, np.nextafter(truth, -9), -math.inf)
    upper = np.where(random.random(3) < 0.5, truth + random.choice([1e-15, 2]), math.inf)
    stream = Identifier(3, lower=lower, upper=upper, norm=norm, max_outliers=seed % 8 // 7)
    for rows in random.integers(1, 3, random.integers(1, 6)):
        regressor = random.normal(size=(rows, 3)) * 10.0 ** random.choice([0, 0, -30, 30])
        regressor[:, 2] = regressor[:, 0] if seed % 2 else regressor[:, 2]
        exact = np.vectorize(Fraction)(regressor) @ np.vectorize(Fraction)(truth)
        target = exact.astype(float)
        stream.add(regressor, target, rows * np.spacing(abs(target)))
    result = stream.estimate(functions=[[1, 0, 1]])
    assert holds(result, truth)
    assert result.function_intervals[0, 0] <= truth[0] + truth[2] <= result.function_intervals[0, 1]
    assert "failed their check" not in result.reason
