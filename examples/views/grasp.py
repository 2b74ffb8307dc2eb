"""Wait until the box is proved to be within its tolerance, and only then grasp it.

Run it beside views_node or pose_node; docs/acting.md has the commands. It prints where an arm
would move.
"""

import sys
from contextlib import suppress

import rclpy
from rclpy.action import ActionClient
from rclpy.executors import ExternalShutdownException

from sme_ros.action import WaitForPose


def print_feedback(message) -> None:
    look_from, advice = message.feedback.look_from, ""
    if look_from.header.frame_id:
        advice = f". Look from {numbers(look_from.point)}"
    print(f"waiting: {message.feedback.message}{advice}", flush=True)


def numbers(vector) -> str:
    return f"{vector.x:.4f} {vector.y:.4f} {vector.z:.4f}"


def main() -> int:
    node = rclpy.create_node("grasper")
    client = ActionClient(node, WaitForPose, "wait_for_pose")
    client.wait_for_server()

    # The goal gives no tolerance, so the one in the objects file applies, at its point `grasp`.
    sent = client.send_goal_async(WaitForPose.Goal(model="box", timeout=60.0), print_feedback)
    rclpy.spin_until_future_complete(node, sent)
    ended = sent.result().get_result_async()
    rclpy.spin_until_future_complete(node, ended)

    result = ended.result().result
    if result.outcome != WaitForPose.Result.WITHIN_TOLERANCE:
        print(f"no grasp: {result.message}")
        return 1
    place = f"{numbers(result.pose.pose.position)} in {result.pose.header.frame_id}"
    print(f"grasp at {place}, within {numbers(result.position_error)} m along x, y and z")
    return 0


if __name__ == "__main__":
    with suppress(KeyboardInterrupt, ExternalShutdownException):
        rclpy.init()
        sys.exit(main())
    sys.exit(130)
