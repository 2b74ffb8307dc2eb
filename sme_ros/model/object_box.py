"""A box that holds a whole object, in every pose that a bound allows.

A point v of the model lies at t + s·R·v. Let C be the centre of the rotation ball, ε its radius,
and d = C·e for an axis e of the model. Then R·v is within ε of C·v, so

    d·(R·v) ≤ |v| cos max(0, ∠(e, v) − ε),

and d·t is at most the ellipsoid's support along d. A box is convex, so one that holds the
vertices of a mesh holds all of its faces.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy.spatial.transform import Rotation

from sme_ros.arrays import Floats, finite_array
from sme_ros.geometry import Ellipsoid, RotationBall
from sme_ros.status import InputError

_ROUNDING = 1e-13
"""This fraction of each length that is involved is far more than the error of rounding."""


@dataclass(frozen=True, eq=False)
class ObjectBox:
    """A solid box, as `shape_msgs/SolidPrimitive` and its pose describe one.

    Attributes:
        center: Its centre in the frame of the bound, in metres.
        xyzw: Its orientation in that frame, which is the centre of the rotation ball.
        size: The full lengths of its edges along its own x, y and z, in metres.
    """

    center: Floats
    xyzw: Floats
    size: Floats


def enclose_object(
    rotation: RotationBall, translation: Ellipsoid, vertices: ArrayLike, scale_error: float = 0.0
) -> ObjectBox:
    """Return a box that holds the whole object whenever its pose is inside the given bounds.

    Args:
        rotation: The bound on the object's rotation, from a result or its message.
        translation: The bound on its position, in metres. The box is in the same frame.
        vertices: n × 3 points in the model's frame, in metres, whose convex hull holds the
            object: a mesh's vertices, or the corners of a box around it.
        scale_error: The object may be larger or smaller than that by this fraction, about its
            origin. Give the value with which the pose was bounded.

    Raises:
        InputError: The position is not bounded, or an argument is invalid.
    """
    points = finite_array(vertices, "vertices", (None, 3))
    if not len(points):
        raise InputError("vertices is empty")
    if not 0 <= finite_array(scale_error, "scale_error", ()) < 1:
        raise InputError(f"scale_error is a fraction from 0 to 1, not {scale_error:g}")
    if translation.dimension != 3 or not translation.is_bounded:
        raise InputError("no box holds an object whose position in space is not bounded")
    semi_axes, directions = translation.principal_axes()
    if not np.isfinite(semi_axes).all():
        raise InputError("the position's bound is too thin for floats to state its axes")
    orientation = Rotation.from_quat(np.array(rotation.center_xyzw))
    axes = orientation.as_matrix()
    shifts = np.linalg.norm(axes.T @ directions * semi_axes, axis=1)

    lengths = np.linalg.norm(points, axis=1, keepdims=True)
    across = np.hypot(np.roll(points, 1, axis=1), np.roll(points, 2, axis=1))
    angles = np.arctan2(across, np.stack([points, -points]))
    reaches = (lengths * np.cos(np.maximum(angles - rotation.radius, 0))).max(axis=1)
    ahead, behind = reaches + scale_error * abs(reaches) + shifts

    margin = _ROUNDING * (abs(translation.center).sum() + semi_axes.sum() + lengths.max())
    center = translation.center + axes @ (ahead - behind) / 2
    return ObjectBox(center, orientation.as_quat(), ahead + behind + 2 * margin)
