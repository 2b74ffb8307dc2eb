"""Units as people write them, and the size of each unit in SI.

The list is closed on purpose. A general library finds some meaning in most words: pint reads Nm as
a count of yarn, ma as milliyears and kn as knots. What is not here is refused.
This module is trusted, since a stated error may come with a unit.
"""

from __future__ import annotations

import math
import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from unicodedata import normalize

from sme_ros.status import InputError

GRAVITY = 9.80665
_INCH, _POUND = 0.0254, 0.45359237
_BASE = ("m", "kg", "s", "A", "K", "mol", "rad", "px")

# Each entry gives a unit's size, the units in which that size is given, and its other names.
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
# Only the usual pairs of a prefix and a unit are read: cg and nl are also abbreviations.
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
    """A size in SI units, and the power of each base unit. Angles and pixels are base units."""

    size: float
    dimension: frozenset[tuple[str, int]] = frozenset()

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
