"""Set membership beside the confidence ellipse of Abbasi-Yadkori and Szepesvári, both at 80%."""

import math
from itertools import product

import numpy as np
from scipy.stats import norm

from benchmarks.common import print_table
from benchmarks.paper.run import Run, bounded, figures
from sme_ros.geometry import Ellipsoid
from sme_ros.sets import Enclosure, SemialgebraicSet, minimum_ellipsoid, norm_at_most, variables
from sme_ros.status import Status

TRUTH = np.array([0.8, 1.0])
STEPS, CONFIDENCE, RIDGE = 50, 0.8, 1.0
NOISES, SLACKS = (0.001, 0.01, 0.1, 1.0), (1, 10, 100)


def compare(run: Run) -> None:
    trials = run.size(20, 4)
    ratios = np.full((len(NOISES), len(SLACKS), trials), np.nan)
    inside = np.zeros((len(NOISES), trials), dtype=bool)
    for (row, noise), seed in run.progress(product(enumerate(NOISES), range(trials))):
        data = trajectory(noise, row * trials + seed)
        result = membership_ellipse(*data, noise)
        if result.status is not Status.EMPTY:
            ours = bounded(result).ellipsoid
            ratios[row, :, seed] = [
                ours.volume / confidence_ellipse(*data, noise, k).volume for k in SLACKS
            ]
            inside[row, seed] = ours.contains(TRUTH)
    medians = np.nanmedian(ratios, axis=2)
    header = ["σ", *(f"K = {k} K*" for k in SLACKS), "truth inside ours", "proved empty"]
    rows = [
        [noise, *map(figures, median), f"{hits.sum()} of {trials}", np.isnan(ratio[0]).sum()]
        for noise, median, hits, ratio in zip(NOISES, medians, inside, ratios, strict=True)
    ]
    print_table("Area over that of the least-squares ellipse", header, rows)

    with run.figure("least_squares", 2) as (left, right):
        for slack, median in zip(SLACKS, medians.T, strict=True):
            left.loglog(NOISES, median, "o-", label=f"K = {slack} K*")
        left.set(xlabel="noise σ", ylabel="median ratio of areas")
        data, turn = trajectory(0.1, 0), np.linspace(0, math.tau, 200)
        for label, ellipse in [
            ("least squares, K = K*", confidence_ellipse(*data, 0.1, 1)),
            ("set membership", membership_ellipse(*data, 0.1).ellipsoid),
        ]:
            lengths, axes = ellipse.principal_axes()
            outline = ellipse.center[:, None] + axes * lengths @ [np.cos(turn), np.sin(turn)]
            right.plot(*outline, label=label)
        right.plot(*TRUTH, "k+", label="truth")
        right.set(xlabel="A", ylabel="B", title="σ = 0.1")


def trajectory(noise: float, seed: int) -> tuple[np.ndarray, np.ndarray]:
    """Rows (x, u), and each next x."""
    random = np.random.default_rng(seed)
    inputs, states = random.normal(size=STEPS), [0.0]
    for push in inputs:
        states.append(TRUTH @ [states[-1], push] + noise * random.normal())
    return np.column_stack([states[:-1], inputs]), np.array(states[1:])


def membership_ellipse(regressors: np.ndarray, targets: np.ndarray, noise: float) -> Enclosure:
    bound = noise * norm.ppf((1 + CONFIDENCE ** (1 / STEPS)) / 2)
    residuals = targets - regressors @ variables(2)
    return minimum_ellipsoid(SemialgebraicSet(norm_at_most(residuals, bound, norm=math.inf)), 4)


def confidence_ellipse(
    regressors: np.ndarray, targets: np.ndarray, noise: float, slack: float
) -> Ellipsoid:
    """It needs a limit K on the parameters' norm: here `slack` times the true norm K*."""
    information = RIDGE * np.eye(2) + regressors.T @ regressors
    evidence = math.sqrt(np.linalg.det(information / RIDGE)) / (1 - CONFIDENCE)
    level = noise * math.sqrt(2 * math.log(evidence)) + RIDGE**0.5 * slack * np.linalg.norm(TRUTH)
    return Ellipsoid(np.linalg.solve(information, regressors.T @ targets), information / level**2)
