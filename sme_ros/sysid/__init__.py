"""Bounds on the parameters of a system, from its states and inputs.

`Identifier` takes regressors. `Session` makes them from samples, by a `SystemModel`.
"""

from sme_ros.model.dynamics import Regression
from sme_ros.model.samples import JointSample, Sample
from sme_ros.model.system import SystemModel
from sme_ros.status import CertificateError, InputError, Status
from sme_ros.sysid.identifier import Identifier
from sme_ros.sysid.report import Report
from sme_ros.sysid.session import Session
from sme_ros.verify.parameters.certificate import ParameterCertificate, ParameterSet

__all__ = [
    "CertificateError",
    "Identifier",
    "InputError",
    "JointSample",
    "ParameterCertificate",
    "ParameterSet",
    "Regression",
    "Report",
    "Sample",
    "Session",
    "Status",
    "SystemModel",
]
