"""Bounds that are proved in one frame, and carried into the result's.

A camera's error moves all that the camera sees as one rigid body. So a view can be bounded alone,
as if its camera were exact, and the error added afterwards. A model that is s times the stated
size looks the same from s times as far, so an error of scale only stretches such a bound along
the line of sight.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from itertools import combinations

import numpy as np

from sme_ros.arrays import Floats
from sme_ros.geometry import Ellipsoid, RotationBall
from sme_ros.geometry.forms import EPS
from sme_ros.geometry.rotation import angle_between, composed
from sme_ros.verify.pose.cell_proof import CellProof, PointRegion, Prior
from sme_ros.verify.pose.conclusions import PoseMode, is_empty
from sme_ros.verify.pose.positions import PositionBound
from sme_ros.verify.pose.views import IDENTITY, Measurements, MultiViewInput, PlacedKeypoints

ANY_ROTATION, ANYWHERE = RotationBall.unbounded(), PositionBound(Ellipsoid.unbounded(3))
_NO_TURN = RotationBall(np.array(IDENTITY[:4]), 0.0)
_ALLOWANCE = 1 + 1e-12
"""This factor covers the rounding of a short sum of positive terms."""


@dataclass(frozen=True, eq=False)
class ViewProof:
    """A proof about the view with this index alone, in its camera's frame."""

    view: int
    cells: CellProof


@dataclass(frozen=True, eq=False)
class ProvedBounds:
    """What one proof says about the rotation, each of some model points, and the modes."""

    rotation: RotationBall
    positions: tuple[PositionBound, ...]
    modes: tuple[PoseMode, ...]

    @classmethod
    def of(cls, proof: CellProof | None, points: int) -> ProvedBounds:
        """Read the last stage of a proof about this many points."""
        regions = proof.stages[-1].regions if proof and not is_empty(proof) else ()
        if not regions:
            return cls(ANY_ROTATION, (ANYWHERE,) * points, ())
        whole, *parts = (
            cls(region.rotation or ANY_ROTATION, tuple(map(_position, region.points)), ())
            for region in regions
        )
        modes = tuple(PoseMode(part.rotation, part.positions[0].ellipsoid) for part in parts)
        return cls(whole.rotation, whole.positions, modes)

    @classmethod
    def within(cls, max_range: float, points: int) -> ProvedBounds:
        """Return what a limit on the range says by itself."""
        sphere = Ellipsoid(np.zeros(3), np.eye(3) * ((1 - 4 * EPS) / max_range**2))
        return cls(ANY_ROTATION, (PositionBound(sphere), *[ANYWHERE] * (points - 1)), ())

    def moved(
        self, turn: RotationBall, move: Callable[[PositionBound, int], PositionBound]
    ) -> ProvedBounds:
        """Turn each rotation, and apply `move` to each position and the index of its point."""

        def turned(ball: RotationBall) -> RotationBall:
            return ball if turn is _NO_TURN else composed(turn, ball)

        modes = tuple(
            PoseMode(turned(mode.rotation), move(PositionBound(mode.translation), 0).ellipsoid)
            for mode in self.modes
        )
        balls = [mode.rotation for mode in modes]
        if turn.radius and not all(_are_apart(*pair) for pair in combinations(balls, 2)):
            modes = ()
        positions = tuple(map(move, self.positions, range(len(self.positions))))
        return ProvedBounds(turned(self.rotation), positions, modes)


def alone(view: PlacedKeypoints, scale_error: float) -> Measurements:
    """Return what a `ViewProof` is about. Depths do not scale with the model, so they may go."""
    image = view.keypoints
    if image.max_range is not None:
        image = replace(image, max_range=None)
    if scale_error or not len(view.depths):
        return image
    depths = view.with_depth, view.depths, view.depth_errors
    return MultiViewInput((PlacedKeypoints(image, np.array(IDENTITY), 0.0, 0.0, *depths),), None, 0)


def optical_center(view: PlacedKeypoints) -> Floats:
    """Return the optical centre in the camera's frame. A stereo offset in P moves it."""
    if not view.keypoints.projection[:, 3].any():
        return np.zeros(3)
    rows = [map(Fraction, row) for row in view.keypoints.projection.tolist()]
    (fx, skew, cx, x), (_, fy, cy, y), (*_, z) = rows
    y = (y - cy * z) / fy
    return -np.array([(x - skew * y - cx * z) / fx, y, z], float)


def from_view(
    proof: CellProof, points: int, view: PlacedKeypoints, scale_error: float
) -> ProvedBounds:
    """Carry the bounds of a view alone into the common frame."""
    eye, pose = optical_center(view), view.camera_pose
    bounds = ProvedBounds.of(proof, points)
    if scale_error:
        bounds = bounds.moved(_NO_TURN, lambda position, _: position.stretched(scale_error, eye))
    if not view.is_uncertain and tuple(pose) == IDENTITY:
        return bounds
    # The camera turns about its optical centre, which moves the origin of its frame.
    shift = view.position_error + view.rotation_error * math.hypot(*eye)
    camera, turn = PositionBound.ball(pose[4:], shift), RotationBall(pose[:4], view.rotation_error)
    return bounds.moved(turn, lambda position, _: camera.plus_turned(position, turn))


def from_all_views(
    proof: CellProof | None, points: Floats, origin: Floats | None, scale_error: float
) -> ProvedBounds:
    """Carry the bounds of a proof that measures positions from `origin` into the common frame.

    Such a proof places the anchor truly, and any other point as if the model had its stated size.
    """
    bounds = ProvedBounds.of(proof, len(points))
    if proof is None or (origin is None and not scale_error):
        return bounds
    base = np.zeros(3) if origin is None else origin
    balls = [PositionBound.ball(base, scale_error * math.dist(x, proof.anchor)) for x in points]
    return bounds.moved(_NO_TURN, lambda position, i: balls[i].plus_turned(position, _NO_TURN))


def prior_around(seeds: Sequence[ProvedBounds], origin: Floats) -> Prior | None:
    """Return a prior, measured from `origin`, that holds if any one seed's bounds do."""
    positions = [seed.positions[0] for seed in seeds]
    if not seeds or not all(position.is_bounded for position in positions):
        return None
    turn, center = seeds[0].rotation.center_xyzw, positions[0].ellipsoid.center
    radius = max(angle_between(turn, x.rotation.center_xyzw) + x.rotation.radius for x in seeds)
    reach = max(math.dist(center, each.ellipsoid.center) + each.radius for each in positions)
    reach += 1e-15 * math.dist(center, origin)
    ball = RotationBall(turn, min(float(radius) + 1e-12, math.pi))
    return Prior(ball, center - origin, reach * _ALLOWANCE)


def _position(point: PointRegion | None) -> PositionBound:
    return PositionBound(point.ellipsoid, point.polytope, point.corners) if point else ANYWHERE


def _are_apart(first: RotationBall, second: RotationBall) -> bool:
    distance = angle_between(first.center_xyzw, second.center_xyzw)
    return bool(distance > (first.radius + second.radius) * _ALLOWANCE)
