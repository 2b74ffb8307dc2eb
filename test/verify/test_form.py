"""The checks of form, the codec's strictness, and the memory of checks that passed."""

from dataclasses import dataclass, field
from fractions import Fraction

import numpy as np
import pytest

from sme_ros.arrays import Floats, Indices
from sme_ros.geometry import Ellipsoid, RotationBall
from sme_ros.pose import PoseSet
from sme_ros.sets import BoxEnclosure, Enclosure
from sme_ros.status import CertificateError, Status
from sme_ros.verify import codec as form
from sme_ros.verify.arithmetic import Exact, MidRad
from sme_ros.verify.codec import PACKED, decode, encode, pack
from sme_ros.verify.memo import digest, remembered

ROWS = np.array([[0, 1], [1, 0]])


@pytest.mark.parametrize(
    ("check", "good", "bad", "cause"),
    [
        (lambda x: form.require_floats(x, "x", (3,)), np.ones(3), np.ones((2, 3)), "shape"),
        (lambda x: form.require_floats(x, "x", (3,)), np.ones(3), np.ones(0), "shape"),
        (lambda x: form.require_floats(x, "x", (None, 2)), np.ones(0), np.ones(2), "any, 2"),
        (lambda x: form.require_floats(x, "x", (1,)), np.ones(1), np.ones(1, "f4"), "type"),
        (lambda x: form.require_floats(x, "x", (1,)), np.ones(1), np.full(1, np.inf), "finite"),
        (lambda x: form.require_symmetric(x, "x", 2), np.eye(2), np.tri(2), "symmetric"),
        (lambda x: form.require_indices(x, "x", (None, 2), 2), ROWS, ROWS + 1, "range"),
        (lambda x: form.require_indices(x, "x", (None, 2), 2), ROWS, ROWS - 1, "range"),
        (lambda x: form.require_indices(x, "x", (None, 2), 2), ROWS, ROWS[[0, 0]], "repeat"),
        (lambda x: form.require_count(x, "x", 3), 3, 4, "from 0 to 3"),
        (lambda x: form.require_count(x, "x"), 1, True, "whole"),
        (lambda x: form.require_at_most(x, "x", 1), "a", "ab", "limit"),
        (lambda x: form.require_ellipsoid(Ellipsoid([0, 0], x), "x", 2), ROWS, np.tri(2), "symm"),
        (lambda x: form.require_ball(RotationBall([0, 0, 0, 1], x), "x"), 1.0, np.nan, "radius"),
        (lambda x: form.require_ball(RotationBall([0, 0, 0, x], 1.0), "x"), -1, 1e-200, "unit"),
    ],
)
def test_a_wrong_form_is_named(check, good, bad, cause):
    check(good)
    with pytest.raises(CertificateError, match=cause):
        check(bad)


@dataclass(frozen=True)
class Record:
    numbers: Floats
    places: Indices = field(default_factory=lambda: np.arange(2))
    ratio: Fraction | None = None


def test_a_field_with_a_default_may_be_absent():
    record = decode(Record, {"numbers": [1, "inf"]})
    assert (record.numbers.tolist(), record.places.tolist()) == ([1, np.inf], [0, 1])


@pytest.mark.parametrize(
    "document",
    [
        {},
        {"numbers": [], "more": 1},
        *({"numbers": bad} for bad in (1.0, ["1"], [True], [None], [[1], [1, 2]], [10**400])),
        *({"numbers": [], "places": bad} for bad in ([1.0], [-1], [True], [2**63])),
        *({"numbers": [], "ratio": bad} for bad in ("1e999999999", "1/0", 0.5)),
    ],
)
def test_the_codec_refuses(document):
    with pytest.raises(CertificateError):
        decode(Record, document)


def test_only_the_very_same_question_is_remembered():
    asked = []

    @remembered
    def is_positive(values, reals):
        asked.append(reals)
        return bool((reals.of(values).signs() > 0).all())

    values = np.ones(2)
    assert all(is_positive(values, reals) for reals in (MidRad, MidRad, Exact, Exact))
    values[1] = -1
    assert not any(is_positive(values, MidRad) for _ in range(2))
    assert asked == [MidRad, Exact, Exact, MidRad, MidRad]


def test_digests_tell_contents_apart():
    zeros = np.zeros(4)
    values = [zeros, zeros.reshape(2, 2), zeros.astype(int), (zeros,), (zeros[:2], zeros[2:])]
    values += [MidRad(zeros, zeros), MidRad.of(zeros), Record(zeros), (1, (2,)), ((1,), 2), None]
    assert len(set(map(digest, values))) == len(values)


@dataclass(frozen=True)
class Packed:
    numbers: Floats = field(metadata=PACKED)
    places: Indices = field(metadata=PACKED)


@pytest.mark.parametrize(
    "numbers", [np.zeros((9999, 3)), np.zeros((0, 3)), np.array([5e-324, -0.1])]
)
def test_packed_arrays_keep_every_bit(numbers):
    record = Packed(numbers, np.array([[0, 2**32 - 1]]))
    assert digest(decode(Packed, encode(record))) == digest(record)


def test_a_packed_array_must_be_what_it_says():
    good = encode(Packed(np.ones(2), np.arange(2)))
    text = good["numbers"]
    lies = [text.replace(":2:", f":{shape}:") for shape in ("1", "3", "-1", "999999999x0")]
    for bad in (*lies, good["places"], text[:12], "", pack(np.full(2, np.nan))):
        with pytest.raises(CertificateError):
            decode(Packed, {**good, "numbers": bad})


@pytest.mark.parametrize("kind", [PoseSet, Enclosure, BoxEnclosure])
def test_a_result_cannot_be_made_by_hand(kind):
    with pytest.raises(TypeError, match="checked certificate"):
        kind(status=Status.BOUNDED)
