"""What a model's equations give at one instant, for every θ in a set: a next state, or a torque."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping

import numpy as np

from sme_ros.arrays import Floats, finite_array, one_of
from sme_ros.verify.equations.model import JOINT_FIELDS, SystemModel


def predict(
    model: SystemModel, signals: Mapping[str, float], bound_functions: Callable[[Floats], Floats]
) -> Floats:
    """(lower, upper) for the right side of each row; infinite if it needs a signal not given.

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
    """The symbols by their joints' fields, with 'JOINT/acceleration' among them."""
    names, rates = {}, (*JOINT_FIELDS[:2], "acceleration")
    for first, field in enumerate(rates[:2]):
        for name, source in model.joints.items():
            joint, _, quantity = source.rpartition("/")
            for order, rate in enumerate(rates[first:] if quantity == field else ()):
                if (symbol := name + order * "'") in model.symbols:
                    names[f"{joint}/{rate}"] = symbol
    return names | {source: name for name, source in model.joints.items()}
