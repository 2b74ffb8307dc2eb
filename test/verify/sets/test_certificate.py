"""A certificate that has been altered to claim more than is true is rejected."""

import json

import pytest

from sme_ros.sets import SemialgebraicSet, SetCertificate, minimum_ellipsoid, variables
from sme_ros.status import CertificateError

x, y = variables(2)


@pytest.fixture(scope="module")
def saved():
    """It has a lemma, products and a completed square."""
    region = SemialgebraicSet([y - x**2 + 1, 1 - y - x, 1 - y + x])
    return json.dumps(minimum_ellipsoid(region, 3).certificate.to_json())


@pytest.mark.parametrize(
    ("path", "change"),
    [
        (("ellipsoid", "shape", 0, 0), lambda entry: entry * 1.0001),
        (("ellipsoid", "center", 1), lambda entry: entry + 1e-4),
        (("ellipsoid", "shape"), lambda _: [[0, 0], [0, 0]]),
        (("status",), lambda _: "EMPTY"),
        (("onto",), lambda _: [1, 0]),
        (("onto",), lambda _: [0, 0]),
        (("region", "inequalities", 1, "numerators", 2), lambda top: top + 1),
        (("region", "inequalities", 0, "denominator"), lambda bottom: -bottom),
        (("region", "inequalities"), lambda rows: rows[:2]),
        (("steps",), lambda steps: steps[1:]),
        (("steps",), lambda _: []),
        (("steps", 0, "proof", "form", 0, 0), lambda entry: entry / 2),
        (("steps", 0, "premises", 0, "squares", 0, "weight"), lambda _: "-1"),
        (("steps", 1, "order"), lambda _: 10**6),
        (("steps", 1, "chart", "axes"), lambda _: [[1, 1], [1, 1]]),
        (("steps", 1, "frame", "origin"), lambda _: [0.0]),
        (("steps", 1, "frame", "whitening", 0, 0), lambda entry: entry * 1.01),
    ],
)
def test_tampering_is_caught(saved, path, change):
    SetCertificate.from_json(json.loads(saved)).check()
    document = holder = json.loads(saved)
    for key in path[:-1]:
        holder = holder[key]
    holder[path[-1]] = change(holder[path[-1]])
    with pytest.raises(CertificateError):
        SetCertificate.from_json(document).check()


def test_a_variable_that_matters_cannot_be_left_out():
    """Both sets have the same slice y = 0, but only the first has the same shadow."""
    document = minimum_ellipsoid(SemialgebraicSet([1 - x**2]), 1, [0]).certificate.to_json()
    slanted = minimum_ellipsoid(SemialgebraicSet([1 - (x - y) ** 2]), 1, [0]).certificate.to_json()
    with pytest.raises(CertificateError):
        SetCertificate.from_json({**document, "region": slanted["region"]}).check()
