"""From a fit to the radius, `position_error` and `rotation_error` that a rig file states.

Each view is held against the fit of the others. Its pixels' misfit gives the radius, and its slip
gives the arm's share of the errors. All views can agree on a wrong lens or mount, so the fit's own
uncertainty is added. A wrong lens acts mostly as a move of the camera, which a wrong mount may
cancel, so the two are judged together, by how far they seem to move the camera in each view.

An error is a pair here: radians, and then metres.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.linalg import inv, norm
from scipy.special import fdtri

from sme_ros.arrays import Floats
from sme_ros.model.measured import Intrinsics, MeasuredBoard, Measurement
from sme_ros.pose.hand_eye.alignment import align, motion_warnings
from sme_ros.pose.hand_eye.fit import Fit, Rig, derivatives, fit
from sme_ros.pose.hand_eye.views import (
    BoardView,
    as_matrices,
    as_vectors,
    located,
    magnitudes,
    placed,
    project,
)
from sme_ros.pose.objects import ObjectModel
from sme_ros.status import InputError

_MIN_VIEWS, _GOOD_VIEWS = 4, 10
_EACH_SHARE, _JOINT_SHARE = 0.95, 0.9  # of new views in which one error holds, and all hold
_MIN_RADIUS, _RADIUS_MARGIN = 0.5, 1.1  # A tag's corners are found less exactly than a board's.
_RANGE_MARGIN = 1.25
_OUTLIER = 5  # times the median view's miss
_CHECK_MARGIN, _TOLERATED_MISS = 1.2, 1.5  # A check must seldom fail a camera that is unchanged.
_MOUNT_SHARE = 0.6  # About so much of the errors is the mount's, and the rest is the arm's.
_NEVER_OUTLYING = (0.01, 0.005, 2.0)  # radians, metres and pixels


@dataclass(frozen=True, eq=False, kw_only=True)
class MeasuredRig:
    """The lens and the mount to state, and the errors to state with them."""

    rig: Rig
    fixed: bool
    record: Measurement
    errors: Floats
    parts: dict[str, Floats]
    """What the "lens", the "mount" and the "arm" contribute. They add up in squares."""
    offset: Floats
    """The rms move by which a lens or a mount that was kept differs from the fitted one."""
    views: Sequence[BoardView]
    """The views that were used."""
    misses: Floats
    """How each of them misses the fit of the others, in radians, metres and pixels."""
    left_out: Sequence[BoardView]
    warnings: Sequence[str]

    @property
    def has_arm(self) -> bool:
        """Whether a mount was measured, and not only the lens."""
        return self.record.board is not None

    def costs(self) -> dict[str, float]:
        """By how many metres each part may misplace a point in the middle of the range."""
        distance = np.mean(self.record.distances)
        kept = {"kept calibration": self.offset} if self.offset.max() > 1e-9 else {}
        costs = {name: float(part @ [distance, 1]) for name, part in (self.parts | kept).items()}
        costs["lens"] += float(distance * self.record.radius / self.rig.lens.pinhole[0])
        return costs

    def changes_since(self, errors: Floats, radius: float) -> list[str]:
        """The signs of a change since an earlier measurement, whose lens and mount were kept."""
        signs = []
        if (self.offset > self.detectable_move(errors)).any():
            signs.append(f"the camera has moved by about {pair_text(self.offset)}")
        # A fixed camera's errors do not cover the slips of the arm.
        limits = np.append(np.full(2, np.inf) if self.fixed else errors, radius)
        beyond = (self.misses > _TOLERATED_MISS * limits).any(axis=1).sum() + len(self.left_out)
        if beyond > (total := len(self.views) + len(self.left_out)) / 4:
            signs.append(f"{beyond} of {total} views miss by far more than the rig states")
        return signs

    def detectable_move(self, errors: Floats) -> Floats:
        """The least offset that is beyond the uncertainty of this and of an earlier measurement."""
        parts = [part for name, part in self.parts.items() if name != "arm"]
        earlier = errors * (_MOUNT_SHARE if self.has_arm else 1)
        return np.asarray(_CHECK_MARGIN * norm([earlier, *parts], axis=0))


def measure(
    seen: Sequence[BoardView],
    board: ObjectModel,
    lens: Intrinsics,
    *,
    fixed: bool = False,
    keep_lens: bool = False,
    mount: Floats | None = None,
) -> MeasuredRig:
    """Measure a camera, starting from `lens`. Views without a flange measure the lens alone.

    A kept lens, and a `mount` that is given, are stated as they are, with errors that cover them.
    """
    center = board.positions(board.keypoints).mean(axis=0)
    usable = located([replace(v, numberings=v.numberings - center) for v in seen], lens)
    if len(usable) < _MIN_VIEWS:
        raise InputError(
            f"at least {_MIN_VIEWS} distinct views of the board are needed, and it has "
            f"{len(usable)}: take about 20, from different angles and distances"
        )
    views, fitted, warnings = _fit_good_views(usable, lens, fixed)
    warnings += motion_warnings(views)
    if len(views) < _GOOD_VIEWS:
        warnings.append(f"{len(views)} views are few, so the errors are wide: take about 20")

    has_arm, viewpoints = views[0].flange is not None, _Viewpoints(fitted)
    stated = fitted.rig._replace(lens=lens) if keep_lens else fitted.rig
    if mount is not None:
        stated = stated._replace(mount=mount)
    elif has_arm:  # The mount takes up what it can of a kept lens's error.
        common = viewpoints.moves(stated)[0].mean(axis=0)
        stated = stated._replace(mount=stated.mount @ inv(as_matrices(common)))
    moves, distortions = viewpoints.moves(stated)
    misfits, slips = norm(fitted.misfits + distortions, axis=2), _slips(fitted, fixed)

    # So many times its rms holds the share of a Gaussian vector whose spread is itself estimated.
    factor = math.sqrt(fdtri(3, 3 * (len(views) - 2), _EACH_SHARE))
    mount_rms, lens_rms, scale_rms = viewpoints.uncertainty()
    parts = {"lens": factor * lens_rms}
    if has_arm:
        parts |= {"mount": factor * mount_rms, "arm": factor * _arm_rms(views, fitted, fixed)}
    else:
        parts["lens"] = factor * np.hypot(lens_rms, mount_rms)
    errors = norm([*parts.values()], axis=0)
    if not fixed:  # Real slips are not Gaussian, so each one that was seen is covered too.
        errors = np.maximum(errors, slips.max(axis=0))
    size = MeasuredBoard(board.name, board.size, float(stated.scale), 3 * scale_rms)
    record = Measurement(
        lens=stated.lens,
        radius=_radius(views, misfits),
        views=len(views),
        share=round(len(views) * min(_JOINT_SHARE / len(usable), 1 / (len(usable) + 1)), 2),
        distances=viewpoints.distances,
        field_angle=viewpoints.field_angle,
        published=lens,
        board=size if has_arm else None,
    )
    return MeasuredRig(
        rig=stated,
        fixed=fixed,
        record=record,
        errors=errors + magnitudes(moves).max(axis=0),
        parts=parts,
        offset=np.sqrt((magnitudes(moves) ** 2).mean(axis=0)),
        views=views,
        misses=np.column_stack([slips, misfits.max(axis=1)]),
        left_out=[view for view in usable if view not in views],
        warnings=warnings,
    )


def pair_text(error: Floats) -> str:
    """An angle and a distance, for people."""
    return f"{1000 * error[1]:.1f} mm and {math.degrees(error[0]):.2f} deg"


def _fit_good_views(
    views: list[BoardView], lens: Intrinsics, fixed: bool
) -> tuple[list[BoardView], Fit, list[str]]:
    """Fit, and leave out one far-off view after another, up to a quarter of them."""
    fewest = max(_MIN_VIEWS + 1, 0.75 * len(views))
    garbled = [view for view in views if _is_garbled(view, lens)]
    if garbled and len(views) - len(garbled) < fewest:
        raise InputError("the corners do not fit the board: check its rows, columns and numbering")
    warnings = [f"the view {v.label!r} is left out, since no pose fits it" for v in garbled]
    views = [view for view in views if view not in garbled]
    while True:
        arm = None if views[0].flange is None else align(views, fixed=fixed)
        fitted = fit(views, lens, arm, fixed=fixed)
        misses = np.column_stack([_slips(fitted, fixed), norm(fitted.misfits, axis=2).max(axis=1)])
        excess = misses / np.maximum(_OUTLIER * np.median(misses, axis=0), _NEVER_OUTLYING)
        worst, kind = np.unravel_index(excess.argmax(), excess.shape)
        if excess[worst, kind] <= 1:
            return views, fitted, warnings
        if kind == 2:
            cause = (
                f"a corner is {misses[worst, 2]:.1f} px off: look for blur, glare or a bent board"
            )
        else:
            cause = (
                f"it misses the arm's pose by {pair_text(misses[worst])}: check that the pose is "
                "its own, and that the arm was still"
            )
        if len(views) - 1 < fewest:
            warnings.append(f"the view {views[worst].label!r} widens the errors, since {cause}")
            return views, fitted, warnings
        warnings.append(f"the view {views[worst].label!r} is left out, since {cause}")
        views = [view for view in views if view is not views[worst]]


def _is_garbled(view: BoardView, lens: Intrinsics) -> bool:
    """Whether a view misses its own best pose by more than a wrong lens could explain."""
    misfit = norm(project(lens, np.asarray(view.board), view.points) - view.pixels)
    return not misfit < 0.2 * norm(view.pixels - view.pixels.mean(axis=0))


def _slips(fitted: Fit, fixed: bool) -> Floats:
    """The size of each view's slip where it matters: at the camera, or at a carried board."""
    carried = fitted.rig.anchor if fixed else fitted.rig.mount
    return magnitudes(as_vectors(inv(carried) @ as_matrices(fitted.slips) @ carried))


def _arm_rms(views: Sequence[BoardView], fitted: Fit, fixed: bool) -> Floats:
    """The arm's part of the camera's error.

    A trend in the slips goes on beyond the views, so it counts more than their scatter. A fixed
    camera does not slip, but its mount has absorbed the error that all poses share, of which a
    trend is the only sign. The weights were chosen on simulated arms.
    """
    # The slips of views that are left out also hold the errors of two fitted poses.
    variance = (_slips(fitted, fixed) ** 2).sum(axis=0) * (len(views) - 2) / len(views) ** 2
    trend = _trend(np.array([view.flange for view in views]), fitted.slips)
    return np.asarray(np.sqrt(variance * (0.5 + 6 * trend if fixed else 1 + 2 * trend)))


def _trend(flanges: Floats, slips: Floats) -> float:
    """The share of the slips' variance, beyond chance, that is linear in the flange's position."""
    count = len(flanges)
    positions = np.linalg.qr(flanges[:, :3, 3] - flanges[:, :3, 3].mean(axis=0))[0]
    in_flange = slips.reshape(count, 2, 3) / norm(magnitudes(slips), axis=0)[:, None]
    in_base = in_flange @ flanges[:, :3, :3].swapaxes(1, 2)
    explained = max(norm(positions.T @ s.reshape(count, 6)) ** 2 / 2 for s in (in_flange, in_base))
    return float(max(explained - 3 / count, 0) / (1 - 3 / count))


def _radius(views: Sequence[BoardView], misfits: Floats) -> float:
    """The largest misfit with a margin, or more if there are too few to trust the largest."""
    lengths = np.concatenate([row[: len(v.pixels)] for row, v in zip(misfits, views, strict=True)])
    each = _EACH_SHARE ** (1 / misfits.shape[1])
    gaussian = np.sqrt(fdtri(2, 2 * len(lengths) - 6 * len(views), each) * np.mean(lengths**2))
    return max(math.ceil(100 * _RADIUS_MARGIN * max(lengths.max(), gaussian)) / 100, _MIN_RADIUS)


class _Viewpoints:
    """The fitted views, as the places at which other rigs are compared with the best one."""

    def __init__(self, fitted: Fit) -> None:
        self._fit, lens, boards = fitted, fitted.rig.lens, fitted.boards
        self._pixels = project(lens, boards, fitted.points)
        slopes = derivatives(lambda step: self._misfits(lens, boards @ as_matrices(step)), 6)
        self._pose_steps = -np.linalg.pinv(slopes)
        points = placed(boards, fitted.points)
        centers = fitted.rig.scale * norm(points.mean(axis=1), axis=1)
        near, far = centers.min() / _RANGE_MARGIN, centers.max() * _RANGE_MARGIN
        self.distances = round(float(near), 3), round(float(far), 3)
        self.field_angle = round(math.acos((points[..., 2] / norm(points, axis=2)).min()), 3)

    def moves(self, other: Rig) -> tuple[Floats, Floats]:
        """How `other` seems to move the camera in each view, and the misfits that remain."""
        best, boards = self._fit.rig, self._fit.boards
        for _ in range(3):
            steps = self._pose_steps @ self._misfits(other.lens, boards)[..., None]
            boards = boards @ as_matrices(steps[..., 0])
        by_lens = boards @ inv(self._fit.boards)
        by_lens[:, :3, 3] *= best.scale * _RANGE_MARGIN  # This grows with the object's distance.
        moves = as_vectors(inv(best.mount) @ other.mount @ by_lens)
        return moves, self._misfits(other.lens, boards).reshape(self._pixels.shape)

    def uncertainty(self) -> tuple[Floats, Floats, float]:
        """The rms of the move that all views share, of the rest of each move, and of the scale.

        Each is the larger of the fit's two estimates.
        """
        best, shared, own, scales = self._fit.rig, [], [], []
        for deviations in self._fit.deviations:
            rigs = [best.changed(deviation) for deviation in deviations]
            moves = np.array([self.moves(rig)[0] for rig in rigs])
            common = moves.mean(axis=1)
            shared.append(norm(magnitudes(common), axis=0))
            own.append(np.sqrt((magnitudes(moves - common[:, None]) ** 2).sum(0).mean(0)))
            scales.append(norm([rig.scale - best.scale for rig in rigs]))
        return np.max(shared, axis=0), np.max(own, axis=0), float(max(scales))

    def _misfits(self, lens: Intrinsics, boards: Floats) -> Floats:
        return (project(lens, boards, self._fit.points) - self._pixels).reshape(len(boards), -1)
