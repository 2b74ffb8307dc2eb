"""The last step of a proof: from a proved quadratic form to the very numbers that are published.

Each check is the S-lemma's easy half: if vᵀBv > 0 and A - λB ≻ 0 with λ ≥ 0, then vᵀAv > 0.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
from scipy.spatial import ConvexHull, QhullError

from sme_ros.arrays import Floats, Indices
from sme_ros.geometry import Ellipsoid, RotationBall
from sme_ros.verify.arithmetic import Reals
from sme_ros.verify.codec import require_floats
from sme_ros.verify.memo import remembered
from sme_ros.verify.sos import is_positive_definite

_PERMUTATION_SIGNS = np.array(
    [round(np.linalg.det(np.eye(4)[[i, a, b, c]])) for b, c, a, i in np.ndindex(4, 4, 4, 4)], float
).reshape(16, 16)
"""Entry [(b, c), (a, i)] is the sign of the permutation (i, a, b, c), or zero."""


@dataclass(frozen=True, eq=False)
class Whitening:
    """The coordinates v = (1, whitening·(x - origin)) in which a form about a point x is stated."""

    origin: Floats
    whitening: Floats

    def check_form(self, dimension: int) -> None:
        require_floats(self.origin, "a frame's origin", (dimension,))
        require_floats(self.whitening, "a frame's whitening", (dimension, dimension))

    def coordinates(self, points: Floats) -> Floats:
        """Return v for each row of `points`, up to rounding."""
        return np.column_stack([np.ones(len(points)), (points - self.origin) @ self.whitening.T])

    def view(self, one: Reals, point: Reals) -> Reals:
        """Return v as polynomials, from the row that stands for 1 and the rows that stand for x."""
        return one.concatenate([one, self.whitening @ (point - one * self.origin[:, None])])

    def from_offset(self, center: Floats, reals: type[Reals]) -> Reals:
        """Return the matrix that takes (1, x - center) to v."""
        shift = self.whitening @ (reals.of(center) - self.origin)[:, None]
        rest = reals.concatenate([shift, self.whitening], axis=1)
        return reals.concatenate([np.eye(1, len(center) + 1), rest])


@remembered
def within_ellipsoid(
    form: Floats, frame: Whitening, ellipsoid: Ellipsoid, reals: type[Reals]
) -> bool:
    """Return whether vᵀ·form·v > 0 puts x inside the ellipsoid."""
    change = frame.from_offset(ellipsoid.center, reals)
    return implies(change.transposed() @ form @ change, reals.of(_centred_form(ellipsoid)))


@remembered
def polytope_within(
    faces: Floats, frame: Whitening, ellipsoid: Ellipsoid, reals: type[Reals]
) -> bool:
    """Return whether faces·v ≥ 0 puts x ∈ R³ inside the ellipsoid.

    Take triples of faces whose normals, each ordered in the same sense, form a closed surface.
    It then wraps the origin, so every direction is a positive mix of some triple's normals, and
    in that direction the polytope reaches no further than where those three planes meet. Hence it
    lies in the hull of these corners, and it is enough that each is in the ellipsoid.
    """
    planes = faces @ frame.from_offset(ellipsoid.center, reals)
    try:
        dual_points = faces[:, 1:] / planes.nearest[:, :1]
        triples = ConvexHull(dual_points).simplices  # `corners_within` verifies these.
    except (QhullError, ValueError):
        return False
    return corners_within(planes, triples, ellipsoid)


def corners_within(planes: Reals, triples: Indices, ellipsoid: Ellipsoid) -> bool:
    """Check as `polytope_within` does, for planes·(1, x - center) ≥ 0 and any proposed triples."""
    corners = _orthogonal_to(*(planes[column] for column in triples.T))
    turns = corners[:, 0].signs()  # These are the signs of the normals' determinants.
    starts = np.where(turns[:, None] > 0, triples, triples[:, ::-1])
    ends, count = starts[:, [1, 2, 0]], planes.shape[0]
    return bool(
        len(triples)
        and turns.all()
        and (np.sort(starts * count + ends, None) == np.sort(ends * count + starts, None)).all()
        and ellipsoid.is_bounded
        and (((corners @ _centred_form(ellipsoid) * corners) @ np.ones(4)).signs() > 0).all()
    )


@remembered
def within_ball(form: Floats, chart: Floats, ball: RotationBall, reals: type[Reals]) -> bool:
    """Return whether vᵀ·form·v > 0 puts the rotation of q = chart·v inside the ball.

    The ball is |c ∧ q|² ≤ sin²(radius / 2)·|c|²|q|², which keeps its digits at small radii.
    """
    if not (0 < ball.radius < math.pi and ball.center_xyzw.any()):
        return False
    center, quaternion = reals.of(ball.center_xyzw[:, None]), reals.of(chart)
    i, j = [0, 0, 0, 1, 1, 2], [1, 2, 3, 2, 3, 3]
    wedge = center[i] * quaternion[j] - center[j] * quaternion[i]
    scaled = center * sine_from_below(ball.radius / 2)
    allowed = (scaled.transposed() @ scaled) * (quaternion.transposed() @ quaternion)
    return implies(reals.of(form), allowed - wedge.transposed() @ wedge)


def implies(known: Reals, wanted: Reals) -> bool:
    """Return whether vᵀ·known·v > 0 gives vᵀ·wanted·v > 0.

    When `known` has one positive eigenvalue, the multipliers that work lie between the two largest
    eigenvalues of the pencil.
    """
    scale = 1 / np.sqrt(abs(known.nearest.diagonal()) + abs(wanted.nearest.diagonal()) + 1e-300)
    balance = np.outer(scale, scale)
    try:
        pencil = np.linalg.solve(known.nearest * balance, wanted.nearest * balance)
        multiplier = np.sort(np.linalg.eigvals(pencil).real)[-2:].mean()
    except np.linalg.LinAlgError:
        return False
    return bool(0 <= multiplier < math.inf) and is_positive_definite(wanted - known * multiplier)


def _centred_form(ellipsoid: Ellipsoid) -> Floats:
    """Return the ellipsoid as a form in (1, x - center), where it has no cancellation."""
    form = np.eye(ellipsoid.dimension + 1)
    form[1:, 1:] = -ellipsoid.shape
    return form


def _orthogonal_to(first: Reals, second: Reals, third: Reals) -> Reals:
    """Return the cross product of three vectors in R⁴, for each row: their signed 3 × 3 minors."""
    pairs = (second[:, :, None] * third[:, None]).reshape(-1, 16)
    return (first[:, None] @ (pairs @ _PERMUTATION_SIGNS).reshape(-1, 4, 4))[:, 0]


def sine_from_below(angle: float) -> float:
    """Return a float just below sin(angle), for an angle up to π/2.

    The series is cut after a negative term. The result is within two units in the last place.
    """
    top, bottom = angle.as_integer_ratio()
    numerator = denominator = 1
    for k in range(22, 0, -2):
        scale = denominator * bottom**2 * k * (k + 1)
        numerator, denominator = scale - numerator * top**2, scale
    return math.nextafter(numerator * top / (denominator * bottom), 0)
