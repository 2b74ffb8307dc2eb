"""No edit of a certificate gets a false claim past the reader, or makes it crash, hang or swell.

$SME_FUZZ_EDITS sets the number of edits of each certificate, for a longer run.
"""

import json
from dataclasses import replace
from functools import cache
from random import Random

import numpy as np
import pytest
from support import fuzz
from support.scenes import random_scene
from support.sets import random_regression
from support.shared import ROOT

from sme_ros.io.certificates import SavedCertificate, read_certificates
from sme_ros.sets import SemialgebraicSet, bounding_box, minimum_ellipsoid, variables
from sme_ros.status import CertificateError
from sme_ros.sysid import Identifier
from sme_ros.verify.cover import uncovered_outliers

OLD = ROOT / "test" / "samples" / "certificates_faces_and_set.jsonl"
x, y = variables(2)
KITE = SemialgebraicSet([y - x**2 + 1, 1 - y - x, 1 - y + x])
GRID = [(a / 2, b / 2) for a in range(-3, 4) for b in range(-3, 4)]


def pose(scene, wrong=(), **options):
    wider = replace(scene, radii=1.8 * scene.radii)
    poses = [s.enclose(method="moments").feasible_poses[:12] for s in (scene, wider)]
    result = scene.with_outliers(wrong).enclose(method="moments", **options)
    return "pose", result.certificate, np.vstack(poses).tolist()


def parameters(shift=0.0, **options):
    regressors, targets, truth = random_regression(8, 2, 2, 0.05, 0)
    targets[3] += shift
    identifier = Identifier(2, **options)
    for regressor, target in zip(regressors, targets, strict=True):
        identifier.add(regressor, target, 0.1)
    return "parameters", identifier.estimate().certificate, (truth + 0.08 * np.array(GRID)).tolist()


SUBJECTS = {
    "pose": lambda: pose(random_scene(0, count=4), points=[[0, 0, 0.2]]),
    "pose with an outlier": lambda: pose(random_scene(0, count=6), [3], max_outliers=1),
    "no pose": lambda: pose(random_scene(0, count=6), [3]),
    "parameters": lambda: parameters(lower=[-9, -9], norm=1),
    "parameters with an outlier": lambda: parameters(1.0, max_outliers=1),
    "no parameters": lambda: parameters(1.0),
    "set": lambda: ("set", minimum_ellipsoid(KITE).certificate, GRID),
    "no set": lambda: (
        "set",
        minimum_ellipsoid(SemialgebraicSet([x - 1, -x, y])).certificate,
        GRID,
    ),
    "box": lambda: ("box", bounding_box(SemialgebraicSet([], [1 - x**2 - y**2])).certificate, GRID),
}


@cache
def subject(name):
    kind, certificate, points = SUBJECTS[name]()
    return kind, json.loads(json.dumps(certificate.to_json())), points


def is_accepted(kind, document):
    with fuzz.capped():
        try:
            return bool(SavedCertificate(1, kind, "", document).verified().claims())
        except CertificateError:
            return False


def is_refuted(kind, document, points):
    return any(getattr(fuzz, f"refutes_{kind}")(document, point) for point in points)


@pytest.mark.slow
@pytest.mark.parametrize("name", SUBJECTS)
def test_what_is_accepted_after_an_edit_is_true(name):
    kind, honest, points = subject(name)
    assert is_accepted(kind, honest)
    random = Random(name)
    for _ in range(fuzz.EDITS):
        document, notes = fuzz.edited(honest, random)
        assert not (is_accepted(kind, document) and is_refuted(kind, document, points)), notes


def test_certificates_of_version_one_still_verify():
    faces, kite = (saved.verified() for saved in read_certificates(OLD))
    assert len(faces.cases[0].points[0].steps) == 14
    assert faces.translation.contains(random_scene(0, count=4).truth[4:])
    assert kite.region == KITE


@pytest.mark.parametrize("first", [0, 3], ids=["a parabola", "a constant"])
def test_a_chain_of_squarings_is_cut_short(first):
    document = minimum_ellipsoid(
        KITE.with_inequalities([KITE.inequalities, 3])
    ).certificate.to_json()
    places = [first, *range(4, 60)]
    document["selection"]["inequalities"] = [{"factors": [i, i]} for i in places]
    assert not is_accepted("set", document)


def test_a_hard_question_of_cover_is_given_up(monkeypatch):
    monkeypatch.setattr("sme_ros.verify.cover._MAX_WORK", 10_000)
    with fuzz.capped(), pytest.raises(CertificateError, match="too many"):
        uncovered_outliers([frozenset(range(5 * i, 5 * i + 5)) for i in range(41)], 40)
