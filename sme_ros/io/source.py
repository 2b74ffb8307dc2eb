"""The text of a YAML or JSON document: its data, and the line on which each value stands."""

import json
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import yaml

from sme_ros.io import yaml_data
from sme_ros.io.text import FileError, file_error

_LONGEST_JSON_SEARCHED = 1_000_000  # characters; finding a line means parsing it again, as YAML


@dataclass(frozen=True)
class Source:
    path: Path
    text: str
    is_json: bool
    lines_before: int = 0
    """In the file, if the text is only a part of it."""

    def data(self) -> Any:
        try:
            if self.is_json and self.text.strip():
                return self._json()
            if self._tree is None:
                raise file_error(self.path, None, "the file is empty")
            return yaml_data.plain_data(self._tree, self.path)
        except RecursionError:
            raise file_error(self.path, None, "its values are nested too deeply") from None

    def find(self, trail: Sequence[str | int]) -> tuple[int | None, str | None]:
        """The line that keys and indices lead to, and the scalar there as typed, where known."""
        if self.is_json and "\n" not in self.text:
            return self.lines_before + 1, None
        if self._tree is None:
            return None, None
        line, typed = yaml_data.find(self._tree, trail)
        return self.lines_before + line, typed

    @cached_property
    def _tree(self) -> yaml.Node | None:
        if not self.is_json:
            return yaml_data.parse(self.text, self.path)
        if len(self.text) > _LONGEST_JSON_SEARCHED:
            return None
        try:
            return yaml_data.parse(self.text.replace("\t", " "), self.path)
        except FileError:
            return None

    def _json(self) -> Any:
        try:
            return json.loads(self.text, object_pairs_hook=self._unique)
        except FileError:
            raise
        except json.JSONDecodeError as error:
            cause = f"not valid JSON at column {error.colno}: {error.msg}"
            raise file_error(self.path, self.lines_before + error.lineno, cause) from None
        except ValueError:
            raise file_error(self.path, None, "a number has too many digits") from None

    def _unique(self, pairs: list[tuple[str, Any]]) -> dict[str, Any]:
        mapping = dict(pairs)
        if len(mapping) == len(pairs):
            return mapping
        if not self.lines_before and self._tree is not None:
            yaml_data.plain_data(self._tree, self.path)  # This raises the same, at the key's line.
        [(key, _)] = Counter(key for key, _ in pairs).most_common(1)
        raise file_error(self.path, self.find(())[0], f"the key {key!r} is given twice")
