"""Semidefinite programs with a log det term, and the back ends that solve them."""

from sme_ros.arrays import one_of
from sme_ros.solvers import native
from sme_ros.solvers.problem import Blocks, Outcome, Problem, Settings, Solution, deadline_after

__all__ = [
    "SOLVERS",
    "Blocks",
    "Outcome",
    "Problem",
    "Settings",
    "Solution",
    "check_solver",
    "deadline_after",
    "solve",
]

SOLVERS = ("native", "clarabel", "scs", "mosek")


def check_solver(name: str) -> str:
    """Return `name`, or raise an InputError if that solver is unknown, missing or unlicensed."""
    if one_of(name, "solver", SOLVERS) != "native":
        from sme_ros.solvers import external

        external.check_available(name)
    return name


def solve(problem: Problem, settings: Settings) -> Solution:
    if check_solver(settings.solver) == "native":
        return native.solve(problem, settings)
    from sme_ros.solvers import external

    return external.solve(problem, settings)
