"""Moved."""

from sme_ros.verify.parameters.certificate import ParameterCertificate

__all__ = ["ParameterCertificate"]
