"""What sysid_node's worker process runs. It loads no ROS."""

import os
from collections.abc import Callable, Iterable
from enum import Enum, auto
from pathlib import Path

from sme_ros.io.sysid.states import load_state, save_state
from sme_ros.status import InputError
from sme_ros.sysid.session import Report, Session
from sme_ros.verify.equations.samples import JointSample, Sample


class Kind(Enum):
    SAMPLE = auto()
    COMMAND = auto()
    BREAK = auto()
    """Messages were dropped here, so no equation may span this point."""
    RESET = auto()


Event = tuple[Kind, Sample | JointSample | None]


class Identification:
    """A session, resumed from its state file and saved to it.

    A file that cannot be resumed is left as it is until a reset, which says to start afresh.
    """

    def __init__(self, create_session: Callable[[], Session], state_file: str) -> None:
        self._session = create_session()
        self._path = Path(state_file) if state_file else None
        self._refusal: str | None = None
        if self._path and os.path.exists(self._path):
            try:
                load_state(self._path, self._session)
            except InputError as error:
                self._refusal = f"{error}. Starting afresh; nothing is saved until a reset"

    def refusal(self) -> str | None:
        """Why the state file was not resumed, as long as that stands in the way of saving."""
        return self._refusal

    def apply(self, events: Iterable[Event]) -> None:
        session = self._session
        for kind, sample in events:
            if sample is not None:
                (session.feed if kind is Kind.SAMPLE else session.feed_command)(sample)
            elif kind is Kind.BREAK:
                session.finish()
            else:
                session.reset()
                self._refusal = None

    def estimate(self, effort: str, deadline: float | None) -> Report:
        return self._session.estimate(effort, deadline=deadline)

    def save(self) -> bool:
        """Write the state file, unless it must be left alone. Say which."""
        if self._path is None or self._refusal:
            return False
        save_state(self._path, self._session)
        return True
