"""Guaranteed bounds on parameters, from a stream of measurements that are linear in them."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from time import perf_counter
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from sme_ros.arrays import Floats, one_of, positive_number, whole_number
from sme_ros.sdp import check_solver
from sme_ros.status import InputError
from sme_ros.sysid.certificate import certify
from sme_ros.sysid.core.claims import Claims
from sme_ros.sysid.core.effort import EFFORTS, REALTIME
from sme_ros.sysid.core.inbox import Inbox
from sme_ros.sysid.core.measurements import NO_TIME, Assumptions, Measurements
from sme_ros.sysid.core.pool import Pool
from sme_ros.sysid.core.reasons import explain
from sme_ros.sysid.core.union import improved
from sme_ros.sysid.result import ParameterSet
from sme_ros.sysid.state import State, read_state
from sme_ros.verify.codec import encode

MAX_PARAMETERS = 40
MAX_OUTLIERS = 1000


class Identifier:
    """Encloses every θ with ‖(target - regressor·θ) / bound‖ ≤ 1 for all that `add` was given.

    `lower` and `upper` are prior bounds, and may be infinite. `norm` is 1, 2 or `math.inf`. The
    bounds hold even if any `max_outliers` measurements are wrong. With a `window`, only so many of
    the newest count; without one, the bounds never grow. Beyond `max_constraints` measurements
    that cannot be pruned (for each of max_outliers + 1 groups), the least useful are discarded.

    Not thread-safe.
    """

    _claims: Claims
    _undealt: Measurements
    """Those of the window that the pool has not been dealt yet."""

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
        """Bounds at "realtime" or "tight" effort, or the best so far after `deadline` seconds."""
        start = perf_counter()
        chosen = EFFORTS[one_of(effort, "effort", EFFORTS)]
        end = math.inf if deadline is None else start + positive_number(deadline, "deadline")
        self._collect()
        with np.errstate(all="ignore"):
            while len(self._undealt) and perf_counter() <= end:
                self._pool.make_room(end)
                self._pool.deal(self._undealt[: self._inbox.capacity])
                self._undealt = self._undealt[self._inbox.capacity :]
            # Against a deadline, a quick answer is secured before a better one is sought.
            for stage in [chosen] if deadline is None else dict.fromkeys([REALTIME, chosen]):
                self._pool.solve(stage, end)
                late = perf_counter() > end or any(g.out_of_time for g in self._pool.consistent)
                self._claims = improved(self._claims, [g.findings for g in self._pool.groups])
        return self._result(start, late)

    def to_json(self) -> dict[str, Any]:
        """All that has been learned, for `from_json`."""
        self._collect()
        groups = [] if self._window else self._pool.groups
        claims = Claims.of_priors(self._assumptions) if self._window else self._claims
        state = State(
            names=self._names,
            max_constraints=self._max_constraints,
            window=self._window,
            solver=self._solver,
            samples_seen=self._inbox.seen,
            span=self._span,
            measurements=tuple(group.kept for group in groups) or (self._recent,),
            discarded=tuple(group.discarded for group in groups),
            certificate=certify(self._assumptions, self._max_outliers, claims),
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
        state, claims = read_state(document)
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

    def _resume(self, state: State, claims: Claims) -> None:
        self._inbox, self._span = Inbox(self._assumptions, state.samples_seen), state.span
        if self._window:
            self._slide(state.measurements[0])
            return
        self._claims = claims
        saved = zip(state.measurements, state.discarded, strict=True)
        for group, (measurements, discarded) in zip(self._pool.groups, saved, strict=True):
            group.add(measurements)
            group.discarded = discarded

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
        """No bound or pruning outlives a move of the window: either may rest on what expired."""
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
            reason=explain(claims, self._pool, self._names, late),
            names=self._names,
            ellipsoid=claims.ellipsoid,
            intervals=claims.intervals.copy(),
            samples_seen=self._inbox.seen,
            constraints_kept=sum(len(group.kept) for group in groups),
            constraints_discarded=self._pool.discarded,
            outliers_tolerated=self._max_outliers,
            start_time=start_time,
            end_time=end_time,
            empty_time=_empty_time(claims),
            tightness=max(1.0, claims.ellipsoid.mean_semi_axis / least) if least else math.inf,
            certificate=certificate,
            solve_time=perf_counter() - start,
        )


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


def _span(times: Floats) -> tuple[float, ...]:
    """The first and the last of the times that were given; nothing if none was."""
    given = times[times != NO_TIME]
    return (float(given[0]), float(given[-1])) if len(given) else ()


def _empty_time(claims: Claims) -> float | None:
    if not claims.is_empty:
        return None
    cited = Measurements.join([fact.case.measurements for fact in claims.ellipsoid_facts])
    return None if cited.times[-1] == NO_TIME else float(cited.times[-1])
