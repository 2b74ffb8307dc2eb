"""Verified enclosures of any semialgebraic set: the methods of Tang, Lasserre and Yang (2024)."""

from sme_ros.sets.enclose import bounding_box, chebyshev_ellipsoid, minimum_ellipsoid
from sme_ros.sets.john import JohnCertificate, john_certificate
from sme_ros.sets.pruning import prune
from sme_ros.sets.sampling import Samples, metric_from_samples, sample
from sme_ros.sets.workflow import sampled_ellipsoid
from sme_ros.status import CertificateError, InputError, Status
from sme_ros.verify.sets.certificate import BoxEnclosure, Enclosure, SetCertificate
from sme_ros.verify.sets.polynomial import Polynomial, variables
from sme_ros.verify.sets.semialgebraic import SemialgebraicSet, norm_at_most

__all__ = [
    "BoxEnclosure",
    "CertificateError",
    "Enclosure",
    "InputError",
    "JohnCertificate",
    "Polynomial",
    "Samples",
    "SemialgebraicSet",
    "SetCertificate",
    "Status",
    "bounding_box",
    "chebyshev_ellipsoid",
    "john_certificate",
    "metric_from_samples",
    "minimum_ellipsoid",
    "norm_at_most",
    "prune",
    "sample",
    "sampled_ellipsoid",
    "variables",
]
