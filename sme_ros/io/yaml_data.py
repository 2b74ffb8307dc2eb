"""YAML and JSON as plain data, with the line on which each value stands.

PyYAML follows YAML 1.1, where 1e-3 is a string, `no` is false, 010 is 8 and the last of two equal
keys wins. Only its parser is used here; scalars follow YAML 1.2, and keys stay as they were typed.
"""

import json
import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import yaml

from sme_ros.io.text import FileError, PathLike, file_error

_LONGEST_JSON_SEARCHED = 1_000_000  # characters; finding a line means parsing it again, as YAML
_MAX_REPEATED_VALUES = 200_000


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
            return plain_data(self._tree, self.path)
        except RecursionError:
            raise file_error(self.path, None, "its values are nested too deeply") from None

    def find(self, trail: Sequence[str | int]) -> tuple[int | None, str | None]:
        """The line that keys and indices lead to, and the scalar there as typed, where known."""
        if self.is_json and "\n" not in self.text:
            return self.lines_before + 1, None
        if self._tree is None:
            return None, None
        line, typed = find(self._tree, trail)
        return self.lines_before + line, typed

    @cached_property
    def _tree(self) -> yaml.Node | None:
        if not self.is_json:
            return parse(self.text, self.path)
        if len(self.text) > _LONGEST_JSON_SEARCHED:
            return None
        try:
            return parse(self.text.replace("\t", " "), self.path)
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
            plain_data(self._tree, self.path)  # This raises the same, at the key's line.
        [(key, _)] = Counter(key for key, _ in pairs).most_common(1)
        raise file_error(self.path, self.find(())[0], f"the key {key!r} is given twice")


_INTEGER = re.compile(r"[-+]?[0-9]{1,100}")
_REAL = re.compile(r"[-+]?(\.[0-9]+|[0-9]+(\.[0-9]*)?)([eE][-+]?[0-9]+)?")
_NOT_FINITE = re.compile(r"[-+]?\.(inf|nan)", re.IGNORECASE)
_WORDS = {"": None, "~": None, "null": None, "true": True, "false": False}


def parse(text: str, path: PathLike) -> yaml.Node | None:
    """The syntax tree of a YAML text, or None if it holds nothing."""
    text = re.sub(r"\A%YAML:.*", "", text)  # OpenCV's header is not valid YAML.
    text = text.replace("\N{NO-BREAK SPACE}", " ")  # As pasted from a web page.
    try:
        trees = [tree for tree in yaml.compose_all(text, yaml.SafeLoader) if tree.value != ""]
    except yaml.MarkedYAMLError as error:
        mark = error.problem_mark
        cause = error.problem
        if cause and "'\\t'" in cause:
            cause = "YAML allows no tab here; use spaces"
        elif error.context and error.context_mark:
            cause = f"{cause} ({error.context}, from line {error.context_mark.line + 1})"
        raise file_error(path, mark.line + 1 if mark else None, cause) from None
    except yaml.reader.ReaderError as error:
        line = text.count("\n", 0, error.position) + 1
        raise file_error(path, line, f"control character {error.character:#04x}") from None
    if len(trees) > 1:
        line = trees[1].start_mark.line + 1
        raise file_error(path, line, "a second document starts here, where one is expected")
    return trees[0] if trees else None


def plain_data(tree: yaml.Node, path: PathLike) -> Any:
    """The dicts, lists and scalars of a syntax tree. Tags, such as OpenCV's, are ignored."""
    check_expansion(tree, path)
    built: dict[yaml.Node, Any] = {}

    def build(node: yaml.Node) -> Any:
        if node not in built:
            if isinstance(node, yaml.MappingNode):
                built[node] = build_mapping(node)
            elif isinstance(node, yaml.SequenceNode):
                built[node] = [build(item) for item in node.value]
            else:
                built[node] = node.value if getattr(node, "style", None) else _scalar(node.value)
        return built[node]

    def build_mapping(node: yaml.Node) -> dict[str, Any]:
        own: dict[str, Any] = {}
        for key, value in node.value:
            line = key.start_mark.line + 1
            if not isinstance(key, yaml.ScalarNode):
                raise file_error(path, line, "a key must be a name")
            if key.value in own:
                raise file_error(path, line, f"the key {key.value!r} is given twice")
            own[key.value] = build(value)
        merged = own.pop("<<", [])
        for defaults in merged if isinstance(merged, list) else [merged]:
            if not isinstance(defaults, dict):
                raise file_error(path, node.start_mark.line + 1, "only a mapping can be merged")
            own = {**defaults, **own}
        return own

    return build(tree)


def check_expansion(tree: yaml.Node, path: PathLike) -> None:
    """Refuse aliases of aliases, by which a small file can stand for billions of values."""
    sizes: dict[yaml.Node, int] = {}

    def size(node: yaml.Node) -> int:
        if node not in sizes:
            children = [] if isinstance(node, yaml.ScalarNode) else node.value
            if isinstance(node, yaml.MappingNode):
                children = [value for _, value in children]
            sizes[node] = 1 + sum(map(size, children))
        return sizes[node]

    if size(tree) - len(sizes) > _MAX_REPEATED_VALUES:
        raise file_error(path, None, f"its aliases repeat over {_MAX_REPEATED_VALUES:,} values")


def find(tree: yaml.Node, trail: Sequence[str | int]) -> tuple[int, str | None]:
    """The line that a trail of keys and indices leads to, and the scalar there as it was typed."""
    node, line = tree, tree.start_mark.line
    for step in trail:
        if isinstance(node, yaml.ScalarNode):  # A default stands in for a blank.
            return line + 1, None
        if isinstance(step, int):
            node = start = node.value[step]
        elif pair := next((pair for pair in node.value if pair[0].value == step), None):
            start, node = pair
        else:  # It is absent, or merged in from elsewhere.
            return line + 1, None
        line = start.start_mark.line
    return line + 1, node.value if isinstance(node, yaml.ScalarNode) else None


def dump(data: Any) -> str:
    return yaml.dump(
        data, Dumper=_Dumper, sort_keys=False, allow_unicode=True, default_flow_style=None
    )


def _scalar(text: str) -> Any:
    if _INTEGER.fullmatch(text):
        return int(text)
    if _REAL.fullmatch(text):
        return float(text)
    if _NOT_FINITE.fullmatch(text):
        return float(text.replace(".", ""))
    return _WORDS.get(text.lower(), text)


class _Dumper(yaml.SafeDumper):
    """Also quotes the strings that only YAML 1.2 would take for numbers."""


_Dumper.add_implicit_resolver(
    "tag:yaml.org,2002:float", re.compile(f"(?:{_REAL.pattern})$"), list("-+.0123456789")
)
