"""The proof behind a PoseSet, and its check."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from sme_ros.arrays import Floats, finite_array, whole_number
from sme_ros.geometry import Ellipsoid, RotationBall
from sme_ros.status import InputError, Status
from sme_ros.verify.arithmetic import Reals
from sme_ros.verify.codec import (
    OPTIONAL,
    require,
    require_ball,
    require_count,
    require_ellipsoid,
    require_floats,
)
from sme_ros.verify.gate import Certificate
from sme_ros.verify.memo import digest
from sme_ros.verify.pose import carrying
from sme_ros.verify.pose.carrying import ANY_ROTATION, ProvedBounds, ViewProof
from sme_ros.verify.pose.cell_check import check_cells
from sme_ros.verify.pose.cell_proof import CellProof
from sme_ros.verify.pose.conclusions import blame_of, is_empty, rules_out_flip
from sme_ros.verify.pose.keypoints import Keypoints, seal
from sme_ros.verify.pose.moments import MomentCase, check_moment_cases
from sme_ros.verify.pose.positions import PositionBound, enlarged, holds, tightest
from sme_ros.verify.pose.views import Measurements, MultiViewInput, views_of

MAX_SCALE_ERROR = 0.5


class PoseProblem(NamedTuple):
    """The user's input. `points` are the model points to bound, beginning with the origin."""

    measurements: Measurements
    max_outliers: int
    points: Floats
    scale_error: float = 0.0

    @classmethod
    def checked(
        cls, measurements: Measurements, max_outliers: Any, points: Any, scale_error: Any
    ) -> PoseProblem:
        """Copy the user's arguments, or raise an InputError."""
        targets = np.concatenate([np.zeros((1, 3)), finite_array(points, "points", (None, 3))])
        fraction = float(finite_array(scale_error, "scale_error", ()))
        if not 0 <= fraction <= MAX_SCALE_ERROR:
            raise InputError(
                f"scale_error is a fraction from 0 to {MAX_SCALE_ERROR}, such as 0.01 for 1%, "
                f"not {fraction:g}"
            )
        outliers = whole_number(max_outliers, "max_outliers")
        return cls(measurements, outliers, seal(targets, "points"), abs(fraction))

    @property
    def budget(self) -> int:
        """How many keypoints may be wrong, or how many views if `max_bad_views` is positive."""
        return self.max_outliers + self.measurements.max_bad_views


@dataclass(frozen=True, eq=False)
class PoseCertificate(Certificate):
    """An input, the bounds stated for it, and proofs that cover every choice of outliers.

    Attributes:
        keypoints: The measurements: one image, or several views.
        max_outliers: The number of keypoints that may be wrong.
        model_points_bounded: The model's origin and then each requested point, in metres.
        status: The status that the proofs give.
        rotation: A ball that holds the rotation.
        positions: An ellipsoid around each of `model_points_bounded`, in metres.
        cases: The proof, if it is by moment relaxations.
        cells: The proof about all the measurements together, if it is by cells of rotations.
        scale_error: The fraction by which the model's size may be off, if any.
        origin: The point from which `cells` measures positions, if not the frame's origin.
        seeds: Proofs about single views that bound the anchor, from which `cells` starts.
        singles: Proofs about single views that bound the same points as `cells`. Each bound that
            is stated is the smallest that any of these gives.
    """

    keypoints: Keypoints | MultiViewInput
    max_outliers: int
    model_points_bounded: Floats
    status: Status
    rotation: RotationBall
    positions: tuple[Ellipsoid, ...]
    cases: tuple[MomentCase, ...] = ()
    cells: CellProof | None = field(default=None, metadata=OPTIONAL)
    scale_error: float | None = field(default=None, metadata=OPTIONAL)
    origin: Floats | None = field(default=None, metadata=OPTIONAL)
    seeds: tuple[ViewProof, ...] | None = field(default=None, metadata=OPTIONAL)
    singles: tuple[ViewProof, ...] | None = field(default=None, metadata=OPTIONAL)

    @classmethod
    def of_cells(
        cls, problem: PoseProblem, proof: CellProof | None, **parts: Any
    ) -> PoseCertificate:
        """Return the certificate of `problem` that states what `proof` and the other `parts` give.

        With no proof, it claims only what the problem states: a limit on the range, if any.
        """
        parts["scale_error"] = PoseProblem(*problem).scale_error or None
        made = cls(*problem[:3], Status.UNBOUNDED, ANY_ROTATION, (), (), proof, **parts)
        rotation, positions = made._best.rotation, [x.ellipsoid for x in made._positions]
        if made._is_carried:
            positions = [enlarged(each) for each in positions]
        status = status_of(made._is_empty, rotation, positions)
        vars(made).update(status=status, rotation=rotation, positions=tuple(positions))
        return made

    @property
    def translation(self) -> Ellipsoid:
        """An ellipsoid that holds the translation, in metres."""
        return self.positions[0]

    @property
    def points(self) -> tuple[Ellipsoid, ...]:
        """An ellipsoid around the position of each requested point, in metres."""
        return self.positions[1:]

    @property
    def format_version(self) -> int:
        """The lowest version of the certificate file whose readers understand this certificate."""
        stages = self.cells.stages[:-1] if self.cells else ()
        return 3 if self._is_carried or any(stage.regions for stage in stages) else 2

    def is_about(self, given: PoseProblem) -> bool:
        """Return whether the certificate holds exactly the input `given`."""
        return _are_equal(tuple(self._problem), tuple(PoseProblem(*given)))

    def verify(self, reals: type[Reals]) -> None:
        """Check the form and then the proofs in the arithmetic `reals`, or raise an error."""
        measurements, points = self._problem.measurements, self.model_points_bounded
        require_count(self.max_outliers, "max_outliers")
        require_floats(points, "the points bounded", (len(self.positions), 3))
        require(len(points) and not points[0].any(), "the first point bounded is not the origin")
        require_ball(self.rotation, "the rotation")
        for position in self.positions:
            require_ellipsoid(position, "a position", 3)

        bounds = self.rotation, self.positions
        if self.cases:
            require(self.cells is None and not self._is_carried, "there are two kinds of proof")
            require(isinstance(measurements, Keypoints), "moments prove nothing of several views")
            assert isinstance(measurements, Keypoints)
            budget = self.max_outliers
            empty = check_moment_cases(self.cases, measurements, budget, points, *bounds, reals)
        else:
            self._check_cells(reals)
            empty = self._is_empty
            if self.rotation.is_bounded or any(each.shape.any() for each in self.positions):
                require(self._states_what_is_proved(), "the bounds are not those proved")
        status = status_of(empty, *bounds)
        require(
            status is self.status,
            f"the status is {self.status.name}, but the proofs give {status.name}",
        )

    def claims(self) -> dict[str, Any]:
        """Return the fields of a `PoseSet` that the proofs establish, by name."""
        problem, blame, modes = self._problem, self._blame(), self._best.modes
        wrong = blame["outliers"] or blame["bad_views"]
        polytopes = tuple(position.polytope for position in self._positions)
        return {
            "status": self.status,
            "rotation": self.rotation,
            "translation": self.translation,
            "points": self.points,
            "model_points": self.model_points_bounded[1:],
            "polytope": polytopes[0],
            "point_polytopes": polytopes[1:],
            "modes": modes,
            "keypoints_used": len(problem.measurements),
            "outliers_tolerated": self.max_outliers,
            "bad_views_tolerated": problem.measurements.max_bad_views,
            "scale_error": problem.scale_error,
            "flip_ruled_out": not modes
            and rules_out_flip(problem.measurements, self.rotation, wrong, problem.budget),
            **blame,
        }

    @cached_property
    def _problem(self) -> PoseProblem:
        given = self.max_outliers, self.model_points_bounded, self.scale_error or 0.0
        return PoseProblem(self.keypoints.rechecked(), *given)

    @property
    def _is_carried(self) -> bool:
        parts = self.scale_error, self.origin, self.seeds, self.singles
        return any(part is not None for part in parts)

    @property
    def _is_empty(self) -> bool:
        return is_empty(self.cells) or any(is_empty(each.cells) for each in self.singles or ())

    @cached_property
    def _proved(self) -> list[ProvedBounds]:
        """What each proof and the limit on the range give, in the result's frame."""
        measurements, _, points, scale_error = self._problem
        if self._is_empty:
            return [ProvedBounds.of(None, len(points))]
        proved = [self._carried(each, len(points)) for each in self.singles or ()]
        if self.cells or not proved:
            proved.insert(0, carrying.from_all_views(self.cells, points, self.origin, scale_error))
        if (limit := measurements.max_range) and 1e-100 < limit < 1e100:
            proved.append(ProvedBounds.within(limit, len(points)))
        return proved

    @property
    def _best(self) -> ProvedBounds:
        return min(self._proved, key=lambda bounds: bounds.rotation.radius)

    @cached_property
    def _positions(self) -> list[PositionBound]:
        return [tightest(some) for some in zip(*(x.positions for x in self._proved), strict=True)]

    def _carried(self, proof: ViewProof, points: int) -> ProvedBounds:
        view = views_of(self._problem.measurements)[proof.view]
        return carrying.from_view(proof.cells, points, view, self._problem.scale_error)

    def _states_what_is_proved(self) -> bool:
        def follows(stated: Ellipsoid, proved: Ellipsoid) -> bool:
            return (self._is_carried and holds(stated, proved)) or _are_equal(stated, proved)

        return _are_equal(self.rotation, self._best.rotation) and all(
            any(follows(stated, bounds.positions[index].ellipsoid) for bounds in self._proved)
            for index, stated in enumerate(self.positions)
        )

    def _check_cells(self, reals: type[Reals]) -> None:
        measurements, _, points, scale_error = problem = self._problem
        require(0 <= scale_error <= MAX_SCALE_ERROR, "scale_error is out of range")
        origin = np.zeros(3) if self.origin is None else self.origin
        require_floats(origin, "the origin", (3,))
        if self.singles:
            require(not measurements.max_bad_views, "a view that may be bad proves nothing alone")
            self._check_views(self.singles, points, reals)
        if self.cells is None:
            return
        prior = None
        if self.seeds:
            may_be_bad = problem.budget if measurements.max_bad_views else 0
            require(len(self.seeds) > may_be_bad, "every seed may be a bad view")
            self._check_views(self.seeds, self.cells.anchor[None], reals)
            prior = carrying.prior_around([self._carried(x, 1) for x in self.seeds], origin)
        frame: dict[str, Any] = {"origin": origin, "scale_error": scale_error}
        check_cells(self.cells, measurements, problem.budget, points, reals, prior, **frame)

    def _check_views(self, proofs: Sequence[ViewProof], points: Floats, reals: type[Reals]) -> None:
        measurements, max_outliers, _, scale_error = self._problem
        views, budget = views_of(measurements), 0 if measurements.max_bad_views else max_outliers
        require(len({each.view for each in proofs}) == len(proofs), "a view has two proofs")
        for proof in proofs:
            require_count(proof.view, "the index of a view", len(views) - 1)
            given = carrying.alone(views[proof.view], scale_error)
            check_cells(proof.cells, given, budget, points, reals)

    def _blame(self) -> dict[str, Any]:
        """Return which measurements are proved wrong, which conflict, and which are active."""
        measurements, _, _, scale_error = self._problem
        together = self.cells and (is_empty(self.cells) or not self._is_empty)
        blame = blame_of(self.cells if together else None, measurements)
        if together:
            # A contradiction that starts from seeds rests on all of their keypoints too.
            used = self.seeds if self._is_empty else None
        else:
            used = tuple(x for x in self.singles or () if is_empty(x.cells) == self._is_empty)[:1]
        for proof in used or ():
            views = views_of(measurements)
            first, view = sum(len(x.keypoints) for x in views[: proof.view]), views[proof.view]
            own = blame_of(proof.cells, carrying.alone(view, scale_error))
            if self._is_empty:
                rows = (first + row for row in own["conflict"] or range(len(view.keypoints)))
                blame["conflict"] = tuple(sorted({*blame["conflict"], *rows}))
                named = {*blame["conflicting_views"], proof.view}
                blame["conflicting_views"] = tuple(sorted(named))
            else:
                blame["outliers"] = tuple(first + row for row in own["outliers"])
                blame["view_activity"][proof.view] = 1.0
        return blame


def status_of(empty: bool, rotation: RotationBall, positions: Sequence[Ellipsoid]) -> Status:
    """Return the status that goes with these bounds."""
    if empty:
        return Status.EMPTY
    bounded = rotation.is_bounded and all(position.is_bounded for position in positions)
    return Status.BOUNDED if bounded else Status.UNBOUNDED


def _are_equal(first: Any, second: Any) -> bool:
    if type(first) is type(second) is tuple and len(first) == len(second):
        return all(map(_are_equal, first, second))
    return first is second or digest(first) == digest(second)
