"""What a session reports beside its bounds: how much of the data it used, and how old they are."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

from sme_ros.model.samples import Tally
from sme_ros.model.system import SystemModel
from sme_ros.sysid.arm.payload import Payload
from sme_ros.verify.parameters.certificate import ParameterSet

_UNUSED_WINDOWS = ("out_of_range", "knock", "undefined", "no_bound")
"""The causes that count whole windows, or steps, which did not become equations."""


@dataclass(frozen=True, eq=False, kw_only=True)
class Report:
    """An estimate, and what has happened to the session so far.

    Attributes:
        result: The bounds. Its `reason` ends with the `warnings`.
        last_good: The last estimate before the data were last proved inconsistent, or None.
        samples_seen: The samples since the last reset. `result.samples_seen` counts equations.
        resets: The number of resets, retractions and restarts, with any that this result causes.
        empty_time: The stamp, in seconds, at which the data were last proved inconsistent.
        skipped: How often each cause kept data from being used, over the life of the session.
        details: The latest occurrence of each of those causes, in words.
        payload: The payload's mass and centre, if the model is an arm's.
        warnings: The model's own warnings, what is doubtful about the samples since the last
            reset, and the age of the result if the newest samples were not used.
        used: The share of the windows, or steps, that became equations over the session's life.
        age: The seconds from the newest equation in `result` to the newest sample.
    """

    result: ParameterSet
    last_good: ParameterSet | None
    samples_seen: int
    resets: int
    empty_time: float | None
    skipped: Mapping[str, int]
    details: Mapping[str, str]
    payload: Payload | None = None
    warnings: tuple[str, ...] = ()
    used: float = 0.0
    age: float = 0.0


def usual_age(model: SystemModel) -> float:
    """Return the longest time, in seconds, that a healthy stream goes without a new equation."""
    return max(1.0, 2 * ((model.window or 0) + (model.stride or 0) + model.step_range[1]))


def share_used(windows_used: int, tally: Tally) -> float:
    """Return the share of the windows that became equations."""
    unused = sum(tally.counts[cause] for cause in _UNUSED_WINDOWS)
    return windows_used / max(windows_used + unused, 1)


def describe_age(age: float, used: float, tally: Tally) -> str:
    """Return the warning for a result that is `age` seconds older than the newest sample."""
    causes = [text for cause, text in tally.details.items() if cause != "other_joints"]
    text = f"the result rests on data that are {age:.1f} s old, since no newer sample was used"
    if causes:
        text += f" ({causes[-1]})"
    return f"{text}; {int(100 * used)}% of all windows were used"
