"""Poses as polynomials: the coordinates in which the set of poses is relaxed.

A pose is a quaternion q of any length and τ = |q|²·t. With weight 1 for q and 2 for τ, the point
|q|²·(R p + t) is homogeneous of degree 2 and even in q: no unit-length constraint, no hemisphere.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from sme_ros.arrays import Floats
from sme_ros.verify.arithmetic import Reals
from sme_ros.verify.codec import require_floats
from sme_ros.verify.sos import Grading, is_invertible

GRADING = Grading((1, 1, 1, 1, 2, 2, 2))
"""Its 13 monomials of degree 2 are the ten products of the first four variables, then the rest."""


def _rotation_table() -> Floats:
    """Return T with |q|²·R = T·vec(qqᵀ), for q = (x, y, z, w): (w² - |v|²)I + 2vvᵀ + 2w[v]ₓ."""
    table = np.einsum("ab,ij->abij", np.eye(3), np.diag([-1.0, -1.0, -1.0, 1.0]))
    table += 2 * np.einsum("ai,bj->abij", np.eye(3, 4), np.eye(3, 4))
    table[:, :, :3, 3] -= 2 * np.cross(np.eye(3)[:, None], np.eye(3))
    return np.asarray(table.reshape(9, 16))


_ROTATION_TABLE = _rotation_table()
QUADRATICS = np.vstack([_ROTATION_TABLE, np.eye(4).ravel()])


def rotation_matrices(quaternions: Floats) -> Floats:
    """Return the rotations of the unit quaternions (x, y, z, w) along the last axis."""
    products = quaternions[..., :, None] * quaternions[..., None, :]
    batch = quaternions.shape[:-1]
    return np.asarray(products.reshape(*batch, 16) @ _ROTATION_TABLE.T).reshape(*batch, 3, 3)


def positions_of(point: Floats, poses: Floats) -> Floats:
    """Return R·point + t, for each row (qx, qy, qz, qw, tx, ty, tz)."""
    return np.asarray(rotation_matrices(poses[:, :4]) @ point + poses[:, 4:])


@dataclass(frozen=True, eq=False)
class PoseChart:
    """Variables (a, b) of degrees 1 and 2, chosen so that the set is about one unit wide in each.

    Any chart that passes `covers_every_pose` is sound; a good one makes the SDP easy.
    """

    quaternion: Floats
    """The 4 × 4 matrix with q = quaternion·a, where q is (x, y, z, w)."""
    anchor: Floats
    """A point in the model frame, amid the keypoints."""
    position: Floats
    """The 3 × 13 coefficients of |q|²·(R·anchor + t), in the monomials of degree 2."""

    @property
    def scales(self) -> Floats:
        """The lengths of the last three columns of `quaternion`, roughly the set's half angles."""
        return np.asarray(np.linalg.norm(self.quaternion[:, 1:], axis=0))

    @property
    def relative_width(self) -> float:
        """The set's least width in position, over its distance."""
        widths = np.linalg.norm(self.position[:, 10:], axis=0)
        return float(widths.min() / np.linalg.norm(self.position[:, 0]))

    def check_form(self) -> None:
        require_floats(self.quaternion, "a chart's quaternion", (4, 4))
        require_floats(self.anchor, "a chart's anchor", (3,))
        require_floats(self.position, "a chart's position", (3, 13))

    def covers_every_pose(self, reals: type[Reals]) -> bool:
        return is_invertible(self.quaternion, reals) and is_invertible(self.position[:, 10:], reals)

    def pose(self, reals: type[Reals]) -> PosePolynomials:
        q = reals.of(self.quaternion)
        products = GRADING.multiply(q, 1, q, 1).reshape(16, 13)
        quadratics = QUADRATICS @ products
        return PosePolynomials(self, quadratics[9:], quadratics[:9].reshape(3, 3, 13))


@dataclass(frozen=True, eq=False)
class PosePolynomials:
    chart: PoseChart
    one: Reals
    """The 1 × 13 coefficients of |q|²."""
    rotation: Reals
    """The 3 × 3 × 13 coefficients of |q|²·R."""

    def in_camera(self, model_points: Floats) -> Reals:
        """Return |q|²·(R p + t) for each model point, as n × 3 × 13."""
        arms = self.one.of(model_points) - self.chart.anchor
        by_column = self.rotation.rearranged(lambda array: array.swapaxes(0, 1).reshape(3, 39))
        return (arms @ by_column).reshape(-1, 3, 13) + self.chart.position
