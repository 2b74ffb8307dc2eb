"""Simulated regressions, and answers about them that owe nothing to the identifier."""

import json
from dataclasses import dataclass

import numpy as np
from scipy.optimize import linprog

from sme_ros.status import Status
from sme_ros.sysid.identifier import Identifier
from sme_ros.verify.parameters.certificate import ParameterCertificate


@dataclass
class Run:
    """The targets follow from the other fields, so a test may change any of them."""

    regressors: np.ndarray
    truth: np.ndarray
    noise: np.ndarray
    bound: float = 0.1

    @property
    def targets(self):
        return self.regressors @ self.truth + self.noise

    def feed(self, identifier, start=0, stop=None):
        """Measurement i has the time i."""
        for i, (regressor, target) in enumerate(
            zip(self.regressors[start:stop], self.targets[start:stop], strict=True), start
        ):
            identifier.add(regressor, target, self.bound, time=i)
        return identifier

    def identified(self, effort="realtime", **settings):
        return self.feed(Identifier(len(self.truth), **settings)).estimate(effort)

    def maximize(self, direction, chosen=slice(None), limits=(None, None)):
        """The linear program with every |residual| a hair within the bound."""
        a, b = self.regressors[chosen].reshape(-1, len(self.truth)), self.targets[chosen].ravel()
        sides = np.concatenate([b, -b]) / self.bound + 1 - 1e-6
        return linprog(
            -direction, np.vstack([a, -a]) / self.bound, sides, bounds=limits, method="highs"
        )

    def corners(self, count=0, **options):
        """Where each parameter is least, then where each is greatest, then `count` others."""
        n = len(self.truth)
        others = np.random.default_rng(0).normal(size=(count, n))
        directions = np.vstack([-np.eye(n), np.eye(n), others])
        return np.array([self.maximize(direction, **options).x for direction in directions])

    def box(self, **options):
        return np.column_stack([np.diag(ends) for ends in np.split(self.corners(**options), 2)])


def simulate(count, n=3, rows=1, norm=2, seed=0):
    """Gaussian regressors, and noise that fills the ball of its norm."""
    rng = np.random.default_rng(seed)
    noise = rng.normal(size=(count, rows))
    noise /= np.linalg.norm(noise, norm, axis=1, keepdims=True)
    noise *= 0.1 * rng.uniform(0, 0.9999, (count, 1)) ** (1 / rows)
    return Run(rng.normal(size=(count, rows, n)), rng.normal(size=n), noise)


def holds(result, points):
    lower, upper = result.intervals.T
    return (
        result.status is not Status.EMPTY
        and np.all((lower <= points) & (points <= upper))
        and result.ellipsoid.contains(points).all()
    )


def through_json(document):
    return json.loads(json.dumps(document, allow_nan=False))


def recheck(result):
    """Check the saved certificate exactly, and that it states what the result does."""
    certificate = ParameterCertificate.from_json(through_json(result.certificate.to_json()))
    certificate.check()
    assert certificate.status is result.status
    assert np.array_equal(certificate.intervals, result.intervals)
    assert np.array_equal(certificate.ellipsoid.center, result.ellipsoid.center)
    assert np.array_equal(certificate.ellipsoid.shape, result.ellipsoid.shape)
