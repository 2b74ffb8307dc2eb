"""sysid_node with the model of an arm."""

import numpy as np
import pytest

pytest.importorskip("rclpy")
pytest.importorskip("psutil")
pytest.importorskip("pinocchio")

from support.arms import BLOCK, BOX, URDF, columns, simulated, sweep, write_table
from support.ros_rigs import SysidRig
from visualization_msgs.msg import Marker, MarkerArray

from sme_ros.cli import main
from sme_ros.io.sysid.messages import joint_state_message
from sme_ros.msg import Payload
from sme_ros.ros.base.topics import latched, make


def test_the_payload_is_published_and_drawn_on_the_tool(graph, tmp_path):
    arm, model = simulated(), tmp_path / "arm.yaml"
    log = write_table(tmp_path / "empty.csv", columns(arm.log(sweep(0), 25, rate=50)))
    assert not main(f"baseline {log} --urdf {URDF} --frame tool0 -o {model}".split())
    settings = {"model_file": model, "payload_box": " ".join(map(str, BOX)), "publish_rate": 5}
    with graph.start("sysid_node", reliable=["joint_states"], **settings) as node:
        rig = SysidRig(node, "joint_states")
        payloads = node.inbox(Payload, "payload", latched())
        pictures = node.inbox(MarkerArray, "payload_markers")
        assert payloads.wait().mass_upper == np.inf
        for sample in arm.log(sweep(1, amplitude=0.8), 3, BLOCK, rate=50):
            rig.states.publish(joint_state_message(make, sample))
        stamp = rig.after(150).header.stamp
        payload = payloads.wait(lambda message: message.header.stamp == stamp)
        markers = pictures.wait(since=len(pictures.messages)).markers
    assert payload.header.frame_id == "tool0"
    assert 1.7 < payload.mass_lower < BLOCK.mass < payload.mass_upper < 2.3
    assert np.all((payload.center_lower < BLOCK.center) & (BLOCK.center < payload.center_upper))

    box, label = (marker for marker in markers if marker.action == Marker.ADD)
    assert (box.type, box.header.frame_id, box.frame_locked) == (Marker.CUBE, "tool0", True)
    top = box.pose.position.z + box.scale.z / 2
    assert (top, box.scale.z < 0.1) == (pytest.approx(payload.center_upper[2]), True)
    lower, _, upper, _ = label.text.split()
    assert float(lower) <= payload.mass_lower < payload.mass_upper <= float(upper)
