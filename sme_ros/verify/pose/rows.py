"""The goals and the terms of a proof by cells, in fractions.

Each is a row: a 4 × 4 matrix G = [[M, f], [·, c]] that stands for ⟨G, T⟩ = ⟨M, R⟩ + f·x + c. Here
T = [[R, x], [0, 1]] holds the rotation and the anchor's position. A goal is claimed to be negative
at every feasible pose, and a term is known not to be.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from fractions import Fraction
from functools import lru_cache

import numpy as np

from sme_ros.arrays import Floats
from sme_ros.geometry import RotationBall
from sme_ros.verify.arithmetic import Exact, Reals
from sme_ros.verify.codec import require
from sme_ros.verify.containment import sine_from_below
from sme_ros.verify.pose.cell_proof import Prior, Terms
from sme_ros.verify.pose.cones import ExactCones, position_error
from sme_ros.verify.pose.rational import (
    CORNER,
    above,
    has_positive_pivots,
    inner,
    norm,
    quadratic_form,
    root,
    rotation,
    scaled_rotation,
    translation,
)

ZERO = Exact.of(np.zeros((4, 4)))
_CONES_KEPT = 1024


def tangent_weights(a: float, b: float) -> list[float]:
    """Return weights for (u, v, z) whose sum is not negative in a cone."""
    return [-a, -b, math.nextafter(math.hypot(a, b), math.inf)]


def from_point(row: Reals, point: Reals) -> Reals:
    """Return the same row for a position that is measured from `point`."""
    return translation(point).transposed() @ row


def beyond_ball(ball: RotationBall, sine_factor: Fraction = Fraction(1)) -> Reals:
    """Return |q|²·(3 - 4·sin²(radius / 2) - ⟨C, R⟩), which is negative only within the ball."""
    sine = Fraction(sine_from_below(ball.radius / 2)) * sine_factor
    center = scaled_rotation(ball.center_xyzw)
    return CORNER * center * (4 - 4 * sine**2) - center


class TermRows:
    """Builds the rows of one stage's terms, one term at a time."""

    def __init__(self, terms: Terms, cones: ExactCones, prior: Prior | None) -> None:
        self._terms, self._cones, self._prior = terms, cones, prior
        self._cone = lru_cache(_CONES_KEPT)(cones.build)

    def build(self, index: int) -> Reals:
        """Return the three rows of a term's (u, v, z). A plane is a z, with u and v zero."""
        terms = self._terms
        if index < len(terms.cones):
            return self._cone(terms.cones[index]).rows
        if index < len(terms.cones) + len(terms.range_normals):
            plane = self._within_range(Exact.of(terms.range_normals[index - len(terms.cones)]))
        elif index < len(terms):
            plane = self._cut(index - len(terms.cones) - len(terms.range_normals))
        elif self._prior and self._prior.rotation.is_bounded:
            # This factor lifts the lower bound on the sine above the sine.
            plane = -beyond_ball(self._prior.rotation, 1 + Fraction(1, 2**50))
        else:
            plane = ZERO
        return plane * np.array([0, 0, 1])[:, None, None]

    def _within_range(self, normal: Reals) -> Reals:
        """Return ‖n‖·max_range - n·t. A scale error moves the model's origin from the anchor."""
        cones = self._cones
        require(cones.max_range is not None, "a proof uses the range, which has no limit")
        limit = Fraction(cones.max_range or 0) + cones.scale_error * norm(cones.anchor)
        plane = Exact.concatenate([-normal, [norm(normal) * limit - inner(normal, cones.origin)]])
        return cones.rows_of(plane, np.zeros(3))

    def _cut(self, index: int) -> Reals:
        """Return a sum of one view's planes that allows only once for its camera's error."""
        terms, prior = self._terms, self._prior
        require(prior, "a cut has no earlier bound to rest on")
        assert prior is not None
        views = set(self._cones.views[terms.cut_cones[index]].tolist())
        require(len(views) == 1, "a cut mixes two views")
        view, rows, weights = self._cones.placed[views.pop()], [ZERO[None]], [0.0]
        for place, (a, b) in zip(terms.cut_cones[index], terms.cut_duals[index], strict=True):
            if a or b:
                rows.append(self._cone(place).stated_rows)
                weights += tangent_weights(a, b)
        excess = -(weights @ Exact.concatenate(rows).reshape(-1, 16)).reshape(4, 4)

        eye = self._cones.camera_center(view)
        errors = position_error(view), Fraction(view.rotation_error)
        cut = _Cut(from_point(excess, eye), prior.position - eye, Fraction(prior.reach), *errors)
        if terms.cut_parameters is None:
            return from_point(cut.to_first_order(prior.rotation), -eye)
        return from_point(cut.about_a_turn(terms.cut_parameters[index]), -eye)


@dataclass(frozen=True, eq=False)
class _Cut:
    """Tangent planes of one view's stated cones, with positions measured from its camera.

    The planes have normals nᵢ at points yᵢ, and their excesses add up to the row `excess`. Let the
    true camera be moved by at most δ metres and turned by Q, of at most ε radians. No true plane is
    exceeded, and so

        excess ≤ δ·‖f‖ + ⟨N, I - Q⟩,    for N = Σ nᵢyᵢᵀ = M·Rᵀ + f·xᵀ.
    """

    excess: Reals
    position: Reals
    reach: Fraction
    """The prior has the anchor within this distance of `position`."""
    metres: Fraction
    radians: Fraction

    def about_a_turn(self, parameters: Floats) -> Reals:
        """Bound the last term about the search's choice of rotations C for R, and Q₀ for Q.

        N is N₀ at C and the prior's position. With r² = 3 - ⟨C, R⟩, ρ² = 3 - ⟨Q₀, Q⟩ and a, b > 0,

            ⟨N - N₀, Q₀ - Q⟩ ≤ (√2·‖M‖·r + reach·‖f‖)·ρ ≤ ‖M‖²r²/2a + reach²‖f‖²/4b + (a + b)·ρ².

        What is left, ⟨N₀, Q₀ - Q⟩ + (a + b)·ρ², is a quadratic form in Q's quaternion (v, w). It is
        at most `limit` where ‖v‖ ≤ ε/2, as the S-lemma shows with the search's multiplier. Last,
        excess - ⟨N, I - Q₀⟩ is the same sum with each normal n turned to Q₀ᵀn.
        """
        center, turn = rotation(parameters[:4]), rotation(parameters[4:8])
        a, b, multiplier, limit = map(Fraction, parameters[8:])
        lever, four = self._lever(center), CORNER * 4
        left = CORNER * (inner(lever, turn) - limit) - lever + (four - turn) * (a + b)
        within_error = np.diag(np.array([self.radians**2 / 4 - 1] * 3 + [self.radians**2 / 4]))
        holds = has_positive_pivots(-quadratic_form(left) - within_error * multiplier)
        require(
            holds and a > 0 and b > 0 and multiplier >= 0,
            "a cut does not allow for its camera's error",
        )
        force, bending = norm(self.excess[:3, 3]), above(norm(self.excess[:3, :3]) ** 2 / (2 * a))
        allowance = above(self.metres * force + limit + (self.reach * force) ** 2 / (4 * b))
        return CORNER * allowance + (four - center) * bending - turn.transposed() @ self.excess

    def to_first_order(self, ball: RotationBall) -> Reals:
        """Bound the last term as the certificates of format 2 do, which carry no parameters.

        For m = Σ yᵢ × nᵢ and Q's axis k, that term is at most ε·‖m‖ + ε²·|⟨N, kkᵀ - I⟩|/2, and the
        product there is at most √(2/3)·‖shear of N‖ + 2·|tr N|/3. Over the prior, m and N are
        within `drift` of their values m₀ and N₀ at its centre. So for any size > 0,

            ‖m‖ ≤ size/2 + ‖m‖²/(2·size) ≤ size/2 + (drift² - ‖m₀‖²)/(2·size) + m₀·m/size.
        """
        force, root_two = norm(self.excess[:3, 3]), root(Fraction(2))
        swing = Fraction(min(ball.radius, 2.0))
        drift = root_two * swing * norm(self.excess[:3, :3]) + self.reach * force
        lever, identity = self._lever(rotation(ball.center_xyzw)), Exact.of(np.diag([1, 1, 1, 0]))
        skew, trace = lever - lever.transposed(), inner(lever, identity)
        moment_squared, shear = inner(skew, skew) / 2, lever - skew * 0.5 - identity * (trace / 3)
        size = root(moment_squared + drift**2) or Fraction(1e-100)
        bending = root(Fraction(2, 3)) * norm(shear) + abs(trace) * 2 / 3 + root_two * drift
        allowance = (
            self.metres * force
            + self.radians * (size + (drift**2 - moment_squared) / size) / 2
            + self.radians**2 * bending / 2
        )
        return CORNER * above(allowance) - self.excess - skew * (self.radians / size) @ self.excess

    def _lever(self, turn: Reals) -> Reals:
        """Return N at this rotation and the prior's position, padded with zeros to 4 × 4."""
        pose = translation(self.position) @ turn
        return self.excess @ pose.transposed() * np.outer([1, 1, 1, 0], [1, 1, 1, 0])
