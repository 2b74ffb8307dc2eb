"""Detections from one camera or several in; verified bounds in the robot's own frame out."""

import time
from collections.abc import Sequence
from functools import partial

from std_srvs.srv import Trigger
from visualization_msgs.msg import MarkerArray

from sme_ros.io.messages import header_message
from sme_ros.pose.fusion import FusedFrame, LocatedCapture, ViewFusion
from sme_ros.ros.base.diagnostics import ERROR
from sme_ros.ros.base.node import run
from sme_ros.ros.base.topics import make
from sme_ros.ros.base.workers import Worker, WorkerError
from sme_ros.ros.markers.poses import CameraMarkers
from sme_ros.ros.pose.jobs import Demand, FusedAnswers, ViewSolver, fused_answers
from sme_ros.ros.pose.object_node import ObjectNode
from sme_ros.ros.pose.rig_inputs import RigInputs
from sme_ros.ros.pose.settings import ViewsSettings
from sme_ros.status import InputError


class ViewsNode(ObjectNode[ViewsSettings]):
    """One thread takes each moment's images, has a worker process solve them, and publishes."""

    def __init__(self) -> None:
        super().__init__("views_node", ViewsSettings, up=(0, 0, 1))
        self._painter = CameraMarkers()
        self._markers = self.advertise(MarkerArray, "camera_markers")
        self._inputs: RigInputs | None = None
        self.health.track(["objects moved"])
        self.create_service(Trigger, "~/reset", self._on_reset)
        try:
            self._rig, sources = self.settings.rig()
            fusion = ViewFusion(self._rig, self.settings.policy(), self.settings.max_objects)
            fusion.check(self.estimator)
        except InputError as error:
            self.health.condition("rig", f"no cameras: {error}", level=ERROR)
            return
        self._inputs = RigInputs(self, self._rig, sources)
        create = partial(ViewSolver, fusion, self.estimator)
        self.start_solver(create, partial(self._serve, self._inputs))

    def close(self) -> None:
        if self._inputs:
            self._inputs.close()
        super().close()

    def _on_reset(self, _: Trigger.Request, response: Trigger.Response) -> Trigger.Response:
        if self._inputs:
            self._inputs.reset()
        response.success, response.message = True, "every object's views are forgotten"
        return response

    def _serve(self, inputs: RigInputs, worker: Worker[ViewSolver]) -> None:
        while True:
            with self.log_exceptions():
                if (taken := inputs.take()) is None:
                    return
                (group, resets), start = taken, time.monotonic()
                demand = self.demand(estimates=bool(self._markers.get_subscription_count()))
                solved = self._answer(worker, demand, group, resets)
                if resets == inputs.resets:
                    self._publish_group(group, solved, demand, start)
                else:
                    self.health.count("images dropped at a reset", len(group))

    def _answer(
        self,
        worker: Worker[ViewSolver],
        demand: Demand,
        group: Sequence[LocatedCapture],
        resets: int,
    ) -> FusedAnswers:
        # An object is solved a second time if its kept views contradict the new ones.
        solves = 2 * sum(len(located.capture.detections) for located in group)
        try:
            arguments = self.estimator, demand, group, resets
            return self.solve(worker, ViewSolver.solve, *arguments, solves=solves)
        except (InputError, WorkerError) as error:
            reason = f"{error}; the kept views may be lost"
            return fused_answers(FusedFrame.refused(group, reason), demand)

    def _publish_group(
        self, group: Sequence[LocatedCapture], solved: FusedAnswers, demand: Demand, start: float
    ) -> None:
        for kind, text in solved.incidents:
            self.health.event(kind, text)
        for kind, number in solved.counts.items():
            self.health.count(kind, number)
        stamp = max(located.capture.stamp for located in group)
        header = header_message(make, stamp, self._rig.frame)
        self.publish(header, solved.answers, demand, start)
        if solved.frame:
            self._markers.publish(self._painter.draw(header, group, solved.frame))


def main(args: list[str] | None = None) -> int:
    return run(ViewsNode, args)
