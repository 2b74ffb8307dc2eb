"""Saved moment certificates check in exact arithmetic, and tampered ones do not."""

import copy
import json
from functools import cache

import numpy as np
import pytest
from support.scenes import random_scene
from support.shared import ROOT

from sme_ros import solvers
from sme_ros.pose import CertificateError
from sme_ros.verify.pose.certificate import PoseCertificate


@cache
def saved(kind):
    if kind == "faces":  # Only the first release made these.
        lines = (ROOT / "test" / "samples" / "certificates_faces_and_set.jsonl").read_text()
        return json.loads(lines.splitlines()[0])["certificate"]
    scene, options = {
        "plain": (random_scene(0, count=6), {"points": [[0, 0, 0.2]]}),
        "tight": (random_scene(0, count=6), {"effort": "tight"}),
        "outlier": (random_scene(0).with_outliers([3]), {"max_outliers": 1}),
        "empty": (random_scene(0, count=6).with_outliers([3]), {}),
    }[kind]
    result = scene.enclose(method="moments", **options)
    return json.loads(json.dumps(result.certificate.to_json(), allow_nan=False))


def edited(kind, path, change):
    document = copy.deepcopy(saved(kind))
    *parents, last = (int(key) if key.isdigit() else key for key in path.split("."))
    holder = document
    for key in parents:
        holder = holder[key]
    holder[last] = change(holder[last])
    return document


def times(factor):
    return lambda values: (factor * np.array(values)).tolist()


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["plain", "tight", "faces", "outlier", "empty"])
def test_a_saved_certificate_checks_with_no_solver(kind, monkeypatch):
    document = saved(kind)
    monkeypatch.delattr(solvers, "solve")
    PoseCertificate.from_json(document).check()
    assert PoseCertificate.from_json(document).to_json() == document


def test_the_kinds_use_the_proofs_that_they_are_named_for():
    assert saved("tight")["cases"][0]["rotation"]["selection"]["order"] == 3
    assert len(saved("faces")["cases"][0]["points"][0]["steps"]) > 10
    assert len(saved("outlier")["cases"]) > 1


@pytest.mark.parametrize(
    ("kind", "path", "change"),
    [
        ("plain", "rotation.radius", times(0.9999)),
        ("plain", "rotation.center_xyzw.0", lambda x: x + 1e-4),
        ("plain", "rotation.center_xyzw", times(0)),
        ("plain", "positions.0.shape", times(1.0001)),
        ("plain", "positions.1.center.2", times(1.0001)),
        ("plain", "model_points_bounded.1.2", times(1.5)),
        ("plain", "model_points_bounded.0.2", lambda _: 0.1),
        ("plain", "keypoints.regions", times(1.05)),
        ("plain", "keypoints.pixels", times(1.01)),
        ("plain", "keypoints.projection.0.0", times(1.02)),
        ("plain", "max_outliers", lambda _: 1),
        ("plain", "status", lambda _: "EMPTY"),
        ("plain", "cases", lambda _: []),
        ("plain", "cases.0.rotation", lambda _: None),
        ("plain", "cases.0.rotation.proof.factors", lambda factors: factors[:1]),
        ("plain", "cases.0.rotation.proof.form.0.0", times(0.9)),
        ("plain", "cases.0.rotation.proof.gram", lambda _: "none"),
        ("plain", "cases.0.rotation.selection.cones.0", lambda _: 99),
        ("plain", "cases.0.points.0.steps", lambda _: []),
        ("plain", "cases.0.chart.quaternion", lambda rows: [[*row[:3], 0.0] for row in rows]),
        ("plain", "cases.0.chart.position.0.0", lambda _: "inf"),
        ("plain", "cases.0.chart.anchor", lambda anchor: [anchor]),
        ("plain", "cases.0.points.0.frame.origin", lambda origin: [origin]),
        ("plain", "positions.0.shape.0.1", lambda x: np.nextafter(x, np.inf).item()),
        ("plain", "rotation.radius", lambda _: "inf"),
        ("tight", "cases.0.reach", lambda _: None),
        ("tight", "cases.0.reach.proof.form.0.0", times(1e-3)),
        ("faces", "cases.0.points.0.steps", lambda steps: steps[::2]),
        ("faces", "positions.0.shape", times(1.01)),
        ("outlier", "cases", lambda cases: cases[:-1]),
        ("outlier", "cases", lambda cases: cases[1:]),
        ("empty", "keypoints.regions", times(30)),
        ("empty", "cases.0.contradiction.proof.form", times(-1)),
    ],
)
def test_a_tampered_certificate_fails(kind, path, change):
    with pytest.raises(CertificateError):
        PoseCertificate.from_json(edited(kind, path, change)).check()
