"""Column headings and units as people write them, and the size of each unit in SI.

The list is closed on purpose. A general library finds some meaning in most words: pint reads Nm as
a count of yarn, ma as milliyears and kn as knots. What is not here is refused.
"""

from __future__ import annotations

import math
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple
from unicodedata import normalize

from sme_ros.status import InputError

GRAVITY = 9.80665
_INCH, _POUND = 0.0254, 0.45359237
_BASE = ("m", "kg", "s", "A", "K", "mol", "rad", "px")

# Each unit's size, the units in which that is given, and its other names.
_DERIVED: dict[str, tuple[float, str, str]] = {
    "m": (1, "m", "meter metre"),
    "s": (1, "s", "sec second"),
    "A": (1, "A", "amp ampere"),
    "K": (1, "K", "kelvin"),
    "rad": (1, "rad", "radian"),
    "px": (1, "px", "pix pixel"),
    "g": (1e-3, "kg", "gram"),
    "N": (1, "kg m/s2", "newton"),
    "Nm": (1, "N m", "newtonmeter newtonmetre"),
    "Pa": (1, "N/m2", "pascal"),
    "J": (1, "N m", "joule"),
    "W": (1, "J/s", "watt"),
    "V": (1, "W/A", "volt"),
    "ohm": (1, "V/A", ""),
    "T": (1, "kg/(A s2)", "tesla"),
    "Hz": (1, "1/s", "hertz"),
    "L": (1e-3, "m3", "liter litre"),
    "daN": (10, "N", ""),
    "hPa": (100, "Pa", ""),
    "MPa": (1e6, "Pa", ""),
    "bar": (1e5, "Pa", ""),
    "deg": (math.pi / 180, "rad", "degree"),
    "in": (_INCH, "m", "inch inches"),
    "ft": (12 * _INCH, "m", "foot feet"),
    "min": (60, "s", "minute"),
    "h": (3600, "s", "hr hour"),
    "rev": (math.tau, "rad", "revolution turn rotation"),
    "rpm": (1, "rev/min", ""),
    "rps": (1, "rev/s", ""),
    "dps": (1, "deg/s", "degps"),
    "radps": (1, "rad/s", ""),
    "mps": (1, "m/s", ""),
    "mmps": (1e-3, "m/s", ""),
    "kph": (1000, "m/h", "kmh kmph"),
    "mph": (5280, "ft/h", ""),
    "lb": (_POUND, "kg", "pound"),
    "oz": (1 / 16, "lb", "ounce"),
    "kgf": (GRAVITY, "N", ""),
    "gf": (1e-3, "kgf", ""),
    "lbf": (_POUND, "kgf", ""),
    "ozf": (1 / 16, "lbf", ""),
    "psi": (1, "lbf/in2", ""),
    "Ncm": (0.01, "Nm", ""),
    "Nmm": (1e-3, "Nm", ""),
    "%": (0.01, "1", "percent"),
}
# Only the usual pairs, since most others are also abbreviations, as cg and nl are.
_PREFIXED = re.compile(
    "[numμck]m|[numμ]s|[umμ](A|rad|T|L)|m(deg|l|bar|mol)|[umμk](N|Nm|V)|c(N|Nm|deg)"
    "|[mk](Pa|J|W|ohm|Ω|Hz)|kA"
)
_PREFIXES = {"n": 1e-9, "u": 1e-6, "μ": 1e-6, "m": 1e-3, "c": 1e-2, "k": 1e3}
_PREFIX_WORDS = {"nano": 1e-9, "micro": 1e-6, "milli": 1e-3, "centi": 1e-2, "kilo": 1e3}
_OTHER_SPELLINGS = {
    **{word: word.lower() for word in ("S", "M", "MM", "MS", "US", "NS", "CM", "KM", "KG", "Kg")},
    **{word.lower(): word for word in ("N", "V", "mV", "mA")},
    **{"l": "L", "Ω": "ohm", "°": "deg"},
    **{"KN": "kN", "NM": "Nm", "millis": "ms", "micros": "us", "nanos": "ns", "μsec": "us"},
    **{"msec": "ms", "usec": "us", "nsec": "ns", "nsecs": "ns", "msecs": "ms", "usecs": "us"},
}
_WEIGHTS = re.compile(r"\b(lb|oz|pound|ounce)s?\b", re.IGNORECASE)

UNCLEAR = {
    "g": "grams, grams of force (gf) or multiples of gravity",
    "lb": "a mass or a force (lbf)",
    "lbs": "a mass or a force (lbf)",
    "oz": "a mass or a force (ozf)",
    "nm": "newton metres (Nm) or nanometres",
    "mnm": "a torque in mNm",
    "mn": "a force in mN",
    "kn": "kilonewtons (kN) or knots",
    "1/min": "revolutions (rpm) or events a minute",
}


@dataclass(frozen=True)
class Unit:
    size: float
    """In SI units."""
    dimension: frozenset[tuple[str, int]] = frozenset()
    """The power of each base unit. Angles and pixels count as such."""

    def times(self, other: Unit, power: int = 1) -> Unit:
        powers = Counter(dict(self.dimension))
        powers.update({base: power * own for base, own in other.dimension})
        dimension = frozenset(pair for pair in powers.items() if pair[1])
        return Unit(self.size * other.size**power, dimension)

    def measures(self, kinds: Sequence[str]) -> bool:
        """Whether it is of the same kind as any of these units."""
        return any(self.dimension == _product(kind).dimension for kind in kinds)


def si_factor(text: str, kinds: Sequence[str] = ()) -> float:
    """The size of a unit in SI units. With `kinds`, it must be of the kind of one of those."""
    unit = parse_unit(text)
    if unit is None:
        meanings = UNCLEAR.get(text.lower())
        raise InputError(
            f"the unit {text!r} may mean {meanings}" if meanings else f"unknown unit {text!r}"
        )
    if kinds and not unit.measures(kinds):
        wanted = " or ".join(kinds).replace("1", "a plain number")
        raise InputError(f"the unit {text!r} cannot be converted to {wanted}")
    return unit.size


@lru_cache(maxsize=1024)
def parse_unit(text: str) -> Unit | None:
    """A unit such as kN, deg/s, m/s², N·m or oz-in; None if it is unknown or unclear."""
    text = normalize("NFKC", text.replace("º", "°")).replace("\N{MINUS SIGN}", "-").strip()
    text = re.sub(r"\b(m?m)s(?=\^?-\d)", r"\1 s", text)  # ms^-1 is a speed.
    if text in UNCLEAR or text in ("G", "min-1", "min^-1"):
        return None
    try:
        unit = _product(text)
    except KeyError:
        return None
    if unit.measures(["kg m"]):  # A motor's torque, as in kg cm, oz-in or lb ft.
        return None if unit.size == 1 else unit.times(_product("m/s2")).times(Unit(GRAVITY))
    may_be_force = unit.measures(["kg", "kg/m", "kg/m2"]) and unit.size != 1
    return None if may_be_force or _WEIGHTS.search(text) else unit


@lru_cache(maxsize=1024)
def _product(text: str) -> Unit:
    unit = Unit(1)
    for place, part in enumerate(re.split(r"\s*/\s*| per ", text.replace("**", "^"))):
        is_bracketed = part.startswith("(") and part.endswith(")")
        factors = re.split(r"[\s*·⋅×.]+|-(?!\d)", part[1:-1] if is_bracketed else part)
        if place and len(factors) > 1 and not is_bracketed:
            raise KeyError(text)
        for factor in factors:
            if match := re.fullmatch(r"([^\d^-]+)\^?(-?\d)?", factor):
                unit = unit.times(_named(match[1]), int(match[2] or 1) * (-1 if place else 1))
            elif factor != "1":
                raise KeyError(text)
    return unit


def _named(name: str) -> Unit:
    name = _OTHER_SPELLINGS.get(name, name)
    if name in _BASE:
        return Unit(1, frozenset({(name, 1)}))
    if name in _DERIVED:
        return _product(_DERIVED[name][1]).times(Unit(_DERIVED[name][0]))
    if _PREFIXED.fullmatch(name):
        return _named(name[1:]).times(Unit(_PREFIXES[name[0]]))
    for prefix, size in {"": 1, **_PREFIX_WORDS}.items():
        for word in (name.lower(), name.lower().removesuffix("s")):
            if word.startswith(prefix) and (symbol := _WORDS.get(word[len(prefix) :])):
                return _named(symbol).times(Unit(size))
    raise KeyError(name)


# Words, and symbols that nothing else resembles, are read in any letter case.
_WORDS = {
    word.lower(): symbol
    for symbol, (_, _, names) in _DERIVED.items()
    for word in (symbol, *names.split())
    if len(word) > 1 and word not in ("Nm", "MPa")
} | {"kpa": "kPa", "khz": "kHz", "knm": "kNm", "mrad": "mrad"}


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
