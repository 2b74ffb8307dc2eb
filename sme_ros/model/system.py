"""What is known of a system before any data arrive, and what that predicts."""

from __future__ import annotations

import hashlib
import json
import math
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field, fields
from typing import Any

import numpy as np

from sme_ros.arrays import Floats, finite_array, one_of, positive_number
from sme_ros.model.dynamics import Dynamics, Equation, ParsedDynamics
from sme_ros.status import InputError

JOINT_FIELDS = ("position", "velocity", "effort")
PERIOD_TOLERANCE = 0.25
UNKNOWN = "unknown"
"""An entry of a matrix with this text is a parameter that is named after its place, as a21 is."""
_RESERVED = ("dt", "pi", "next")


@dataclass(frozen=True, eq=False, kw_only=True)
class SystemModel:
    """Dynamics that are linear in the unknown parameters, and a bound on how far data miss them.

    Without a `window`, time is discrete: equations hold over one step, and may use `next(x)` and
    `dt`. With one, they may use `x'` and `x''`, and are integrated over windows of that length.

    Attributes:
        name: The name that results carry.
        states: The names of the measured states.
        inputs: The names of the inputs.
        parameters: The names of the unknowns, in the order of every result.
        dynamics: The equations, each as text of the form "left = right", or a `Regression`.
        constants: Known numbers, by the names that the equations use.
        priors: The (lower, upper) limits of some parameters. Either may be infinite.
        bound: The noise bound, as one number or one for each row, in the units of the residual.
            The residuals, each divided by its bound, are at most 1 in the `norm`.
        norm: 1, 2 or `math.inf`.
        period: The time between samples, in seconds. A step that differs from it by more than a
            quarter is a gap. Give either this or `max_step`.
        max_step: The longest step that is not a gap, in seconds.
        window: The seconds over which an equation is integrated, or None for discrete time.
        stride: The seconds from one window to the next. By default one ends at every sample.
        angles: The states that wrap at 2π. They must turn by less than π in a step.
        interpolated: The inputs that are measured, and so vary linearly over a step. The others
            are held until the next sample.
        joints: Where a `JointSample` carries each signal, as "JOINT/position", "JOINT/velocity" or
            "JOINT/effort".
        warnings: Doubts about the model or its bound, which every result repeats in its reason.
        equations: The checked form of `dynamics`.

    Raises:
        InputError: A name, an equation or a number is not valid.
    """

    name: str = "system"
    states: Sequence[str]
    inputs: Sequence[str] = ()
    parameters: Sequence[str]
    dynamics: Sequence[str] | Dynamics
    constants: Mapping[str, float] = field(default_factory=dict)
    priors: Mapping[str, tuple[float, float]] = field(default_factory=dict)
    bound: float | Sequence[float] | None = None
    norm: float = 2
    period: float | None = None
    max_step: float | None = None
    window: float | None = None
    stride: float | None = None
    angles: Sequence[str] = ()
    interpolated: Sequence[str] = ()
    joints: Mapping[str, str] = field(default_factory=dict)
    warnings: Sequence[str] = ()
    equations: Dynamics = field(init=False, repr=False)

    def __post_init__(self) -> None:
        self._check_names()
        self._check_timing()
        self._check_priors()
        self._check_joints()
        self._set("equations", self._parsed())
        if self.norm not in (1, 2, math.inf):
            raise InputError(f"norm must be 1, 2 or inf, not {self.norm!r}")
        self._set("norm", math.inf if self.norm == math.inf else int(self.norm))
        if self.bound is not None:
            self._set("bound", self.row_bounds(self.bound))
        order = max(self.equations.orders)
        if self.window is not None and self.window < order * self.step_range[1]:
            raise InputError(
                f"the window must span at least {order} of the longest steps,"
                f" {order * self.step_range[1]:g} s"
            )

    @property
    def signals(self) -> tuple[str, ...]:
        """The states, then the inputs."""
        return (*self.states, *self.inputs)

    @property
    def symbols(self) -> tuple[str, ...]:
        """The signals, and what an equation may use that is derived from them."""
        if self.window is None:
            return (*self.signals, "dt", *(f"next({name})" for name in self.states))
        return (*self.signals, *(name + primes for name in self.states for primes in ("'", "''")))

    @property
    def rows(self) -> int:
        """The number of rows in an equation."""
        return len(self.equations.labels)

    @property
    def step_range(self) -> tuple[float, float]:
        """The shortest and the longest step that is not a gap, in seconds."""
        if self.period is not None:
            return self.period * (1 - PERIOD_TOLERANCE), self.period * (1 + PERIOD_TOLERANCE)
        assert self.max_step is not None
        return 0.0, self.max_step

    @property
    def held_inputs(self) -> tuple[str, ...]:
        """The inputs that keep their value from one sample to the next."""
        return tuple(name for name in self.inputs if name not in self.interpolated)

    @property
    def needs_every_sample(self) -> bool:
        """Whether a missing sample makes an equation false, and not just a coarser integral."""
        return self.window is None or bool(self.held_inputs)

    @property
    def limits(self) -> tuple[list[float], list[float]]:
        """The prior lower and upper bounds, in the order of `parameters`."""
        pairs = [self.priors.get(name, (-math.inf, math.inf)) for name in self.parameters]
        return [pair[0] for pair in pairs], [pair[1] for pair in pairs]

    def row_bounds(self, bound: Any) -> tuple[float, ...]:
        """Check a noise bound, and give it one value for each row.

        Args:
            bound: One positive number, or one for each row.

        Returns:
            The bound of each row.

        Raises:
            InputError: A number is not positive, or there are too many or too few.
        """
        values = list(bound) if np.iterable(bound) and not isinstance(bound, str) else [bound]
        if len(values) not in (1, self.rows):
            raise InputError(f"bound must be one number or {self.rows}, not {len(values)}")
        numbers = tuple(positive_number(value, "bound") for value in values)
        return numbers * (self.rows // len(numbers))

    def linear_function(self, text: str) -> Floats:
        """Read a linear function of the parameters, for the `functions` of an estimate.

        Args:
            text: An expression such as "gain - 2*drag".

        Returns:
            The coefficient of each parameter.

        Raises:
            InputError: A name is unknown, or a term is not a number times a parameter.
        """
        expression, constants = Equation.parse(f"{text} = 0"), {"pi": math.pi, **self.constants}
        for symbol in expression.symbols:
            one_of(symbol, "parameter", [*self.parameters, *constants])
        *coefficients, constant = expression.coefficients(constants, self.parameters)
        if constant or not any(coefficients):
            raise InputError(f"every term of {text!r} must be a number times a parameter")
        return finite_array(coefficients, repr(text), (None,))

    def joint_fields(self, signals: Sequence[str]) -> list[tuple[str, str]]:
        """Look up where a `JointSample` carries some signals.

        Args:
            signals: Names of states or inputs.

        Returns:
            The joint and the field of each.

        Raises:
            InputError: `joints` lacks one of the signals.
        """
        if unmapped := [name for name in signals if name not in self.joints]:
            raise InputError(f"the model's `joints` does not say where {unmapped[0]} is")
        return [self.joints[name].rpartition("/")[::2] for name in signals]

    def fingerprint(self, *, ignore: Sequence[str] = ()) -> str:
        """Summarise the model, to tell whether a saved file belongs to it.

        Args:
            ignore: The fields to leave out. `warnings` and spacing in equations never count.

        Returns:
            A digest of 16 hexadecimal digits.
        """
        ignore = (*ignore, "warnings")
        content = {item.name: getattr(self, item.name) for item in fields(self) if item.init}
        content["dynamics"] = self.equations.identity
        kept = {key: value for key, value in content.items() if value and key not in ignore}
        return hashlib.sha256(json.dumps(kept, sort_keys=True).encode()).hexdigest()[:16]

    def _set(self, name: str, value: Any) -> None:
        object.__setattr__(self, name, value)

    def _check_names(self) -> None:
        for key in ("states", "inputs", "parameters", "angles", "interpolated", "warnings"):
            names = getattr(self, key)
            if not isinstance(names, list | tuple):
                raise InputError(f"{key} must be a list of names, not {names!r}")
            self._set(key, tuple(names))
        for key in ("constants", "priors", "joints"):
            if not isinstance(getattr(self, key), Mapping):
                raise InputError(f"{key} must map names to values")
        if not self.states or not self.parameters:
            raise InputError("a model needs at least one state and one parameter")
        names = [*self.signals, *self.parameters, *self.constants]
        for name in names:
            if not isinstance(name, str) or not name.isidentifier() or name in _RESERVED:
                raise InputError(
                    f"{name!r} cannot be a name: use letters, digits and _,"
                    f" and none of {', '.join(_RESERVED)}"
                )
            if names.count(name) > 1:
                raise InputError(f"the name {name!r} is given twice")
        for name in self.angles:
            one_of(name, "state in angles", self.states)
        for name in self.interpolated:
            one_of(name, "input in interpolated", self.inputs)
        constants = self.constants.items()
        self._set("constants", {key: float(finite_array(x, key, ())) for key, x in constants})

    def _check_timing(self) -> None:
        for key in ("period", "max_step", "window", "stride"):
            if getattr(self, key) is not None:
                self._set(key, positive_number(getattr(self, key), key))
        if (self.period is None) == (self.max_step is None):
            raise InputError("give either `period` or `max_step`, so that gaps can be recognised")
        if self.window is None and (self.stride or self.interpolated):
            raise InputError("`stride` and `interpolated` need a `window`")

    def _check_priors(self) -> None:
        priors = {}
        for name, pair in self.priors.items():
            one_of(name, "parameter in priors", self.parameters)
            try:
                lower, upper = np.asarray(pair, dtype=float).tolist()
            except (TypeError, ValueError):
                raise InputError(f"the prior of {name} must be [lower, upper]") from None
            if not lower < upper:
                raise InputError(
                    f"the prior of {name} needs lower < upper; a known value is a constant"
                )
            priors[name] = (lower, upper)
        self._set("priors", priors)

    def _check_joints(self) -> None:
        for name, source in self.joints.items():
            one_of(name, "state or input in joints", self.signals)
            joint, _, quantity = str(source).rpartition("/")
            if not joint:
                raise InputError(f"joints: write {name} as 'JOINT/position', not {source!r}")
            one_of(quantity, "joint field", JOINT_FIELDS)
        self._set("joints", dict(self.joints))

    def _parsed(self) -> Dynamics:
        if isinstance(self.dynamics, Dynamics):
            return self.dynamics
        return ParsedDynamics(self.dynamics, self.symbols, self.parameters, self.constants)


def linear_equations(
    a: Sequence[Sequence[str]],
    b: Sequence[Sequence[str]],
    states: Sequence[str],
    inputs: Sequence[str],
    constants: Collection[str],
    is_continuous: bool,
) -> tuple[list[str], list[str]]:
    """Return the rows of A x + B u as equations, and their unknown names, those of A first."""
    a, b = _with_names(a, "a"), _with_names(b, "b")
    left, equations = "{}'" if is_continuous else "next({})", []
    for state, a_row, b_row in zip(states, a, b, strict=True):
        products = zip([*a_row, *b_row], [*states, *inputs], strict=True)
        right = " + ".join(f"({entry})*{signal}" for entry, signal in products)
        equations.append(f"{left.format(state)} = {right}")
    known = {"dt", "pi", *states, *inputs, *constants}
    entries = [Equation.parse(f"0 = {entry}") for row in (*a, *b) for entry in row]
    names = dict.fromkeys(name for entry in entries for name in entry.symbols)
    return equations, [name for name in names if name not in known]


def _with_names(matrix: Sequence[Sequence[str]], letter: str) -> list[list[str]]:
    joiner = "_" if max([len(matrix), *map(len, matrix)]) > 9 else ""
    return [
        [f"{letter}{i}{joiner}{j}" if text == UNKNOWN else text for j, text in enumerate(row, 1)]
        for i, row in enumerate(matrix, 1)
    ]


def predict(
    model: SystemModel, signals: Mapping[str, float], bound_functions: Callable[[Floats], Floats]
) -> Floats:
    """Return (lower, upper) for each row's right side, or infinities if a signal is missing.

    `bound_functions` gives verified intervals for linear functions of θ.
    """
    values = dict.fromkeys(model.symbols, math.nan)
    if "dt" in values and model.period is not None:
        values["dt"] = model.period
    names = _joint_names(model) | {name: name for name in model.symbols}
    for name, value in signals.items():
        values[names[one_of(name, "signal", names)]] = float(finite_array(value, name, ()))
    bounds = np.broadcast_to(math.inf if model.bound is None else model.bound, model.rows)
    with np.errstate(all="ignore"):
        functions, offsets, errors = model.equations.right_sides(values, model.parameters, bounds)
    known = np.isfinite(functions).all(axis=1) & np.isfinite(offsets + errors)
    ends = np.zeros((model.rows, 2))
    if (varies := known & functions.any(axis=1)).any():
        ends[varies] = bound_functions(functions[varies])
    outward = np.array([-math.inf, math.inf])
    for term in (offsets[:, None], errors[:, None] * [-1, 1]):
        ends[known] = np.nextafter(ends[known] + term[known], outward)
    return np.where(known[:, None], ends, outward)


def _joint_names(model: SystemModel) -> dict[str, str]:
    """Return the symbols by their joints' fields, with 'JOINT/acceleration' among them."""
    names, rates = {}, (*JOINT_FIELDS[:2], "acceleration")
    for first, joint_field in enumerate(rates[:2]):
        for name, source in model.joints.items():
            joint, _, quantity = source.rpartition("/")
            for order, rate in enumerate(rates[first:] if quantity == joint_field else ()):
                if (symbol := name + order * "'") in model.symbols:
                    names[f"{joint}/{rate}"] = symbol
    return names | {source: name for name, source in model.joints.items()}
