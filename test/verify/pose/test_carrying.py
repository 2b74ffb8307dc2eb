"""Certificates whose bounds are carried from other frames verify, and edited ones do not."""

import json
from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from support.near_targets import watched, with_open_cones
from support.shared import ROOT

from sme_ros.geometry import Ellipsoid, RotationBall
from sme_ros.io.certificates import read_certificates
from sme_ros.pose import CertificateError, PoseCertificate, enclose_views
from sme_ros.verify.arithmetic import MidRad
from sme_ros.verify.pose.positions import enlarged, holds


@cache
def certificate(kind):
    rig, options = {
        "single": (watched(1, 1, (0.003, 0.005), 0.3), {"scale_error": 0.01}),
        "map": (watched(1, 2, (0, 0), 0.3).moved([1e7, 0, 0]), {"scale_error": 0.002}),
        "seeded": (with_open_cones(), {"max_bad_views": 1}),
    }[kind]
    return enclose_views(rig.views, **options).certificate


def with_views(given, **changes):
    views = tuple(replace(view, **changes) for view in given.keypoints.views)
    return replace(given, keypoints=replace(given.keypoints, views=views))


def with_position(given, shift=0.0, factor=1.0):
    position = Ellipsoid(given.translation.center + shift, factor * given.translation.shape)
    return replace(given, positions=(position,))


def with_budget(given, views):
    return replace(given, keypoints=replace(given.keypoints, max_bad_views=views))


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["single", "map"])
def test_it_survives_its_file_and_checks_exactly(kind):
    saved = PoseCertificate.from_json(json.loads(json.dumps(certificate(kind).to_json())))
    saved.check()
    assert saved.format_version == 3
    assert np.array_equal(saved.translation.shape, certificate(kind).translation.shape)


@pytest.mark.slow
def test_the_stored_sample_still_verifies():
    for saved in read_certificates(ROOT / "test/samples/certificates_carried.jsonl"):
        assert saved.verified().status.name == "BOUNDED"


def test_exact_cameras_keep_the_older_format():
    plain = enclose_views(watched(1, 2, (0, 0), 0.3).views).certificate
    assert plain.format_version == 2
    assert not {"scale_error", "origin", "seeds", "singles"} & plain.to_json().keys()


EDITS = [
    ("single", lambda c: with_position(c, factor=1.0001)),
    ("single", lambda c: with_position(c, shift=1e-6)),
    ("single", lambda c: with_position(c, factor=-1)),
    ("single", lambda c: replace(c, rotation=RotationBall(c.rotation.center_xyzw, 0.01))),
    ("single", lambda c: replace(c, scale_error=0.0101)),
    ("single", lambda c: replace(c, scale_error=-0.01)),
    ("single", lambda c: replace(c, singles=None)),
    ("single", lambda c: replace(c, singles=c.singles * 2)),
    ("single", lambda c: replace(c, singles=(replace(c.singles[0], view=-1),))),
    ("single", lambda c: replace(c, max_outliers=1)),
    ("single", lambda c: with_budget(c, 1)),
    ("single", lambda c: with_views(c, position_error=0.00301)),
    ("single", lambda c: with_views(c, rotation_error=0.00501)),
    ("map", lambda c: replace(c, origin=c.origin + 1e-4)),
    ("map", lambda c: replace(c, origin=None)),
    ("map", lambda c: replace(c, origin=c.origin[:1])),
    ("map", lambda c: replace(c, scale_error=0.004)),
    ("seeded", lambda c: replace(c, seeds=None)),
    ("seeded", lambda c: replace(c, seeds=c.seeds[:1])),
    ("seeded", lambda c: replace(c, seeds=c.seeds[:1] * 2)),
    ("seeded", lambda c: replace(c, singles=c.seeds)),
    ("seeded", lambda c: with_views(c, position_error=0.006)),
]


@pytest.mark.parametrize(("kind", "edit"), EDITS)
def test_an_edited_certificate_is_refused(kind, edit):
    replace(certificate(kind)).verify(MidRad)
    with pytest.raises(CertificateError):
        edit(certificate(kind)).verify(MidRad)


@pytest.mark.parametrize("seed", range(10))
def test_a_stated_ellipsoid_allows_for_another_processors_rounding(seed):
    random = np.random.default_rng(seed)
    root = random.standard_normal((3, 3)) * [1e2, 1e3, 10.0 ** (3 + seed % 5)]
    shape, noise = root @ root.T, 1 + 4e-16 * random.uniform(-1, 1, (3, 3))
    ours = Ellipsoid(random.standard_normal(3) * 10.0 ** (seed - 4), (shape + shape.T) / 2)
    theirs = Ellipsoid(np.nextafter(ours.center, np.inf), ours.shape * (noise + noise.T) / 2)
    assert holds(enlarged(ours), theirs)
    assert not holds(ours, enlarged(ours))
