"""What the tests of sme_ros.sets share."""

import json

import numpy as np

from sme_ros.sets import SemialgebraicSet, SetCertificate, norm_at_most, variables


def checked(result):
    """The result, once its certificate has been through JSON and the exact check."""
    document = json.dumps(result.certificate.to_json(), allow_nan=False)
    certificate = SetCertificate.from_json(json.loads(document))
    certificate.check()
    assert certificate.status is result.status
    assert np.array_equal(certificate.ellipsoid.shape, result.ellipsoid.shape)
    return result


def semi_axes(result):
    return checked(result).ellipsoid.principal_axes()[0]


def random_regression(count, rows, parameters, bound, seed):
    """Regressors, targets and the truth, with noise uniform in a ball."""
    random = np.random.default_rng(seed)
    truth, regressors = (
        random.normal(size=parameters),
        random.normal(size=(count, rows, parameters)),
    )
    noise = random.normal(size=(count, rows + 2))
    noise = bound * noise[:, :rows] / np.linalg.norm(noise, axis=1, keepdims=True)
    return regressors, regressors @ truth + noise, truth


def regression_set(regressors, targets, bound, norm=2):
    theta = variables(np.shape(regressors)[2])
    pairs = zip(np.asarray(regressors), np.asarray(targets), strict=True)
    return SemialgebraicSet([norm_at_most(b - a @ theta, bound, norm=norm) for a, b in pairs])
