"""What sysid_node publishes for good input, and how it restarts, resets and resumes."""

import json
import math
import time
from dataclasses import replace

import pytest

pytest.importorskip("rclpy")
pytest.importorskip("psutil")

from support.ros_rigs import CONFIG, bounds_parameters, status, sysid_rig
from visualization_msgs.msg import MarkerArray

from sme_ros.demo.scene import PENDULUM_TRUTH, PENDULUM_WITH_PAYLOAD, simulate_pendulum
from sme_ros.io.messages import header_message, stamp_ns, to_ellipsoid
from sme_ros.io.sysid.messages import sample_message
from sme_ros.io.tables.times import SECOND
from sme_ros.msg import LinearBounds, ParameterSet, Sample
from sme_ros.ros.base.topics import latched, make, sensor_data

RUN = list(simulate_pendulum(3000, start_time=1, changes={1000: PENDULUM_WITH_PAYLOAD}))
BEFORE_PAYLOAD, WITH_PAYLOAD = RUN[:1000], RUN[1000:]


@pytest.fixture(scope="module")
def running(graph):
    with sysid_rig(graph) as rig:
        yield rig


@pytest.fixture
def rig(running):
    running.reset()
    return running


def test_the_pendulum_is_bounded_under_the_header_of_its_newest_sample(rig):
    markers = rig.node.inbox(MarkerArray, "parameter_markers")
    for step, sample in enumerate(BEFORE_PAYLOAD):
        message = sample_message(make, sample)
        stamp = 1_700_000_000 * SECOND + step * SECOND // 100 + 123
        message.header = header_message(make, stamp, "hinge")
        rig.states.publish(message)
    result = rig.after(1000)
    assert bounds_parameters(result, PENDULUM_TRUTH)
    assert result.header == message.header
    assert (result.model, result.names) == ("pendulum", ["damping", "gain", "gravity"])
    assert result.constraints_kept <= 40
    assert markers.wait().markers
    assert rig.node.inbox(ParameterSet, "parameter_set", latched()).wait().samples_seen == 1000


def test_results_repeat_while_no_sample_comes(rig):
    rig.send(BEFORE_PAYLOAD[:300])
    first, count = rig.after(300), len(rig.results.messages)
    assert rig.results.wait(since=count + 3) == first


def test_an_empty_set_is_held_with_the_last_good_one_until_a_reset(rig):
    last_good = rig.node.inbox(ParameterSet, "last_good_set", latched())
    rig.send(BEFORE_PAYLOAD)
    good = rig.after(1000)
    rig.send(WITH_PAYLOAD[:1000])
    empty = rig.result(lambda result: status(result) == "EMPTY")
    assert 11 <= stamp_ns(empty.empty_time) / SECOND <= 21
    rig.send(WITH_PAYLOAD[1000:1100])
    held = rig.after(2100)
    assert (status(held), held.resets) == ("EMPTY", good.resets)
    assert stamp_ns(last_good.wait().end_time) >= stamp_ns(good.end_time)
    assert status(last_good.wait()) == "BOUNDED"
    rig.node.says("EMPTY")

    fresh = rig.reset()
    assert (status(fresh), fresh.resets) == ("UNBOUNDED", good.resets + 1)
    rig.send(WITH_PAYLOAD[1100:])
    assert bounds_parameters(rig.after(900), PENDULUM_WITH_PAYLOAD)


def test_a_payload_is_detected_and_learned_again(graph):
    with sysid_rig(graph, on_empty="restart") as rig:
        rig.send(BEFORE_PAYLOAD)
        rig.after(1000)
        rig.send(WITH_PAYLOAD[:1000])
        rig.results.wait(lambda result: status(result) == "EMPTY")
        rig.send(WITH_PAYLOAD[1000:])
        result = rig.result(lambda result: stamp_ns(result.end_time) > 30.985 * SECOND)
        assert bounds_parameters(result, PENDULUM_WITH_PAYLOAD)
        assert not to_ellipsoid(result.ellipsoid).contains(PENDULUM_TRUTH)
        assert result.resets == 1
        assert stamp_ns(result.empty_time) <= stamp_ns(result.start_time)


def test_results_for_a_controller_and_a_budget_that_changes(graph):
    asked = {"functions": "gain - 2*damping; gravity", "normals": "-gain", "predict": True}
    with sysid_rig(graph, **asked) as rig:
        answers = rig.node.inbox(LinearBounds, "linear_bounds", latched())
        rig.send(RUN[:500])
        header = rig.after(500).header
        bounds = answers.wait(lambda message: message.header == header)
        assert bounds.functions == ["gain - 2*damping", "gravity"]
        assert 0 < bounds.lower[0] < 1.2 < bounds.upper[0] < 3
        assert (list(bounds.normals), -2 < bounds.offsets[0] < -1) == ([0, -1, 0], True)
        assert bounds.predicted == ["next(angle)", "next(velocity)"]
        ends = zip(bounds.predicted_lower, RUN[500].state, bounds.predicted_upper, strict=True)
        assert all(lower < state < upper < lower + 0.3 for lower, state, upper in ends)

        rig.node.set(max_outliers=2, effort="tight")
        assert (rig.after(0).outliers_tolerated, rig.after(0).resets) == (2, 1)
        rig.send([*RUN[500:700], replace(RUN[700], state=(0, 50)), *RUN[701:1000]])
        assert bounds_parameters(rig.after(500), PENDULUM_TRUTH)


def test_no_sample_of_a_best_effort_kilohertz_stream_is_lost_while_solving(graph):
    with sysid_rig(graph, qos=sensor_data(), reliable=(), effort="tight", publish_rate=50) as rig:
        rig.node.wait_until(lambda: rig.send(RUN[:1]) or rig.results.messages[-1].samples_seen)
        start = time.monotonic()
        for step, sample in enumerate(list(simulate_pendulum(3000, start_time=1))[1:]):
            time.sleep(max(0, start + step / 1000 - time.monotonic()))
            rig.send([sample])
        assert bounds_parameters(rig.after(3000), PENDULUM_TRUTH)


def test_commands_at_a_lower_rate_on_their_own_topic(graph):
    def euler_run():
        angle, velocity = 1.0, 0.0
        for step in range(600):
            if step % 5 == 0:
                (torque,) = RUN[step].input
            yield replace(RUN[step], state=(angle, velocity), input=(torque,))
            acceleration = 2 * torque - 0.4 * velocity - 9.81 * math.sin(angle)
            angle, velocity = angle + 0.01 * velocity, velocity + 0.01 * acceleration

    run = list(euler_run())
    with sysid_rig(graph, use_commands=True, command_latency=0) as rig:
        commands = rig.node.publisher(Sample, "commands")
        for sample in run[::5]:
            commands.publish(sample_message(make, replace(sample, state=())))
        rig.node.diagnosis(lambda report: report["commands received"] == 120)
        rig.send(replace(sample, input=()) for sample in run)
        assert bounds_parameters(rig.after(599), PENDULUM_TRUTH)


def test_the_state_outlives_a_kill_and_ctrl_c_but_serves_no_other_model(graph, tmp_path):
    state = tmp_path / "state.json"
    with sysid_rig(graph, state_file=state, save_period=0.01) as rig:
        rig.send(BEFORE_PAYLOAD[:300])
        saved = rig.after(300)
        saves = rig.node.diagnosis(lambda report: report["samples received"] == 300)["saves"]
        rig.send(BEFORE_PAYLOAD[300:301])
        rig.node.diagnosis(lambda report: report["saves"] > saves)
        rig.send(BEFORE_PAYLOAD[301:600])
        rig.node.kill()

    with sysid_rig(graph, state_file=state, save_period=3600) as rig:
        resumed = rig.results.wait()
        assert 300 <= resumed.samples_seen <= 600
        assert bounds_parameters(resumed, PENDULUM_TRUTH)
        assert resumed.start_time == saved.start_time
        rig.send(BEFORE_PAYLOAD[600:])
        total = rig.after(resumed.samples_seen + 400).samples_seen

    text = state.read_text()
    assert json.loads(text)["samples_seen"] == total
    other = CONFIG / "dfki_pendulum.yaml"
    with sysid_rig(graph, model_file=other, state_file=state, save_period=0.01) as rig:
        rig.node.says("saved for another model")
        rig.send(BEFORE_PAYLOAD[:10])
        rig.after(10)
    assert state.read_text() == text
