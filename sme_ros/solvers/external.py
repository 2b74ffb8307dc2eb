"""Clarabel, SCS and MOSEK, through cvxpy. None of them is needed to run the nodes."""

import math
import time
import warnings
from contextlib import suppress
from functools import cache
from typing import Any

import numpy as np
from scipy import sparse

from sme_ros.solvers.problem import Blocks, Outcome, Problem, Settings, Solution
from sme_ros.status import InputError

_OUTCOMES = {
    "optimal": Outcome.OPTIMAL,
    "infeasible": Outcome.INFEASIBLE,
    "infeasible_inaccurate": Outcome.INFEASIBLE,
    "unbounded": Outcome.UNBOUNDED,
    "unbounded_inaccurate": Outcome.UNBOUNDED,
}


@cache
def check_available(solver: str) -> None:
    """Raise an InputError that says what is missing: cvxpy, the solver, or its licence."""
    try:
        import cvxpy
    except ImportError:
        raise InputError(
            f"solver {solver!r} needs cvxpy, which is not installed: `pip install cvxpy {solver}`, "
            "or choose solver 'native'"
        ) from None
    if solver.upper() not in cvxpy.installed_solvers():
        licence = " and get a licence" if solver == "mosek" else ""
        raise InputError(
            f"solver {solver!r} is not installed: `pip install {solver}`{licence}, "
            "or choose solver 'native'"
        )
    if solver == "mosek":
        import mosek

        try:
            with mosek.Env() as environment:
                environment.checkoutlicense(mosek.feature.pts)
        except mosek.Error as error:
            raise InputError(
                f"MOSEK has no valid licence ({error.errno}): set MOSEKLM_LICENSE_FILE, "
                "or choose solver 'native', which needs none"
            ) from None


def block_matrices(blocks: Blocks, unknowns: int) -> list[Any]:
    """For each block, the sparse matrix that maps the unknowns to its flattened value."""
    places = np.flatnonzero(blocks.pattern >= 0)
    entry, shift = np.divmod(blocks.pattern.ravel()[places], len(blocks.columns))
    where = np.repeat(places, blocks.columns.shape[1]), blocks.columns[shift].ravel()
    shape = blocks.pattern.size, unknowns
    matrices = [sparse.csr_matrix((c[entry].ravel(), where), shape) for c in blocks.coefficients]
    for matrix in matrices:
        matrix.eliminate_zeros()
    return matrices


def solve(problem: Problem, settings: Settings) -> Solution:
    import cvxpy

    y = cvxpy.Variable(len(problem.objective))
    equalities = problem.equalities @ y == problem.right_side
    objective = problem.objective @ y
    families: list[list[Any]] = []
    for blocks in problem.blocks:
        size = len(blocks.pattern)
        values = [
            cvxpy.reshape(matrix @ y, (size, size), order="C")
            for matrix in block_matrices(blocks, y.size)
        ]
        if blocks.log_det:
            # Through a copy, so that the multiplier X_D belongs to a constraint.
            copies = [cvxpy.Variable((size, size), symmetric=True) for _ in values]
            objective += sum(cvxpy.log_det(copy) for copy in copies)
            values = [value - copy for value, copy in zip(values, copies, strict=True)]
        families.append([value >> 0 if size > 1 else value >= 0 for value in values])

    constraints = [constraint for family in families for constraint in family]
    program = cvxpy.Problem(cvxpy.Maximize(objective), [equalities, *constraints])
    with warnings.catch_warnings(), suppress(cvxpy.SolverError):
        warnings.filterwarnings("ignore", message="Solution may be inaccurate")
        program.solve(solver=settings.solver.upper(), **_options(settings))
    late = settings.is_late()
    return Solution(
        outcome=_OUTCOMES.get(program.status, Outcome.OUT_OF_TIME if late else Outcome.STALLED),
        unknowns=_or_zeros(y.value, y.shape),
        multipliers=tuple(
            np.array([_or_zeros(c.dual_value, c.shape) for c in family]) for family in families
        ),
        equality_multipliers=_or_zeros(equalities.dual_value, equalities.shape),
        iterations=getattr(program.solver_stats, "num_iters", None) or 0,
        seconds=getattr(program.solver_stats, "solve_time", None) or 0.0,
    )


def _or_zeros(value: Any, shape: tuple[int, ...]) -> Any:
    return np.zeros(shape) if value is None else np.reshape(value, shape)


def _options(settings: Settings) -> dict[str, Any]:
    """With `accept_unknown`, cvxpy keeps the last iterate of a stalled solve, which may verify."""
    from cvxpy.reductions.solvers.conic_solvers.clarabel_conif import CLARABEL

    seconds = max(settings.deadline - time.perf_counter(), 1e-3)
    limit = 1e9 if math.isinf(seconds) else seconds
    if settings.solver == "clarabel":
        # An older cvxpy hands that option on to Clarabel, which refuses it.
        lenient = {"accept_unknown": True} if hasattr(CLARABEL, "ACCEPT_UNKNOWN") else {}
        return {"tol_gap_abs": settings.gap, "time_limit": limit, **lenient}
    if settings.solver == "scs":
        return {"eps_abs": 1e-7, "eps_rel": 1e-7, "max_iters": 20_000, "time_limit_secs": limit}
    return {"mosek_params": {"MSK_DPAR_OPTIMIZER_MAX_TIME": limit}, "accept_unknown": True}
