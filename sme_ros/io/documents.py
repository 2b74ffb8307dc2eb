"""YAML and JSON files, read so that every complaint names the file, the line and the key."""

from __future__ import annotations

import json
import math
import re
from collections.abc import Collection, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from sme_ros.arrays import Floats, finite_array, one_of, positive_number, whole_number
from sme_ros.io import yaml_data
from sme_ros.io.output import write_text
from sme_ros.io.text import FileError, PathLike, file_error, read_text
from sme_ros.io.yaml_data import Source
from sme_ros.model.units import si_factor
from sme_ros.status import InputError

_QUANTITY = re.compile(r"([-+]?[\d.]+(?:[eE][-+]?\d+)?)\s*([^\d\s.eE].*)")
_FLAGS = {"true": True, "yes": True, "on": True, "false": False, "no": False, "off": False}


def read_document(path: PathLike, format: str | None = None, version: int = 1) -> Entry:
    """Read a YAML or JSON file. With a `format`, it is one of ours: see `Entry.versioned`."""
    source = Source(Path(path), read_text(path), _is_json(path))
    document = Entry(source.data(), source)
    return document if format is None else document.versioned(format, version)


def json_document(text: str, path: PathLike, first_line: int) -> Entry:
    """Read JSON that is one part of a file."""
    source = Source(Path(path), text.rstrip(), True, first_line - 1)
    return Entry(source.data(), source)


def data_document(data: Any, path: PathLike) -> Entry:
    """Plain data that came from a file of another kind. Its errors name keys, but no lines."""
    return Entry(data, Source(Path(path), "", False))


def write_document(path: PathLike, format: str, body: Mapping[str, Any], version: int = 1) -> None:
    """Write a versioned file atomically: JSON if its name ends in .json, and YAML otherwise."""
    text = json.dumps({"format": format, "version": version, **body}, default=_as_list)
    write_text(path, text + "\n" if _is_json(path) else yaml_data.dump(json.loads(text)))


@dataclass(frozen=True, eq=False)
class Entry:
    """A value in a document, and its place. Each method checks a type or raises `InputError`."""

    value: Any
    """Plain dicts (whose keys are strings), lists, strings, numbers, booleans and None."""
    _source: Source
    _trail: tuple[str | int, ...] = ()

    @property
    def path(self) -> Path:
        return self._source.path

    def error(self, cause: object) -> FileError:
        place = "".join(f"[{s}]" if isinstance(s, int) else f".{s}" for s in self._trail)
        cause = f"{place.removeprefix('.')}: {cause}" if place else cause
        return file_error(self.path, self._source.find(self._trail)[0], cause)

    @contextmanager
    def located(self) -> Iterator[None]:
        """Blame this entry for any `InputError` raised inside that names no file yet."""
        try:
            yield
        except FileError:
            raise
        except InputError as error:
            raise self.error(error) from None

    def versioned(self, format: str, version: int) -> Entry:
        """The entry without its keys `format` and `version`, once they are checked.

        Either may be left out, but another format or a newer version is refused.
        """
        if (found := self.get("format", format).text()) != format:
            raise self["format"].error(f"this file is {found!r}, where {format!r} is expected")
        if (newer := self.get("version", 1).integer(least=1)) > version:
            raise self["version"].error(
                f"{newer} is newer than this sme_ros reads (up to {version}); upgrade sme_ros"
            )
        body = {key: item for key, item in self.value.items() if key not in ("format", "version")}
        return Entry(body, self._source, self._trail)

    def allow(self, *keys: str) -> Entry:
        """Refuse any key but these, suggesting the nearest. Returns the entry itself."""
        for key, entry in self.items():
            with entry.located():
                one_of(key, "key", keys)
        return self

    def __contains__(self, key: str) -> bool:
        """Whether the key is there with a value."""
        return self._mapping().get(key) is not None

    def __getitem__(self, key: str) -> Entry:
        if key not in self._mapping():
            raise self.error(f"the key {key!r} is missing")
        return self.get(key)

    def get(self, key: str, default: Any = None) -> Entry:
        """The entry under `key`, or one that holds `default` if it is absent or blank."""
        value = self.value[key] if key in self else default
        return Entry(value, self._source, (*self._trail, key))

    def items(self) -> list[tuple[str, Entry]]:
        return [(key, self.get(key)) for key in self._mapping()]

    def elements(self) -> list[Entry]:
        if not isinstance(self.value, list):
            raise self._expected("a list")
        return [Entry(item, self._source, (*self._trail, i)) for i, item in enumerate(self.value)]

    def text(self) -> str:
        """A scalar as it was typed, so that the name 007 stays 007."""
        if isinstance(self.value, str):
            return self.value
        if self.value is None or isinstance(self.value, list | dict):
            raise self._expected("text")
        return self._source.find(self._trail)[1] or str(self.value)

    def choice(self, choices: Collection[str]) -> str:
        """One of `choices`, in any letter case."""
        text = self.text()
        with self.located():
            return one_of({c.lower(): c for c in choices}.get(text.lower(), text), "value", choices)

    def flag(self) -> bool:
        return _FLAGS[self.choice(_FLAGS)]

    def number(self, *, finite: bool = True) -> float:
        """A number, even if it was quoted. Never NaN."""
        try:
            number = math.nan if isinstance(self.value, bool) else float(self.value)
        except (TypeError, ValueError, OverflowError):
            number = math.nan
        if math.isnan(number) or (finite and math.isinf(number)):
            raise self._expected("a finite number such as 0.25" if finite else "a number")
        return number

    def quantity(self, si_unit: str) -> float:
        """A number in `si_unit`, or a number and a unit of that kind, as in 2 mm."""
        if not (isinstance(self.value, str) and (match := _QUANTITY.fullmatch(self.value))):
            return self.number()
        with self.located():
            return replace(self, value=match[1]).number() * si_factor(match[2], [si_unit])

    def positive(self) -> float:
        with self.located():
            return positive_number(self.number(), "it")

    def integer(self, least: int = 0) -> int:
        value = self.value if type(self.value) is int else self.number()
        with self.located():
            return whole_number(int(value) if value == int(value) else value, "it", least)

    def array(self, shape: tuple[int | None, ...]) -> Floats:
        """Nested lists of finite numbers, where None in `shape` is any length."""
        with self.located():
            return finite_array(self._numbers(shape), "it", shape)

    def file(self) -> Path:
        """A path, relative to the document's folder."""
        return self.path.parent / Path(self.text()).expanduser()

    def _numbers(self, shape: tuple[int | None, ...]) -> Any:
        if not shape:
            return self.number()
        elements = self.elements()
        if shape[0] not in (None, len(elements)):
            raise self.error(f"expected {shape[0]} values, not {len(elements)}")
        return [element._numbers(shape[1:]) for element in elements]

    def _mapping(self) -> dict[str, Any]:
        if not isinstance(self.value, dict):
            raise self._expected("keys with values, as in 'key: value'")
        return self.value

    def _expected(self, kind: str) -> FileError:
        kinds = {dict: "keys with values", list: "a list", type(None): "nothing"}
        found = kinds.get(type(self.value)) or f"{self.value!r:.60}"
        return self.error(f"expected {kind}, but found {found}")


def _is_json(path: PathLike) -> bool:
    return Path(path).suffix.lower() == ".json"


def _as_list(value: np.ndarray | np.generic) -> Any:
    return value.tolist()
