"""What a column's heading says: a name, and perhaps a unit."""

import re
from collections.abc import Iterator
from functools import lru_cache
from typing import NamedTuple
from unicodedata import normalize

from sme_ros.io.units import UNCLEAR, parse_unit

# Brackets that hold an index or an argument, as in q[0], x(:,2) and u(t).
_INDEX = re.compile(r"[\[(](?:[\d:, ]*|[tk])[\])]")
_BRACKETED = re.compile(r"([^\[({<]*?)\s*[\[({<]\s*(?:in )?(.*?)\s*[\])}>]([^\])}>]*)")
_WORD_BREAK = re.compile(r"[_ ]in[_ ]|[_ /,:-]+|(?<=[a-z])(?=[A-Z])")
_NO_UNIT = ("", "-", "--", "–", "1", "none", "n/a", "unitless", "dimensionless")
# As the end of a name, these are more often words than units.
_WORDS_TOO = re.compile("ins?|min|bar|rev|ft|ma|ml|psi|turn|rotation|foot|second|amp", re.I)
_TORQUE = re.compile(r"\b([mk]?N|lbf?|ozf?|kgf?|gf|ft|in)[_ ](?=(?:[cm]?m|in|ft|lb[fs]?|oz)$)")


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
