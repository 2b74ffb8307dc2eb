"""Samples, joint states and parameter sets as messages, and the tables and bags of results."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

from sme_ros.geometry import Ellipsoid
from sme_ros.io.bag_writer import make, write_bag
from sme_ros.io.bags import STORAGE_SUFFIXES
from sme_ros.io.messages import (
    Make,
    ellipsoid_message,
    header_message,
    nanoseconds,
    stamp_ns,
    status_message,
    time_message,
)
from sme_ros.io.tables.times import SECOND
from sme_ros.io.tables.writer import write_table
from sme_ros.io.text import PathLike, file_error
from sme_ros.model.baseline import PayloadDynamics
from sme_ros.model.samples import JointSample, Sample
from sme_ros.model.system import SystemModel

if TYPE_CHECKING:
    from sme_ros.sysid.arm.payload import Payload
    from sme_ros.sysid.queries import Answers
    from sme_ros.sysid.report import Report


def to_sample(message: Any) -> Sample:
    """Convert a message without checking it, since the session counts and skips bad samples."""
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
    """Convert a `Float64MultiArray` of the model's inputs, which holds from `time_ns` on."""
    return Sample(time_ns / SECOND, input=message.data.tolist(), time_ns=time_ns)


def sample_ns(sample: Sample | JointSample) -> int:
    """Return the stamp for a message that carries this sample."""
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
    """Make a message with the status INVALID, whose bounds are the whole space."""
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
    """Make the `LinearBounds` that go with a `ParameterSet` message."""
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
    """Make the `Payload` that goes with a `ParameterSet` message, or one that claims nothing."""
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


@contextmanager
def write_estimates(
    path: PathLike, model: SystemModel
) -> Iterator[Callable[[float, Report], None]]:
    """Yield `write(time, report)`. A name that ends in .csv is a table, and any other a bag."""
    suffix = Path(path).suffix.lower()
    if suffix == ".csv":
        with write_table(path, _header(model)) as write_row:
            yield lambda time, report: write_row(_row(time, report))
    elif suffix in ("", *STORAGE_SUFFIXES):
        with write_bag(path) as bag:

            def write(time: float, report: Report) -> None:
                header = header_message(make, nanoseconds(time))
                message = parameter_set_message(make, header, model.name, report)
                bag.write("/parameter_set", nanoseconds(time), message, latched=True)
                if payload := report.payload:
                    message = payload_message(make, message, payload.frame, payload)
                    bag.write("/payload", nanoseconds(time), message, latched=True)

            yield write
    else:
        raise file_error(path, None, "name a .csv table, a .mcap or .db3 bag, or a bag's folder")


def _header(model: SystemModel) -> list[str]:
    names, axes = model.parameters, "xyz" if isinstance(model.equations, PayloadDynamics) else ""
    return [
        *("time", "status", "reason"),
        *(f"{name}_{end}" for name in names for end in ("lower", "upper")),
        *(f"{name}_center" for name in names),
        *(f"shape_{i}_{j}" for i in range(len(names)) for j in range(len(names))),
        *("samples_seen", "constraints_kept", "constraints_discarded", "resets", "empty_time"),
        *("tightness", "solve_time"),
        *(f"center_of_mass_{axis}_{end}" for axis in axes for end in ("lower", "upper")),
    ]


def _row(time: float, report: Report) -> list[Any]:
    result = report.result
    return [
        *(time, result.status, result.reason),
        *result.intervals.ravel().tolist(),
        *result.ellipsoid.center.tolist(),
        *result.ellipsoid.shape.ravel().tolist(),
        *(report.samples_seen, result.constraints_kept, result.constraints_discarded),
        *(report.resets, report.empty_time, result.tightness, result.solve_time),
        *(report.payload.center_of_mass.ravel().tolist() if report.payload else ()),
    ]
