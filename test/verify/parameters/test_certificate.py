"""A certificate that states more than it proves is rejected."""

from dataclasses import replace
from functools import cache, reduce
from operator import getitem

import numpy as np
import pytest
from support.regressions import holds, simulate, through_json

from sme_ros import solvers
from sme_ros.status import CertificateError, InputError, Status
from sme_ros.sysid import Identifier, ParameterSet
from sme_ros.verify.gate import certify
from sme_ros.verify.parameters.certificate import ParameterCertificate
from sme_ros.verify.parameters.measurements import MeasurementLog


@cache
def certificate(kind):
    run, settings = simulate(40, rows=2), {}
    if kind == "outliers":
        settings = {"max_outliers": 1}
    elif kind == "empty":
        run.noise[30] = 0.3
    elif kind == "dependent":
        run.regressors[..., 1] = 2 * run.regressors[..., 0]
    elif kind == "prior":
        settings = {"lower": run.truth - 1e-3}
    elif kind == "diamond":
        settings = {"norm": 1}
        run.noise /= 2
    return run.identified(**settings).certificate


def tampered(kind, path, change):
    document = through_json(certificate(kind).to_json())
    *parents, last = [int(key) if key.isdigit() else key for key in path.split(".")]
    parent = reduce(getitem, parents, document)
    parent[last] = change(parent[last])
    return document


def times(factor):
    return lambda values: (np.array(values) * factor).tolist()


def plus(offset):
    return lambda values: (np.array(values) + offset).tolist()


@pytest.mark.parametrize("kind", ["plain", "outliers", "empty", "dependent", "prior", "diamond"])
def test_the_check_needs_no_solver(monkeypatch, kind):
    document = through_json(certificate(kind).to_json())
    monkeypatch.delattr(solvers, "solve")
    loaded = ParameterCertificate.from_json(document)
    loaded.check()
    assert loaded.to_json() == document


@pytest.mark.parametrize(
    ("kind", "path", "change", "cause"),
    [
        ("plain", "ellipsoid.shape", times(1.001), "ellipsoid does not follow"),
        ("plain", "ellipsoid.center", plus(1e-4), "ellipsoid does not follow"),
        ("plain", "intervals.1.0", plus(1e-12), "parameter 1 does not follow"),
        ("plain", "intervals.2.1", plus(-1e-12), "parameter 2 does not follow"),
        ("plain", "steps.1.limit.value", plus(1e-4), "step 1"),
        ("plain", "steps.1.proof.form", times(-1), "step 1"),
        ("plain", "steps.0.proof.form.0.0", times(0.9), "step 0"),
        ("plain", "steps.0.selection.scales", times(-1), "negative"),
        ("plain", "steps.0.selection.tangents", times(2), "step 0"),
        ("plain", "steps.0.selection.order", plus(100), "from 1 to 4"),
        ("plain", "cases.0.measurements.table", times([1, 1, 1, 1, 1.01]), "step"),
        ("plain", "cases.0.measurements.table", times([1, 1, 1, 1, -1]), "out of range"),
        ("plain", "cases.0.measurements.table", plus([0, 0, 0, 0.01, 0]), "step"),
        ("plain", "cases.0.loosening", times(0.9), "loses part"),
        ("plain", "cases.0.chart.placement", times([1, 1, 1, 0]), "loses part"),
        ("plain", "interval_steps", lambda steps: steps[::-1], "does not follow"),
        ("plain", "interval_steps.0", lambda _: [], "do not cover"),
        ("plain", "ellipsoid_steps", lambda _: [1], "ellipsoid does not follow"),
        ("plain", "status", lambda _: "EMPTY", "the status is EMPTY"),
        ("plain", "max_outliers", plus(1), "do not cover"),
        ("plain", "max_outliers", plus(-1), "must be from 0"),
        ("outliers", "ellipsoid_steps", lambda steps: steps[:1] * 2, "a repeat"),
        ("outliers", "interval_steps.3", lambda steps: steps[:1], "do not cover"),
        ("diamond", "assumptions.norm", lambda _: "inf", "step|malformed"),
        ("prior", "assumptions.lower", plus(-1e-4), "step"),
        ("empty", "cases.0.measurements.table", times([1, 1, 1, 1, 5]), "step 0"),
        ("empty", "max_outliers", plus(1), "do not cover"),
        ("dependent", "cases.0.measurements.table.0.0.1", plus(1e-15), "loses part"),
        ("dependent", "cases.0.chart.fractions", lambda _: [], "loses part"),
        ("dependent", "cases.0.chart.fractions", lambda rows: rows[:1], "not square"),
        ("dependent", "ellipsoid.shape.0.0", plus(1e-9), "ellipsoid does not follow"),
        ("dependent", "steps.1.limit.parameter", lambda _: 0, "step 1"),
    ],
)
def test_tampering(kind, path, change, cause):
    with pytest.raises(CertificateError, match=cause):
        ParameterCertificate.from_json(tampered(kind, path, change)).check()


def paths(value, prefix=""):
    """Of every field, and of the first element of every list."""
    items = value.items() if isinstance(value, dict) else enumerate(value[:1])
    for key, item in items:
        yield f"{prefix}{key}"
        if isinstance(item, dict | list):
            yield from paths(item, f"{prefix}{key}.")


@pytest.mark.slow
@pytest.mark.parametrize("damage", ["?", [[[7]], []], {"a": 1}])
def test_damage_anywhere_is_a_certificate_error(damage):
    for path in paths(certificate("dependent").to_json()):
        with pytest.raises(CertificateError):
            ParameterCertificate.from_json(tampered("dependent", path, lambda _: damage)).check()


def test_a_window_refuses_proofs_from_what_has_expired(monkeypatch):
    stream = Identifier(1, window=1)
    monkeypatch.setattr(stream, "_restart_search", lambda: None)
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


def test_a_state_whose_proofs_are_about_other_measurements_is_refused():
    first, second = (simulate(30, seed=seed).feed(Identifier(3)) for seed in (0, 1))
    state = {**first.to_json(), "certificate": second.estimate().certificate.to_json()}
    with pytest.raises(InputError, match="have one serial number"):
        Identifier.from_json(state)
    state = {**Identifier(3).to_json(), "certificate": state["certificate"]}
    with pytest.raises(InputError, match="misnumbered"):
        Identifier.from_json(state)
