"""Identification of one system from its streams, for as long as they run."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from sme_ros.arrays import Floats, one_of, whole_number
from sme_ros.model.baseline import PayloadDynamics
from sme_ros.model.samples import JointSample, Sample
from sme_ros.model.stream import COMMAND_LATENCY, EquationStream
from sme_ros.model.system import SystemModel, predict
from sme_ros.model.windows import Equations
from sme_ros.status import InputError, Status
from sme_ros.sysid.arm.payload import Payload, payload_of
from sme_ros.sysid.identifier import Identifier
from sme_ros.sysid.state import result_from_json, result_to_json
from sme_ros.verify.parameters.certificate import ParameterSet

ON_EMPTY = ("hold", "restart")


@dataclass(frozen=True, eq=False, kw_only=True)
class Report:
    """An estimate, and what has happened to the session so far."""

    result: ParameterSet
    last_good: ParameterSet | None
    """The last estimate before the data were last proved inconsistent; None if there is none."""
    samples_seen: int
    """Used since the last reset. `result.samples_seen` counts the equations made from them."""
    resets: int
    """By `reset`, by retractions and by restarts, including the one that this result causes."""
    empty_time: float | None
    """When the data were last proved inconsistent."""
    skipped: Mapping[str, int]
    """How often each cause kept data from being used, over the life of this object."""
    details: Mapping[str, str]
    """The latest occurrence of each of those causes, in words."""
    payload: Payload | None = None
    """For the model of an arm."""


class Session:
    """Takes samples as they come, and bounds the model's parameters on request.

    A bad sample is counted and skipped, never raised. When the set is proved EMPTY, `on_empty`
    either holds that answer until `reset`, or restarts from the next sample. `max_outliers` and
    `window` count equations. Not thread-safe.
    """

    def __init__(
        self,
        model: SystemModel,
        *,
        on_empty: str = "hold",
        separate_commands: bool = False,
        command_latency: float = COMMAND_LATENCY,
        max_constraints: int | None = None,
        max_outliers: int = 0,
        window: int | None = None,
        solver: str = "native",
    ) -> None:
        self.model = model
        self._restarts = one_of(on_empty, "on_empty", ON_EMPTY) == "restart"
        self._assumptions: dict[str, Any] = {"max_outliers": max_outliers, "window": window}
        self._resources: dict[str, Any] = {"max_constraints": max_constraints, "solver": solver}
        self._identifier = self._new_identifier()
        self._stream = EquationStream(
            model,
            self._add,
            retract=self._forget,
            separate_commands=separate_commands,
            command_latency=command_latency,
        )
        self._resets = 0
        self._empty_time: float | None = None
        self._is_held = False
        self._latest_good: ParameterSet | None = None
        self._last_good: ParameterSet | None = None

    def feed(self, sample: Sample | JointSample) -> None:
        self._stream.feed(sample)

    def feed_command(self, command: Sample | JointSample) -> None:
        """Take the inputs from `command`, and hold them from its time until the next one's."""
        self._stream.feed_command(command)

    def mark_lost(self, *, command: bool = False, located: bool = True) -> None:
        """Say that a sample, or a command, will never be fed, so that no equation spans it.

        It belongs after those fed so far, or if not `located`, somewhere near them.
        """
        self._stream.mark_lost(command=command, located=located)

    def finish(self) -> None:
        """End a recording: stop waiting for commands. No equation will span this point."""
        self._stream.finish()

    def estimate(
        self,
        effort: str = "realtime",
        *,
        deadline: float | None = None,
        functions: ArrayLike | None = None,
        normals: ArrayLike | None = None,
    ) -> Report:
        """As `Identifier.estimate`, for all samples so far."""
        self._stream.flush()
        estimate = partial(self._identifier.estimate, effort)
        result, payload = estimate(deadline=deadline, functions=functions, normals=normals), None
        if isinstance(dynamics := self.model.equations, PayloadDynamics):
            left = deadline and max(deadline - result.solve_time, 1e-6)
            payload = payload_of(dynamics, result, lambda f: estimate(deadline=left, functions=f))
        samples_seen = self._stream.samples
        if result.status is Status.EMPTY:
            self._on_empty(result)
        elif result.samples_seen:
            self._latest_good = result
        return Report(
            result=result,
            last_good=self._last_good,
            samples_seen=samples_seen,
            resets=self._resets,
            empty_time=self._empty_time,
            skipped=dict(self._stream.tally.counts),
            details=dict(self._stream.tally.details),
            payload=payload,
        )

    def predict(
        self, signals: Mapping[str, float] | None = None, *, deadline: float | None = None
    ) -> Floats:
        """(lower, upper) for what each equation gives, such as a next state or a torque.

        `signals` replace those of the newest sample. In discrete time the interval includes the
        noise bound. It is infinite where a parameter or a signal that it needs is not known.
        """
        self._stream.flush()

        def bound(functions: Floats) -> Floats:
            result = self._identifier.estimate(deadline=deadline, functions=functions)
            return result.function_intervals

        return predict(self.model, {**self._stream.latest_signals(), **(signals or {})}, bound)

    def set_max_outliers(self, max_outliers: int) -> None:
        """Change the budget. A set cannot be carried over to another, so a change is a reset."""
        if max_outliers != self._assumptions["max_outliers"]:
            identifier = self._new_identifier(max_outliers=max_outliers)
            self.reset()
            self._identifier, self._assumptions["max_outliers"] = identifier, max_outliers

    def reset(self) -> None:
        """Forget every sample so far."""
        self._stream.finish()
        self._stream.retract()

    def to_json(self) -> dict[str, Any]:
        """What has been learned, for `restore`."""
        self._stream.flush()
        return {
            "model": self.model.name,
            "fingerprint": self.model.fingerprint(),
            **self._assumptions,
            "samples_seen": self._stream.samples,
            "resets": self._resets,
            "empty_time": self._empty_time,
            "latest_good": self._latest_good and result_to_json(self._latest_good),
            "last_good": self._last_good and result_to_json(self._last_good),
            "identifier": self._identifier.to_json(),
        }

    def restore(self, state: Mapping[str, Any]) -> None:
        """Continue from `to_json`'s state, as after a gap. A refused state changes nothing."""
        try:
            self._check_compatible(state)
            identifier = Identifier.from_json(state["identifier"], **self._resources)
            samples = whole_number(state["samples_seen"], "samples_seen")
            resets = whole_number(state["resets"], "resets")
            empty_time = None if state["empty_time"] is None else float(state["empty_time"])
            good = [
                state[key] and result_from_json(state[key]) for key in ("latest_good", "last_good")
            ]
        except InputError:
            raise
        except (KeyError, TypeError, ValueError) as error:
            raise InputError(f"the saved state is damaged: {error!r}") from None
        if not all(map(self._identifier.assumes_the_same_as, filter(None, (identifier, *good)))):
            raise InputError("the state was saved with other priors, or another norm or budget")
        self._stream.finish()
        self._identifier, self._stream.samples = identifier, samples
        self._resets, self._empty_time, self._is_held = resets, empty_time, False
        self._latest_good, self._last_good = good

    def _new_identifier(self, **changes: Any) -> Identifier:
        model = self.model
        lower, upper = model.limits
        return Identifier(
            len(model.parameters),
            names=model.parameters,
            lower=lower,
            upper=upper,
            inequalities=model.equations.inequalities,
            norm=model.norm,
            **self._assumptions | self._resources | changes,
        )

    def _check_compatible(self, state: Mapping[str, Any]) -> None:
        if state["fingerprint"] != self.model.fingerprint():
            raise InputError(
                f"the state was saved for another model ({state['model']!r}), or its equations,"
                " timing, priors or noise bound have changed since"
            )
        for key, value in self._assumptions.items():
            if state[key] != value:
                raise InputError(f"the state was saved with {key}={state[key]}, not {value}")

    def _forget(self) -> None:
        self._identifier.reset()
        self._is_held, self._latest_good = False, None
        self._resets += 1

    def _on_empty(self, result: ParameterSet) -> None:
        self._empty_time = result.empty_time
        self._last_good, self._latest_good = self._latest_good or self._last_good, None
        if self._restarts:
            self.reset()
        elif self._assumptions["window"] is None:
            self._is_held = True

    def _add(self, equations: Equations) -> None:
        tally = self._stream.tally
        if self._is_held:
            tally.add("held", count=len(equations))
            return
        bounded = ~np.isnan(equations.bounds[:, 0])
        tally.add("no_bound", count=int((~bounded).sum()))
        usable = equations.select(bounded)
        for time, regressor, target, bound in zip(
            usable.times.tolist(), usable.regressors, usable.targets, usable.bounds, strict=True
        ):
            try:
                self._identifier.add(regressor, target, bound, time=time)
            except InputError as error:
                tally.add("invalid", str(error))


class Queries:
    """Linear functions to bound, the normals of a polytope, and whether to predict."""

    def __init__(
        self,
        model: SystemModel,
        functions: Sequence[str] = (),
        normals: Sequence[str] = (),
        predict: bool = False,
    ) -> None:
        self.function_texts, self.normal_texts = tuple(functions), tuple(normals)
        self.functions, self.normals = (
            np.reshape([model.linear_function(text) for text in texts], (-1, len(model.parameters)))
            for texts in (functions, normals)
        )
        self.predicted = model.equations.labels if predict else ()

    def __bool__(self) -> bool:
        return bool(self.function_texts or self.normal_texts or self.predicted)

    def estimate(
        self, session: Session, effort: str, deadline: float | None = None
    ) -> tuple[Report, Answers]:
        report = session.estimate(
            effort, deadline=deadline, functions=self.functions, normals=self.normals
        )
        result, predictions = report.result, self.unanswered().predictions
        if self.predicted and result.status is not Status.EMPTY:
            left = deadline and max(deadline - result.solve_time, 1e-6)
            predictions = session.predict(deadline=left)
        return report, Answers(self, result.function_intervals, result.offsets, predictions)

    def unanswered(self) -> Answers:
        functions, predictions = (
            np.tile([-math.inf, math.inf], (len(rows), 1))
            for rows in (self.function_texts, self.predicted)
        )
        return Answers(self, functions, np.full(len(self.normals), math.inf), predictions)


@dataclass(frozen=True, eq=False)
class Answers:
    queries: Queries
    function_intervals: Floats
    offsets: Floats
    predictions: Floats
