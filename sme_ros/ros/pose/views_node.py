"""Detections from one camera or several in; verified bounds in the robot's own frame out."""

from collections.abc import Sequence
from contextlib import suppress
from functools import partial

from std_srvs.srv import Trigger
from visualization_msgs.msg import MarkerArray

from sme_ros.io.messages import header_message
from sme_ros.io.pose.reports import Inverse, fused_report_message
from sme_ros.pose.fusion import FusedFrame, LocatedCapture, ViewFusion
from sme_ros.ros.base.diagnostics import ERROR
from sme_ros.ros.base.node import run
from sme_ros.ros.base.topics import make
from sme_ros.ros.base.workers import Worker, WorkerError
from sme_ros.ros.markers.poses import CameraMarkers
from sme_ros.ros.pose.jobs import ViewSolver, options_of
from sme_ros.ros.pose.object_node import ObjectNode
from sme_ros.ros.pose.pictures import PosePictures
from sme_ros.ros.pose.rig_inputs import RigInputs
from sme_ros.ros.pose.settings import ViewsSettings
from sme_ros.status import InputError

_GRACE = 5.0
"""Seconds past the deadlines after which the solver process counts as hung."""

_Solved = tuple[FusedFrame, list[Inverse | None]]


class ViewsNode(ObjectNode[ViewsSettings]):
    """One thread takes each moment's images, has a worker process solve them, and publishes."""

    def __init__(self) -> None:
        super().__init__("views_node", ViewsSettings)
        self._pictures = PosePictures(self, self.models, overlay=False, up=(0, 0, 1))
        self._painter, self._markers = (
            CameraMarkers(),
            self.advertise(MarkerArray, "camera_markers"),
        )
        self._inputs: RigInputs | None = None
        self.health.track(["objects moved"], rates=["frames published"])
        self.create_service(Trigger, "~/reset", self._on_reset)
        try:
            self._rig, sources = self.settings.rig()
            fusion = ViewFusion(self._rig, self.settings.policy(), self.settings.max_objects)
            fusion.check(self.estimator)
        except InputError as error:
            self.health.condition("rig", f"no cameras: {error}", level=ERROR)
            return
        self._inputs = RigInputs(self, self._rig, sources)
        worker = self.create_worker(partial(ViewSolver, fusion, self.estimator))
        self.in_background(self._serve, self._inputs, worker)

    def close(self) -> None:
        if self._inputs:
            self._inputs.close()
        self._pictures.close()
        super().close()

    def _on_reset(self, _: Trigger.Request, response: Trigger.Response) -> Trigger.Response:
        if self._inputs:
            self._inputs.reset()
        response.success, response.message = True, "every object's views are forgotten"
        return response

    def _serve(self, inputs: RigInputs, worker: Worker[ViewSolver]) -> None:
        with suppress(InputError, WorkerError):  # a call will meet the same error, and report it
            worker.start()
        while True:
            with self.log_exceptions():
                if (taken := inputs.take()) is None:
                    return
                group, resets = taken
                solved = self._solve(worker, group, resets)
                if resets == inputs.resets:
                    self._publish(group, *solved)
                else:
                    self.health.count("images dropped at a reset", len(group))

    def _solve(
        self, worker: Worker[ViewSolver], group: Sequence[LocatedCapture], resets: int
    ) -> _Solved:
        estimator, invert = self.estimator, self.settings.inverse
        solves = 2 * sum(len(located.capture.detections) for located in group)
        timeout = estimator.deadline and solves * estimator.deadline + _GRACE
        try:
            arguments = group, resets, options_of(estimator), invert
            return worker.call(ViewSolver.solve, *arguments, timeout=timeout)
        except (InputError, WorkerError) as error:
            frame = FusedFrame.refused(group, f"{error}; the kept views may be lost")
            return frame, [None] * len(frame.objects)

    def _publish(
        self, group: Sequence[LocatedCapture], frame: FusedFrame, inverses: list[Inverse | None]
    ) -> None:
        for kind, text in frame.incidents:
            self.health.event(kind, text)
        for kind, number in frame.counts.items():
            self.health.count(kind, number)
        estimates = [each.estimate for each in frame.objects]
        for estimate in estimates:
            self.account(estimate)
            if estimate.result is not None:
                self.record_solve(estimate.result.solve_time, self.settings.deadline)
        reports = list(map(partial(fused_report_message, make), frame.objects, inverses))
        message = self.outputs.publish(header_message(make, frame.stamp, self._rig.frame), reports)
        self.health.count("frames published")
        self._pictures.show(message, "the results are in no camera's frame", estimates)
        if self._markers.get_subscription_count():
            self._markers.publish(self._painter.draw(message.header, group, frame))


def main(args: list[str] | None = None) -> int:
    return run(ViewsNode, args)
