"""The result of identification, the proof behind it, and the check of that proof."""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from sme_ros.arrays import Floats, Indices
from sme_ros.geometry import Ellipsoid, Polytope
from sme_ros.status import Status
from sme_ros.verify.arithmetic import Reals
from sme_ros.verify.codec import (
    OPTIONAL,
    require,
    require_count,
    require_ellipsoid,
    require_floats,
    require_indices,
)
from sme_ros.verify.gate import Certificate, Result
from sme_ros.verify.memo import remembered
from sme_ros.verify.parameters.constraints import MeasurementCase
from sme_ros.verify.parameters.measurements import (
    MAX_OUTLIERS,
    MAX_PARAMETERS,
    NO_TIME,
    Assumptions,
    MeasurementLog,
    Measurements,
    checked_rows,
    end_normals,
    end_offsets,
)
from sme_ros.verify.parameters.steps import Lemma, ProofStep, prior_offset, steps_hold


@dataclass(frozen=True, eq=False)
class Query:
    """What is wanted beside the parameters: intervals of functions·θ, and limits on normals·θ."""

    functions: Floats
    normals: Floats

    @classmethod
    def checked(cls, n: int, functions: Any = None, normals: Any = None) -> Query:
        """Make a query on n parameters. Raises an InputError if a row is malformed."""
        return cls(
            checked_rows([] if functions is None else functions, "functions", n),
            checked_rows([] if normals is None else normals, "normals", n),
        )

    def all_normals(self) -> Floats:
        """The normals of all half-spaces: both ends of each parameter and function, then these."""
        functions = np.vstack([np.eye(self.functions.shape[1]), self.functions])
        return np.vstack([end_normals(functions), self.normals])


@dataclass(frozen=True, eq=False)
class LinearBounds:
    """A query, and its answer."""

    functions: Floats
    function_intervals: Floats
    normals: Floats
    offsets: Floats
    steps: tuple[Indices, ...]
    """The steps for the lower and upper end of each function, and then for each normal."""


@dataclass(frozen=True, eq=False)
class ParameterCertificate(Certificate):
    """The input that the bounds rest on, the bounds, and their proofs.

    Each bound has max_outliers + 1 steps whose cases share no measurement. So one of those cases
    holds no outlier, and its step gives the bound. A bound that a prior gives needs no step.

    Attributes:
        assumptions: The priors, and the norm of the residuals.
        max_outliers: The number of measurements that may be wrong.
        status: The status that the proofs give.
        ellipsoid: The stated ellipsoid around the parameters.
        intervals: The stated (lower, upper) of each parameter.
        cases: The measurements that the proofs cite, with their coordinates.
        steps: The proofs.
        step_cases: The index of each step's case.
        ellipsoid_steps: The steps that prove the ellipsoid. With EMPTY, all are contradictions.
        interval_steps: The steps that prove the lower and then the upper end of each parameter.
        linear: The bounds on linear functions and their steps, if any were asked for.
    """

    assumptions: Assumptions
    max_outliers: int
    status: Status
    ellipsoid: Ellipsoid
    intervals: Floats
    cases: tuple[MeasurementCase, ...]
    steps: tuple[ProofStep, ...]
    step_cases: Indices
    ellipsoid_steps: Indices
    interval_steps: tuple[Indices, ...]
    linear: LinearBounds | None = field(default=None, metadata=OPTIONAL)

    @classmethod
    def of_priors(cls, log: MeasurementLog, query: Query) -> ParameterCertificate:
        """Make the certificate of what holds before any measurement.

        Args:
            log: The measurements' log, which has the priors.
            query: The linear functions to bound.

        Returns:
            A certificate with no steps.
        """
        assumptions, none = log.assumptions, np.zeros(0, np.intp)
        k, p, n = len(query.functions), *query.normals.shape
        unknown = np.tile([-math.inf, math.inf], (k, 1)), query.normals, np.full(p, math.inf)
        linear = LinearBounds(query.functions, *unknown, (none,) * (2 * k + p)) if k + p else None
        bounds = Status.UNBOUNDED, Ellipsoid.unbounded(n), assumptions.limits
        return cls(
            assumptions, log.max_outliers, *bounds, (), (), none, none, (none,) * 2 * n, linear
        )

    @property
    def query(self) -> Query:
        """The linear functions and the normals that were asked for."""
        rows = (self.linear.functions, self.linear.normals) if self.linear else ()
        return Query.checked(self.assumptions.dimension, *rows)

    def lemmas(self, steps: Indices) -> tuple[Lemma, ...]:
        """Pair steps with their cases.

        Args:
            steps: Indices into `steps`.

        Returns:
            A lemma for each index.
        """
        return tuple(Lemma(self.cases[self.step_cases[i]], self.steps[i]) for i in steps.tolist())

    def half_spaces(self) -> list[tuple[Floats, float, Indices]]:
        """List every stated bound but the ellipsoid.

        Returns:
            For each bound normal·θ ≤ offset: the normal, the offset and the indices of its steps.
        """
        offsets, steps = end_offsets(self.intervals), self.interval_steps
        if linear := self.linear:
            offsets = np.hstack([offsets, end_offsets(linear.function_intervals), linear.offsets])
            steps += linear.steps
        return list(zip(self.query.all_normals(), offsets.tolist(), steps, strict=True))

    def is_about(self, given: tuple[MeasurementLog, Query]) -> bool:
        """Compare the certificate's input with the user's.

        Args:
            given: The user's measurements and query.

        Returns:
            Whether the priors, the budget and the query are the same, and every cited measurement
            is the user's.
        """
        (log, query), own = given, self.query
        return (
            self.assumptions == log.assumptions
            and self.max_outliers == log.max_outliers
            and np.array_equal(own.functions, query.functions)
            and np.array_equal(own.normals, query.normals)
            and all(log.holds(case.measurements) for case in self.cases)
        )

    def verify(self, reals: type[Reals]) -> None:
        """Check the form, and then the proofs.

        Args:
            reals: The arithmetic to check in.

        Raises:
            CertificateError: The certificate is malformed, or a bound does not follow.
        """
        self._holds(reals)

    @remembered
    def _holds(self, reals: type[Reals]) -> bool:
        """Return True if the form and the proofs hold, and raise a CertificateError if not."""
        self._check_form()
        self._check_steps(reals)
        lemmas = self.lemmas(self.ellipsoid_steps)
        status = Status.BOUNDED if self.ellipsoid.is_bounded else Status.UNBOUNDED
        if lemmas and all(lemma.is_contradiction for lemma in lemmas):
            status = Status.EMPTY
        require(
            status is self.status,
            f"the status is {self.status.name}, but the proofs give {status.name}",
        )
        covers: set[bytes] = set()
        if status is Status.EMPTY or self.ellipsoid.shape.any():
            self._check_cover(self.ellipsoid_steps, "the set", covers)
            follows = all(lemma.gives_ellipsoid(self.ellipsoid, reals) for lemma in lemmas)
            require(follows, "the ellipsoid does not follow from its proof")
        for place, (normal, offset, steps) in enumerate(self.half_spaces()):
            if offset < prior_offset(normal, self.assumptions):
                self._check_cover(steps, self._subject(place), covers)
                proved = max(x.offset_along(normal, self.assumptions) for x in self.lemmas(steps))
                require(proved <= offset, f"{self._subject(place)} does not follow from its proof")
        return True

    def claims(self) -> dict[str, Any]:
        """Read the bounds that the proofs establish.

        Returns:
            Those fields of a `ParameterSet`, by name.
        """
        query, linear = self.query, self.linear
        offsets = linear.offsets.copy() if linear else np.zeros(0)
        finite = np.isfinite(offsets)
        return {
            "status": self.status,
            "ellipsoid": self.ellipsoid,
            "intervals": self.intervals.copy(),
            "functions": query.functions,
            "function_intervals": np.array(linear.function_intervals if linear else []).reshape(
                -1, 2
            ),
            "offsets": offsets,
            "polytope": Polytope(query.normals[finite], offsets[finite]),
            "outliers_tolerated": self.max_outliers,
            "empty_time": self._empty_time() if self.status is Status.EMPTY else None,
        }

    def _check_form(self) -> None:
        given, n = self.assumptions, self.assumptions.dimension
        require_count(n, "the number of parameters", MAX_PARAMETERS, 1)
        require_count(self.max_outliers, "max_outliers", MAX_OUTLIERS)
        checked = Assumptions.checked(n, given.lower, given.upper, given.norm, given.inequalities)
        require(checked == given, "the assumptions are malformed")
        require_ellipsoid(self.ellipsoid, "the ellipsoid", n)
        require_floats(self.intervals, "the intervals", (n, 2), infinite=True)
        require(
            len(self.interval_steps) == 2 * n, "the intervals and their proofs differ in number"
        )
        if linear := self.linear:
            shape = (len(linear.functions), 2)
            require_floats(linear.function_intervals, "the intervals", shape, infinite=True)
            require_floats(linear.offsets, "the offsets", (len(linear.normals),), infinite=True)
        count = len(self.steps)
        require_indices(self.step_cases, "step_cases", (count,), len(self.cases), repeats=True)
        for steps in (
            self.ellipsoid_steps,
            *self.interval_steps,
            *(linear.steps if linear else ()),
        ):
            require_indices(steps, "a bound's list of steps", (None,), count)
        if parts := [case.measurements.checked(given) for case in self.cases]:
            Measurements.merge(parts)

    def _check_steps(self, reals: type[Reals]) -> None:
        for place, case in enumerate(self.cases):
            numbers = np.flatnonzero(self.step_cases == place).tolist()
            require(numbers, f"case {place} has no step")
            verdicts = steps_hold(self.assumptions, case, [self.steps[i] for i in numbers], reals)
            for number, holds in zip(numbers, verdicts, strict=True):
                require(holds, f"step {number} of the proof does not hold")

    def _check_cover(self, steps: Indices, subject: str, known: set[bytes]) -> None:
        """Verify that the steps' cases outnumber the outliers, and share no measurement."""
        cases = self.step_cases[steps]
        if cases.tobytes() not in known:
            cited = [self.cases[case].measurements.serials for case in set(cases.tolist())]
            covers = len(cases) == len(cited) > self.max_outliers
            require(
                covers and np.diff(np.sort(np.concatenate(cited))).all(),
                f"the proofs of {subject} do not cover a budget of {self.max_outliers} outliers",
            )
            known.add(cases.tobytes())

    def _subject(self, place: int) -> str:
        n, k = self.assumptions.dimension, len(self.linear.functions) if self.linear else 0
        if place < 2 * n:
            return f"the interval of parameter {place // 2}"
        if place < 2 * (n + k):
            return f"the interval of function {place // 2 - n}"
        return f"the offset of normal {place - 2 * (n + k)}"

    def _empty_time(self) -> float | None:
        """The time of the newest measurement in the contradictions."""
        cited = [lemma.case.measurements for lemma in self.lemmas(self.ellipsoid_steps)]
        newest = [(part.serials[-1], float(part.times[-1])) for part in cited if len(part)]
        time = max(newest, default=(0, NO_TIME))[1]
        return None if time == NO_TIME else time


@dataclass(frozen=True, eq=False, init=False)
class ParameterSet(Result):
    """Verified bounds on a system's parameters.

    What was not bounded is the whole space, and so is everything when the status is EMPTY.

    Attributes:
        status: BOUNDED, UNBOUNDED if some direction has no bound, or EMPTY if no parameters fit.
        reason: Why the status is not BOUNDED, or why the set may be larger than need be.
        names: The parameters' names.
        ellipsoid: An ellipsoid that holds the parameters.
        intervals: A row of (lower, upper) for each parameter, infinite where there is no bound.
        functions: The coefficients of each linear function that was given to `estimate`.
        function_intervals: A row of (lower, upper) for each of functions·θ.
        offsets: normals·θ ≤ offsets, for the `normals` given to `estimate`. They may be infinite.
        polytope: Those half-spaces whose offsets are finite.
        samples_seen: The number of measurements that were added.
        constraints_kept: The number of measurements that are still held.
        constraints_discarded: The number that `max_constraints` forced out. The set is still
            sound, but may be larger than need be.
        outliers_tolerated: The number of measurements that may be wrong.
        start_time: The first of the times given to `add` that the set rests on, if there is one.
        end_time: The last of those times.
        empty_time: With EMPTY, the time of the sample by which the data are proved inconsistent.
        tightness: The mean semi-axis, over the least of any ellipsoid around known feasible points.
        solve_time: The time that the estimate took, in seconds.
        certificate: The proof of the bounds.
    """

    status: Status
    reason: str
    names: tuple[str, ...]
    ellipsoid: Ellipsoid
    intervals: Floats
    functions: Floats
    function_intervals: Floats
    offsets: Floats
    polytope: Polytope
    samples_seen: int
    constraints_kept: int
    constraints_discarded: int
    outliers_tolerated: int
    start_time: float | None
    end_time: float | None
    empty_time: float | None
    tightness: float
    solve_time: float
    certificate: ParameterCertificate = field(repr=False)
