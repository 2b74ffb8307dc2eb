"""The goals and the terms of a proof by cells, in fractions.

Each is a row ⟨M, R⟩ + f·x + c, where R is the rotation and x is the anchor's position from the
centre of a stage's box. A goal is claimed to be negative at every feasible pose, and a term is
known not to be.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from fractions import Fraction
from functools import lru_cache

import numpy as np

from sme_ros.arrays import Floats
from sme_ros.geometry import RotationBall
from sme_ros.verify.codec import require
from sme_ros.verify.containment import sine_from_below
from sme_ros.verify.pose.cell_proof import Prior, Stage
from sme_ros.verify.pose.cones import ExactCones, position_error
from sme_ros.verify.pose.rational import (
    IDENTITY_3,
    Rationals,
    above,
    axial,
    cross_matrix,
    has_positive_pivots,
    norm,
    rationals,
    root,
    rotation,
    scaled_rotation,
)

_NO_SLOPE = np.zeros(3, dtype=object)
_CONES_KEPT = 1024


@dataclass(frozen=True, eq=False)
class PoseRow:
    matrix: Rationals
    slope: Rationals
    constant: Fraction

    @property
    def entries(self) -> Rationals:
        """The nine entries of M, then c, and then f."""
        return np.array([*self.matrix.ravel(), self.constant, *self.slope])

    def __add__(self, other: PoseRow) -> PoseRow:
        return PoseRow(
            self.matrix + other.matrix, self.slope + other.slope, self.constant + other.constant
        )

    def __neg__(self) -> PoseRow:
        return PoseRow(-self.matrix, -self.slope, -self.constant)


ZERO = PoseRow(0 * IDENTITY_3, _NO_SLOPE, Fraction(0))


def quadratic_form(matrix: Rationals, constant: Fraction) -> Rationals:
    """Return S with qᵀSq = |q|²·(⟨matrix, R⟩ + constant), where R is the rotation of q."""
    block = matrix + matrix.T + (constant - matrix.trace()) * IDENTITY_3
    last = [*axial(matrix), constant + matrix.trace()]
    return np.vstack([np.column_stack([block, last[:3]]), last])


def tangent_weights(a: float, b: float) -> list[float]:
    """Return weights for (u, v, z) whose sum is not negative in a cone."""
    return [-a, -b, math.nextafter(math.hypot(a, b), math.inf)]


class StageRows:
    """Builds the rows of one stage, one at a time."""

    def __init__(self, stage: Stage, cones: ExactCones, prior: Prior | None) -> None:
        self._terms, self._cones, self._prior = stage.terms, cones, prior
        self._center, self._half_widths = rationals(stage.center), rationals(stage.half_widths)
        self._cone = lru_cache(_CONES_KEPT)(cones.build)

    def beyond_side(self, side: int) -> PoseRow:
        """Return ±xᵢ - half_widthᵢ."""
        axis, sign = side // 2, (-1) ** side
        return PoseRow(ZERO.matrix, sign * IDENTITY_3[axis], -self._half_widths[axis])

    def beyond_face(self, point: Floats, normal: Floats, offset: float) -> PoseRow:
        """Return normal·(R·point + t) - offset."""
        return self._plane(rationals([*normal, -offset]), rationals(point) - self._cones.anchor)

    def beyond_ball(self, ball: RotationBall) -> PoseRow:
        """Return a row that is negative only within the ball."""
        return _beyond_angle(ball, Fraction(sine_from_below(ball.radius / 2)))

    def term(self, index: int) -> tuple[PoseRow, PoseRow, PoseRow]:
        """Return a term's (u, v, z). A plane is a z, with u and v zero."""
        terms = self._terms
        if index < len(terms.cones):
            cone = self._cone(terms.cones[index])
            u, v, z = (self._plane(plane, cone.arm) for plane in cone.map)
            return u, v, z
        if index < len(terms.cones) + len(terms.range_normals):
            return ZERO, ZERO, self._within_range(terms.range_normals[index - len(terms.cones)])
        if index < len(terms):
            return ZERO, ZERO, self._cut(index - len(terms.cones) - len(terms.range_normals))
        return ZERO, ZERO, self._within_prior()

    def _plane(self, plane: Rationals, arm: Rationals) -> PoseRow:
        """Return plane·(X, 1), for the position X = R·arm + x + center."""
        normal = plane[:3]
        return PoseRow(np.outer(normal, arm), normal, plane[3] + normal @ self._center)

    def _within_range(self, direction: Floats) -> PoseRow:
        """Return ‖n‖·max_range - n·t. A scale error moves the model's origin from the anchor."""
        cones, normal = self._cones, rationals(direction)
        require(cones.max_range is not None, "a proof uses the range, which has no limit")
        limit = Fraction(cones.max_range or 0) + cones.scale_error * norm(cones.anchor)
        plane = np.array([*-normal, norm(normal) * limit - normal @ cones.origin])
        return self._plane(plane, -cones.anchor)

    def _within_prior(self) -> PoseRow:
        if self._prior is None or not self._prior.rotation.is_bounded:
            return ZERO
        ball = self._prior.rotation
        sine_from_above = Fraction(sine_from_below(ball.radius / 2)) * (1 + Fraction(1, 2**50))
        return -_beyond_angle(ball, sine_from_above)

    def _cut(self, index: int) -> PoseRow:
        """Return a sum of one view's planes that allows only once for its camera's error."""
        terms, prior = self._terms, self._prior
        require(prior, "a cut has no earlier bound to rest on")
        assert prior is not None
        views = set(self._cones.views[terms.cut_cones[index]].tolist())
        require(len(views) == 1, "a cut mixes two views")
        excess = ZERO
        for place, dual in zip(terms.cut_cones[index], terms.cut_duals[index], strict=True):
            if dual.any():
                cone = self._cone(place)
                excess += self._plane(
                    -rationals(tangent_weights(*dual)) @ cone.stated_map, cone.arm
                )
        view = self._cones.placed[views.pop()]
        eye = self._cones.camera_center(view)
        cut = _Cut(
            excess,
            eye - self._center,
            rationals(prior.position) - eye,
            Fraction(prior.reach),
            position_error(view),
            Fraction(view.rotation_error),
        )
        if terms.cut_parameters is None:
            return cut.to_first_order(prior.rotation)
        return cut.about_a_turn(rationals(terms.cut_parameters[index]))


def _beyond_angle(ball: RotationBall, half_sine: Fraction) -> PoseRow:
    """Return |q|²·(3 - 4·half_sine² - ⟨C, R⟩), for the rotation C of the ball's centre q."""
    q = rationals(ball.center_xyzw)
    return PoseRow(-scaled_rotation(q), _NO_SLOPE, (3 - 4 * half_sine**2) * (q @ q))


@dataclass(frozen=True, eq=False)
class _Cut:
    """Tangent planes of one view's stated cones, with normals nᵢ at arms yᵢ from its camera.

    Their excesses add up to S = ⟨M, R⟩ + f·x + c. Let the true camera be moved by at most δ metres
    and turned by Q, of at most ε radians. No true plane is exceeded, and so

        S ≤ δ·‖f‖ + ⟨N, I - Q⟩,    for N = Σ nᵢyᵢᵀ = M·Rᵀ + f·(x - eye)ᵀ.
    """

    excess: PoseRow
    eye: Rationals
    sight: Rationals
    """The prior's position, from the camera. The anchor is within `reach` of it."""
    reach: Fraction
    metres: Fraction
    radians: Fraction

    def about_a_turn(self, parameters: Rationals) -> PoseRow:
        """Bound the last term about the search's choice of rotations C for R, and Q₀ for Q.

        N is N₀ at C and the prior's position. With r² = 3 - ⟨C, R⟩, ρ² = 3 - ⟨Q₀, Q⟩ and a, b > 0,

            ⟨N - N₀, Q₀ - Q⟩ ≤ (√2·‖M‖·r + reach·‖f‖)·ρ ≤ ‖M‖²r²/2a + reach²‖f‖²/4b + (a + b)·ρ².

        What is left, ⟨N₀, Q₀ - Q⟩ + (a + b)·ρ², is a quadratic form in Q's quaternion (v, w). It is
        at most `limit` where ‖v‖ ≤ ε/2, as the S-lemma shows with the search's multiplier.
        """
        matrix, slope = self.excess.matrix, self.excess.slope
        center, turn = rotation(parameters[:4]), rotation(parameters[4:8])
        a, b, multiplier, limit = parameters[8:]
        lever = matrix @ center.T + np.outer(slope, self.sight)
        constant = (lever * turn).sum() + 3 * (a + b) - limit
        within_error = np.diag([self.radians**2 / 4 - 1] * 3 + [self.radians**2 / 4])
        form = quadratic_form(-lever - (a + b) * turn, constant) + multiplier * within_error
        require(
            a > 0 and b > 0 and multiplier >= 0 and has_positive_pivots(-form),
            "a cut does not allow for its camera's error",
        )
        bending = above(norm(matrix) ** 2 / (2 * a))
        allowance = self.metres * norm(slope) + limit + (self.reach * norm(slope)) ** 2 / (4 * b)
        bound = PoseRow(-bending * center, _NO_SLOPE, above(allowance + 3 * bending))
        return bound + -self._with_normals_times(turn.T)

    def to_first_order(self, ball: RotationBall) -> PoseRow:
        """Bound the last term as the certificates of format 2 do, which carry no parameters.

        For m = Σ yᵢ × nᵢ and Q's axis k, that term is at most ε·‖m‖ + ε²·|⟨N, kkᵀ - I⟩|/2, and the
        product there is at most √(2/3)·‖shear of N‖ + 2·|tr N|/3. Over the prior, m and N are
        within `drift` of their values m₀ and N₀ at its centre. So for any size > 0,

            ‖m‖ ≤ size/2 + ‖m‖²/(2·size) ≤ size/2 + (drift² - ‖m₀‖²)/(2·size) + m₀·m/size.
        """
        matrix, slope, root_two = self.excess.matrix, self.excess.slope, root(Fraction(2))
        swing = Fraction(min(ball.radius, 2.0))
        drift = root_two * swing * norm(matrix) + self.reach * norm(slope)
        lever = matrix @ rotation(rationals(ball.center_xyzw)).T + np.outer(slope, self.sight)
        moment, shear = axial(lever), (lever + lever.T) / 2 - lever.trace() / 3 * IDENTITY_3
        size = norm(np.array([*moment, drift])) or Fraction(1e-100)
        bending = root(Fraction(2, 3)) * norm(shear) + abs(lever.trace()) * 2 / 3 + root_two * drift
        allowance = (
            self.metres * norm(slope)
            + self.radians * (size + (drift**2 - moment @ moment) / size) / 2
            + self.radians**2 * bending / 2
        )
        turn = IDENTITY_3 + cross_matrix(self.radians * moment / size)
        return PoseRow(ZERO.matrix, _NO_SLOPE, above(allowance)) + -self._with_normals_times(turn)

    def _with_normals_times(self, turn: Rationals) -> PoseRow:
        """Return S with each normal n replaced by turn·n, about the camera."""
        matrix, slope, constant = self.excess.matrix, self.excess.slope, self.excess.constant
        return PoseRow(turn @ matrix, turn @ slope, constant + (slope - turn @ slope) @ self.eye)
