"""Equations that are linear in the parameters, read from text.

Python's parser builds the syntax tree and nothing more. The tree is walked here, and anything but
arithmetic, the known names and the functions below is refused.
"""

from __future__ import annotations

import ast
import re
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from sme_ros.arrays import Floats
from sme_ros.status import InputError

FUNCTIONS: dict[str, np.ufunc] = {
    "sin": np.sin,
    "cos": np.cos,
    "tan": np.tan,
    "atan": np.arctan,
    "tanh": np.tanh,
    "exp": np.exp,
    "log": np.log,
    "sqrt": np.sqrt,
    "abs": np.absolute,
    "sign": np.sign,
    "min": np.minimum,
    "max": np.maximum,
}

Terms = dict[str | None, Any]
"""The coefficient of each parameter, and under None the part that has no parameter."""

_SYMBOL = re.compile(r"(?<![\w.])(?:next\s*\(\s*(\w+)\s*\)|[^\W\d]\w*'*)")


class EquationError(InputError):
    """The equation at index `row` of a model was refused."""

    row = 0


@dataclass(frozen=True, eq=False)
class Equation:
    """`left = right`, held as the residual left - right."""

    text: str
    residual: ast.expr
    symbols: tuple[str, ...]
    """The names that it uses, in order, functions apart. `x'` and `next(x)` are single names."""

    @classmethod
    def parse(cls, text: str) -> Equation:
        if not isinstance(text, str) or text.count("=") != 1:
            raise InputError(f"an equation must have the form 'left = right', not {text!r}")
        names: list[str] = []

        def hide(match: re.Match[str]) -> str:
            names.append(f"next({match[1]})" if match[1] else match[0])
            return f"_{len(names) - 1}"

        text = " ".join(text.split())
        left, right = (_parse(side, hide) for side in text.split("="))
        residual = ast.BinOp(left, ast.Sub(), right)
        called = {node.func for node in ast.walk(residual) if isinstance(node, ast.Call)}
        used = []
        for node in ast.walk(residual):
            if isinstance(node, ast.Name):
                position = int(node.id[1:])
                node.id = names[position]
                if node not in called:
                    used.append(position)
        return cls(text, residual, tuple(dict.fromkeys(names[i] for i in sorted(used))))

    @property
    def left(self) -> str:
        return self.text.partition("=")[0].strip()

    @property
    def right(self) -> Equation:
        """The equation whose residual is this one's right side."""
        return Equation.parse(f"{self.text.partition('=')[2]} = 0")

    def coefficients(self, values: Mapping[str, float], parameters: Sequence[str]) -> Floats:
        """Of each parameter in the residual, and last the part that has none."""
        terms = self.terms(values, parameters)
        return np.array([terms.get(name, 0.0) for name in (*parameters, None)], dtype=float)

    def terms(self, values: Mapping[str, Floats | float], parameters: Collection[str]) -> Terms:
        """The residual as an affine function of the parameters. NaN where it is undefined."""
        try:
            with np.errstate(all="ignore"):
                return _terms(self.residual, values, parameters)
        except (RecursionError, OverflowError):
            raise InputError(
                f"{self.text[:60]!r} is too long, or holds too large a number"
            ) from None


def _parse(side: str, hide: Callable[[re.Match[str]], str]) -> ast.expr:
    source = _SYMBOL.sub(hide, side).replace("^", "**").strip()
    try:
        if re.fullmatch(r"[\w\s.,+\-*/()]+", source):
            return ast.parse(source, mode="eval").body
    except (SyntaxError, ValueError, RecursionError, MemoryError):
        pass
    raise InputError(
        f"cannot read {side.strip()[:200]!r}: use names, numbers, + - * / ^ and parentheses,"
        " and write * for every product"
    )


def _terms(node: ast.expr, values: Mapping[str, Any], parameters: Collection[str]) -> Terms:
    def terms(child: ast.expr) -> Terms:
        return _terms(child, values, parameters)

    def known(part: Terms) -> Any:
        if part.keys() != {None}:
            raise InputError(
                f"{ast.unparse(node)!r} is not linear in the parameters;"
                " name the whole combination as one parameter"
            )
        return part[None]

    match node:
        case ast.Constant(value=int() | float() as number):
            return {None: np.float64(number)}
        case ast.Name(id=name):
            return {name: np.float64(1)} if name in parameters else {None: np.asarray(values[name])}
        case ast.UnaryOp(op=ast.UAdd()):
            return terms(node.operand)
        case ast.UnaryOp(op=ast.USub()):
            return _scaled(terms(node.operand), -1.0)
        case ast.BinOp(op=ast.Add()):
            return _sum(terms(node.left), terms(node.right))
        case ast.BinOp(op=ast.Sub()):
            return _sum(terms(node.left), _scaled(terms(node.right), -1.0))
        case ast.BinOp(op=ast.Mult()):
            left, right = terms(node.left), terms(node.right)
            if left.keys() == {None}:
                left, right = right, left
            return _scaled(left, known(right))
        case ast.BinOp(op=ast.Div()):
            divisor = known(terms(node.right))
            return {name: value / divisor for name, value in terms(node.left).items()}
        case ast.BinOp(op=ast.Pow()):
            return {None: np.power(known(terms(node.left)), known(terms(node.right)))}
        case ast.Call(func=ast.Name(id=name), keywords=[]) if name in FUNCTIONS:
            function = FUNCTIONS[name]
            if len(node.args) != function.nin:
                raise InputError(f"{name} takes {function.nin} argument(s), not {len(node.args)}")
            return {None: function(*(known(terms(argument)) for argument in node.args))}
    raise InputError(
        f"{ast.unparse(node)!r} is not allowed; the functions are: {', '.join(FUNCTIONS)}"
    )


def _scaled(terms: Terms, factor: Any) -> Terms:
    return {name: factor * value for name, value in terms.items()}


def _sum(left: Terms, right: Terms) -> Terms:
    return {name: left.get(name, 0.0) + right.get(name, 0.0) for name in left | right}
