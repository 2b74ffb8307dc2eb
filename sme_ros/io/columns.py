"""Which column of a table's header holds which quantity."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from difflib import get_close_matches

from sme_ros.arrays import one_of
from sme_ros.io.times import NANOSECONDS
from sme_ros.status import InputError

_SYNONYMS = (
    ("time", "t", "timestamp", "stamp", "header.stamp", "datetime", "date"),
    ("position", "pos", "angle"),
    ("velocity", "vel"),
    ("torque", "effort", "tau"),
)
_NOT_SI = re.compile(r"(deg|degrees?|°|rpm|mm|cm|km|in|mrad|m?nmm|mnm|ma|mv)(/.*)?")
_BRACKETED = re.compile(r"(.+?)\s*[\[(]\s*([^\d\s].*?)\s*[\])]")
_SUFFIXED = re.compile(rf"(.+?)[_ /]({'|'.join(NANOSECONDS)})", re.IGNORECASE)


@dataclass(frozen=True)
class Column:
    index: int
    header: str
    unit: str
    """As the header states it, in lower case; empty if it states none."""


class Columns:
    """The quantities wanted of a table, and the headers that each may go by."""

    def __init__(
        self,
        required: Sequence[str],
        optional: Sequence[str],
        aliases: Mapping[str, Sequence[str]],
        column_map: Mapping[str, str],
    ) -> None:
        self._names = list(dict.fromkeys([*required, *optional]))
        self._mapped: dict[str, tuple[str, str]] = {}
        for key, header in column_map.items():
            name, unit = (key, "") if key in self._names else _name_and_unit(key)
            self._mapped[one_of(name, "column name", self._names)] = header, unit
        self.required = list(dict.fromkeys([*required, *self._mapped]))
        self._aliases = {
            name: {_fold(alias) for alias in (*aliases.get(name, ()), *_synonyms(name))}
            for name in self._names
        }

    def candidates(self, header: Sequence[str]) -> dict[str, list[int]]:
        """The columns that match each name best: mapped, exact, in any spelling, or by alias."""
        folded = [_fold(_name_and_unit(cell)[0]) for cell in header]
        found: dict[str, list[int]] = {}
        for name, (given, _) in self._mapped.items():
            exact = [i for i, cell in enumerate(header) if cell == given]
            found[name] = exact or [
                i for i, cell in enumerate(header) if _fold(given) in (_fold(cell), folded[i])
            ]
        for matches in (
            lambda name, i: header[i] == name,
            lambda name, i: _fold(name) in (_fold(header[i]), folded[i]),
            lambda name, i: folded[i] in self._aliases[name],
        ):
            for name in self._names:
                taken = {i for indices in found.values() for i in indices}
                free = (i for i in range(len(header)) if i not in taken)
                if name not in found and (indices := [i for i in free if matches(name, i)]):
                    found[name] = indices
        return {name: indices for name, indices in found.items() if indices}

    def resolve(self, header: Sequence[str], units: Sequence[str] = ()) -> dict[str, Column]:
        """One column for each name that has one. Refuses to choose between equal matches.

        `units` is a row of units below the header, if there is one.
        """
        candidates = self.candidates(header)
        if missing := [name for name in self.required if name not in candidates]:
            taken = {i for indices in candidates.values() for i in indices}
            free = [cell for i, cell in enumerate(header) if i not in taken]
            raise InputError(self._missing(missing, header, free))
        return {
            name: self._column(name, header, units, found) for name, found in candidates.items()
        }

    def _column(
        self, name: str, header: Sequence[str], units: Sequence[str], indices: list[int]
    ) -> Column:
        if len(indices) > 1:
            rivals = " and ".join(f"{i + 1} ({header[i]!r})" for i in indices)
            raise InputError(
                f"columns {rivals} could each be {name!r}; "
                f"rename one, or choose with --column {name}=HEADER"
            )
        [index] = indices
        cell = header[index]
        unit = _name_and_unit(cell)[1] or (units[index] if index < len(units) else "")
        if name in self._mapped:
            unit = self._mapped[name][1] or unit
        elif _NOT_SI.fullmatch(unit):
            raise InputError(
                f"the column {cell!r} is in {unit}, not in SI units; convert it, "
                f"or take its numbers as they are with --column '{name}={cell}'"
            )
        return Column(index, cell, unit)

    def _missing(self, missing: list[str], header: Sequence[str], free: list[str]) -> str:
        wanted = [self._mapped[name][0] if name in self._mapped else name for name in missing]
        nearest = get_close_matches(wanted[0], free, n=1)
        return (
            f"no column for {', '.join(map(repr, wanted))} among "
            f"{', '.join(f'{cell:.40}' for cell in header[:40] if cell)}; "
            f"name one with --column {missing[0]}={nearest[0] if nearest else 'HEADER'}"
        )


def _synonyms(name: str) -> Sequence[str]:
    return next((group for group in _SYNONYMS if name in group[:3]), ())


def _name_and_unit(header: str) -> tuple[str, str]:
    match = _BRACKETED.fullmatch(header) or _SUFFIXED.fullmatch(header)
    return (match[1], match[2].lower()) if match else (header, "")


def _fold(header: str) -> str:
    return re.sub(r"[\W_]+", "", header).casefold()
