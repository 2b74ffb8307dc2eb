"""What a controller asks of each estimate, as the command and the node are told it: in text."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from sme_ros.arrays import Floats
from sme_ros.model.system import SystemModel
from sme_ros.status import Status
from sme_ros.sysid.session import Report, Session


class Queries:
    """Linear functions to bound, the normals of a polytope, and whether to predict."""

    def __init__(
        self,
        model: SystemModel,
        functions: Sequence[str] = (),
        normals: Sequence[str] = (),
        predict: bool = False,
    ) -> None:
        self.function_texts, self.normal_texts = tuple(functions), tuple(normals)
        self.functions, self.normals = (
            np.reshape([model.linear_function(text) for text in texts], (-1, len(model.parameters)))
            for texts in (functions, normals)
        )
        self.predicted = model.equations.labels if predict else ()

    def __bool__(self) -> bool:
        return bool(self.function_texts or self.normal_texts or self.predicted)

    def estimate(
        self, session: Session, effort: str, deadline: float | None = None
    ) -> tuple[Report, Answers]:
        report = session.estimate(
            effort, deadline=deadline, functions=self.functions, normals=self.normals
        )
        result, predictions = report.result, self.unanswered().predictions
        if self.predicted and result.status is not Status.EMPTY:
            left = deadline and max(deadline - result.solve_time, 1e-6)
            predictions = session.predict(deadline=left)
        return report, Answers(self, result.function_intervals, result.offsets, predictions)

    def unanswered(self) -> Answers:
        functions, predictions = (
            np.tile([-math.inf, math.inf], (len(rows), 1))
            for rows in (self.function_texts, self.predicted)
        )
        return Answers(self, functions, np.full(len(self.normals), math.inf), predictions)


@dataclass(frozen=True, eq=False)
class Answers:
    queries: Queries
    function_intervals: Floats
    offsets: Floats
    predictions: Floats
