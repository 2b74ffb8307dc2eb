"""sysid_node with the model of an arm."""

import numpy as np
import pytest

pytest.importorskip("rclpy")
pytest.importorskip("psutil")
pytest.importorskip("pinocchio")

from sensor_msgs.msg import JointState
from support.arms import (
    BLOCK,
    BOX,
    URDF,
    Block,
    GearedArm,
    columns,
    simulated,
    sme,
    still_poses,
    sweep,
    with_pauses,
    write_table,
)
from support.ros_rigs import SysidRig
from support.shared import ROOT
from visualization_msgs.msg import Marker, MarkerArray

from sme_ros.cli import main
from sme_ros.io.sysid.messages import joint_state_message
from sme_ros.msg import Payload
from sme_ros.ros.base.topics import latched, make


def seconds(stamp):
    return stamp.sec + 1e-9 * stamp.nanosec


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


def test_a_known_mass_narrows_the_live_interval_and_a_saved_state_resumes(graph, tmp_path):
    arm, model = GearedArm(URDF.read_text(), "tool0", seed=1), tmp_path / "arm.yaml"
    training = with_pauses(sweep(1))
    empty = write_table(tmp_path / "empty.csv", columns(arm.log(training, 40, rate=40)))
    known = write_table(tmp_path / "known.csv", columns(arm.log(training, 40, Block(3.0), rate=40)))
    sme("baseline", empty, "--urdf", URDF, "--frame", "tool0", "--known", known, 3, "-o", model)
    work = arm.log(with_pauses(sweep(1001)), 30, BLOCK, rate=40)
    offline = sme("identify", write_table(tmp_path / "work.csv", columns(work)), "--model", model)[
        1
    ]
    settings = {"model_file": model, "state_file": tmp_path / "state.json", "publish_rate": 5}

    def masses(samples):
        """The interval of a new node, before and after these samples."""
        with graph.start("sysid_node", reliable=["joint_states"], **settings) as node:
            states = node.publisher(JointState, "joint_states")
            payloads = node.inbox(Payload, "payload", latched())
            first = payloads.wait()
            for sample in samples:
                states.publish(joint_state_message(make, sample))
            end = samples[-1].time - 0.04  # A result has the stamp of its last whole window.
            last = payloads.wait(lambda payload: seconds(payload.header.stamp) > end)
        return [(payload.mass_lower, payload.mass_upper) for payload in (first, last)]

    _, early = masses(work[:300])
    resumed, final = masses(work[300:])
    assert resumed == pytest.approx(early, abs=0.005)
    assert final == pytest.approx(offline["intervals"]["mass"], abs=0.01)
    assert early[0] < final[0] < BLOCK.mass < final[1] < early[1]
    assert np.ptp(final) < min(0.3, 0.8 * np.ptp(early))
