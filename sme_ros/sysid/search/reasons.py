"""A result's reason, in words."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from sme_ros.status import Status
from sme_ros.sysid.search.partition import Partition
from sme_ros.verify.parameters.certificate import ParameterCertificate


def explain(
    certificate: ParameterCertificate, partition: Partition, names: Sequence[str], cut_short: str
) -> str:
    """`cut_short` is why the search's last word is missing from the certificate, if it is."""
    outliers = certificate.max_outliers
    if certificate.status is Status.EMPTY:
        which = f"all but {outliers} of the" if outliers else "all the"
        return f"no parameters meet the noise bound in {which} measurements"
    reasons = [cut_short] if cut_short else []
    if certificate.status is Status.UNBOUNDED and not cut_short:
        left_out = certificate.ellipsoid.shape.diagonal() == 0
        charts = [group.found.chart for group in partition.consistent]
        unexcited = np.any([~chart.determined for chart in charts if chart], axis=0) & left_out
        enough = " often enough to spare the outliers" if outliers else ""
        unproved = "no ellipsoid was proved for {}, which the data may barely tell apart"
        causes = (
            ("the data do not excite {}" + enough, unexcited),
            (unproved, left_out & ~unexcited),
        )
        reasons = [
            text.format(", ".join(np.array(names)[which])) for text, which in causes if which.any()
        ] or ["the set is too thin for floating point"]
    if partition.discarded:
        reasons.append(
            f"max_constraints forced out {partition.discarded} constraints,"
            " so the set may be larger than the data allow"
        )
    return "; ".join(reasons)
