"""Random edits of a certificate's document, and oracles in fractions for what one may claim.

An edited certificate may well be true. So each oracle looks for a counterexample among some given
points: one that fits the document's own input, and lies outside the document's own bounds. It reads
the document strictly, and shares no code with the verifier.
"""

import copy
import math
import os
import resource
import signal
from contextlib import contextmanager
from fractions import Fraction

import numpy as np
import psutil
import pytest

EDITS = int(os.environ.get("SME_FUZZ_EDITS", "50"))
ODDITIES = [None, True, -1, 0, 1, 2, 10**6, 10**30, 0.5, 5e-324, 1e-300, 1e300, 1.7e308, "inf"]
ODDITIES += ["-inf", math.nan, "", "1e999999999", "-1", "EMPTY", "BOUNDED", [], [[]], {}]


@contextmanager
def capped(cpu_seconds=10, more_bytes=2**29):
    """Fail the test if the block takes more time or more new memory than this."""

    def give_up(*_):
        pytest.fail("the reader took too long")

    limits, handler = resource.getrlimit(resource.RLIMIT_AS), signal.signal(signal.SIGPROF, give_up)
    resource.setrlimit(
        resource.RLIMIT_AS, (psutil.Process().memory_info().vms + more_bytes, limits[1])
    )
    signal.setitimer(signal.ITIMER_PROF, cpu_seconds)
    try:
        yield
    finally:
        signal.setitimer(signal.ITIMER_PROF, 0)
        signal.signal(signal.SIGPROF, handler)
        resource.setrlimit(resource.RLIMIT_AS, limits)


def edited(document, random):
    """Return a copy with one to three edits, and their description."""
    document, notes = copy.deepcopy(document), []
    for _ in range(random.choice([1, 1, 2, 3])):
        # A walk that stops at random reaches small fields as often as large arrays.
        holder, trail = document, [random.choice(list(document))]
        while (node := holder[trail[-1]]) and isinstance(node, dict | list):
            if random.random() < (0.3 if isinstance(node, list) else 0.08):
                break
            holder = node
            trail.append(random.choice(list(node if isinstance(node, dict) else range(len(node)))))
        name, edit = random.choice(_edits(node, random))
        if edit is None:
            del holder[trail[-1]]
        else:
            holder[trail[-1]] = copy.deepcopy(edit())
        notes.append(f"{name} {trail}")
        if not document:
            break
    return document, notes


def _edits(node, random):
    factor = random.choice([-1, 0, 0.5, 0.9, 1 + 1e-12, 1.1, 2, 4, 1e-200, 1e200])
    edits = [
        ("replace", lambda: random.choice(ODDITIES)),
        ("delete", None),
        ("wrap", lambda: [node] * random.choice([1, 3, 6])),
        *[(f"times {factor}", lambda: _times(node, factor))] * 3,
    ]
    if type(node) is int:
        edits += [("step", lambda: node + random.choice([-1, 1, 2, 40]))] * 3
    if isinstance(node, list) and node:
        edits += [
            ("unwrap", lambda: node[0]),
            ("shuffle", lambda: random.sample(node, len(node))),
            ("shorten", lambda: node[: random.randrange(len(node))]),
            ("repeat", lambda: node * random.choice([2, 30])),
            ("first only", lambda: node[:1] * len(node)),
        ]
    return edits


def _times(node, factor):
    if isinstance(node, dict):
        return {key: _times(item, factor) for key, item in node.items()}
    if isinstance(node, list):
        return [_times(item, factor) for item in node]
    return node * factor if type(node) is float else node


def _exact(values, *shape):
    array = np.array(values, dtype=object)
    assert array.shape == shape or array.size == 0 == shape[0], f"accepted {array.shape}"
    return np.vectorize(Fraction, otypes=[object])(array.reshape(shape))


def _in_ellipsoid(ellipsoid, point):
    n = len(point)
    offset, shape = point - _exact(ellipsoid["center"], n), _exact(ellipsoid["shape"], n, n)
    assert (shape == shape.T).all(), "accepted a shape that is not symmetric"
    return offset @ shape @ offset <= 1


def refutes_pose(document, pose):
    """Return whether this pose fits the document's discs, and lies outside its bounds."""
    given, (q, t) = document["keypoints"], np.split(_exact(pose, 7), [4])
    cross = np.array([[0, -q[2], q[1]], [q[2], 0, -q[0]], [-q[1], q[0], 0]])
    rotation = np.eye(3, dtype=int) + 2 * (q[3] * cross + cross @ cross) / (q @ q)
    count, targets = len(given["regions"]), document["model_points_bounded"]
    places = _exact(targets, len(targets), 3) @ rotation.T + t
    center, radius = _exact(document["rotation"]["center_xyzw"], 4), document["rotation"]["radius"]
    if (
        document["status"] != "EMPTY"
        and all(_in_ellipsoid(*pair) for pair in zip(document["positions"], places, strict=True))
        and (center @ q) ** 2 / (center @ center) / (q @ q) >= math.cos(radius / 2) ** 2 - 1e-15
    ):
        return False
    projection = _exact(given["projection"], 3, len(given["projection"][0]))
    seen = (_exact(given["model_points"], count, 3) @ rotation.T + t) @ projection[:, :3].T
    seen += projection[:, 3:].sum(axis=1)
    errors, depths = seen[:, :2] - _exact(given["pixels"], count, 2) * seen[:, 2:], seen[:, 2]
    fits = (depths > 0) & (
        (errors**2).sum(axis=1) <= (_exact(given["regions"], count) * depths) ** 2
    )
    near = given["max_range"] is None or t @ t <= Fraction(given["max_range"]) ** 2
    return near and count - fits.sum() <= document["max_outliers"]


def refutes_parameters(document, point):
    """A serial number is one measurement, however often it is cited."""
    given, theta, n = document["assumptions"], _exact(point, len(point)), len(point)
    priors, intervals = np.array([given["lower"], given["upper"]], float).T, document["intervals"]

    def within(limits):
        return all(low <= x <= high for x, (low, high) in zip(point, limits, strict=True))

    wrong = set()
    for cited in (case["measurements"] for case in document["cases"]):
        for serial, rows in zip(cited["serials"], cited["table"], strict=True):
            table = _exact(rows, len(rows), n + 2)
            sizes = abs((table[:, n] - table[:, :n] @ theta) / table[:, n + 1])
            if {1: sum(sizes), 2: sizes @ sizes, math.inf: max(sizes)}[float(given["norm"])] > 1:
                wrong.add(serial)
    inside = within(np.array(intervals, float)) and _in_ellipsoid(document["ellipsoid"], theta)
    fits = within(priors) and len(wrong) <= document["max_outliers"]
    return fits and (document["status"] == "EMPTY" or not inside)


def refutes_set(document, point):
    region = document["region"]
    x = _exact([*point, *[0.0] * region["dimension"]][: region["dimension"]], region["dimension"])

    def value(polynomial):
        terms = zip(polynomial["numerators"], polynomial["monomials"], strict=True)
        return Fraction(sum(c * math.prod(x[m]) for c, m in terms), polynomial["denominator"])

    fits = all(value(g) >= 0 for g in region["inequalities"])
    fits &= all(value(h) == 0 for h in region["equalities"])
    inside = _in_ellipsoid(document["ellipsoid"], x[document["onto"]])
    return fits and (document["status"] == "EMPTY" or not inside)


def refutes_box(document, point):
    return any(refutes_set(side, point) for side in document["sides"])
