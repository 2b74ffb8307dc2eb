"""Are a real detector's errors Gaussian? Mardia's tests and Henze and Zirkler's, as p-values."""

import math

import numpy as np
from scipy import stats
from scipy.spatial.distance import cdist

from benchmarks.common import print_table, shared
from benchmarks.paper.run import Run
from sme_ros.demo.datasets import read_starry_night
from sme_ros.pose.evaluation import pixel_errors
from sme_ros.solvers.shapes import frame_round

PERCENTAGES = (1, 5, 10, 20, 40, 100)


def starry_night(run: Run) -> None:
    if not (path := shared("data/starry_night/dataset3.mat")):
        return
    dataset = read_starry_night(path)
    errors = np.vstack(
        [
            pixel_errors(frame.detections[0], dataset.models[0], frame.camera, frame.true_poses[0])
            for frame in list(dataset.frames)[:: run.size(1, 4)]
        ]
    )
    errors = errors[np.argsort(np.hypot(*errors.T))]
    control = np.random.default_rng(0).multivariate_normal([0, 0], np.cov(errors.T), len(errors))
    groups = {f"smallest {share}%": errors[: len(errors) * share // 100] for share in PERCENTAGES}
    groups["simulated Gaussian, as a control"] = control
    rows = []
    for name, points in run.progress(groups.items()):
        z = whitened(points)
        p_values = (*mardia(z), henze_zirkler(z))
        rows.append([name, len(z), *("< 1e-9" if p < 1e-9 else f"{p:.2g}" for p in p_values)])
    header = ["residuals", "count", "Mardia's skewness", "Mardia's kurtosis", "Henze-Zirkler"]
    print_table("Starry Night's residuals: p-values for being Gaussian", header, rows)

    quantiles = stats.chi2.ppf((np.arange(len(errors)) + 0.5) / len(errors), 2)
    with run.figure("normality", 2) as (left, right):
        left.plot(*errors.T, ".", markersize=1)
        left.set(xlabel="error in u (px)", ylabel="error in v (px)")
        for label, points in (("Starry Night", errors), ("simulated Gaussian", control)):
            right.plot(quantiles, np.sort((whitened(points) ** 2).sum(axis=1)), ".", label=label)
        right.set(xlabel="χ² quantile", ylabel="squared Mahalanobis distance")


def whitened(points: np.ndarray) -> np.ndarray:
    return frame_round(points).coordinates(points)[:, 1:]


def mardia(z: np.ndarray) -> tuple[float, float]:
    """For skewness and for kurtosis, from whitened points."""
    n, d = z.shape
    skewness = np.sum((np.einsum("ni,nj,nk->ijk", z, z, z) / n) ** 2)
    kurtosis = np.mean((z**2).sum(axis=1) ** 2)
    excess = (kurtosis - d * (d + 2)) / math.sqrt(8 * d * (d + 2) / n)
    return stats.chi2.sf(n * skewness / 6, math.comb(d + 2, 3)), 2 * stats.norm.sf(abs(excess))


def henze_zirkler(z: np.ndarray) -> float:
    """From whitened points. The statistic is taken as log-normal; b is the bandwidth squared."""
    n, d = z.shape
    b = ((2 * d + 1) * n / 4) ** (2 / (d + 4)) / 2
    a, w = 1 + 2 * b, (1 + b) * (1 + 3 * b)
    pairs = sum(
        np.exp(-b / 2 * cdist(rows, z, "sqeuclidean")).sum() for rows in np.array_split(z, 16)
    )
    singles = np.exp(-b / (2 + 2 * b) * (z**2).sum(axis=1)).sum()
    statistic = pairs / n - 2 * (1 + b) ** (-d / 2) * singles + n * a ** (-d / 2)
    mean = 1 - a ** (-d / 2) * (1 + d * b / a + d * (d + 2) * b**2 / (2 * a**2))
    variance = (
        2 * (1 + 4 * b) ** (-d / 2)
        + 2 * a**-d * (1 + 2 * d * b**2 / a**2 + 3 * d * (d + 2) * b**4 / (4 * a**4))
        - 4 * w ** (-d / 2) * (1 + 3 * d * b**2 / (2 * w) + d * (d + 2) * b**4 / (2 * w**2))
    )
    spread = math.log(1 + variance / mean**2)
    return stats.lognorm.sf(statistic, math.sqrt(spread), scale=mean * math.exp(-spread / 2))
