"""Lens models, each with a disc on which it is proved to be one-to-one.

A point (x/z, y/z) is a complex number w. All three of ROS's models move it to

    D(w) = f(|w|) · w/|w| + 2p|w|² + p̄w²,    f(r) = s · N(s²) / Q(s²),

where s is r, or arctan r for a fisheye, and p = p₂ + i·p₁. D is the gradient of a scalar, so it is
one-to-one on any disc where its Jacobian is positive definite. The eigenvalues of the radial part
are f' and f/r, and the tangential part moves them by at most 6|p|r.
"""

from __future__ import annotations

import math
import re
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from sme_ros.arrays import Floats, finite_array, one_of
from sme_ros.status import InputError
from sme_ros.verify.arithmetic import MidRad

Complexes = NDArray[np.complex128]

COEFFICIENT_COUNTS = {"plumb_bob": 8, "rational_polynomial": 8, "equidistant": 4}
"""The most that each model reads. Some drivers send eight under the name plumb_bob."""
ROUNDING = 1e-9
"""No value of D computed within the field is further than this from the exact one."""
_RING_EDGES = np.tan(np.linspace(0, math.radians(89), 4097))


@dataclass(frozen=True)
class Lens:
    """The coefficients of N and Q, lowest power first, and p."""

    numerator: tuple[float, ...]
    denominator: tuple[float, ...] = (1.0,)
    tangential: complex = 0j
    fisheye: bool = False

    @classmethod
    def from_coefficients(cls, model: str, coefficients: ArrayLike) -> Lens | None:
        """The lens for a CameraInfo's `distortion_model` and `d`; None for a pinhole."""
        given = finite_array(coefficients, "the distortion vector D", (None,))
        if not model and not given.any():
            return None
        count = COEFFICIENT_COUNTS[one_of(model, "distortion model", COEFFICIENT_COUNTS)]
        if given[count:].any():
            raise InputError(
                f"the {model} model takes at most {count} distortion coefficients, not "
                f"{len(given)}; rectify the image and use rectified pixels"
            )
        d = [*given.tolist(), *[0.0] * count][:count]
        if model == "equidistant":
            return cls((1.0, *d), fisheye=True)
        k1, k2, p1, p2, k3, *lower = d
        if not any(d):
            return None
        return cls((1.0, k1, k2, k3), (1.0, *lower) if any(lower) else (1.0,), complex(p2, p1))

    @property
    def field_radius(self) -> float:
        """D is one-to-one where |w| is below this: the tangent of an angle off the optical axis."""
        return float(_rings(self).edges[-1])

    def distort(self, points: Complexes) -> Complexes:
        radii = np.maximum(np.abs(points), 1e-100)
        return points * (self._profile(radii) / radii) + self._decentring(points)

    def approximate_inverse(self, distorted: Complexes, steps: int) -> Complexes:
        """Points that D takes near `distorted`, or to the field's edge. Nothing is proved."""
        rings = _rings(self)

        def undo_radial(points: Complexes) -> Complexes:
            radii = np.maximum(np.abs(points), 1e-100)
            return points * (np.interp(radii, rings.images, rings.edges) / radii)

        points = undo_radial(distorted)
        for _ in range(steps if self.tangential else 0):
            points = undo_radial(distorted - self._decentring(points))
        return points

    def bending(self, inner: Floats, outer: Floats) -> Floats:
        """M with |D''(w)[d, d]| ≤ M|d|² for inner ≤ |w| ≤ outer; infinite beyond the field."""
        rings = _rings(self)
        ends = np.searchsorted(rings.edges, np.stack([inner, outer], axis=1), side="right") - 1
        ends = np.clip(ends, 0, len(rings.edges) - 1)
        before_last = np.maximum.reduceat(rings.bending, ends.ravel())[::2]
        return np.maximum(before_last, rings.bending[ends[:, 1]])

    def _profile(self, radii: Floats) -> Floats:
        s = np.arctan(radii) if self.fisheye else radii
        square = s * s
        return s * _horner(self.numerator, square) / _horner(self.denominator, square)

    def _decentring(self, points: Complexes) -> Complexes:
        p = self.tangential
        return points * (2 * p * points.conj() + p.conjugate() * points)


@dataclass(frozen=True, eq=False)
class _Rings:
    """A lens's field, cut into thin rings."""

    edges: Floats
    images: Floats
    """f at each edge."""
    bending: Floats
    """A bound on D'' in each ring, then infinity for all that lies beyond."""


@lru_cache(maxsize=16)
def _rings(lens: Lens) -> _Rings:
    """Bound D' and D'' ring by ring, and end the field at the first ring that may fold."""
    r = MidRad.between(_RING_EDGES[:-1], _RING_EDGES[1:])
    decentring = 6 * abs(lens.tangential) * (1 + 1e-12)
    with np.errstate(all="ignore"):
        f, slope, curvature, rounding = _enclose_profile(lens, r)
        least_slope = slope.ends()[0]
        # f/r is the mean of f' over [0, r], which bounds it and its slope where r is too near 0
        # to divide by.
        least_gain = np.fmax((f / r).ends()[0], np.minimum.accumulate(least_slope))
        gain_slope = np.fmin(
            ((slope - f / r) / r).magnitudes(), np.maximum.accumulate(curvature.magnitudes()) / 2
        )
        # At an angle a to the radius, the radial part of D'' is f''·cos³a + 3(f/r)'·cos a·sin²a.
        bending = (np.maximum(curvature.magnitudes(), 3 * gain_slope) + decentring) * (1 + 1e-12)
        sound = np.minimum(least_slope, least_gain) > decentring * _RING_EDGES[1:]
        sound &= np.isfinite(bending) & (rounding < ROUNDING)
    count = int(np.logical_and.accumulate(sound).sum())
    edges = _RING_EDGES[: count + 1]
    return _Rings(edges, lens._profile(edges), np.append(bending[:count], np.inf))


def _enclose_profile(lens: Lens, r: MidRad) -> tuple[MidRad, MidRad, MidRad, Floats]:
    """Enclosures of f, f' and f'' over each ring, and of the rounding error in computing D."""
    s = r
    if lens.fisheye:  # The allowance is some 40 times the C library's error.
        low, high = np.arctan(r.ends())
        s = MidRad.between(low - 1e-14 * abs(low), high * (1 + 1e-14))
    t = s * s
    n, dn, ddn = _with_derivatives(lens.numerator, t)
    q, dq, ddq = _with_derivatives(lens.denominator, t)
    g = n / q
    dg = (dn - g * dq) / q
    ddg = (ddn - dg * dq * 2 - g * ddq) / q
    slope, curvature = g + t * dg * 2, s * (dg * 6 + t * ddg * 4)
    if lens.fisheye:
        stretch = r * r + 1
        slope, curvature = slope / stretch, (curvature - r * slope * 2) / (stretch * stretch)
    terms = [
        _horner(tuple(map(abs, c)), t.magnitudes()) for c in (lens.numerator, lens.denominator)
    ]
    size = s.magnitudes() * (terms[0] + g.magnitudes() * terms[1]) / q.ends()[0]
    size += abs(lens.tangential) * r.magnitudes() ** 2
    return s * g, slope, curvature, 128 * np.finfo(float).eps * size


def _with_derivatives(coefficients: tuple[float, ...], t: MidRad) -> tuple[MidRad, ...]:
    """A polynomial and its first two derivatives, by Horner's rule."""
    value = first = second = t * 0
    for coefficient in reversed(coefficients):
        value, first, second = value * t + coefficient, first * t + value, second * t + first * 2
    return value, first, second


def _horner(coefficients: tuple[float, ...], t: Floats) -> Any:
    value: Any = coefficients[-1]
    for coefficient in coefficients[-2::-1]:
        value = value * t + coefficient
    return value


# A name is here only if its coefficients have the order and the meaning of OpenCV's.
_OTHER_NAMES = {
    "": ("none", "nodistortion"),
    "plumb_bob": (
        *("radtan", "radialtangential", "pinholeradtan", "brown", "brownconrady", "opencv"),
        *("radtan4", "radtan5", "plumbob"),
    ),
    "rational_polynomial": ("rational", "radtan8", "pinholeradtan8", "fullopencv"),
    "equidistant": (
        *("equi", "pinholeequi", "equidistant4", "fisheye", "opencvfisheye"),
        *("kannalabrandt", "kannalabrandt4", "kannalabrandt8", "kb4"),
    ),
}
_MODELS = {
    name: model
    for model, names in _OTHER_NAMES.items()
    for name in (model.replace("_", ""), *names)
}


def lens_model(name: str) -> str:
    """ROS's name for a lens model, in whichever spelling; empty for one with no distortion."""
    if (model := _MODELS.get(re.sub(r"[\W_]", "", name).lower())) is None:
        raise InputError(
            f"unknown distortion model {name!r}; the choices are: plumb_bob (radtan), "
            "rational_polynomial, equidistant (fisheye, Kannala-Brandt). For another, rectify "
            "the image and use rectified pixels"
        )
    return model
