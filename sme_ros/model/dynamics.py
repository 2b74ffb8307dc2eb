"""Dynamics that are linear in the parameters, stated as text or as a Python function.

Either kind turns arrays of signals into rows of [regressor | target], whose residual is
target - regressor @ θ. Text is never executed: Python's parser builds its syntax tree, which is
walked here, and anything but arithmetic, the known names and the functions below is refused.
"""

from __future__ import annotations

import ast
import math
import re
from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Mapping, Sequence
from contextlib import suppress
from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from sme_ros.arrays import Floats, Mask, one_of, whole_number
from sme_ros.geometry import Polytope
from sme_ros.model.samples import Tally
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

_TRIAL_VALUES = (1e-9, -1e9, -1.0, 1.0, 1e9)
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
        """Read "left = right", without checking its names yet."""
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
        """The text of the left side."""
        return self.text.partition("=")[0].strip()

    @property
    def right(self) -> Equation:
        """The equation whose residual is this one's right side."""
        return Equation.parse(f"{self.text.partition('=')[2]} = 0")

    def coefficients(self, values: Mapping[str, float], parameters: Sequence[str]) -> Floats:
        """Return each parameter's coefficient in the residual, and then the constant part."""
        terms = self.terms(values, parameters)
        return np.array([terms.get(name, 0.0) for name in (*parameters, None)], dtype=float)

    def terms(self, values: Mapping[str, Floats | float], parameters: Collection[str]) -> Terms:
        """Return the residual as an affine function of the parameters, or NaN if undefined."""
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


class Dynamics(ABC):
    """Rows that are linear in the parameters, each with a label and the order of its derivative."""

    labels: tuple[str, ...]
    orders: tuple[int, ...]
    identity: list[Any]
    """Plain data that differ if the equations do."""
    inequalities: Polytope | None = None
    """What the parameters are known to meet, beside a model's priors."""
    extra_columns: int = 0
    """So many columns before the target, in the rows of `conclude`, are `Equations.extras`."""

    @abstractmethod
    def evaluate(self, signals: Mapping[str, Floats], parameters: Sequence[str]) -> Floats:
        """Return N × rows × [regressor | target], for N values of each signal."""

    def conclude(self, rows: Floats, bounds: Floats, tally: Tally) -> tuple[Mask, Floats, Floats]:
        """Return which sums of `evaluate` hold as equations, and the `rows` and `bounds` of all.

        Those that do not hold are counted in `tally`.
        """
        return np.ones(len(rows), dtype=bool), rows, bounds

    def right_sides(
        self, signals: Mapping[str, float], parameters: Sequence[str], bounds: Floats
    ) -> tuple[Floats, Floats, Floats]:
        """Return (A, b, e) such that each row's value at one instant is within e of A θ + b.

        A bound on the integral over a window says nothing of an instant, so then e is zero and this
        is the value without the disturbance. A signal that is not known is NaN.
        """
        rows = self.evaluate({name: np.array([x]) for name, x in signals.items()}, parameters)[0]
        return rows[:, :-1], np.zeros(len(rows)), _instant_bounds(signals, bounds)


def _instant_bounds(signals: Mapping[str, float], bounds: Floats) -> Floats:
    return bounds if "dt" in signals else np.zeros_like(bounds)


class ParsedDynamics(Dynamics):
    """Equations in text, checked against the names of a model."""

    def __init__(
        self,
        texts: Sequence[str],
        signals: Sequence[str],
        parameters: Sequence[str],
        constants: Mapping[str, float],
    ) -> None:
        if not isinstance(texts, list | tuple) or not texts:
            raise InputError("dynamics must be a list of equations, each 'left = right'")
        self._constants = {"pi": math.pi, **constants}
        self._equations = []
        for row, text in enumerate(texts):
            try:
                self._equations.append(self._checked(text, signals, parameters))
            except InputError as cause:
                error = EquationError(str(cause))
                error.row = row
                raise error from None
        used = {symbol for equation in self._equations for symbol in equation.symbols}
        if unused := [name for name in parameters if name not in used]:
            raise InputError(f"no equation uses the parameter {unused[0]!r}")
        self.labels = tuple(equation.left for equation in self._equations)
        self.orders = tuple(
            2 if any(symbol.endswith("''") for symbol in equation.symbols) else 1
            for equation in self._equations
        )
        self.identity = [ast.unparse(equation.residual) for equation in self._equations]

    def evaluate(self, signals: Mapping[str, Floats], parameters: Sequence[str]) -> Floats:
        """Return N × rows × [regressor | target], for N values of each signal."""
        count = len(next(iter(signals.values())))
        columns = {name: index for index, name in enumerate(parameters)}
        rows = np.zeros((count, len(self._equations), len(parameters) + 1))
        for row, equation in enumerate(self._equations):
            for name, value in equation.terms({**self._constants, **signals}, columns).items():
                if name is None:
                    rows[:, row, -1] = value
                else:
                    rows[:, row, columns[name]] = -value
        return rows

    def right_sides(
        self, signals: Mapping[str, float], parameters: Sequence[str], bounds: Floats
    ) -> tuple[Floats, Floats, Floats]:
        """Return (A, b, e) for the right side of each equation as it was written."""
        values = {**self._constants, **signals}
        rows = np.array([item.right.coefficients(values, parameters) for item in self._equations])
        return rows[:, :-1], rows[:, -1], _instant_bounds(signals, bounds)

    def _checked(self, text: str, signals: Sequence[str], parameters: Sequence[str]) -> Equation:
        equation = Equation.parse(text)
        for symbol in equation.symbols:
            _check_symbol(symbol, signals, [*parameters, *self._constants])
        equation.terms(dict.fromkeys(signals, 1.0) | self._constants, parameters)
        return equation


def _check_symbol(symbol: str, signals: Sequence[str], others: Sequence[str]) -> None:
    if symbol in signals or symbol in others:
        return
    if "dt" in signals and symbol.endswith("'"):
        raise InputError(f"{symbol} is a derivative, so the model needs a `window`, in seconds")
    if "dt" not in signals and (symbol == "dt" or symbol.startswith("next(")):
        raise InputError(f"{symbol} belongs to discrete time, but the model has a `window`")
    one_of(symbol, "name", [*signals, *others])


@dataclass(frozen=True)
class Regression(Dynamics):
    """Dynamics as a Python function, for equations that text cannot state.

    Attributes:
        function: Takes a number for each name that an equation in text could use. It returns a
            `rows` × n regressor and `rows` targets, whose residual is target - regressor @ θ.
        rows: The number of rows in an equation.
        order: 2 if the function uses second derivatives, and otherwise 1.
        inequalities: None, since a function states no priors.
        extra_columns: 0, since its rows hold only the regressor and the target.

    Raises:
        InputError: `rows` or `order` is not valid.
    """

    function: Callable[[Mapping[str, float]], tuple[ArrayLike, ArrayLike]]
    _: KW_ONLY
    rows: int = 1
    order: int = 1

    def __post_init__(self) -> None:
        whole_number(self.rows, "rows", 1)
        if self.order not in (1, 2):
            raise InputError(f"order must be 1 or 2, not {self.order!r}")
        name = getattr(self.function, "__qualname__", type(self.function).__qualname__)
        labels, orders = tuple(f"row {row}" for row in range(self.rows)), (self.order,) * self.rows
        vars(self).update(labels=labels, orders=orders, identity=[name, str(orders)])

    def evaluate(self, signals: Mapping[str, Floats], parameters: Sequence[str]) -> Floats:
        """Call the function at each of N instants.

        Args:
            signals: N values of each signal.
            parameters: The names of the n parameters.

        Returns:
            An array of N × rows × (n + 1), with the targets in its last column.

        Raises:
            InputError: The function returned arrays of the wrong shapes.
        """
        points = np.column_stack(list(signals.values())).tolist()
        rows = np.empty((len(points), self.rows, len(parameters) + 1))
        for row, point in zip(rows, points, strict=True):
            regressor, target = self.function(dict(zip(signals, point, strict=True)))
            regressor, target = np.atleast_2d(regressor), np.atleast_1d(target)
            if regressor.shape != row[:, :-1].shape or target.shape != (self.rows,):
                raise InputError(
                    f"the dynamics must return shapes {row[:, :-1].shape} and ({self.rows},),"
                    f" not {regressor.shape} and {target.shape}"
                )
            row[:, :-1], row[:, -1] = regressor, target
        return rows

    def right_sides(
        self, signals: Mapping[str, float], parameters: Sequence[str], bounds: Floats
    ) -> tuple[Floats, Floats, Floats]:
        """Give each row's value at one instant, as a function of the parameters.

        Python's `if`, `min` and `max` can hide a NaN. So each unknown signal is also tried at a
        few values, and a row that changes with it is not known.

        Args:
            signals: The value of each signal, or NaN if it is not known.
            parameters: The names of the parameters.
            bounds: The noise bound of each row.

        Returns:
            (A, b, e), such that each row's value is within e of A θ + b.
        """
        regressor, offsets, errors = super().right_sides(signals, parameters, bounds)
        unknown = {name: _TRIAL_VALUES[0] for name, value in signals.items() if math.isnan(value)}
        for trial in ({**signals, **unknown, name: x} for name in unknown for x in _TRIAL_VALUES):
            with suppress(ArithmeticError, ValueError):  # outside the function's domain
                other = super().right_sides(trial, parameters, bounds)[0]
                regressor[other != regressor] = math.nan
        return regressor, offsets, errors
