"""Mistakes planted in a module, in memory: one of its functions returns something wrong."""

import copy
import dataclasses
import inspect
import pkgutil
import sys
from contextlib import contextmanager
from importlib import import_module

import numpy as np
import pytest


def modules_of(*packages):
    """The names of all modules in these packages that define a function."""
    found = (
        module.name
        for package in packages
        for module in pkgutil.walk_packages(import_module(package).__path__, f"{package}.")
    )
    return [name for name in found if functions_of(name)]


def functions_of(name):
    """Each function or plain method that a module defines, as its owner and its name."""
    module = import_module(name)
    classes = [c for c in vars(module).values() if inspect.isclass(c) and c.__module__ == name]
    return [
        (owner, key)
        for owner in (module, *classes)
        for key, value in vars(owner).items()
        if inspect.isfunction(value) and value.__module__ == name and not key.startswith("__")
    ]


@contextmanager
def planted(owner, key, random):
    """Spoil whatever this function returns. Yields a list that grows with each call."""
    honest, calls, seed = vars(owner)[key], [], random.integers(2**32)

    def mistaken(*arguments, **named):
        calls.append(key)
        return spoiled(honest(*arguments, **named), np.random.default_rng(seed))

    ours = [module for name, module in sys.modules.items() if name.startswith("sme_ros.")]
    with pytest.MonkeyPatch.context() as patch:
        for holder in (owner, *ours):
            if vars(holder).get(key) is honest:
                patch.setattr(holder, key, mistaken)
        try:
            yield calls
        finally:  # A cache may have kept what was spoiled.
            for value in (value for module in ours for value in vars(module).values()):
                if callable(value) and hasattr(value, "cache_clear"):
                    value.cache_clear()


def spoiled(value, random):
    """A copy with one part changed: a number scaled, a truth denied, or a list cut or reordered."""
    if isinstance(value, bool | np.bool_):
        return not value
    if isinstance(value, float) or (isinstance(value, np.ndarray) and value.dtype == float):
        return value * random.choice([0.5, 0.9, 1.1, 4.0])
    if isinstance(value, np.ndarray) and value.ndim:
        return value[::-1].copy()
    if dataclasses.is_dataclass(value):
        changed = copy.copy(value)
        for field in random.permutation([field.name for field in dataclasses.fields(value)]):
            vars(changed)[field] = part = spoiled(getattr(value, field), random)
            if part is not getattr(value, field):
                return changed
    if type(value) in (list, tuple) and value:
        items, place = list(value), random.integers(len(value))
        if len(set(map(type, items))) == 1 < len(items) and random.random() < 0.3:
            del items[place]
        else:
            items[place] = spoiled(items[place], random)
        return type(value)(items)
    return value
