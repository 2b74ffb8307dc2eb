"""Samples, joint states and parameter sets, to and from messages."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING, Any

from sme_ros.geometry import Ellipsoid
from sme_ros.io.messages import (
    Make,
    ellipsoid_message,
    header_message,
    nanoseconds,
    stamp_ns,
    status_message,
    time_message,
)
from sme_ros.io.times import SECOND
from sme_ros.model.samples import JointSample, Sample

if TYPE_CHECKING:
    from sme_ros.sysid.arm.payload import Payload
    from sme_ros.sysid.session import Answers, Report


def to_sample(message: Any) -> Sample:
    """Unchecked: the session counts and skips what is wrong with it."""
    time_ns = stamp_ns(message.header.stamp)
    return Sample(
        time_ns / SECOND,
        message.state.tolist(),
        message.input.tolist(),
        state_names=list(message.state_names),
        input_names=list(message.input_names),
        bound=message.bound.tolist(),
        time_ns=time_ns,
    )


def to_unstamped_command(message: Any, time_ns: int) -> Sample:
    """A `Float64MultiArray` of the model's inputs, in their order, in force from `time_ns`."""
    return Sample(time_ns / SECOND, input=message.data.tolist(), time_ns=time_ns)


def sample_ns(sample: Sample | JointSample) -> int:
    """The stamp for a message that carries this sample."""
    if sample.time_ns is not None and sample.time_ns / SECOND == sample.time:
        return sample.time_ns
    return nanoseconds(sample.time)


def sample_message(make: Make, sample: Sample) -> Any:
    return make(
        "sme_ros/msg/Sample",
        header=header_message(make, sample_ns(sample)),
        state_names=list(sample.state_names),
        state=_floats(sample.state),
        input_names=list(sample.input_names),
        input=_floats(sample.input),
        bound=_floats(sample.bound),
    )


def to_joint_sample(message: Any) -> JointSample:
    time_ns = stamp_ns(message.header.stamp)
    return JointSample(
        time_ns / SECOND,
        list(message.name),
        message.position.tolist(),
        message.velocity.tolist(),
        message.effort.tolist(),
        time_ns=time_ns,
    )


def joint_state_message(make: Make, sample: JointSample) -> Any:
    return make(
        "sensor_msgs/msg/JointState",
        header=header_message(make, sample_ns(sample)),
        name=list(sample.name),
        position=_floats(sample.position),
        velocity=_floats(sample.velocity),
        effort=_floats(sample.effort),
    )


def parameter_set_message(make: Make, header: Any, model: str, report: Report) -> Any:
    result = report.result
    return make(
        "sme_ros/msg/ParameterSet",
        header=header,
        model=model,
        status=status_message(make, result.status, result.reason),
        names=list(result.names),
        ellipsoid=ellipsoid_message(make, result.ellipsoid),
        lower=_floats(result.intervals[:, 0]),
        upper=_floats(result.intervals[:, 1]),
        samples_seen=int(report.samples_seen),
        constraints_kept=int(result.constraints_kept),
        constraints_discarded=int(result.constraints_discarded),
        outliers_tolerated=int(result.outliers_tolerated),
        start_time=time_message(make, nanoseconds(result.start_time)),
        end_time=time_message(make, nanoseconds(result.end_time)),
        empty_time=time_message(make, nanoseconds(report.empty_time)),
        resets=int(report.resets),
        tightness=float(result.tightness),
        solve_time=float(result.solve_time),
    )


def invalid_parameter_set_message(
    make: Make, header: Any, model: str, names: Sequence[str], reason: str
) -> Any:
    """Nothing is claimed: the bounds are the whole space."""
    return make(
        "sme_ros/msg/ParameterSet",
        header=header,
        model=model,
        status=status_message(make, None, reason),
        names=list(names),
        ellipsoid=ellipsoid_message(make, Ellipsoid.unbounded(len(names))),
        lower=[-math.inf] * len(names),
        upper=[math.inf] * len(names),
        samples_seen=0,
        constraints_kept=0,
        constraints_discarded=0,
        outliers_tolerated=0,
        start_time=time_message(make, 0),
        end_time=time_message(make, 0),
        empty_time=time_message(make, 0),
        resets=0,
        tightness=math.inf,
        solve_time=0.0,
    )


def linear_bounds_message(make: Make, parameter_set: Any, answers: Answers) -> Any:
    """What goes with a `ParameterSet` message."""
    queries = answers.queries
    return make(
        "sme_ros/msg/LinearBounds",
        header=parameter_set.header,
        model=parameter_set.model,
        status=parameter_set.status,
        names=list(parameter_set.names),
        functions=list(queries.function_texts),
        lower=_floats(answers.function_intervals[:, 0]),
        upper=_floats(answers.function_intervals[:, 1]),
        normals=_floats(queries.normals.ravel()),
        offsets=_floats(answers.offsets),
        predicted=list(queries.predicted),
        predicted_lower=_floats(answers.predictions[:, 0]),
        predicted_upper=_floats(answers.predictions[:, 1]),
    )


def payload_message(make: Make, parameter_set: Any, frame: str, payload: Payload | None) -> Any:
    """What goes with a `ParameterSet` message. With no payload, nothing is claimed."""
    ends = (
        [[-math.inf, math.inf]] * 4 if payload is None else [payload.mass, *payload.center_of_mass]
    )
    lower, upper = map(_floats, zip(*ends, strict=True))
    return make(
        "sme_ros/msg/Payload",
        header=header_message(make, stamp_ns(parameter_set.header.stamp), frame),
        status=parameter_set.status,
        mass_lower=lower[0],
        mass_upper=upper[0],
        center_lower=lower[1:],
        center_upper=upper[1:],
        resets=parameter_set.resets,
    )


def _floats(values: Iterable[float]) -> list[float]:
    return [float(value) for value in values]
