"""Identification of one system from its streams, for as long as they run."""

from __future__ import annotations

from collections.abc import Mapping
from functools import partial
from operator import itemgetter
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from sme_ros.arrays import Floats, one_of, whole_number
from sme_ros.model.baseline import PayloadDynamics
from sme_ros.model.samples import TICKS, JointSample, Sample
from sme_ros.model.stream import COMMAND_LATENCY, EquationStream
from sme_ros.model.system import SystemModel, predict
from sme_ros.model.windows import Equations
from sme_ros.status import InputError, Status
from sme_ros.sysid.arm.payload import Payload, Weighing
from sme_ros.sysid.arm.plausibility import MotionCheck
from sme_ros.sysid.identifier import Identifier, same_assumptions
from sme_ros.sysid.report import Report, describe_age, share_used, usual_age
from sme_ros.sysid.settings import ON_EMPTY
from sme_ros.sysid.state import result_from_json, result_to_json
from sme_ros.verify.gate import with_reason
from sme_ros.verify.parameters.certificate import ParameterSet

_MAX_DOUBTS = 6
"""This limits the warnings that pile up in a state that is saved and resumed many times."""


class Session:
    """Takes samples as they come, and bounds the model's parameters on request.

    A bad sample is counted and skipped, and raises no error. A session is not thread-safe.

    Args:
        model: The system's equations and noise bound.
        on_empty: What follows a result that is EMPTY. "hold" keeps that result until `reset`, and
            "restart" begins again with the next sample.
        separate_commands: Whether the inputs come through `feed_command`, and not with the states.
        command_latency: The maximum time by which commands and states lag each other, in seconds.
        max_constraints: The maximum number of equations to keep, or None for the default.
        max_outliers: The number of equations that may break the noise bound.
        window: The number of the newest equations to use, or None for all.
        solver: The solver for semidefinite programs. All but "native" need cvxpy.

    Attributes:
        model: The model that was given.

    Raises:
        InputError: An argument is not valid, or does not suit the model.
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
        self._identifier, self._weighing = self._new_identifier(), self._new_weighing()
        self._motion = MotionCheck.of(model)
        self._stream = EquationStream(
            model,
            self._add,
            retract=self._forget,
            watch=self._motion.watch if self._motion else None,
            separate_commands=separate_commands,
            command_latency=command_latency,
        )
        self._usual_age = usual_age(model) + (command_latency if separate_commands else 0)
        self._resets = self._windows_used = 0
        self._empty_time: float | None = None
        self._is_held = False
        self._latest_good: ParameterSet | None = None
        self._last_good: ParameterSet | None = None
        self._restored_doubts: list[str] = []
        self._weighed: tuple[ParameterSet, Payload] | None = None

    def feed(self, sample: Sample | JointSample) -> None:
        """Take the next sample.

        Args:
            sample: The states and, unless commands are separate, the inputs.
        """
        self._stream.feed(sample)

    def feed_command(self, command: Sample | JointSample) -> None:
        """Take the next command, whose inputs hold from its time until that of the next.

        Args:
            command: A sample of which only the inputs are read.

        Raises:
            InputError: The session was made without `separate_commands`.
        """
        self._stream.feed_command(command)

    def mark_lost(self, *, command: bool = False, located: bool = True) -> None:
        """Say that a sample or a command will never be fed, so that no equation spans it.

        Args:
            command: Whether it is a command that was lost.
            located: True if it belongs right after those fed so far, and False if only near them.
        """
        self._stream.mark_lost(command=command, located=located)

    def finish(self) -> None:
        """End a recording, and stop waiting for commands. No equation will span this point."""
        self._stream.finish()

    def estimate(
        self,
        effort: str = "realtime",
        *,
        deadline: float | None = None,
        functions: ArrayLike | None = None,
        normals: ArrayLike | None = None,
    ) -> Report:
        """Bound the parameters, from all samples so far.

        Args:
            effort: "realtime", or "tight" for a smaller ellipsoid that takes longer.
            deadline: The seconds after which to return the best verified bounds so far.
            functions: A k × n array. The result has an interval for each of functions @ θ.
            normals: A p × n array. The result has an upper limit for each of normals @ θ.

        Returns:
            The verified bounds, with any warnings and an account of what was skipped.

        Raises:
            InputError: An argument is not valid.
        """
        self._stream.flush()
        result = self._identifier.estimate(
            effort, deadline=deadline, functions=functions, normals=normals
        )
        payload = self._payload(result, effort, deadline)
        samples_seen, tally, age = self._stream.samples, self._stream.tally, self._age(result)
        used = share_used(self._windows_used, tally)
        warnings = [*self.model.warnings, *self._doubts()]
        if age > self._usual_age and result.status is not Status.EMPTY:
            warnings.insert(0, describe_age(age, used, tally))
        if warnings:
            result = with_reason(result, "; ".join(filter(None, [result.reason, *warnings])))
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
            skipped=dict(tally.counts),
            details=dict(tally.details),
            payload=payload,
            warnings=tuple(warnings),
            used=used,
            age=age,
        )

    def predict(
        self, signals: Mapping[str, float] | None = None, *, deadline: float | None = None
    ) -> Floats:
        """Bound the right side of each equation, such as a next state or a torque.

        Args:
            signals: Values by name, which replace those of the newest sample.
            deadline: The seconds after which to return the best verified bounds so far.

        Returns:
            A row of (lower, upper) for each equation. In discrete time it includes the noise bound.
            It is infinite where a parameter or a signal that it needs is not known.

        Raises:
            InputError: A signal is unknown to the model, or is not finite.
        """
        self._stream.flush()

        def bound(functions: Floats) -> Floats:
            result = self._identifier.estimate(deadline=deadline, functions=functions)
            return result.function_intervals

        return predict(self.model, {**self._stream.latest_signals(), **(signals or {})}, bound)

    def set_max_outliers(self, max_outliers: int) -> None:
        """Change the budget of outliers. A change resets the session.

        Args:
            max_outliers: The number of equations that may break the noise bound.

        Raises:
            InputError: The number is negative or too large.
        """
        if max_outliers != self._assumptions["max_outliers"]:
            identifier = self._new_identifier(max_outliers=max_outliers)
            self.reset()
            self._identifier, self._assumptions["max_outliers"] = identifier, max_outliers
            self._weighing = self._new_weighing()

    def reset(self) -> None:
        """Forget every sample so far."""
        self._stream.finish()
        self._stream.retract()

    def to_json(self) -> dict[str, Any]:
        """Save what has been learned.

        Returns:
            Plain data for `restore`.
        """
        self._stream.flush()
        optional = {
            "warnings": self._doubts(),
            "weighing": self._weighing and self._weighing.to_json(),
        }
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
        } | {key: value for key, value in optional.items() if value}

    def restore(self, state: Mapping[str, Any]) -> None:
        """Continue from a saved state, as after a gap. A state that is refused changes nothing.

        Args:
            state: What `to_json` returned.

        Raises:
            InputError: The state is damaged, or was saved with another model or other settings.
        """
        try:
            self._check_compatible(state)
            identifier = Identifier.from_json(state["identifier"], **self._resources)
            if (weighing := self._new_weighing()) and "weighing" in state:
                weighing.restore(state["weighing"])
            samples = whole_number(state["samples_seen"], "samples_seen")
            resets = whole_number(state["resets"], "resets")
            empty_time = None if state["empty_time"] is None else float(state["empty_time"])
            doubts = list(map(str, state.get("warnings", ())))
            good = [
                state[key] and result_from_json(state[key]) for key in ("latest_good", "last_good")
            ]
        except InputError:
            raise
        except (KeyError, TypeError, ValueError) as error:
            raise InputError(f"the saved state is damaged: {error!r}") from None
        if not all(same_assumptions(self._identifier, x) for x in (identifier, *good) if x):
            raise InputError("the state was saved with other priors, or another norm or budget")
        self._stream.finish()
        self._identifier, self._weighing, self._stream.samples = identifier, weighing, samples
        self._resets, self._empty_time, self._is_held = resets, empty_time, False
        self._latest_good, self._last_good = good
        self._restored_doubts = doubts

    def _payload(self, result: ParameterSet, effort: str, deadline: float | None) -> Payload | None:
        if self._weighing is None:
            return None
        if self._weighed is None or self._weighed[0] is not result:
            left = deadline and max(deadline - result.solve_time, 1e-6)
            estimate = partial(self._identifier.estimate, effort, deadline=left)
            self._weighed = result, self._weighing.payload(result, lambda f: estimate(functions=f))
        return self._weighed[1]

    def _doubts(self) -> list[str]:
        """Return what is doubtful about the samples that the set rests on."""
        motion = [doubt.text for doubt in self._motion.doubts()] if self._motion else []
        doubts = [*motion, *self._stream.warnings, *self._restored_doubts]
        return list(dict.fromkeys(doubts))[:_MAX_DOUBTS]

    def _age(self, result: ParameterSet) -> float:
        newest = self._stream.newest_stamp
        if newest is None or result.end_time is None:
            return 0.0
        return max(newest / TICKS - result.end_time, 0.0)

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

    def _new_weighing(self) -> Weighing | None:
        if isinstance(dynamics := self.model.equations, PayloadDynamics):
            return Weighing(dynamics, **self._assumptions)
        return None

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
        self._weighing = self._new_weighing()
        self._is_held, self._latest_good, self._restored_doubts = False, None, []
        if self._motion:
            self._motion.reset()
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
        batches = self._weighing.add(usable, tally) if self._weighing else [usable]
        self._windows_used += len(batches[0])
        rows = (
            row
            for each in batches
            for row in zip(
                each.times.tolist(), each.regressors, each.targets, each.bounds, strict=True
            )
        )
        # The last equation that is added gives a result its end time.
        for time, regressor, target, bound in sorted(rows, key=itemgetter(0)):
            try:
                self._identifier.add(regressor, target, bound, time=time)
            except InputError as error:
                tally.add("invalid", str(error))
