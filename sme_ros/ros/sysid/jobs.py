"""What sysid_node's worker process runs. It loads no ROS."""

from __future__ import annotations

import os
from collections.abc import Iterable, Mapping
from enum import Enum, auto
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

from sme_ros.io.sysid.models import load_state, read_system, save_state
from sme_ros.model.samples import JointSample, Sample
from sme_ros.model.system import SystemModel
from sme_ros.status import InputError
from sme_ros.sysid.queries import Answers, Queries
from sme_ros.sysid.report import Report
from sme_ros.sysid.session import Session

if TYPE_CHECKING:
    from sme_ros.ros.sysid.settings import SysidSettings


class Kind(Enum):
    SAMPLE = auto()
    COMMAND = auto()
    RESET = auto()


class Loss(NamedTuple):
    """Stands for a message that will never come. Unless `located`, it only belongs near here."""

    located: bool


Event = tuple[Kind, Sample | JointSample | Loss | None]


class Plan(NamedTuple):
    model: SystemModel
    options: Mapping[str, Any]
    """The keyword arguments of the session."""
    queries: Queries
    state_file: str


def plan_of(settings: SysidSettings, solver: str) -> Plan:
    """Return what the worker is to do, after checking that a session accepts it."""
    if not settings.model_file:
        raise InputError("set the parameter model_file")
    box = settings.payload_box.replace(",", " ").split() or None
    model = read_system(settings.model_file, noise=settings.noise_file or None, box=box)
    options = settings.session_options(separate_commands=settings.use_commands)
    options["solver"] = solver
    Session(model, **options)
    return Plan(model, options, Queries(model, settings), settings.state_file)


class Identification:
    """A session, resumed from its state file and saved to it.

    A file that cannot be resumed is left as it is until a reset, which says to start afresh.
    """

    def __init__(self, plan: Plan) -> None:
        self._session, self._queries = Session(plan.model, **plan.options), plan.queries
        self._path = Path(plan.state_file) if plan.state_file else None
        self._refusal: str | None = None
        if self._path and os.path.exists(self._path):
            try:
                load_state(self._path, self._session)
            except InputError as error:
                self._refusal = f"{error}. Starting afresh; nothing is saved until a reset"

    def refusal(self) -> str | None:
        """Return why the state file was not resumed, as long as that prevents saving."""
        return self._refusal

    def apply(self, events: Iterable[Event], max_outliers: int) -> None:
        session = self._session
        session.set_max_outliers(max_outliers)
        for kind, content in events:
            if content is None:
                session.reset()
                self._refusal = None
            elif isinstance(content, Loss):
                session.mark_lost(command=kind is Kind.COMMAND, located=content.located)
            else:
                (session.feed if kind is Kind.SAMPLE else session.feed_command)(content)

    def estimate(self, effort: str, deadline: float | None) -> tuple[Report, Answers]:
        return self._queries.estimate(self._session, effort, deadline)

    def save(self) -> bool:
        """Write the state file unless it must be left alone, and return whether it was written."""
        if self._path is None or self._refusal:
            return False
        save_state(self._path, self._session)
        return True
