"""Proposals for bounds, from quadratic forms and from random walks. Nothing here is trusted."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from typing import TypeVar

import numpy as np

from sme_ros import solvers
from sme_ros.arrays import Floats, Mask
from sme_ros.geometry import Ellipsoid, RotationBall
from sme_ros.solvers import Blocks, Settings
from sme_ros.solvers.problem import symmetric_pattern
from sme_ros.solvers.relaxation import Goal, least_volume
from sme_ros.verify.containment import Whitening

Shape = TypeVar("Shape", Ellipsoid, RotationBall)

_INFLATIONS = (1e-9, 1e-7, 1e-5, 1e-3, 0.03, 1.0)
"""Rounding a shape to floats moves it, by more the thinner and further off it is."""
_MAX_HULL_UNKNOWNS = 400


def inflated_until(is_verified: Callable[[Shape], bool], shape: Shape | None) -> Shape | None:
    """Return the shape grown just enough to be verified, or None if it never is."""
    if shape is None:
        return None
    for inflation in _INFLATIONS:
        if isinstance(shape, Ellipsoid):
            grown = Ellipsoid(shape.center, shape.shape / (1 + inflation) ** 2)
        else:
            grown = RotationBall(shape.center_xyzw, shape.radius * (1 + inflation))
        with np.errstate(all="ignore"):
            if is_verified(grown):
                return grown
    return None


def ellipsoid_of(form: Floats, frame: Whitening) -> Ellipsoid | None:
    """Return the set vᵀ·form·v ≥ 0, up to rounding, or None if that is not an ellipsoid."""
    curvature = -form[1:, 1:]
    try:
        np.linalg.cholesky(curvature)
        middle = np.linalg.solve(curvature, form[0, 1:])
        center = frame.origin + np.linalg.solve(frame.whitening, middle)
    except np.linalg.LinAlgError:
        return None
    level = form[0, 0] + form[0, 1:] @ middle
    if not level > 0:
        return None
    shape = frame.whitening.T @ curvature @ frame.whitening / level
    finite = np.isfinite(shape).all() and np.isfinite(center).all()
    return Ellipsoid(center, (shape + shape.T) / 2) if finite else None


def image_of(ellipsoid: Ellipsoid) -> Floats:
    """The matrix [center, axes] that takes (1, w) with ‖w‖ ≤ 1 onto a bounded ellipsoid."""
    return np.column_stack([ellipsoid.center, np.linalg.inv(np.linalg.cholesky(ellipsoid.shape)).T])


def round_ellipsoids(images: Sequence[Floats], gap: float) -> Ellipsoid | None:
    """Return nearly the smallest ellipsoid around several, each given as by `image_of`.

    An image may have more axes than the dimension. The ellipsoids are merged a few at a time,
    because the number of unknowns grows with their number.
    """
    n, middle = len(images[0]), np.mean([image[:, 0] for image in images], axis=0)
    spreads = [np.column_stack([image[:, 0] - middle, image[:, 1:]]) for image in images]
    try:
        frame = frame_of(middle, np.hstack(spreads) / math.sqrt(len(images)))
        forms = [_form_of_image(frame.whitening @ spread) for spread in spreads]
    except np.linalg.LinAlgError:
        return None
    count = max(2, _MAX_HULL_UNKNOWNS // math.comb(n + 2, 2))
    while len(forms) > 1:
        forms = [*forms[count:], hull_of_forms(least_volume(n), forms[:count], gap)]
    return ellipsoid_of(forms[0], frame)


def triangular_root(matrix: Floats) -> Floats:
    """The Cholesky factor of matrix·matrixᵀ, without the loss of digits in forming that."""
    root = np.asarray(np.linalg.qr(matrix.T, mode="r")).T
    return np.asarray(root * np.where(root.diagonal() < 0, -1, 1))


def frame_of(center: Floats, axes: Floats) -> Whitening:
    """The frame in which center + axes·(unit ball) is the unit ball."""
    return Whitening(center, np.linalg.inv(triangular_root(axes)))


def _form_of_image(image: Floats) -> Floats:
    whitening = np.linalg.inv(triangular_root(image[:, 1:]))
    offset = np.column_stack([-whitening @ image[:, 0], whitening])
    return np.asarray(np.diag(np.eye(1, len(image) + 1)[0]) - offset.T @ offset)


def ball_of(form: Floats, chart: Floats) -> RotationBall | None:
    """Return the smallest ball around vᵀ·form·v ≥ 0, for q = chart·v, or None if there is none."""
    inverse = np.linalg.inv(chart)
    in_quaternions = inverse.T @ form @ inverse
    if not np.isfinite(in_quaternions).all():
        return None
    values, vectors = np.linalg.eigh(in_quaternions)
    # The positive eigenvalue is tiny beside the others. In v it has all its digits.
    center = vectors[:, 3] * (1 if vectors[3, 3] >= 0 else -1)
    top = (inverse @ center) @ form @ (inverse @ center)
    if not top > 0 > values[2]:
        return None
    return RotationBall(center, 2 * math.atan(math.sqrt(top / -values[2])))


def frame_round(points: Floats) -> Whitening | None:
    """Coordinates in which the points have zero mean and unit covariance. None if they are flat."""
    if len(points) <= points.shape[1]:
        return None
    origin = points.mean(axis=0)
    scale = abs(points - origin).max(axis=0)
    if not (scale > 0).all():
        return None
    _, spreads, axes = np.linalg.svd((points - origin) / scale, full_matrices=False)
    if not spreads[-1] > 1e-13 * spreads[0]:
        return None
    return Whitening(origin, axes / scale * (math.sqrt(len(points)) / spreads[:, None]))


def hull_of_points(goal: Goal, vectors: Floats, gap: float) -> tuple[Floats, Floats]:
    """The best form that is ≥ 0 at each row v of `vectors`, and the weights that hold it there."""
    count = len(vectors)
    weights = Blocks(np.zeros((1, 1), np.intp), np.arange(count)[None], np.eye(count)[:, None])
    moments = np.einsum("ni,nj->ijn", vectors, vectors) / count
    problem = goal.problem(moments, (weights,), np.zeros((0, count)))
    solution = solvers.solve(problem, Settings(gap=gap))
    found = np.maximum(solution.unknowns[:count], 1e-300)
    return goal.form(solution), found / found.sum()


def hull_of_forms(goal: Goal, forms: Sequence[Floats], gap: float) -> Floats:
    """The best form that is ≥ 0 wherever one of `forms` is: by the S-lemma, an exact SDP."""
    pattern = symmetric_pattern(len(goal.unit))
    each = int(pattern.max()) + 1
    blocks = []
    for i, form in enumerate(forms):
        columns = np.arange(each) + i * each
        inside = np.bincount(pattern.ravel(), form.ravel() / np.linalg.norm(form))
        blocks.append(Blocks(pattern, columns[:, None], np.ones((1, 1, 1))))
        blocks.append(Blocks(pattern[:1, :1], columns[None], np.array([[inside]], float)))
    moments = np.tile(np.eye(each)[pattern], len(forms))
    problem = goal.problem(moments, tuple(blocks), np.zeros((0, moments.shape[-1])))
    return goal.form(solvers.solve(problem, Settings(gap=gap)))


def least_mean_semi_axis(points: Floats, gap: float = 1e-2) -> float:
    """A lower limit on the mean semi-axis of every ellipsoid that holds the points.

    For any weights on the points, with covariance C, such an ellipsoid has det(shape·nC) ≤ 1.
    """
    frame, n = frame_round(points), points.shape[1]
    if frame is None:
        return 0.0
    vectors = frame.coordinates(points)
    _, weights = hull_of_points(least_volume(n), vectors, gap)
    log_det = np.linalg.slogdet(vectors.T * weights @ vectors)[1]
    return math.sqrt(n) * math.exp((log_det / 2 - np.linalg.slogdet(frame.whitening)[1]) / n)


def hit_and_run(
    inside: Callable[[Floats], Mask],
    points: Floats,
    strides: Floats,
    random: np.random.Generator,
    tries: int = 8,
) -> Floats:
    """One step from each row of `points`, along a random mix of the rows of `strides`.

    Each chord is found by shrinking a bracket towards the present point, as in slice sampling, so
    the step leaves the uniform distribution on the set unchanged, convex or not.
    """
    points, waiting = points.copy(), np.arange(len(points))
    directions = random.standard_normal((len(points), len(strides))) @ strides
    low = -random.random(len(points))
    high = low + 1
    for _ in range(tries):
        lengths = random.uniform(low, high)
        trials = points[waiting] + lengths[:, None] * directions[waiting]
        outside = ~inside(trials)
        points[waiting[~outside]] = trials[~outside]
        low, high = np.where(lengths < 0, lengths, low), np.where(lengths < 0, high, lengths)
        low, high, waiting = low[outside], high[outside], waiting[outside]
        if not len(waiting):
            break
    return points
