"""Detections from one camera or several in; verified bounds in the robot's own frame out."""

from functools import partial

from std_srvs.srv import Trigger
from visualization_msgs.msg import MarkerArray

from sme_ros.io.messages import header_message
from sme_ros.pose.fusion import FusedFrame, ViewFusion
from sme_ros.ros.base.diagnostics import ERROR
from sme_ros.ros.base.node import run
from sme_ros.ros.base.topics import make
from sme_ros.ros.base.workers import Worker, WorkerError
from sme_ros.ros.markers.poses import CameraMarkers
from sme_ros.ros.pose.jobs import Demand, FusedAnswers, ViewSolver, fused_answers
from sme_ros.ros.pose.object_node import ObjectNode
from sme_ros.ros.pose.rig_inputs import Moment, RigInputs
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
            policy = self.settings.policy()
            ViewFusion(self._rig, policy).check(self.estimator)
        except InputError as error:
            self.health.condition("rig", f"no cameras: {error}", level=ERROR)
            return
        self.timing_error = max(camera.timing_error for camera in self._rig.cameras.values())
        self._inputs = RigInputs(self, self._rig, sources)
        create = partial(ViewSolver, self._rig, policy, self.settings.max_objects, self.estimator)
        self.start_solver(create, partial(self._serve, self._inputs))

    def close(self) -> None:
        if self._inputs:
            self._inputs.close()
        super().close()

    def _on_reset(self, _: Trigger.Request, response: Trigger.Response) -> Trigger.Response:
        if self._inputs:
            self._inputs.reset(self.now())
        response.success, response.message = True, "every object's views are forgotten"
        return response

    def _serve(self, inputs: RigInputs, worker: Worker[ViewSolver]) -> None:
        while True:
            with self.log_exceptions():
                if (moment := inputs.take()) is None:
                    return
                oldest = min(located.capture.stamp for located in moment.group)
                demand = self.demand(oldest, estimates=bool(self._markers.get_subscription_count()))
                solved = self._answer(worker, demand, moment)
                if moment.reset.number == inputs.last_reset.number:
                    self._publish_moment(moment, solved, demand)
                else:
                    self.health.count("images dropped at a reset", len(moment.group))

    def _answer(self, worker: Worker[ViewSolver], demand: Demand, moment: Moment) -> FusedAnswers:
        group = moment.group
        detections = sum(len(located.capture.detections) for located in group)
        # An object is solved again if its kept views contradict the new ones, and for each goal.
        solves = 2 * detections * (1 + len(demand.queries))
        try:
            arguments = self.estimator, demand, group, moment.reset
            return self.solve(worker, ViewSolver.solve, *arguments, solves=solves)
        except (InputError, WorkerError) as error:
            reason = f"{error}; the kept views may be lost"
            return fused_answers(FusedFrame.refused(group, reason), demand)

    def _publish_moment(self, moment: Moment, solved: FusedAnswers, demand: Demand) -> None:
        for kind, text in solved.incidents:
            self.health.event(kind, text)
        for kind, number in solved.counts.items():
            self.health.count(kind, number)
        stamp = max(located.capture.stamp for located in moment.group)
        header = header_message(make, stamp, self._rig.frame)
        self.publish(header, solved.answers, demand, moment.received, solved.replies)
        if solved.frame:
            self._markers.publish(self._painter.draw(header, moment.group, solved.frame))


def main(args: list[str] | None = None) -> int:
    return run(ViewsNode, args)
