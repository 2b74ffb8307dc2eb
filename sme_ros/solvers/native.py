"""The compiled interior-point kernel, in the fastest build that this processor can run."""

import time
from functools import cache
from importlib import import_module
from types import ModuleType

import numpy as np

from sme_ros.solvers.problem import Outcome, Problem, Settings, Solution


def load_kernel() -> ModuleType:
    return load_native("_kernel")


@cache
def load_native(name: str) -> ModuleType:
    # Once it has freed a block this large, glibc keeps twice as much heap instead of returning it
    # after every solve. That saves a pose bound some 170 page faults.
    np.empty(8 << 20, np.uint8)
    has_avx2 = import_module("sme_ros._kernel").processor_has_avx2()
    return import_module(f"sme_ros.{name}_avx2" if has_avx2 else f"sme_ros.{name}")


def solve(problem: Problem, settings: Settings, kernel: ModuleType | None = None) -> Solution:
    families = [
        (
            blocks.pattern,
            blocks.columns,
            blocks.coefficients.reshape(-1, blocks.coefficients.shape[2]).T,
            blocks.coefficients.shape[1],
            blocks.log_det,
        )
        for blocks in problem.blocks
    ]
    start = time.perf_counter()
    outcome, unknowns, side_by_side, equality_multipliers, iterations = (
        kernel or load_kernel()
    ).solve(
        problem.objective,
        families,
        problem.equalities,
        problem.right_side,
        settings.gap,
        settings.deadline - start,
        settings.iterations,
    )
    seconds = time.perf_counter() - start
    multipliers = tuple(x.T.reshape(-1, len(x), len(x)) for x in side_by_side)
    return Solution(
        Outcome(outcome), unknowns, multipliers, equality_multipliers, iterations, seconds
    )
