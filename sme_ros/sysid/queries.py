"""What a controller asks of a session beside the parameters: functions, faces and predictions."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from sme_ros.arrays import Floats
from sme_ros.model.system import SystemModel
from sme_ros.status import Status
from sme_ros.sysid.report import Report
from sme_ros.sysid.session import Session
from sme_ros.sysid.settings import SessionSettings


class Queries:
    """Linear functions to bound, the normals of a polytope, and whether to predict."""

    def __init__(self, model: SystemModel, settings: SessionSettings) -> None:
        self.function_texts, self.normal_texts = functions, normals = [
            tuple(text.strip() for text in texts.split(";") if text.strip())
            for texts in (settings.functions, settings.normals)
        ]
        self.functions, self.normals = (
            np.reshape([model.linear_function(text) for text in texts], (-1, len(model.parameters)))
            for texts in (functions, normals)
        )
        self.predicted = model.equations.labels if settings.predict else ()

    def __bool__(self) -> bool:
        return bool(self.function_texts or self.normal_texts or self.predicted)

    def estimate(
        self, session: Session, effort: str, deadline: float | None = None
    ) -> tuple[Report, Answers]:
        """Return the session's estimate, and the answers that go with it."""
        report = session.estimate(
            effort, deadline=deadline, functions=self.functions, normals=self.normals
        )
        result, predictions = report.result, self.unanswered().predictions
        if self.predicted and result.status is not Status.EMPTY:
            left = deadline and max(deadline - result.solve_time, 1e-6)
            predictions = session.predict(deadline=left)
        return report, Answers(self, result.function_intervals, result.offsets, predictions)

    def unanswered(self) -> Answers:
        """Return answers that claim nothing."""
        functions, predictions = (
            np.tile([-math.inf, math.inf], (len(rows), 1))
            for rows in (self.function_texts, self.predicted)
        )
        return Answers(self, functions, np.full(len(self.normals), math.inf), predictions)


@dataclass(frozen=True, eq=False)
class Answers:
    """An interval for each function and each prediction, and an upper limit for each normal."""

    queries: Queries
    function_intervals: Floats
    offsets: Floats
    predictions: Floats
