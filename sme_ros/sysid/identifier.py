"""Guaranteed bounds on parameters, from a stream of measurements that are linear in them."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import fields, is_dataclass
from time import perf_counter
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from sme_ros.arrays import Floats, one_of, whole_number
from sme_ros.geometry import Polytope
from sme_ros.solvers import Settings, check_solver, deadline_after
from sme_ros.status import CertificateError, InputError
from sme_ros.sysid.search.feasibility import priors_leave_room
from sme_ros.sysid.search.partition import Partition
from sme_ros.sysid.search.tuning import EFFORTS, QUERIES, REALTIME
from sme_ros.sysid.search.union import explain, improved
from sme_ros.sysid.state import VERSION, SavedIdentifier
from sme_ros.verify.codec import encode, refusing_malformed
from sme_ros.verify.gate import certify
from sme_ros.verify.parameters.certificate import ParameterCertificate, ParameterSet, Query
from sme_ros.verify.parameters.measurements import (
    MAX_OUTLIERS,
    MAX_PARAMETERS,
    NO_TIME,
    Assumptions,
    MeasurementLog,
    Measurements,
)


class Identifier:
    """Encloses every θ with ‖(target - regressor·θ) / bound‖ ≤ 1 for all that `add` was given.

    An identifier is not thread-safe.

    Args:
        n_parameters: The length of θ, at most 40.
        names: A name for each parameter.
        lower: A prior lower bound for each parameter. Entries may be infinite.
        upper: A prior upper bound for each parameter. Entries may be infinite.
        inequalities: A prior polytope that holds θ.
        norm: The norm of each scaled residual: 1, 2 or `math.inf`.
        max_constraints: Maximum number of measurements to keep in each of max_outliers + 1 groups.
            Beyond it, the least useful are discarded.
        max_outliers: The bounds hold even if so many measurements are wrong.
        window: Only so many of the newest measurements count. Without it, the bounds never grow.
        solver: The name of the SDP solver.

    Raises:
        InputError: An argument is invalid, or the priors contradict each other.
    """

    _passed: list[ParameterCertificate]
    """The last certificate that passed the gate, after the last with `normals` if that is older."""
    _unassigned: Measurements
    """The measurements of the window that no group has been given yet."""
    _recent: dict[tuple[str, bytes, bytes], _SealedResult]
    """The latest results since the last measurement, by their effort and query."""

    def __init__(
        self,
        n_parameters: int,
        *,
        names: Sequence[str] | None = None,
        lower: ArrayLike | None = None,
        upper: ArrayLike | None = None,
        inequalities: Polytope | None = None,
        norm: float = 2,
        max_constraints: int | None = None,
        max_outliers: int = 0,
        window: int | None = None,
        solver: str = "native",
    ) -> None:
        n = _at_most(n_parameters, "n_parameters", 1, MAX_PARAMETERS)
        self._assumptions = Assumptions.checked(n, lower, upper, norm, inequalities)
        if self._assumptions.inequalities and not priors_leave_room(self._assumptions):
            raise InputError(
                "the priors contradict each other, or leave no room between them;"
                " for an equality, write one parameter in terms of the others"
            )
        self._names = _checked_names(names, n)
        self._max_constraints = _optional_count(max_constraints, "max_constraints")
        self._max_outliers = _at_most(max_outliers, "max_outliers", 0, MAX_OUTLIERS)
        self._window = _optional_count(window, "window")
        self._solver = check_solver(solver)
        self.reset()

    def reset(self) -> None:
        """Forget every measurement."""
        self._log = MeasurementLog(self._assumptions, self._max_outliers, self._window)
        self._restart_search()

    def add(
        self,
        regressor: ArrayLike,
        target: ArrayLike,
        bound: ArrayLike,
        *,
        time: float | None = None,
    ) -> None:
        """Add a measurement. Now and then a call prunes a batch, and takes as long as an estimate.

        Args:
            regressor: An m × n matrix.
            target: The m values that regressor·θ is measured to have.
            bound: The maximum error, in the targets' units: one number, or one for each row.
            time: The time of the measurement in seconds, which results report.

        Raises:
            InputError: A shape is wrong, a number is not finite, or a bound is not positive.
        """
        self._log.append(regressor, target, bound, time)
        self._recent.clear()
        if self._log.is_full:
            self._collect()
            self._partition.make_room(Settings(self._solver))
            self._forget_unused()

    def estimate(
        self,
        effort: str = "realtime",
        *,
        deadline: float | None = None,
        functions: ArrayLike | None = None,
        normals: ArrayLike | None = None,
    ) -> ParameterSet:
        """Bound the parameters by all the measurements so far.

        Args:
            effort: "realtime", or "tight" for a slower search and a smaller ellipsoid.
            deadline: A timeout in seconds, after which the best bounds so far are returned.
            functions: Rows of coefficients. The result has an interval for each of functions·θ.
            normals: Rows of coefficients. The result has an upper bound for each of normals·θ.

        Returns:
            The verified bounds. With no new measurement, a recent call that is repeated returns
            the same result at once.

        Raises:
            InputError: An argument is invalid.
        """
        start = perf_counter()
        chosen = EFFORTS[one_of(effort, "effort", EFFORTS)]
        settings = Settings(self._solver, deadline=deadline_after(deadline))
        query = Query.checked(self._assumptions.dimension, functions, normals)
        key = effort, query.functions.tobytes(), query.normals.tobytes()
        if key in self._recent and self._recent[key].is_intact():
            return self._record(self._recent[key].result)
        self._collect()
        partition, batch = self._partition, self._log.capacity
        while len(self._unassigned) and not settings.is_late():
            partition.make_room(settings)
            partition.deal(self._unassigned[:batch])
            self._unassigned = self._unassigned[batch:]
        history = list(self._passed)
        # Against a deadline, a quick answer is secured before a better one is sought.
        for stage in [chosen] if deadline is None else dict.fromkeys([REALTIME, chosen]):
            partition.solve(query.all_normals(), stage, settings)
            late = settings.is_late() or any(g.found.out_of_time for g in partition.consistent)
            history.append(improved(history, [g.found for g in partition.groups], query))
        result = self._through_the_gate(history[-1], query, "time ran out" if late else "", start)
        if not np.array_equal(result.ellipsoid.shape, self._passed[-1].ellipsoid.shape):
            self._recent.clear()  # Repeating an older result would let the bounds grow.
        if not late and result.certificate is history[-1]:
            self._recent = dict([*self._recent.items(), (key, _SealedResult(result))][-QUERIES:])
        self._record(result)
        self._forget_unused()
        return result

    def to_json(self) -> dict[str, Any]:
        """Save all that has been learned.

        Returns:
            Plain data for `json.dump` and `from_json`.
        """
        self._collect()
        groups = [] if self._window else self._partition.groups
        kept = tuple(self._log.copy_of(group.found.kept.serials) for group in groups)
        saved = SavedIdentifier(
            version=VERSION,
            names=self._names,
            max_constraints=self._max_constraints,
            window=self._window,
            solver=self._solver,
            samples_seen=self._log.seen,
            span=self._span,
            measurements=kept or (self._log.copy_of(),),
            discarded=tuple(group.found.discarded for group in groups),
            certificate=self._of_priors() if self._window else self._passed[-1],
        )
        document: dict[str, Any] = encode(saved)
        return document

    @classmethod
    def from_json(
        cls,
        document: Mapping[str, Any],
        *,
        solver: str | None = None,
        max_constraints: int | None = None,
    ) -> Identifier:
        """Continue from a saved state, whose bounds are verified again.

        Args:
            document: What `to_json` returned.
            solver: A solver to use in place of the saved one.
            max_constraints: A cap to use in place of the saved one.

        Returns:
            An identifier that knows what the saved one knew.

        Raises:
            InputError: The state is damaged, or comes from a newer release.
        """
        try:
            saved = SavedIdentifier.read(document)
            given = saved.certificate.assumptions
            cap = saved.max_constraints if max_constraints is None else max_constraints
            identifier = cls(
                given.lower.size,
                names=saved.names,
                lower=given.lower,
                upper=given.upper,
                inequalities=given.inequalities,
                norm=given.norm,
                max_constraints=cap,
                max_outliers=saved.certificate.max_outliers,
                window=saved.window,
                solver=solver or saved.solver,
            )
            with refusing_malformed():
                identifier._resume(saved)
        except CertificateError as error:
            raise InputError(f"the saved identifier is damaged: {error}") from None
        return identifier

    def _resume(self, saved: SavedIdentifier) -> None:
        certificate = saved.certificate
        cited = [case.measurements for case in certificate.cases]
        self._log.restore([*saved.measurements, *cited], saved.samples_seen)
        certify(ParameterSet, certificate, (self._log, certificate.query))
        self._restart_search()
        if self._window:
            return
        self._passed, self._span = [certificate], saved.span
        parts = zip(self._partition.groups, saved.measurements, saved.discarded, strict=True)
        for group, measurements, discarded in parts:
            group.add(self._log.copy_of(measurements.serials))
            group.found.discarded = discarded

    def _of_priors(self, query: Query | None = None) -> ParameterCertificate:
        return ParameterCertificate.of_priors(self._log, query or Query.checked(len(self._names)))

    def _restart_search(self) -> None:
        cap = self._max_constraints or max(200, 40 * self._assumptions.dimension)
        self._partition = Partition(self._assumptions, self._max_outliers, cap)
        self._passed, self._recent = [self._of_priors()], {}
        self._unassigned = self._log.copy_of(None if self._window else np.zeros(0, np.intp))
        self._span = _span(self._unassigned.times)

    def _collect(self) -> None:
        batch = self._log.take_batch()
        if len(batch) and self._window:
            self._restart_search()  # Any bound, and any pruning, may rest on what has expired.
        elif len(batch):
            self._span = _span(np.append(self._span, batch.times))
            self._partition.deal(batch)

    def _record(self, result: ParameterSet) -> ParameterSet:
        """Make this the result that later bounds start from, and return it."""
        polytopes = [each for each in self._passed if each.linear and len(each.linear.normals)]
        self._passed = [*([] if len(result.offsets) else polytopes[-1:]), result.certificate]
        return result

    def _forget_unused(self) -> None:
        if not self._window:
            held = [*self._passed, *(each.result.certificate for each in self._recent.values())]
            cited = (case.measurements.serials for each in held for case in each.cases)
            self._log.forget_all_but(np.concatenate([self._partition.serials_in_use(), *cited]))

    def _through_the_gate(
        self, certificate: ParameterCertificate, query: Query, cut_short: str, start: float
    ) -> ParameterSet:
        """Make the result. If the gate refuses it, fall back to earlier bounds, then the priors."""
        try:
            return self._certified(certificate, query, cut_short, start)
        except CertificateError as error:
            refusal = f"newer bounds failed their check ({error})"
        with suppress(CertificateError):
            return self._certified(improved(self._passed, [], query), query, refusal, start)
        return self._certified(self._of_priors(query), query, refusal, start)

    def _certified(
        self, certificate: ParameterCertificate, query: Query, cut_short: str, start: float
    ) -> ParameterSet:
        partition, (start_time, end_time) = self._partition, self._span or (None, None)
        exact = not (self._max_outliers or cut_short or partition.discarded)
        least = partition.groups[0].found.least_radius if exact else 0
        return certify(
            ParameterSet,
            certificate,
            (self._log, query),
            reason=explain(certificate, partition, self._names, cut_short),
            names=self._names,
            samples_seen=self._log.seen,
            constraints_kept=sum(len(group.found.kept) for group in partition.groups),
            constraints_discarded=partition.discarded,
            start_time=start_time,
            end_time=end_time,
            tightness=max(1.0, certificate.ellipsoid.mean_semi_axis / least) if least else math.inf,
            solve_time=perf_counter() - start,
        )


class _SealedResult:
    """A result that has passed the gate. It may be given out again while no number in it changes.

    Results and certificates are frozen, so only the contents of their arrays can change.
    """

    def __init__(self, result: ParameterSet) -> None:
        self.result = result
        arrays = {id(array): array for array in _arrays_in(result)}
        self._contents = [(array, array.tobytes()) for array in arrays.values()]

    def is_intact(self) -> bool:
        return all(array.tobytes() == contents for array, contents in self._contents)


def _arrays_in(value: Any) -> Iterator[Floats]:
    if isinstance(value, np.ndarray):
        yield value
    elif isinstance(value, tuple):
        for item in value:
            yield from _arrays_in(item)
    elif is_dataclass(value):
        for field in fields(value):
            yield from _arrays_in(getattr(value, field.name))


def same_assumptions(identifier: Identifier, other: Identifier | ParameterSet) -> bool:
    """Whether something that was restored has an identifier's priors, norm and outlier budget."""
    ours = identifier._passed[-1]
    theirs = other._passed[-1] if isinstance(other, Identifier) else other.certificate
    return (theirs.assumptions, theirs.max_outliers) == (ours.assumptions, ours.max_outliers)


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
