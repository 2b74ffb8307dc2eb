"""Mistakes planted in a finished certificate, on its way from a search to the gate."""

import copy
import dataclasses
import sys
from contextlib import contextmanager

import numpy as np
import pytest

from sme_ros.verify import gate


@contextmanager
def intercepted(change=lambda certificate: certificate):
    """Apply `change` to the first certificate that reaches the gate.

    Yields a list, which gains the arguments (kind, certificate, given) of each call of the gate.
    """
    certify, calls = gate.certify, []

    def certify_changed(kind, certificate, given, **remarks):
        calls.append((kind, certificate, given))
        submitted = change(certificate) if len(calls) == 1 else certificate
        return certify(kind, submitted, given, **remarks)

    with pytest.MonkeyPatch.context() as patch:
        for name, module in list(sys.modules.items()):
            if name.startswith("sme_ros.") and vars(module).get("certify") is certify:
                patch.setattr(module, "certify", certify_changed)
        yield calls


def spoiled(value, random):
    """Return a copy of a certificate with one part, chosen at random, made wrong."""
    choices = list(paths(value))
    return changed_at(value, choices[random.integers(len(choices))], lambda x: wrong(x, random))


def paths(value, path=()):
    """Yield the path of each number, array and tuple of several parts within `value`."""
    if dataclasses.is_dataclass(value):
        for field in dataclasses.fields(value):
            yield from paths(getattr(value, field.name), (*path, field.name))
    elif isinstance(value, tuple):
        if len(value) > 1:
            yield path
        for index, item in enumerate(value):
            yield from paths(item, (*path, index))
    elif isinstance(value, float) or (isinstance(value, np.ndarray) and value.any()):
        yield path


def changed_at(value, path, change):
    """Return a copy of `value` in which `change` was applied to the part at `path`."""
    if not path:
        return change(value)
    key, *rest = path
    if isinstance(value, tuple):
        return (*value[:key], changed_at(value[key], rest, change), *value[key + 1 :])
    other = copy.copy(value)
    vars(other).clear()  # This drops cached properties, which describe the honest value.
    vars(other).update({f.name: getattr(value, f.name) for f in dataclasses.fields(value)})
    vars(other)[key] = changed_at(getattr(value, key), rest, change)
    return other


def wrong(part, random):
    """Scale numbers, reverse indices, or drop one item of a tuple."""
    if isinstance(part, tuple):
        dropped = random.integers(len(part))
        return part[:dropped] + part[dropped + 1 :]
    if isinstance(part, np.ndarray) and part.dtype != float:
        return part[::-1].copy()
    return part * float(random.choice([0.5, 0.9, 1.1, 4.0]))
