"""Whatever the search does, a result holds the truth: it is made from the user's numbers alone.

Every test here must fail if `ParameterCertificate.verify` checks nothing.
"""

from copy import deepcopy
from dataclasses import replace
from fractions import Fraction
from functools import cache

import numpy as np
import pytest
from support.regressions import holds, recheck, simulate, through_json

from sme_ros import solvers
from sme_ros.geometry import Ellipsoid
from sme_ros.solvers import relaxation as relaxations
from sme_ros.solvers import shapes
from sme_ros.status import CertificateError, Status
from sme_ros.sysid import Identifier, ParameterCertificate, identifier
from sme_ros.sysid.search import convex as cones
from sme_ros.sysid.search import ellipsoid, partition, pipeline, tuning
from sme_ros.sysid.search import feasibility as fit
from sme_ros.sysid.state import result_from_json, result_to_json
from sme_ros.verify.parameters import steps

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


def with_a_prior(real):
    def made(assumptions, *others):
        return real(replace(assumptions, lower=problem()[0].truth + 1e-4), *others)

    return made


def gullible(_):
    return lambda self, proposed: [steps.Lemma(self.case, halved(step)) for step in proposed]


def halved(step):
    return replace(step, proof=replace(step.proof, form=step.proof.form - np.eye(1) / 20))


SEARCH_MISTAKES = {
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
        cones,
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
    "support": (pipeline, "find_support", after(lambda s: replace(s, normals=-s.normals))),
    "tuning": (tuning, "MARGIN", lambda _: -0.1),
    "relaxation": (relaxations, "find_proof", after(overstated)),
    "shapes": (shapes, "inflated_until", after(shrunk)),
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


def narrowed(ends):
    return ends + 0.2 * np.diff(ends) * [1, -1]


def with_linear(certificate, **changes):
    return replace(certificate, linear=replace(certificate.linear, **changes))


def with_steps(certificate, change):
    return replace(certificate, steps=tuple(map(change, certificate.steps)))


def with_cases(certificate, change):
    return replace(certificate, cases=tuple(map(change, certificate.cases)))


def with_limits_pushed_in(certificate):
    """The stated intervals agree with their steps, whose proofs no longer hold."""

    def pushed(step):
        if not isinstance(step.limit, steps.Limit):
            return step
        value = step.limit.value + 0.01 * (1 - 2 * step.limit.side)
        return replace(step, limit=replace(step.limit, value=value))

    intervals = certificate.intervals + np.array([0.01, -0.01])
    return replace(with_steps(certificate, pushed), intervals=intervals)


CERTIFICATE_MISTAKES = {
    "narrow intervals": lambda c: replace(c, intervals=narrowed(c.intervals)),
    "narrow intervals, in the steps too": with_limits_pushed_in,
    "narrow functions": lambda c: with_linear(
        c, function_intervals=narrowed(c.linear.function_intervals)
    ),
    "swapped functions": lambda c: with_linear(
        c, function_intervals=c.linear.function_intervals[::-1]
    ),
    "a small ellipsoid": lambda c: replace(c, ellipsoid=shrunk(c.ellipsoid)),
    "a moved ellipsoid": lambda c: replace(
        c, ellipsoid=Ellipsoid(c.ellipsoid.center + 0.05, c.ellipsoid.shape)
    ),
    "a false EMPTY": lambda c: replace(c, status=Status.EMPTY),
    "one proof for two groups": lambda c: replace(
        c, interval_steps=tuple(proofs[:1] for proofs in c.interval_steps)
    ),
    "the proofs of other ends": lambda c: replace(c, interval_steps=c.interval_steps[::-1]),
    "steps of other cases": lambda c: replace(c, cases=c.cases[::-1]),
    "tighter noise bounds": lambda c: with_cases(c, lambda case: replace(case, loosening=0.5)),
    "negative multipliers": lambda c: with_steps(
        c, lambda s: replace(s, selection=replace(s.selection, scales=-s.selection.scales))
    ),
}


def estimates_that_hold():
    """Two estimates in turn, which must each hold the corners of the true set."""
    (run, corners), faulty = problem(), Identifier(2, max_outliers=1)
    results = [run.feed(faulty, at, at + 15).estimate(functions=FUNCTIONS) for at in (0, 15)]
    for result in results:
        assert holds(result, corners)
        lower, upper = result.function_intervals.T
        assert np.all((lower <= corners @ FUNCTIONS.T) & (corners @ FUNCTIONS.T <= upper))
    return results


def refusals(results):
    return sum("failed their check" in result.reason for result in results)


@pytest.mark.slow
@pytest.mark.parametrize("name", CERTIFICATE_MISTAKES)
def test_a_mistake_in_a_finished_certificate_is_refused(monkeypatch, name):
    assert refusals(estimates_that_hold()) == 0
    honest = identifier.improved

    def mistaken(history, findings, query):
        certificate = honest(history, findings, query)
        return CERTIFICATE_MISTAKES[name](certificate) if findings else certificate

    monkeypatch.setattr(identifier, "improved", mistaken)
    assert refusals(estimates_that_hold()) == 2


@pytest.mark.slow
def test_mistakes_in_the_search_give_no_wrong_bound_and_the_gate_refuses_some():
    """The search verifies its own steps, so many of these mistakes never reach the gate."""
    first_contradiction()
    refused = set()
    for name, (owner, attribute, mistake) in SEARCH_MISTAKES.items():
        with pytest.MonkeyPatch.context() as patch:
            patch.setattr(owner, attribute, mistake(getattr(owner, attribute)))
            results = estimates_that_hold()
        recheck(results[-1])
        if refusals(results):
            refused.add(name)
    assert refused >= {"cones", "half_spaces", "partition", "shapes"}


def test_a_refused_certificate_leaves_the_earlier_bounds_and_says_so(monkeypatch):
    run = simulate(60, n=2)
    stream = run.feed(Identifier(2), stop=20)
    earlier = stream.estimate()
    monkeypatch.setattr(shapes, "inflated_until", after(shrunk)(shapes.inflated_until))
    later = run.feed(stream, 20).estimate()
    assert later.reason.startswith("newer bounds failed their check (the ellipsoid does not")
    assert np.array_equal(later.intervals, earlier.intervals)


def test_a_proof_is_checked_once_and_again_if_a_number_changes(monkeypatch):
    stream = simulate(40, seed=11).feed(Identifier(3))
    result = stream.estimate()
    with monkeypatch.context() as patch:
        patch.delattr(steps, "proves")
        assert np.array_equal(stream.estimate(functions=np.eye(3)).intervals, result.intervals)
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


@pytest.mark.slow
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
