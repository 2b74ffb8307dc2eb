"""The saved state of an identification session."""

from __future__ import annotations

from typing import TYPE_CHECKING

from sme_ros.io.documents import read_document, write_document
from sme_ros.io.text import PathLike

if TYPE_CHECKING:
    from sme_ros.sysid.session import Session

_FORMAT = "sme_ros/state"


def save_state(path: PathLike, session: Session) -> None:
    """Replace the file atomically: whenever the process dies, it holds one whole save."""
    write_document(path, _FORMAT, session.to_json())


def load_state(path: PathLike, session: Session) -> None:
    """Continue `session` from a save. One that is damaged, or for another model, is refused."""
    document = read_document(path, _FORMAT)
    with document.located():
        session.restore(document.value)
