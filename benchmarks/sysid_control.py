"""Results for a controller: linear functions of the parameters, beside linear programs.

The data are simulated: Gaussian regressors, and uniform noise that is bounded row by row.
"""

from benchmarks import common  # isort: skip

import math
from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy.optimize import linprog

from sme_ros.geometry import Polytope
from sme_ros.sysid import Identifier

BOUND, BATCH, FUNCTIONS = 0.1, 25, 4


def rows(batches: int) -> Iterator[list[Any]]:
    """Of 10 parameters, three lie within 0.2 times the first, as a payload's moments do."""
    for n, height in ((3, 1), (6, 2), (10, 7)):
        random = np.random.default_rng(n)
        truth, functions = np.eye(1, n)[0], random.normal(size=(FUNCTIONS, n))
        box = np.vstack([np.eye(3, n, 1), -np.eye(3, n, 1)]) - 0.2 * truth
        priors = Polytope(box, np.zeros(6)) if n == 10 else Polytope.unbounded(n)
        regressors = random.normal(size=(batches, BATCH, height, n))
        targets = regressors @ truth + random.uniform(-BOUND, BOUND, regressors.shape[:3])
        identifier, seconds = Identifier(n, inequalities=priors, norm=math.inf), []
        for batch in zip(regressors, targets, strict=True):
            for regressor, target in zip(*batch, strict=True):
                identifier.add(regressor, target, BOUND)
            _, plain = common.timed(identifier.estimate)
            result, more = common.timed(identifier.estimate, functions=functions)
            seconds.append([plain, more])
        a, b = regressors.reshape(-1, n), targets.ravel()
        sides = np.vstack([a, -a, priors.normals]), np.r_[BOUND + b, BOUND - b, priors.offsets]
        widths = [
            -sum(
                linprog(sign * row, *sides, bounds=(None, None), method="highs").fun
                for sign in (1, -1)
            )
            for row in functions
        ]
        by_box = abs(functions) @ np.diff(result.intervals).ravel()
        ratios = np.divide([np.diff(result.function_intervals).ravel(), by_box], widths).max(axis=1)
        yield [n, height, *(f"{ratio:.5f}" for ratio in ratios), *1e3 * np.median(seconds, axis=0)]


def main() -> None:
    quick = common.make_parser(__doc__).parse_args().quick
    common.print_machine()
    common.print_table(
        f"{FUNCTIONS} linear functions, with an estimate every {BATCH} equations",
        [
            *("parameters", "rows", "worst width over the LP's", "the same from `intervals`"),
            *("estimate, median ms", "the functions after it, ms"),
        ],
        rows(4 if quick else 40),
    )


if __name__ == "__main__":
    main()
