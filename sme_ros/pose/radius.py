"""The least radius that a detection can meet: a lower limit on its errors, with no true pose.

The true pose meets discs as large as the worst error, so the best pose meets discs no larger.
A local search finds that radius, and an EMPTY result just under it proves that none is smaller.
"""

from __future__ import annotations

from dataclasses import dataclass

import cv2
import numpy as np
from scipy.optimize import minimize
from scipy.spatial.transform import Rotation

from sme_ros.arrays import Floats
from sme_ros.model.camera import Camera
from sme_ros.model.detection import Detection, Keypoint
from sme_ros.pose.estimator import PoseEstimator
from sme_ros.pose.objects import ObjectModel
from sme_ros.status import InputError

EXACT_FIT = 1e-3
"""A radius under this many pixels shows only that the keypoints are too few, or computed."""
_FEWEST_KEYPOINTS = 4
_MOST_ACTIVE = 7
"""A least radius rests on at most one keypoint more than a pose has unknowns."""
_SHARES_TRIED = (0.98, 0.9, 0.7, 0.5, 0.25)
_PROOF_DEADLINE = 5.0
_STEP = 1e-6
_PROBES = np.vstack([np.zeros(6), _STEP * np.eye(6)])
_OUT_OF_VIEW = 1e6


@dataclass(frozen=True, eq=False)
class RadiusFit:
    """Some pose puts all but `max_outliers` of these keypoints within `radius` of their pixels."""

    model: ObjectModel
    detection: Detection
    camera: Camera
    max_outliers: int
    radius: float

    @classmethod
    def of(
        cls, detection: Detection, model: ObjectModel, camera: Camera, max_outliers: int = 0
    ) -> RadiusFit:
        """Fit the keypoints that were seen, whatever their own bounds and confidences."""
        seen = detection.without_unseen()[0].keypoints
        plain = Detection(model.name, 0, tuple(Keypoint(k.id, k.u, k.v) for k in seen))
        ideal = PoseEstimator({model.name: model}, radius=EXACT_FIT).observe(plain, camera)
        if len(ideal.ids) - max_outliers < _FEWEST_KEYPOINTS:
            raise InputError(
                f"fewer than {_FEWEST_KEYPOINTS + max_outliers} keypoints fit almost any pixels"
            )
        used = Detection(model.name, 0, tuple(plain.keypoints[index] for index in ideal.kept))
        rows = np.hstack([ideal.model_points, used.pixels(), ideal.pixels])
        errors = _least_errors(rows, camera)
        for _ in range(max_outliers):  # greedily, which is exact for one outlier
            fewer = [np.delete(rows, index, 0) for index in np.argsort(-errors)[:_MOST_ACTIVE]]
            fits = [(each, _least_errors(each, camera)) for each in fewer]
            rows, errors = min(fits, key=lambda fit: fit[1].max())
        if errors.max() >= _OUT_OF_VIEW:
            raise InputError("no pose was found that puts every keypoint in view")
        return cls(model, used, camera, max_outliers, float(errors.max()))

    @property
    def keypoints(self) -> int:
        """The number of keypoints that the radius rests on."""
        return len(self.detection.keypoints) - self.max_outliers

    def proved_too_small(self) -> float:
        """Return a slightly smaller radius at which the result is EMPTY, or 0 if none is found."""
        models = {self.model.name: ObjectModel(self.model.name, self.model.keypoints)}
        for radius in (share * self.radius for share in _SHARES_TRIED if self.radius > EXACT_FIT):
            estimator = PoseEstimator(
                models,
                radius=radius,
                effort="tight",
                max_outliers=self.max_outliers,
                deadline=_PROOF_DEADLINE,
            )
            if estimator.estimate(self.detection, self.camera).status_name == "EMPTY":
                return radius
        return 0.0


def _least_errors(rows: Floats, camera: Camera) -> Floats:
    """The errors at the best pose. A row is a model point, its pixel and its ideal pixel."""
    points, pixels, ideal = np.split(rows, [3, 5], axis=1)
    fits = (_minimax(placed, pixels, camera) for placed in _placements(points, ideal, camera))
    return min(fits, key=np.max, default=np.full(len(rows), _OUT_OF_VIEW))


def _placements(points: Floats, ideal: Floats, camera: Camera) -> list[Floats]:
    """The points in the camera's frame by PnP: for a flat object, in both of its mirror poses."""
    arms = points - points.mean(axis=0)
    spans = np.linalg.svd(arms, compute_uv=False)
    intrinsics = np.array(camera.matrix[:, :3])
    eye = -np.linalg.solve(intrinsics, camera.matrix[:, 3:].sum(axis=1))
    placements, methods = [], [cv2.SOLVEPNP_SQPNP]
    if spans[2] < 1e-6 * spans[0]:
        methods.append(cv2.SOLVEPNP_IPPE)
    for method in methods:
        try:
            _, turns, shifts, _ = cv2.solvePnPGeneric(
                arms / (spans[0] or 1), np.array(ideal), intrinsics, np.zeros(4), flags=method
            )
        except cv2.error:  # collinear points, or coincident pixels
            continue
        placements += [
            Rotation.from_rotvec(turn.ravel()).apply(arms) + spans[0] * shift.ravel() + eye
            for turn, shift in zip(turns, shifts, strict=True)
            if np.isfinite([turn, shift]).all()
        ]
    return placements


def _minimax(placed: Floats, pixels: Floats, camera: Camera) -> Floats:
    """The errors once the points have been moved, rigidly, to make the largest of them least."""
    center = placed.mean(axis=0)

    def errors(moves: Floats) -> Floats:
        """Each move is a rotation vector about the centre, and a shift in units of its range."""
        turned = (placed - center) @ Rotation.from_rotvec(moves[:, :3]).inv().as_matrix()
        moved = turned + center + np.linalg.norm(center) * moves[:, None, 3:]
        return np.nan_to_num(camera.project(moved) - pixels, nan=_OUT_OF_VIEW)

    start, *probed = errors(_PROBES)
    first: Floats = np.hypot(*start.T)
    if not EXACT_FIT < (scale := first.max()) < _OUT_OF_VIEW:
        return first
    # Coordinates in which a unit step changes the errors by about their own size.
    _, gains, axes = np.linalg.svd(((probed - start) / _STEP).reshape(6, -1).T, full_matrices=False)
    to_move = axes * np.minimum(scale / (gains + _STEP), 0.3)[:, None]

    def room(x: Floats) -> Floats:
        """For rows of those coordinates and a radius, how far inside it each keypoint is."""
        distances: Floats = np.linalg.norm(errors(x[:, :6] @ to_move), axis=-1)
        return x[:, 6:] - distances / scale

    def slopes(x: Floats) -> Floats:
        values = room(x + np.vstack([np.zeros(7), 1e-4 * np.eye(7)]))
        return (values[1:] - values[0]).T / 1e-4

    radius = np.eye(7)[6]
    best = minimize(
        lambda x: (x[6], radius),
        radius,
        jac=True,
        method="SLSQP",
        constraints={"type": "ineq", "fun": lambda x: room(x[None])[0], "jac": slopes},
        options={"ftol": 1e-4, "maxiter": 50},
    ).x
    last: Floats = np.hypot(*errors(np.nan_to_num(best[None, :6]) @ to_move)[0].T)
    return min(first, last, key=np.max)
