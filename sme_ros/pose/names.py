"""Names of models, which match whether an accent is one character or two."""

from collections.abc import Mapping
from typing import TypeVar
from unicodedata import normalize

Value = TypeVar("Value")


def lookup(by_name: Mapping[str, Value], name: str) -> Value | None:
    """The value under `name`, or else under another Unicode form of it."""
    if name in by_name:
        return by_name[name]
    composed = normalize("NFC", name)
    return next(
        (value for key, value in by_name.items() if normalize("NFC", key) == composed), None
    )
