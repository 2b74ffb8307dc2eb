"""The reader, and the executor that stands in for it, lose no message and keep their order."""

import threading
from contextlib import nullcontext

import pytest

pytest.importorskip("rclpy")
pytest.importorskip("psutil")

from rclpy.qos import QoSProfile
from std_msgs.msg import Int32
from support.ros import wait_until

from sme_ros.ros.base import reader, topics
from sme_ros.ros.base.diagnostics import Health


@pytest.mark.parametrize("missing", ["nothing", "take_message", "WaitSet"])
def test_a_burst_arrives_whole_and_in_order(graph, monkeypatch, missing):
    """An rclpy that lacks one of the private calls leaves the input to the executor."""
    if missing == "take_message":
        monkeypatch.setattr(topics, "take_waiting", lambda _: None)
    elif missing == "WaitSet":
        monkeypatch.setattr(reader, "rclpy_implementation", object())
    node, received, threads, qos = graph.node, [], set(), QoSProfile(depth=1000)

    def handle(message):
        received.append(message.data)
        threads.add(threading.current_thread())

    serving, topic = reader.Reader(node, nullcontext), f"burst_without_{missing}"
    serving.group.paused = True  # The harness's executor spins already.
    options = {"max_bytes": 100, "on_loss": None, "batched": True, "follow_reliability": False}
    topics.Input(node, Health(node.get_logger()), serving, [Int32], topic, handle, qos, **options)
    with serving.running():
        publisher = node.create_publisher(Int32, topic, qos)
        wait_until(publisher.get_subscription_count)
        for number in range(500):
            publisher.publish(Int32(data=number))
        wait_until(lambda: len(received) == 500)
    assert received == list(range(500))
    assert (threads == {graph.thread}) == (missing != "nothing")
