"""After each fault sysid_node lives, has named the cause, and serves the next good message."""

import math
import random
from dataclasses import replace

import pytest

pytest.importorskip("rclpy")
pytest.importorskip("psutil")

from rosgraph_msgs.msg import Clock
from sensor_msgs.msg import JointState
from std_srvs.srv import Trigger
from support.ros_rigs import CONFIG, bounds_parameters, status, sysid_rig

from sme_ros.demo.scene import PENDULUM_TRUTH, simulate_pendulum
from sme_ros.io.messages import time_message
from sme_ros.io.sysid.messages import joint_state_message, sample_message
from sme_ros.io.tables.times import SECOND
from sme_ros.model.samples import JointSample
from sme_ros.msg import Sample
from sme_ros.ros.base.topics import make
from sme_ros.solvers import check_solver
from sme_ros.status import InputError

RUN = list(simulate_pendulum(600, start_time=1))
FIRST, NEXT, REST = RUN[:300], RUN[300], RUN[300:]


@pytest.fixture(scope="module")
def running(graph):
    # Its simulated clock stands still throughout.
    with sysid_rig(graph, use_sim_time=True) as rig:
        yield rig


@pytest.fixture
def rig(running):
    running.reset()
    return running


@pytest.mark.parametrize(
    ("fault", "words"),
    [
        (replace(NEXT, state=(math.nan, 0)), "angle is nan"),
        (replace(NEXT, input=(math.inf,)), "torque is inf"),
        (replace(NEXT, bound=(-1,)), "bound must be positive"),
        (replace(NEXT, state=(1, 2, 3)), "3 values, not 2"),
        (replace(NEXT, state_names=("angle", "angle")), "a name twice"),
        (replace(NEXT, state=[0] * 10_000), "past the size limit of 65536"),
        (FIRST[-1], "came again"),
        (FIRST[100], "came late"),
        (replace(NEXT, time=0), "no stamp"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_one_bad_sample(rig, fault, words):
    rig.send([*FIRST, fault, *REST])
    assert bounds_parameters(rig.after(600), PENDULUM_TRUTH)
    rig.node.says(words)


def test_a_looping_bag_and_a_gap(rig):
    rig.send([*FIRST, *FIRST, *REST[100:]])
    assert bounds_parameters(rig.after(800), PENDULUM_TRUTH)
    rig.node.says("time jumped back by 2.99 s")
    rig.node.says("a step of 1.01 s")


def test_no_equation_spans_a_message_that_was_not_decoded(rig):
    """The model allows the step from FIRST to REST, but the message between had another torque."""
    rig.send([*FIRST, replace(NEXT, state=[0] * 10_000), replace(NEXT, state=(0, 50))])
    result = rig.after(301)
    assert bounds_parameters(result, PENDULUM_TRUTH)
    assert result.end_time == time_message(make, 3_990_000_000)


def test_commands_on_another_clock_are_named(graph):
    with sysid_rig(graph, use_commands=True) as rig:
        commands = rig.node.publisher(Sample, "commands")
        for sample in RUN[:100]:
            commands.publish(sample_message(make, replace(sample, state=())))
            rig.send([replace(sample, time=sample.time + 1.7e9, input=())])
        rig.node.says("the two topics use different clocks")
        assert {status(result) for result in rig.results.messages} == {"UNBOUNDED"}
        assert "command_latency" not in rig.node.log


def test_a_paused_clock(rig):
    clock, now = rig.node.publisher(Clock, "clock"), Clock(clock=time_message(make, SECOND))
    rig.node.wait_until(lambda: clock.publish(now) or "the clock is paused" in rig.node.log)
    rig.send(FIRST)
    assert bounds_parameters(rig.after(300), PENDULUM_TRUTH)


def test_a_reset_voids_the_solve_in_progress(rig):
    (worker,) = rig.node.workers
    rig.send(FIRST)
    resets = rig.after(300).resets
    worker.suspend()
    since = len(rig.results.messages)
    rig.send(REST)
    rig.results.wait(since=since + 3)
    assert rig.node.call(Trigger, "reset").success
    worker.resume()
    assert rig.after(0).resets == resets + 1
    assert {result.samples_seen for result in rig.results.messages[since:]} == {300, 0}


def test_a_killed_worker_is_replaced(rig):
    (worker,) = rig.node.workers
    worker.kill()
    rig.reset()
    rig.node.says("a solver process ended")
    rig.send(FIRST)
    assert bounds_parameters(rig.after(300), PENDULUM_TRUTH)


def test_a_model_that_does_not_fit_the_settings_is_named(graph):
    with sysid_rig(graph, model_file=CONFIG / "multiarm_pendulum.yaml", use_commands=True) as rig:
        result = rig.results.wait()
        assert status(result) == "INVALID"
        assert "commands need a model with inputs" in result.status.reason
        assert not rig.node.call(Trigger, "reset").success


def test_joints_permuted_mid_stream_beside_another_publisher(graph):
    shuffle = random.Random(0).shuffle
    with sysid_rig(graph, input="joint_states") as rig:
        gripper = rig.node.publisher(JointState, "joint_states")
        gripper.publish(joint_state_message(make, JointSample(1, ["finger"], [0])))
        rig.node.says("a message had the joints: finger")
        for sample in RUN:
            joints = [("pendulum", *sample.state, *sample.input), ("a", 1, 2, 3), ("b", 4, 5, 6)]
            shuffle(joints)
            columns = zip(*joints, strict=True)
            rig.states.publish(joint_state_message(make, JointSample(sample.time, *columns)))
            gripper.publish(joint_state_message(make, JointSample(sample.time, ["finger"], [0])))
        assert bounds_parameters(rig.after(600), PENDULUM_TRUTH)


def test_a_deadline_overrun_an_unwritable_state_and_mosek_without_a_licence(graph, tmp_path):
    try:
        check_solver("mosek")
    except InputError:
        solver = "mosek"
    else:
        solver = "native"
    (tmp_path / "file").touch()
    state = {"state_file": tmp_path / "file/state.json", "save_period": 0.1}
    with sysid_rig(graph, solver=solver, effort="tight", deadline=1e-5, **state) as rig:
        rig.send(FIRST)
        result = rig.after(300)
        assert status(result) == "UNBOUNDED" or bounds_parameters(result, PENDULUM_TRUTH)
        rig.node.says("the state was not saved")
        assert "overran its deadline" in rig.node.log
        assert solver == "native" or "native solver in place of mosek" in rig.node.log
        rig.send(REST)
        assert status(rig.after(600)) in ("BOUNDED", "UNBOUNDED")
