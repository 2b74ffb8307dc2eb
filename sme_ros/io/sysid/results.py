"""Estimates of a system's parameters over time, as a table or a bag."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

from sme_ros.io.bag_writer import make, write_bag
from sme_ros.io.bags import STORAGE_SUFFIXES
from sme_ros.io.messages import header_message, nanoseconds
from sme_ros.io.sysid.messages import parameter_set_message, payload_message
from sme_ros.io.table_writer import write_table
from sme_ros.io.text import PathLike, file_error
from sme_ros.model.baseline import PayloadDynamics
from sme_ros.model.system import SystemModel

if TYPE_CHECKING:
    from sme_ros.sysid.session import Report

TOPIC = "/parameter_set"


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
                bag.write(TOPIC, nanoseconds(time), message, latched=True)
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
