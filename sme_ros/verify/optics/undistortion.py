"""Regions of a raw image, enclosed in regions of the ideal pinhole image.

Draw a polygon round the region, clear of it by a margin, and undistort its corners by any means.
The lens takes the straight side between two of those points to a curve that strays from the
polygon's side by at most

    (the corners' residual) + M · (the side's length)² / 8,

where M bounds the lens's second derivative. If that is less than the margin, the curve winds
round every point of the region, so each has a preimage in the convex hull of the undistorted
corners. The lens is one-to-one on its field, so there is no other preimage in the field.
"""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from sme_ros.arrays import Floats, Mask
from sme_ros.verify.optics.lens import ROUNDING, Complexes, Lens
from sme_ros.verify.pose.regions import Box, Ellipse, Region

_CORNERS = 32
_TURNS = np.exp(2j * math.pi * np.arange(_CORNERS) / _CORNERS)
_ROUND_POLYGON = _TURNS / math.cos(math.pi / _CORNERS)
_SQUARE_POLYGON = _TURNS / np.maximum(np.abs(_TURNS.real), np.abs(_TURNS.imag))
_NEXT = np.roll(np.arange(_CORNERS), -1)
_FIRST_MARGIN = 0.003  # of the smaller semi-axis
_LEAST_MARGIN_PX = 1e-3
_ROUNDING_PX = 1e-6
_ATTEMPTS = 4


def undistort_regions(
    lens: Lens, camera_matrix: Floats, pixels: Floats, regions: Sequence[Region]
) -> tuple[Mask, Floats, list[Region]]:
    """Which regions lie within the lens's field, and the centres and enclosures of those.

    A box is enclosed in a box, and a disc or an ellipse in an ellipse.
    """
    is_box = np.array([isinstance(region, Box) for region in regions], dtype=bool)
    axes = np.array([_axes(region) for region in regions])
    centers = pixels[:, 0] + 1j * pixels[:, 1]
    with np.errstate(all="ignore"):  # An absurd region overflows, and is then not proved.
        proved, hulls = _prove_hulls(lens, camera_matrix, centers, axes, is_box)
    return proved, *_enclose_hulls(hulls[proved], is_box[proved])


def _axes(region: Region) -> tuple[float, float, float]:
    if isinstance(region, Box):
        return region.half_width, region.half_height, 0.0
    if isinstance(region, Ellipse):
        return region.first_semi_axis, region.second_semi_axis, region.angle
    return region, region, 0.0


def _outlines(axes: Floats, is_box: Mask, margins: Floats) -> Complexes:
    """Polygons about the origin that hold all within `margins` of each region."""
    # For any p > 0, (a + m)² ≤ (1 + p)·a² + (1 + 1/p)·m², in every direction at once.
    p = margins / np.sqrt(axes[:, 0] * axes[:, 1])
    first, second = np.sqrt((1 + p) * (axes[:, :2].T ** 2 + margins**2 / p))[..., None]
    unit = np.where(is_box[:, None], _SQUARE_POLYGON, _ROUND_POLYGON)
    return (first * unit.real + 1j * second * unit.imag) * np.exp(1j * axes[:, 2:])


def _prove_hulls(
    lens: Lens, camera_matrix: Floats, centers: Complexes, axes: Floats, is_box: Mask
) -> tuple[Mask, Complexes]:
    """Ideal pixels whose convex hull holds each region, widening the margins that fall short."""
    (fx, skew, cx), (_, fy, cy) = camera_matrix[:2].tolist()
    largest_focal = max(fx, fy) + abs(skew)
    margins = np.maximum(_FIRST_MARGIN * axes[:, :2].min(axis=1), _LEAST_MARGIN_PX)
    hulls = np.empty((len(centers), _CORNERS), dtype=complex)
    proved = np.zeros(len(centers), dtype=bool)
    pending = np.arange(len(centers))
    for attempt in range(_ATTEMPTS):
        corners = centers[pending, None] + _outlines(axes, is_box, margins)[pending]
        y = (corners.imag - cy) / fy
        distorted = (corners.real - cx - skew * y) / fx + 1j * y
        ideal = lens.approximate_inverse(distorted, steps=3 * 2**attempt)
        deviation = largest_focal * _deviation(lens, ideal, distorted) + _ROUNDING_PX
        hulls[pending] = fx * ideal.real + complex(skew, fy) * ideal.imag + complex(cx, cy)
        proved[pending] = deviation < margins[pending]
        margins[pending] = 1.5 * deviation
        pending = pending[~proved[pending] & np.isfinite(deviation)]
        if not pending.size:
            break
    return proved, hulls


def _deviation(lens: Lens, ideal: Complexes, distorted: Complexes) -> Floats:
    """How far the image of each polygon `ideal` can be from the polygon `distorted`."""
    residual = np.abs(lens.distort(ideal) - distorted).max(axis=1) + ROUNDING
    side = np.abs(ideal[:, _NEXT] - ideal).max(axis=1)
    radii = np.abs(ideal)
    bending = lens.bending(radii.min(axis=1) - side, radii.max(axis=1) + ROUNDING)
    return residual + bending * side**2 / 8


def _enclose_hulls(hulls: Complexes, is_box: Mask) -> tuple[Floats, list[Region]]:
    """A box or an ellipse round each row of points."""
    # A row is nearly c + α·exp(it) + β·exp(-it): an ellipse along the mean direction of α and β.
    angles = np.where(is_box, 0.0, np.angle((hulls @ _TURNS.conj()) * (hulls @ _TURNS)) / 2)
    turns = np.exp(1j * angles)
    aligned = hulls * turns.conj()[:, None]
    coordinates = np.stack([aligned.real, aligned.imag])
    low, high = coordinates.min(axis=2), coordinates.max(axis=2)
    middle, halves = (low + high) / 2, (high - low) / 2
    reach = np.hypot(*(coordinates - middle[..., None]) / halves[..., None]).max(axis=1)
    halves *= np.where(is_box, 1.0, reach) * (1 + _ROUNDING_PX / halves.min(axis=0))
    centers = (middle[0] + 1j * middle[1]) * turns
    return np.stack([centers.real, centers.imag], axis=1), [
        Box(first, second) if box else Ellipse(first, second, angle)
        for first, second, angle, box in zip(*halves.tolist(), angles.tolist(), is_box, strict=True)
    ]
