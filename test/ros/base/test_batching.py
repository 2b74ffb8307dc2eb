"""A fast input is taken in batches, with no message lost or out of order."""

import pytest

pytest.importorskip("rclpy")
pytest.importorskip("psutil")

from rclpy.qos import QoSProfile
from std_msgs.msg import Int32
from support.ros import wait_until

from sme_ros.ros.base import topics
from sme_ros.ros.base.diagnostics import Health


@pytest.mark.parametrize("can_take", [True, False], ids=["in batches", "by the executor"])
def test_a_burst_arrives_whole_and_in_order(graph, monkeypatch, can_take):
    if not can_take:
        monkeypatch.setattr(topics, "take_waiting", lambda _: None)
    node, received, batches, qos = graph.node, [], [], QoSProfile(depth=1000)
    topic = f"burst_{can_take}"
    stream = topics.Input(
        node,
        Health(node.get_logger()),
        [Int32],
        topic,
        lambda message: received.append(message.data),
        qos,
        max_bytes=100,
        on_loss=None,
        on_burst=lambda: None,
        follow_reliability=False,
    )
    timer = node.create_timer(0.02, lambda: stream.is_batching and batches.append(stream.drain()))
    publisher = node.create_publisher(Int32, topic, qos)
    wait_until(publisher.get_subscription_count)
    for number in range(500):
        publisher.publish(Int32(data=number))
    wait_until(lambda: len(received) == 500 and not stream.is_batching)
    node.destroy_timer(timer)
    assert received == list(range(500))
    assert (sum(batches) > 0) == can_take
