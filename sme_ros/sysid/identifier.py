"""Guaranteed bounds on parameters, from a stream of measurements that are linear in them."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from time import perf_counter
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from sme_ros.arrays import one_of, positive_number, whole_number
from sme_ros.sdp import check_solver
from sme_ros.sets.proof.arithmetic import Ball
from sme_ros.sets.proof.codec import decode, encode
from sme_ros.status import CertificateError, InputError, Status
from sme_ros.sysid.certificate import ParameterCertificate, certify, verified_claims
from sme_ros.sysid.core.claims import Claims
from sme_ros.sysid.core.ellipsoid import EFFORTS
from sme_ros.sysid.core.inbox import Inbox
from sme_ros.sysid.core.measurements import NO_TIME, Assumptions, Measurements
from sme_ros.sysid.core.pool import Pool
from sme_ros.sysid.result import ParameterSet

MAX_PARAMETERS = 40
MAX_OUTLIERS = 1000
_STATE_VERSION = 1


@dataclass(frozen=True, eq=False)
class _State:
    """An identifier as it is saved. The names of the fields are the format."""

    version: int
    names: tuple[str, ...]
    max_constraints: int | None
    window: int | None
    solver: str
    samples_seen: int
    span: tuple[float, ...]
    measurements: tuple[Measurements, ...]
    """Those of each group, or those of the window."""
    discarded: tuple[int, ...]
    certificate: ParameterCertificate
    """The assumptions, and the best bounds so far."""


class Identifier:
    """Encloses every θ with ‖(target - regressor·θ) / bound‖ ≤ 1 for all that `add` was given.

    `lower` and `upper` are prior bounds, and may be infinite. `norm` is 1, 2 or `math.inf`. The
    bounds hold even if any `max_outliers` measurements are wrong. With a `window`, only so many of
    the newest count; without one, the bounds never grow. Beyond `max_constraints` measurements
    that cannot be pruned (for each of max_outliers + 1 groups), the least useful are discarded.

    Not thread-safe.
    """

    def __init__(
        self,
        n_parameters: int,
        *,
        names: Sequence[str] | None = None,
        lower: ArrayLike | None = None,
        upper: ArrayLike | None = None,
        norm: float = 2,
        max_constraints: int | None = None,
        max_outliers: int = 0,
        window: int | None = None,
        solver: str = "native",
    ) -> None:
        n = _at_most(n_parameters, "n_parameters", 1, MAX_PARAMETERS)
        self._assumptions = Assumptions.checked(n, lower, upper, norm)
        self._names = _checked_names(names, n)
        self._max_constraints = _optional_count(max_constraints, "max_constraints")
        self._max_outliers = _at_most(max_outliers, "max_outliers", 0, MAX_OUTLIERS)
        self._window = _optional_count(window, "window")
        self._solver = check_solver(solver)
        self.reset()

    def reset(self) -> None:
        """Forget every measurement."""
        self._inbox = Inbox(self._assumptions)
        self._recent = Measurements.none(self._assumptions.dimension)
        self._span: tuple[float, ...] = ()
        self._start_afresh()

    def add(
        self,
        regressor: ArrayLike,
        target: ArrayLike,
        bound: ArrayLike,
        *,
        time: float | None = None,
    ) -> None:
        """Take an m × n regressor, m targets, and a bound or one for each row.

        Now and then a call prunes a batch, and takes as long as an estimate.
        """
        self._inbox.put(regressor, target, bound, time)
        if self._inbox.is_full:
            self._collect()
            self._pool.make_room()

    def estimate(self, effort: str = "realtime", *, deadline: float | None = None) -> ParameterSet:
        """Verified bounds, at "realtime" or "tight" effort; the best so far after `deadline` seconds."""
        start = perf_counter()
        chosen = EFFORTS[one_of(effort, "effort", EFFORTS)]
        end = math.inf if deadline is None else start + positive_number(deadline, "deadline")
        self._collect()
        with np.errstate(all="ignore"):
            while len(self._undealt) and perf_counter() <= end:
                self._pool.make_room(end)
                self._pool.deal(self._undealt[: self._inbox.capacity])
                self._undealt = self._undealt[self._inbox.capacity :]
            self._pool.solve(chosen, end)
            late = perf_counter() > end
            self._claims = self._claims.improved([group.findings for group in self._pool.groups])
        return self._result(start, late)

    def to_json(self) -> dict[str, Any]:
        """All that has been learned, for `from_json`."""
        self._collect()
        groups = [] if self._window else self._pool.groups
        claims = Claims.of_priors(self._assumptions) if self._window else self._claims
        state = _State(
            _STATE_VERSION,
            self._names,
            self._max_constraints,
            self._window,
            self._solver,
            self._inbox.seen,
            self._span,
            tuple(group.kept for group in groups) or (self._recent,),
            tuple(group.discarded for group in groups),
            certify(self._assumptions, self._max_outliers, claims),
        )
        document: dict[str, Any] = encode(state)
        return document

    @classmethod
    def from_json(
        cls,
        document: Mapping[str, Any],
        *,
        solver: str | None = None,
        max_constraints: int | None = None,
    ) -> Identifier:
        """Continue from `to_json`, with another solver or cap if given. Its bounds are checked."""
        version = document.get("version") if isinstance(document, dict) else None
        if isinstance(version, int) and version > _STATE_VERSION:
            raise InputError(
                f"the saved identifier has version {version}; upgrade sme_ros to read it"
            )
        try:
            state = decode(_State, document)
            claims = verified_claims(state.certificate, Ball)
        except CertificateError as error:
            raise InputError(f"the saved identifier is damaged: {error}") from None
        assumptions = state.certificate.assumptions
        identifier = cls(
            assumptions.dimension,
            names=state.names,
            lower=assumptions.lower,
            upper=assumptions.upper,
            norm=assumptions.norm,
            max_constraints=state.max_constraints if max_constraints is None else max_constraints,
            max_outliers=state.certificate.max_outliers,
            window=state.window,
            solver=solver or state.solver,
        )
        identifier._resume(state, claims)
        return identifier

    def _resume(self, state: _State, claims: Claims) -> None:
        groups = [] if self._window else self._pool.groups
        parts = [part.checked(self._assumptions) for part in state.measurements]
        counts = (len(parts), len(state.discarded))
        if counts != (len(groups) or 1, len(groups)) or len(state.span) not in (0, 2):
            raise InputError("the saved identifier is damaged: its parts do not fit together")
        serials = np.append(Measurements.join(parts).serials, state.samples_seen)
        if state.samples_seen < 0 or (np.diff(serials) <= 0).any():
            raise InputError("the saved identifier is damaged: its measurements are misnumbered")
        self._inbox, self._span = Inbox(self._assumptions, state.samples_seen), state.span
        if self._window:
            self._slide(parts[0])
            return
        self._claims = claims
        for group, part, discarded in zip(groups, parts, state.discarded, strict=True):
            group.add(part)
            group.discarded = whole_number(discarded, "discarded")

    def _start_afresh(self) -> None:
        cap = self._max_constraints or max(200, 40 * self._assumptions.dimension)
        self._pool = Pool(self._assumptions, self._max_outliers, cap, self._solver)
        self._claims = Claims.of_priors(self._assumptions)
        self._undealt = self._recent

    def _collect(self) -> None:
        batch = self._inbox.take()
        if not len(batch):
            return
        if self._window:
            self._slide(batch)
        else:
            self._pool.deal(batch)
            self._span = _span(np.append(self._span, batch.times))

    def _slide(self, batch: Measurements) -> None:
        """No bound and no pruning outlives a move of the window: either may rest on what expired."""
        self._recent = Measurements.join([self._recent, batch])[-(self._window or 0) :]
        self._span = _span(self._recent.times)
        self._start_afresh()

    def _result(self, start: float, late: bool) -> ParameterSet:
        claims, groups = self._claims, self._pool.groups
        certificate = certify(self._assumptions, self._max_outliers, claims)
        start_time, end_time = self._span or (None, None)
        exact = len(groups) == 1 and not (late or claims.is_empty)
        least = groups[0].findings.least_radius if exact else 0
        return ParameterSet(
            status=certificate.status,
            reason=self._reason(certificate.status, late),
            names=self._names,
            ellipsoid=claims.ellipsoid,
            intervals=claims.intervals.copy(),
            samples_seen=self._inbox.seen,
            constraints_kept=sum(len(group.kept) for group in groups),
            constraints_discarded=sum(group.discarded for group in groups),
            outliers_tolerated=self._max_outliers,
            start_time=start_time,
            end_time=end_time,
            empty_time=_empty_time(claims),
            tightness=max(1.0, claims.ellipsoid.mean_semi_axis / least) if least else math.inf,
            certificate=certificate,
            solve_time=perf_counter() - start,
        )

    def _reason(self, status: Status, late: bool) -> str:
        if status is Status.EMPTY:
            spare = f" all but {self._max_outliers} of" if self._max_outliers else ""
            return f"no parameters meet the noise bound in{spare} the measurements"
        reasons = ["time ran out"] if late else []
        if status is Status.UNBOUNDED and not late:
            reasons.append(self._why_unbounded())
        if discarded := sum(group.discarded for group in self._pool.groups):
            reasons.append(
                f"max_constraints forced out {discarded} constraints,"
                " so the set may be larger than the data allow"
            )
        return "; ".join(reasons)

    def _why_unbounded(self) -> str:
        names, claims = np.array(self._names), self._claims
        charts = [group.findings.chart for group in self._pool.consistent]
        left_out = claims.ellipsoid.shape.diagonal() == 0
        unexcited = np.any([~chart.determined for chart in charts if chart], axis=0) & left_out
        causes = {
            "the data do not excite": unexcited,
            "the data barely excite, or barely tell apart,": left_out & ~unexcited,
        }
        named = [
            f"{cause} {', '.join(names[which])}" for cause, which in causes.items() if which.any()
        ]
        return "; ".join(named) or "the set is too thin for floating point"


def _at_most(value: Any, name: str, least: int, most: int) -> int:
    if whole_number(value, name, least) > most:
        raise InputError(f"{name} must be at most {most}, not {value}")
    return int(value)


def _optional_count(value: Any, name: str) -> int | None:
    return None if value is None else whole_number(value, name, 1)


def _checked_names(names: Any, count: int) -> tuple[str, ...]:
    if names is None:
        return tuple(f"theta[{i}]" for i in range(count))
    listed = tuple(names) if isinstance(names, list | tuple | np.ndarray) else ()
    if (
        not all(isinstance(name, str) for name in listed)
        or not len(set(listed)) == len(listed) == count
    ):
        raise InputError(f"names must be {count} different strings, not {names!r}")
    return tuple(map(str, listed))


def _span(times: Any) -> tuple[float, ...]:
    """The first and the last of the times that were given; nothing if none was."""
    given = times[times != NO_TIME]
    return (float(given[0]), float(given[-1])) if len(given) else ()


def _empty_time(claims: Claims) -> float | None:
    if not claims.is_empty:
        return None
    cited = Measurements.join([fact.case.measurements for fact in claims.ellipsoid_facts])
    return None if cited.times[-1] == NO_TIME else float(cited.times[-1])
