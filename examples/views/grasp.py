"""Wait until the box is proved to be within its tolerance, and only then grasp it.

Run it beside views_node or pose_node; docs/views.md has the commands. It prints where an arm
would move.
"""

import rclpy
from rclpy.node import Node
from rclpy.task import Future
from rclpy.time import Time

from sme_ros.msg import PoseReports

MAX_AGE = 1.0
"""Seconds. A yes is about the moment of its images."""


class Grasper(Node):
    def __init__(self) -> None:
        super().__init__("grasper")
        self.done = Future()
        self.create_subscription(PoseReports, "pose_reports", self.consider, 1)

    def consider(self, message: PoseReports) -> None:
        age = (self.get_clock().now() - Time.from_msg(message.header.stamp)).nanoseconds / 1e9
        box = next((each for each in message.objects if each.bounds.model == "box"), None)
        if box is None:
            print("waiting: no box is in sight")
        elif not box.verdict.stated:
            print(f"waiting: {box.bounds.status.reason or 'the box has no tolerance'}")
        elif not box.verdict.within:
            axis, shortfall = box.verdict.axis, box.verdict.shortfall
            print(f"waiting: {axis} falls short by {shortfall:.3f}. {box.bounds.status.reason}")
        elif abs(age) > MAX_AGE:
            print(f"waiting: that yes is {age:.1f} s old")
        elif not self.done.done():
            at, error = box.verdict.center, max(box.verdict.position_error)
            place = f"{at.x:.4f} {at.y:.4f} {at.z:.4f} in {message.header.frame_id}"
            print(f"grasp at {place}, within {error:.4f} m along each axis")
            self.done.set_result(True)


if __name__ == "__main__":
    rclpy.init()
    grasper = Grasper()
    rclpy.spin_until_future_complete(grasper, grasper.done)
