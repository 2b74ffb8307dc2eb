"""sysid_node with the model of an arm."""

import numpy as np
import pytest

pytest.importorskip("rclpy")
pytest.importorskip("psutil")
pytest.importorskip("pinocchio")

from support.arms import BLOCK, BOX, URDF, columns, simulated, still_poses, sweep, write_table
from support.ros_rigs import SysidRig
from support.shared import ROOT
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


def test_warnings_and_the_age_of_a_result_reach_its_reason_and_the_diagnostics(graph, tmp_path):
    arm, model = simulated(), tmp_path / "arm.yaml"
    text = (ROOT / "test" / "samples" / "arm.yaml").read_text()
    model.write_text(text.replace("warnings: []", "warnings: [the elbow is doubtful]"))
    with graph.start("sysid_node", reliable=["joint_states"], model_file=model) as node:
        rig = SysidRig(node, "joint_states")
        payloads = node.inbox(Payload, "payload", latched())
        near, far = (still_poses(np.full((1, 6), angle)) for angle in (0.3, 2.5))
        for sample in arm.log(near, 1, BLOCK, rate=50) + arm.log(far, 3, start=2, rate=50):
            rig.states.publish(joint_state_message(make, sample))
        payload = payloads.wait(lambda message: "4.0 s old" in message.status.reason)
        summary = node.diagnosis(lambda status: "4.0 s old" in status.message).message
        payloads.wait(lambda message: "s of real time" in message.status.reason)
    assert payload.mass_lower < BLOCK.mass < payload.mass_upper < 4
    for said in (payload.status.reason, summary):
        assert "out of the baseline's range" in said
        assert "`sme baseline` warned that the elbow is doubtful" in said
