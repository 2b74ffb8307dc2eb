"""Which column of a table's header holds which quantity, and in which unit."""

from __future__ import annotations

import re
import shlex
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from difflib import get_close_matches
from functools import cached_property, lru_cache
from typing import NamedTuple
from unicodedata import normalize

from sme_ros.arrays import one_of
from sme_ros.model.units import UNCLEAR, parse_unit, si_factor
from sme_ros.status import InputError

AS_IS = "as-is"
"""Stands in place of a unit to say that the numbers are not to be converted."""

_SYNONYMS = (
    ("time", "t", "timestamp", "stamp", "datetime", "date", "tout", "elapsed_time"),
    ("position", "pos", "angle"),
    ("velocity", "vel"),
    ("torque", "effort", "tau"),
)
_NAMED_FOR_THEIR_UNIT = (
    "sec",
    "secs",
    "seconds",
    "millis",
    "milliseconds",
    "micros",
    "nanoseconds",
)
_KINDS = {
    "time": ("s",),
    **dict.fromkeys(("position", "angle"), ("m", "rad")),
    "velocity": ("m/s", "rad/s"),
    **dict.fromkeys(("force", "torque"), ("N", "N m")),
    "effort": ("N", "N m", "A"),
}

# Brackets that hold an index or an argument, as in q[0], x(:,2) and u(t).
_INDEX = re.compile(r"[\[(](?:[\d:, ]*|[tk])[\])]")
_BRACKETED = re.compile(r"([^\[({<]*?)\s*[\[({<]\s*(?:in )?(.*?)\s*[\])}>]([^\])}>]*)")
_WORD_BREAK = re.compile(r"[_ ]in[_ ]|[_ /,:-]+|(?<=[a-z])(?=[A-Z])")
_NO_UNIT = ("", "-", "--", "–", "1", "none", "n/a", "unitless", "dimensionless")
# As the end of a name, these are more often words than units.
_WORDS_TOO = re.compile("ins?|min|bar|rev|ft|ma|ml|psi|turn|rotation|foot|second|amp", re.I)
_TORQUE = re.compile(r"\b([mk]?N|lbf?|ozf?|kgf?|gf|ft|in)[_ ](?=(?:[cm]?m|in|ft|lb[fs]?|oz)$)")
# These match the names of whole seconds and of their fraction, as in stamp.sec and stamp.nanosec.
_OWNER = r"(|.*stamp|time|t|tv)"
_WHOLE = re.compile(rf"{_OWNER}(?:s|secs?|seconds)")
_FRACTION = re.compile(rf"{_OWNER}(?:ns|[nu]secs?|nanos|nanosecs?|nanoseconds|microseconds)")


class Heading(NamedTuple):
    name: str
    unit: str = ""
    is_certain: bool = True
    """False if the unit may be only a part of the name, as in pos_in."""


@lru_cache(maxsize=4096)
def read_heading(text: str, kinds: tuple[str, ...] = ()) -> Heading:
    """Split force (kN), force [kN], force_kN or force/kN.

    `kinds` are the SI units that the column may have, if they are known. Whatever stands in
    brackets is taken for a unit, known or not. The end of a name is one only if it reads as one.
    """
    masked = _INDEX.sub(lambda index: "#" * len(index[0]), text)
    if match := _BRACKETED.fullmatch(masked):
        return Heading(text[: match.end(1)] + match[3], unit_text(text[slice(*match.span(2))]))
    for name, ending in _endings(text):
        ending = ending.lower() if kinds == ("s",) else ending
        unit = parse_unit(ending)
        fits = bool(unit and kinds and unit.measures(kinds))
        if unit is None:
            if len(ending) > 1 and ending in UNCLEAR:
                return Heading(name, ending)
        elif len(ending) == 1 and ending.isalpha():
            if fits:
                return Heading(name, ending)
        elif (_WORDS_TOO.fullmatch(ending) and ending != "mA") or unit.measures(["s"]):
            if fits or not kinds:
                return Heading(name, ending, is_certain=kinds == ("s",))
        else:
            return Heading(name, ending)
    return Heading(text)


def unit_text(cell: str) -> str:
    """The unit in a cell, without brackets; empty if it says that there is none."""
    if cell[:1] in ("[", "(") and cell[-1:] in ("]", ")"):
        cell = cell[1:-1].strip()
    return "" if cell.lower() in _NO_UNIT else cell


def fold(text: str) -> str:
    """The letters and digits alone, in one case and one Unicode form."""
    return re.sub(r"[\W_]+", "", normalize("NFKC", text)).casefold()


def _endings(text: str) -> Iterator[tuple[str, str]]:
    """Each way to cut a name in two, the longest ending first, with rad_s spelt as rad/s."""
    for gap in _WORD_BREAK.finditer(text, 1):
        ending = re.sub(r"[_ ]per[_ ]|_(?=(?:s2?|sec|min|h)$)", "/", text[gap.end() :])
        ending = _TORQUE.sub(r"\1*", ending)
        is_numbered = re.fullmatch(r"[^/]*\d", ending)  # As in motor_m2.
        if ending and not is_numbered and not re.search(r"[_ .]|^\d|^[a-zA-Z]/[^s]", ending):
            yield text[: gap.start()], ending


def split_stamps(header: Sequence[str]) -> list[tuple[int, int]]:
    """The pairs of columns that hold whole seconds and the rest, as sec and nanosec do."""
    folded = [fold(cell) for cell in header]
    rests = {m[1]: i for i, cell in enumerate(folded) if (m := _FRACTION.fullmatch(cell))}
    wholes = {m[1]: i for i, cell in enumerate(folded) if (m := _WHOLE.fullmatch(cell))}
    return [(index, rests[owner]) for owner, index in wholes.items() if owner in rests]


def header_stamps(header: Sequence[str]) -> list[int]:
    """The columns that say when a message was stamped, where `time` is when it arrived."""
    split = [whole for whole, _ in split_stamps(header) if "stamp" in fold(header[whole])]
    whole = [i for i, cell in enumerate(header) if fold(cell).endswith("headerstamp")]
    return whole or split


def is_rostopic(header: Sequence[str]) -> bool:
    """Whether `rostopic echo -p` wrote it, whose times are all in nanoseconds."""
    return len(header) > 1 and all(cell.startswith("field") for cell in header[1:])


@dataclass(frozen=True)
class Column:
    name: str
    index: int
    header: str
    """The column's heading or, if it has none, its position counted from 1."""
    unit: str = ""
    """The unit as it is stated, or empty if none is."""
    kinds: tuple[str, ...] = ()
    """The SI units that its values may have; empty for any."""
    doubt: str = ""
    """Why the unit cannot be relied on."""
    fraction: Column | None = None
    """The second column of a time that is written in two."""

    @cached_property
    def scale(self) -> float:
        """What its numbers are multiplied by: into SI units, or the unit that `name` ends in."""
        try:
            if self.doubt:
                raise InputError(self.doubt)
            if self.unit in ("", AS_IS):
                return 1.0
            own = read_heading(self.name)
            if own.unit and own.is_certain:
                return si_factor(self.unit, [own.unit]) / si_factor(own.unit)
            return si_factor(self.unit, self.kinds)
        except InputError as error:
            remedy = f"state it with {self.option('UNIT')}"
            if self.kinds != ("s",):
                remedy += f", or take the numbers as they are with {self.option(AS_IS)}"
            raise InputError(f"{error}; {remedy}") from None

    def option(self, unit: str = "") -> str:
        """The option that chooses this column, as typed in a shell."""
        header = f"{self.header}+{self.fraction.header}" if self.fraction else self.header
        return f"--column {shlex.quote(f'{self.name}[{unit}]={header}'.replace('[]=', '='))}"


class Columns:
    """The quantities wanted of a table, and the headers that each may go by."""

    def __init__(
        self,
        required: Sequence[str],
        optional: Sequence[str] = (),
        *,
        aliases: Mapping[str, Sequence[str]] | None = None,
        units: Mapping[str, Sequence[str]] | None = None,
        column_map: Mapping[str, str] | None = None,
    ) -> None:
        self._names = list(dict.fromkeys([*required, *optional]))
        self._aliases = {name: tuple((aliases or {}).get(name, ())) for name in self._names}
        self._kinds = {
            name: tuple((units or {}).get(name) or self._usual_kinds(name)) for name in self._names
        }
        self.mapped: dict[str, Heading] = {}
        """The header and the unit that the user gave for a name."""
        for key, header in (column_map or {}).items():
            name, unit = self._name_and_unit(key)
            self.mapped[name] = Heading(header, unit)
        self.required = list(dict.fromkeys([*required, *self.mapped]))

    @property
    def positions(self) -> list[str]:
        """The numbers by which the user chose columns."""
        parts = (part for given in self.mapped.values() for part in given.name.split("+"))
        return [part for part in parts if part.isdecimal()]

    def candidates(self, header: Sequence[str]) -> dict[str, list[int]]:
        """The columns that match each name best: mapped, exact, in any spelling, or by alias."""
        found = {name: self._chosen(name, header)[0] for name in self.mapped}
        halves = {index for pair in split_stamps(header) for index in pair}
        for matches in self._tests():
            for name in self._names:
                if name not in found:
                    taken = {i for indices in found.values() for i in indices}
                    taken |= halves if name == "time" else set()
                    free = (i for i, cell in enumerate(header) if cell and i not in taken)
                    if indices := [i for i in free if matches(name, header[i])]:
                        found[name] = indices
        if "time" in self._names and "time" not in found:
            found["time"] = [whole for whole, _ in split_stamps(header)][:1]
        return {name: indices for name, indices in found.items() if indices}

    def resolve(self, header: Sequence[str], units: Sequence[str] = ()) -> dict[str, Column]:
        """One column for each name that has one. Refuses to choose between equal matches.

        `units` is a row of units beside the header, if there is one.
        """
        candidates = self.candidates(header)
        if missing := [name for name in self.required if name not in candidates]:
            taken = {i for indices in candidates.values() for i in indices}
            free = [cell for i, cell in enumerate(header) if i not in taken]
            raise InputError(self._missing(missing, header, free))
        for name, indices in candidates.items():
            if len(indices) > 1:
                rivals = " and ".join(f"{i + 1} ({header[i]!r})" for i in indices)
                choice = f"choose one, as in --column {shlex.quote(f'{name}={indices[0] + 1}')}"
                raise InputError(f"columns {rivals} could each be {name!r}; {choice}")
        return {name: self.column(name, i, header, units) for name, [i] in candidates.items()}

    def column(self, name: str, index: int, header: Sequence[str], units: Sequence[str]) -> Column:
        """The column at `index`, with its unit. A time is joined by its second half, if any."""
        column = self._with_unit(name, index, header, units)
        if name != "time":
            return column
        if name in self.mapped:
            second = next((indices[0] for indices in self._chosen(name, header)[1:]), None)
        else:
            second = dict(split_stamps(header)).get(index)
        if second is None:
            return column
        fraction = self._with_unit(name, second, header, units)
        return replace(column, fraction=fraction)

    def _with_unit(
        self, name: str, index: int, header: Sequence[str], units: Sequence[str]
    ) -> Column:
        cell, kinds = header[index], self._kinds[name]
        column = Column(name, index, cell or str(index + 1), kinds=kinds)
        if name in self.mapped and self.mapped[name].unit:
            return replace(column, unit=self.mapped[name].unit)
        heading = Heading(cell) if cell == name else read_heading(cell, kinds)
        if name == "time" and not heading.unit:
            last = re.split(r"[./_]", cell)[-1]
            if len(last) > 1 and (unit := parse_unit(last)) and unit.measures(kinds):
                heading = Heading(cell, last)
        below = units[index] if index < len(units) else ""
        if below and (not heading.unit or not heading.is_certain):
            return replace(column, unit=below)
        if below and parse_unit(below) != parse_unit(heading.unit):
            return replace(column, doubt=f"its unit is given as {heading.unit!r} and as {below!r}")
        doubt = "" if heading.is_certain else f"it is unclear whether {heading.unit!r} is its unit"
        return replace(column, unit=heading.unit, doubt=doubt)

    def _tests(self) -> Iterator[Callable[[str, str], bool]]:
        """Whether a header stands for a name, from the surest test to the loosest."""

        def bare(name: str, cell: str) -> str:
            return read_heading(cell, self._kinds[name]).name

        def is_among(name: str, cell: str, others: Sequence[str]) -> bool:
            return not {fold(cell), fold(bare(name, cell))}.isdisjoint(map(fold, others))

        yield lambda name, cell: cell == name
        yield lambda name, cell: bare(name, cell) in self._paths(name)
        yield lambda name, cell: fold(cell) == fold(name)
        yield lambda name, cell: fold(bare(name, cell)) == fold(name)
        yield lambda name, cell: is_among(name, cell, [*self._aliases[name], *_synonyms(name)])
        yield lambda name, cell: any(bare(name, cell).endswith(f"/{p}") for p in self._paths(name))
        yield lambda name, cell: any(
            is_among(name, tail, self._paths(name)) for tail in _tails(cell)
        )
        yield lambda name, cell: name == "time" and fold(cell).endswith("headerstamp")
        yield lambda name, cell: name == "time" and fold(cell) in _NAMED_FOR_THEIR_UNIT

    def _paths(self, name: str) -> list[str]:
        """Return the names of the form JOINT/field, before which a header may put a topic."""
        return [path for path in (name, *self._aliases[name]) if "/" in path]

    def _usual_kinds(self, name: str) -> tuple[str, ...]:
        fields = (path.rpartition("/")[2] for path in (*self._paths(name), name))
        return next((_KINDS[field] for field in fields if field in _KINDS), ())

    def _name_and_unit(self, key: str) -> tuple[str, str]:
        """Split the left side of --column, such as time, time_ns or force[kN]."""
        names = {path: name for name in self._names for path in self._paths(name)}
        names |= {name: name for name in self._names}
        if key in names:
            return names[key], ""
        heading = read_heading(key, _KINDS["time"] if key.startswith("time") else ())
        return names[one_of(heading.name, "column name", names)], heading.unit

    def _chosen(self, name: str, header: Sequence[str]) -> list[list[int]]:
        """The columns that match the user's choice; for a time, each of the two in SEC+NANOSEC."""
        given, kinds = self.mapped[name].name, self._kinds[name]
        if name == "time" and given not in header and given.count("+") == 1:
            halves = [_called(half.strip(), header, kinds) for half in given.split("+")]
            return halves if all(halves) else [[]]
        return [_called(given, header, kinds)]

    def _missing(self, missing: list[str], header: Sequence[str], free: list[str]) -> str:
        name = missing[0]
        wanted = [
            self.mapped[name].name if name in self.mapped else (self._paths(name) or [name])[0]
            for name in missing
        ]
        if name in self.mapped and wanted[0].isdecimal():
            return f"there is no column {wanted[0]}: they are counted from 1 to {len(header)}"
        nearest = get_close_matches(wanted[0], free, n=1) or get_close_matches(name, free, n=1)
        wanted = [
            repr(word) if name in self.mapped or word == name else f"{name!r} ({word})"
            for name, word in zip(missing, wanted, strict=True)
        ]
        choice = shlex.quote(f"{name}={nearest[0] if nearest else 'HEADER'}")
        return (
            f"no column for {', '.join(wanted)} among "
            f"{', '.join(f'{cell:.40}' for cell in header[:40] if cell)}; "
            f"name one with --column {choice}"
        )


def _called(given: str, header: Sequence[str], kinds: tuple[str, ...]) -> list[int]:
    """The columns with this header, or else the one at this position, or those spelt like it."""
    if exact := [i for i, cell in enumerate(header) if cell == given]:
        return exact
    if given.isdecimal():
        return [int(given) - 1] if 0 < int(given) <= len(header) else []
    whole = [i for i, cell in enumerate(header) if cell and fold(cell) == fold(given)]
    names = (read_heading(cell, kinds).name for cell in header)
    return whole or [i for i, name in enumerate(names) if name and fold(name) == fold(given)]


def _tails(cell: str) -> list[str]:
    """Return what follows each slash, since a header may start with a topic."""
    return [cell[slash.end() :] for slash in re.finditer("/", cell)]


def _synonyms(name: str) -> Sequence[str]:
    return next((group for group in _SYNONYMS if name in group[:3]), ())
