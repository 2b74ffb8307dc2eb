"""A result's reason, in words."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from sme_ros.sysid.core.claims import Claims
from sme_ros.sysid.core.pool import Pool


def explain(claims: Claims, pool: Pool, names: Sequence[str], late: bool) -> str:
    outliers = len(pool.groups) - 1
    if claims.is_empty:
        which = f"all but {outliers} of the" if outliers else "all the"
        return f"no parameters meet the noise bound in {which} measurements"
    reasons = []
    if late:
        reasons.append("time ran out")
    elif not claims.ellipsoid.is_bounded:
        reasons += _why_unbounded(claims, pool, names)
    if pool.discarded:
        reasons.append(
            f"max_constraints forced out {pool.discarded} constraints,"
            " so the set may be larger than the data allow"
        )
    return "; ".join(reasons)


def _why_unbounded(claims: Claims, pool: Pool, names: Sequence[str]) -> list[str]:
    charts = [group.findings.chart for group in pool.consistent]
    left_out = claims.ellipsoid.shape.diagonal() == 0
    unexcited = np.any([~chart.determined for chart in charts if chart], axis=0) & left_out
    enough = " often enough to spare the outliers" if len(pool.groups) > 1 else ""
    causes = [
        ("the data do not excite {}" + enough, unexcited),
        (
            "no ellipsoid was proved for {}, which the data may barely tell apart",
            left_out & ~unexcited,
        ),
    ]
    named = [
        text.format(", ".join(np.array(names)[which])) for text, which in causes if which.any()
    ]
    return named or ["the set is too thin for floating point"]
