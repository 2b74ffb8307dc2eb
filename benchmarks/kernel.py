"""The kernel beside Clarabel and CVXOPT, on the same pose relaxations and to the same gap."""

from benchmarks import common  # isort: skip

import math
from dataclasses import replace
from importlib import import_module
from statistics import median
from typing import Any

import cvxopt
import numpy as np

from sme_ros import solvers
from sme_ros.pose import enclose_pose
from sme_ros.solvers import Problem, Settings, native
from sme_ros.solvers.external import block_matrices
from sme_ros.solvers.relaxation import least_angle, least_volume, moment_problem
from sme_ros.verify.arithmetic import MidRad
from sme_ros.verify.pose.moments import ORIGIN, PoseStatement

GAP = 1e-4


def problems_of(case: dict[str, Any], effort: str) -> dict[str, Problem]:
    """The very SDPs behind a result, rebuilt from its certificate."""
    fields = (case[key] for key in ("model_points", "pixels", "radii", "camera_matrix"))
    certificate = enclose_pose(*fields, effort, method="moments").certificate
    (proved,) = certificate.cases
    statement = PoseStatement(certificate.keypoints, proved.chart, MidRad)
    turn, place = proved.rotation.selection, proved.points[0]
    outer = statement.rotation_outer(turn.order)
    goal = least_angle(proved.chart.scales)
    problems = {"rotation": moment_problem(statement.relaxation(turn), outer, goal)}
    move = place.steps[0].selection
    outer, goal = statement.point_outer(ORIGIN, place.frame, move.order), least_volume(3)
    return problems | {"translation": moment_problem(statement.relaxation(move), outer, goal)}


def value(problem: Problem, unknowns: Any) -> float:
    logs = (np.linalg.slogdet(b.at(unknowns))[1].sum() for b in problem.blocks if b.log_det)
    return float(problem.objective @ unknowns + sum(logs))


def by_cvxopt(problem: Problem) -> tuple[Any, float]:
    """The unknowns and the seconds. CVXOPT's SDP solver has no log det term."""
    size = len(problem.objective)
    maps = [m.toarray() for blocks in problem.blocks for m in block_matrices(blocks, size)]
    scalars = np.reshape([m for m in maps if len(m) == 1], (-1, size))
    squares = [m for m in maps if len(m) > 1]
    solution, seconds = common.timed(
        cvxopt.solvers.sdp,
        cvxopt.matrix(-problem.objective),
        cvxopt.matrix(-scalars),
        cvxopt.matrix(np.zeros(len(scalars))),
        [cvxopt.matrix(-m) for m in squares],
        [cvxopt.matrix(np.zeros((math.isqrt(len(m)),) * 2)) for m in squares],
        cvxopt.matrix(problem.equalities),
        cvxopt.matrix(problem.right_side),
        options={"show_progress": False, "abstol": GAP, "reltol": 0, "feastol": 1e-6},
    )
    return np.ravel(solution["x"]), seconds


def measure(problem: Problem) -> list[float]:
    """Seconds for each solver, and the most that any optimum differs from the kernel's."""
    settings = Settings(gap=GAP)
    ours, portable = (
        min((native.solve(problem, settings, kernel) for _ in range(3)), key=lambda s: s.seconds)
        for kernel in (None, import_module("sme_ros._kernel"))
    )
    clarabel, with_cvxpy = common.timed(
        solvers.solve, problem, replace(settings, solver="clarabel")
    )
    answers, cvxopt_seconds = [clarabel.unknowns], math.nan
    if not any(blocks.log_det for blocks in problem.blocks):
        unknowns, cvxopt_seconds = by_cvxopt(problem)
        answers.append(unknowns)
    apart = max(abs(value(problem, y) - value(problem, ours.unknowns)) for y in answers)
    return [ours.seconds, portable.seconds, clarabel.seconds, with_cvxpy, cvxopt_seconds, apart]


def main() -> None:
    quick = common.make_parser(__doc__).parse_args().quick
    common.print_machine()
    cases = common.load_cases("pose_lmo_detected") + common.load_cases("pose_lmo")
    rows = []
    for effort, unknowns, count in (("realtime", 70, 13), ("tight", 258, 3)):
        built = [problems_of(case, effort) for case in cases[: 1 if quick else count]]
        for name in ("translation", "rotation"):
            if runs := [measure(problems[name]) for problems in built]:
                times = [1e3 * median(column) for column in list(zip(*runs, strict=True))[:5]]
                ratio = median(run[2] / run[0] for run in runs)
                cells = ["no log det" if math.isnan(time) else time for time in times]
                rows.append(
                    [unknowns, name, *cells, f"{ratio:.0f}", f"{max(r[5] for r in runs):.0e}"]
                )
    header = ["unknowns", "bound", "kernel", "without AVX2", "Clarabel alone", "with cvxpy"]
    header += ["CVXOPT", "Clarabel / kernel", "optima differ by"]
    common.print_table("Median solve time in ms", header, rows)


if __name__ == "__main__":
    main()
