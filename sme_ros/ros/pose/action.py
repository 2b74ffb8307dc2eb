"""The action `wait_for_pose`: wait until an object's pose is proved to be within a tolerance."""

import itertools
import math
import time
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from geometry_msgs.msg import PointStamped, PoseStamped
from rclpy.action import ActionServer, CancelResponse
from rclpy.task import Future
from std_msgs.msg import Header

from sme_ros.action import WaitForPose
from sme_ros.io.drawing import rounded_up
from sme_ros.io.pose.messages import geometry_message, pose_message, verdict_message
from sme_ros.pose.objects import ObjectModel
from sme_ros.ros.base.node import MonitoredNode
from sme_ros.ros.base.topics import SILENCE, make
from sme_ros.ros.pose.queries import PoseQuery, Reply, joined, model_named, tolerance_for
from sme_ros.status import InputError

Result, Feedback = WaitForPose.Result, WaitForPose.Feedback

_NO_REPLY = Reply(query=0, instance=0, reason="")
_CHECK_PERIOD = 0.02
_FEEDBACK_PERIOD = 0.5
_OUT_OF_VIEW = 0.5
"""Seconds of images without the object after which it counts as not seen."""
_MAX_GOALS = 32
"""Each goal costs a verdict, or in views_node a solve, in every frame."""


@dataclass
class _Wait:
    """One goal, for which an image counts if it is stamped `after` this.

    `early` is the last stamp that did not count. `last_image` is the monotonic time of the last
    frame that did, and `sighting` is the last reply with its header and its monotonic time.
    """

    query: PoseQuery
    after: int
    early: int | None = None
    last_image: float | None = None
    sighting: tuple[Reply, Any, float] = (_NO_REPLY, Header(), -math.inf)

    def outcome(self) -> tuple[int, str]:
        """Return the outcome so far, and the words for it."""
        reply, _, seen = self.sighting
        if reply.within:
            millimetres, degrees = 1000 * max(reply.errors[:3]), math.degrees(reply.errors[3])
            text = f"proved to +/-{rounded_up(millimetres)} mm and +/-{rounded_up(degrees)} deg"
            return Result.WITHIN_TOLERANCE, joined(text, reply.reason)
        if self.last_image is None:
            return Result.NO_IMAGES, f"no image taken after the goal has come{self._hint()}"
        if (silence := time.monotonic() - self.last_image) > SILENCE:
            return Result.NO_IMAGES, f"the last image came {silence:.1f} s ago"
        if self.last_image - seen > _OUT_OF_VIEW:
            instance = "" if self.query.instance is None else f" {self.query.instance}"
            return Result.NOT_SEEN, f"{self.query.model}{instance} is not in the images"
        if reply.verdict is None:
            return Result.INVALID, reply.reason
        return Result.OVER_TOLERANCE, joined(str(reply.verdict), reply.reason)

    def result(self, preface: str) -> Any:
        (outcome, text), (reply, header, _) = self.outcome(), self.sighting
        return _result(outcome, f"{preface}: {text}" if preface else text, reply, header)

    def feedback(self) -> Any:
        (outcome, text), (reply, header, _) = self.outcome(), self.sighting
        feedback = Feedback(outcome=outcome, message=text)
        if outcome == Result.OVER_TOLERANCE:
            verdict = verdict_message(make, reply.verdict)
            feedback.axis, feedback.shortfall = verdict.axis, verdict.shortfall
            if reply.look_from is not None:
                point = geometry_message(make, "Point", reply.look_from)
                feedback.look_from = PointStamped(header=header, point=point)
        return feedback

    def _hint(self) -> str:
        if self.early is None:
            return ""
        return (
            f". The last one is stamped {(self.after - self.early) / 1e9:.3g} s before it: check "
            "the camera's clock and use_sim_time, and that the clock is not paused"
        )


class PoseAction:
    """Each goal is a coroutine of the executor. Any thread may call `queries` and `observe`.

    `image_time` returns a stamp such that an image with a later one was taken from now on.
    """

    def __init__(
        self, node: MonitoredNode, models: Mapping[str, ObjectModel], image_time: Callable[[], int]
    ) -> None:
        self._node, self._models, self._image_time = node, models, image_time
        self._waits: dict[int, _Wait] = {}
        self._ids = itertools.count(1)
        self._tick: Any = None
        self._timer = node.every(_CHECK_PERIOD, self._on_timer)
        self._closing = False
        ActionServer(
            node,
            WaitForPose,
            "wait_for_pose",
            self._execute,
            cancel_callback=lambda _: CancelResponse.ACCEPT,
        )

    def queries(self, stamp: int) -> list[PoseQuery]:
        """Return the queries of the goals for which an image with this stamp counts."""
        waits = list(self._waits.values())
        for wait in waits:
            if stamp <= wait.after:
                wait.early = stamp
        return [wait.query for wait in waits if stamp > wait.after]

    def observe(self, header: Any, queries: Sequence[PoseQuery], replies: Sequence[Reply]) -> None:
        """Take a frame's replies to the queries that were put to it."""
        for query in queries:
            if (wait := self._waits.get(query.id)) is None or wait.sighting[0].within:
                continue
            now, own = time.monotonic(), [reply for reply in replies if reply.query == query.id]
            if own:
                best = min(own, key=lambda reply: (not reply.within, max(reply.errors[:3])))
                wait.sighting = best, header, now
            wait.last_image = now

    def abort_all(self) -> None:
        """End every goal, and give the executor, which must still spin, the time to say so."""
        self._closing, limit = True, time.monotonic() + 1.0
        had_goals = bool(self._waits)
        while self._waits and time.monotonic() < limit:
            time.sleep(_CHECK_PERIOD)
        if had_goals:
            time.sleep(0.2)

    async def _execute(self, handle: Any) -> Any:
        try:
            wait = self._wait_for(handle.request)
        except InputError as error:
            handle.abort()
            return _result(Result.INVALID, str(error), _NO_REPLY, Header())
        self._waits[wait.query.id] = wait
        try:
            return await self._follow(handle, wait)
        finally:
            del self._waits[wait.query.id]

    def _wait_for(self, goal: Any) -> _Wait:
        if not self._models:
            raise InputError("the node has no object models: see its log")
        if not goal.timeout > 0:
            raise InputError(f"the timeout must be positive, not {goal.timeout:g}")
        if len(self._waits) >= _MAX_GOALS:
            raise InputError(f"{_MAX_GOALS} goals are waiting already")
        model, after = model_named(self._models, goal.model), self._image_time()
        tolerance = tolerance_for(model, goal.position_tolerance, goal.angle_tolerance, goal.point)
        instance = None if goal.instance < 0 else goal.instance
        query = PoseQuery(next(self._ids), model.name, instance, tolerance, not goal.use_kept_views)
        return _Wait(query, after)

    async def _follow(self, handle: Any, wait: _Wait) -> Any:
        start = last_feedback = time.monotonic()
        while True:
            now = time.monotonic()
            if handle.is_cancel_requested:
                handle.canceled()
                return wait.result("canceled")
            if wait.sighting[0].within:
                handle.succeed()
                return wait.result("")
            if self._closing or now - start > handle.request.timeout:
                handle.abort()
                return wait.result("the node is shutting down" if self._closing else "timed out")
            if now - last_feedback > _FEEDBACK_PERIOD:
                handle.publish_feedback(wait.feedback())
                last_feedback = now
            await self._next_tick()

    def _next_tick(self) -> Any:
        if self._tick is None:
            self._tick = Future(executor=self._node.executor)
            if self._timer.is_canceled():
                self._timer.reset()
        return self._tick

    def _on_timer(self) -> None:
        tick, self._tick = self._tick, None
        if tick is None:
            self._timer.cancel()
        else:
            tick.set_result(None)


def _result(outcome: int, message: str, reply: Reply, header: Any) -> Any:
    return Result(
        outcome=outcome,
        message=message,
        instance=reply.instance,
        pose=PoseStamped(header=header, pose=pose_message(make, reply.pose)),
        position_error=geometry_message(make, "Vector3", reply.errors[:3]),
        angle_error=float(reply.errors[3]),
    )
