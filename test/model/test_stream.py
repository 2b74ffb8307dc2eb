"""Faults in a stream are counted, and never become an equation."""

import math
import pickle
from dataclasses import replace

import numpy as np
import pytest
from support.shared import shared
from support.systems import Command, equations_of, residuals, shipped

from sme_ros.demo.scene import PENDULUM_TRUTH, simulate_pendulum
from sme_ros.io.sysid.logs import read_log
from sme_ros.model.samples import CAUSES, JointSample, Sample
from sme_ros.model.stream import EquationStream
from sme_ros.model.system import SystemModel
from sme_ros.status import InputError

# Each equation shows what it was made from: the regressor is (x, y, u), and the target next(x).
PROBE = SystemModel(
    states=["x", "y"],
    inputs=["u"],
    parameters=["a", "b", "c"],
    dynamics=["next(x) = a*x + b*y + c*u"],
    period=1,
    bound=1,
    joints={"x": "arm/hip/position", "y": "knee/velocity", "u": "knee/effort"},
)


def sample(time, **fields):
    return Sample(time, **{"state": [time, -time], "input": [10 * time]} | fields)


def transitions(messages, model=PROBE, **settings):
    equations, tally = equations_of(model, messages, **settings)
    assert set(tally.counts) == set(tally.details) <= set(CAUSES)
    if equations is None:
        return [], tally
    return np.hstack([equations.regressors[:, 0], equations.targets]).tolist(), tally


def steps_from(*times):
    return [[t, -t, 10 * t, t + 1] for t in times]


@pytest.mark.parametrize(
    ("times", "starts", "counts"),
    [
        ([0, 1, 2], [0, 1], {}),
        ([1, 2, 4, 5], [1, 4], {"gap": 1}),
        ([1, 2, 2.5, 3.5], [1, 2.5], {"gap": 1}),
        ([1, 2, 4, 6, 7], [1, 6], {"gap": 2, "short_run": 1}),
        ([1, 2, 2, 3], [1, 2], {"repeated_stamp": 1}),
        ([5, 6, 1, 7], [5, 6], {"late": 1}),
        ([5, 6, 1], [5], {"late": 1}),
        ([1, 2, 4, 3, 5], [1, 4], {"gap": 1, "late": 1}),
        ([5, 6, 0, 0, 7, 8], [5, 7], {"zero_stamp": 2}),
        ([0, 0, 0], [], {"zero_stamp": 2, "short_run": 1}),
        ([1, 2, 3, 1, 2, 3], [1, 2, 1, 2], {"time_jump": 1}),
        ([1, 2, 1e9, 3, 4], [1, 3], {"gap": 1, "time_jump": 1, "short_run": 1}),
    ],
)
def test_stamps(times, starts, counts):
    made, tally = transitions(map(sample, times))
    assert made == steps_from(*starts)
    assert tally.counts == counts


@pytest.mark.parametrize(
    ("bad", "cause"),
    [
        (sample(2.5, state=[1, math.nan]), "y is nan"),
        (sample(2.5, input=[math.inf]), "u is inf"),
        (Sample(math.nan, [1, 2], [3]), "stamp is nan"),
        (sample(2.5, state=[1]), "state has 1 values, not 2"),
        (sample(2.5, input=[]), "input has 0 values, not 1"),
        (sample(2.5, state_names=["x", "z"]), "lacks 'y'"),
        (sample(2.5, state_names=["x", "x"]), "twice"),
        (sample(2.5, state=["one", 2]), "could not convert"),
        (sample(2.5, bound=[0]), "positive"),
        (sample(2.5, bound=[1, 2]), "one number"),
        (JointSample(2.5, ["arm/hip", "knee"], [1]), "2 joints, but 1 values of position"),
        (JointSample(2.5, ["knee", "knee"], velocity=[1, 2]), "named twice"),
        (JointSample(2.5, ["knee"], effort=[math.nan]), "effort of knee is nan"),
    ],
)
def test_a_bad_message_is_named_and_the_next_is_served(bad, cause):
    made, tally = transitions([sample(1), sample(2), bad, sample(3), sample(4)])
    assert made == steps_from(1, 3)
    assert tally.counts == {"invalid": 1}
    assert cause in tally.details["invalid"]


def test_names_in_any_order_among_others():
    named = Sample(1, np.array([-1, 99, 1]), [10], state_names=["y", "z", "x"], input_names=["u"])
    assert transitions([named, sample(2)])[0] == steps_from(1)


def test_a_samples_bound_is_that_of_the_equation_that_ends_there():
    samples = list(simulate_pendulum(4))
    samples[1], samples[2] = replace(samples[1], bound=[2]), replace(samples[2], bound=[3, 4])
    equations, _ = equations_of(shipped("pendulum"), samples)
    assert equations.bounds.tolist() == [[2, 2], [3, 4], [0.1, 0.1]]


def joints(t):
    return JointSample(t, ["arm/hip", "knee"], [t, math.nan], [0, -t], [0, 10 * t])


def test_joints_permuted_mid_stream_beside_another_publisher():
    permuted = JointSample(2, ["knee", "wheel", "arm/hip"], [0, 0, 2], [-2, 0, 0], [20, 0, 0])
    made, tally = transitions([joints(1), JointSample(7, ["wheel"], [0]), permuted, joints(3)])
    assert made == steps_from(1, 2)
    assert tally.counts == {"other_joints": 1}


def test_joints_from_several_publishers_are_merged_only_when_close_in_time():
    def hip(t):
        return JointSample(t, ["arm/hip"], [t])

    def knee(t, delay=0.1):
        return JointSample(t + delay, ["knee"], velocity=[-t], effort=[10 * t])

    messages = [hip(1), knee(1), knee(2), hip(2), hip(3), hip(4), knee(4), hip(5), knee(5)]
    made, tally = transitions([*messages, hip(6), knee(6, delay=0.9)])
    assert made == steps_from(1, 4)
    assert tally.counts == {"incomplete": 3, "gap": 1}


def test_an_empty_field_is_named_if_the_model_needs_it():
    bare = [JointSample(t, ["arm/hip", "knee"], [t, t], effort=[0, 0]) for t in (1, 2, 3)]
    made, tally = transitions(bare)
    assert not made
    assert "lacked knee/velocity" in tally.details["incomplete"]
    sources = {**PROBE.joints, "y": "knee/position"}
    assert len(transitions(bare, replace(PROBE, joints=sources))[0]) == 2


def test_joint_states_need_the_models_joints():
    _, tally = transitions([joints(1)], replace(PROBE, joints={}))
    assert "`joints` does not say where x is" in tally.details["invalid"]


def test_a_real_bag_of_joint_states():
    pytest.importorskip("rosbags")
    path = shared("data/bags/abitobot_jazzy/rosbag")
    messages = [record.sample for record in read_log(path, PROBE)]
    joint = messages[0].name[-1]
    model = SystemModel(
        states=["q", "v"],
        parameters=["one"],
        dynamics=["q' = one*v"],
        max_step=0.2,
        window=0.5,
        joints={"q": f"{joint}/position", "v": f"{joint}/velocity"},
    )
    equations, tally = equations_of(model, messages)
    assert len(equations) > 0.9 * len(messages), tally.details
    assert np.abs(residuals(equations, [1])).max() < 0.1 * np.abs(equations.targets).max()


def command(time, value):
    return Command(Sample(time, input=[value]))


def held_inputs(messages, latency=2):
    states = [Sample(m, [m, 0]) if isinstance(m, int) else m for m in messages]
    made, tally = transitions(states, separate_commands=True, command_latency=latency)
    return {start: held for start, _, held, _ in made}, tally.counts


def test_slow_commands_are_held_and_none_is_guessed():
    held, counts = held_inputs([1, 2, command(2, 5), 3, 4, command(4, 7), 5, 6])
    assert held == {2: 5, 3: 5, 4: 7, 5: 7}
    assert counts == {"no_command": 1}


def test_fast_commands_are_averaged_over_each_step():
    joint_command = Command(JointSample(1.75, ["knee"], effort=[16]))
    held, counts = held_inputs([command(1, 4), 1, command(1.5, 8), joint_command, 2, 3])
    assert (held, counts) == ({1: 2 + 2 + 4, 2: 16}, {})


def test_commands_are_paired_by_stamp_whichever_stream_lags():
    expected = ({1: 5, 2: 7, 3: 7}, {})
    assert held_inputs([1, 2, command(1, 5), 3, command(2, 7), 4]) == expected
    assert held_inputs([command(1, 5), command(2, 7), 1, 2, 3, 4]) == expected


def test_a_command_later_than_the_latency_is_counted():
    _, counts = held_inputs([command(1, 5), 1, 2, 3, 4, 5, command(2, 7), 6])
    assert counts["late_command"] == 1


def test_commands_with_no_stamp_are_never_paired():
    held, counts = held_inputs([m for t in range(5, 12) for m in (t, command(0, t))])
    assert (held, counts) == ({}, {"zero_stamp": 7, "no_command": 7})


@pytest.mark.parametrize("commands_first", [True, False])
def test_a_looping_bag_never_pairs_a_state_with_another_times_command(commands_first):
    pairs = [[command(t, 10 * t), Sample(t, [t, -t])] for t in 3 * list(range(1, 12))]
    messages = [m for pair in pairs for m in pair[:: 1 if commands_first else -1]]
    made, tally = transitions(messages, separate_commands=True, command_latency=1)
    assert made == steps_from(*(row[0] for row in made))
    assert len(made) >= 20
    assert tally.counts["time_jump"] == 2


def test_commands_must_be_asked_for():
    with pytest.raises(InputError, match="separate_commands"):
        equations_of(PROBE, [command(1, 1)])


@pytest.mark.parametrize("seed", range(3))
def test_no_disorder_of_a_true_stream_gives_a_false_equation(seed):
    rng = np.random.default_rng(seed)
    samples = list(simulate_pendulum(1500, start_time=5, seed=seed))
    order = np.tile(np.arange(len(samples)), 2)
    order = np.repeat(order, rng.choice([0, 1, 2], len(order), p=[0.05, 0.9, 0.05]))
    delays = rng.choice([0, 1.5, 4.5, 40], len(order), p=[0.91, 0.03, 0.03, 0.03])
    order = order[np.argsort(np.arange(len(order)) + delays)]
    equations, tally = equations_of(shipped("pendulum"), [samples[i] for i in order])
    assert len(equations) > 2000
    assert {"gap", "late", "repeated_stamp", "time_jump"} <= set(tally.counts)
    assert np.linalg.norm(residuals(equations, PENDULUM_TRUTH), axis=1).max() <= 0.1


@pytest.mark.slow
def test_memory_is_flat():
    stream = EquationStream(shipped("dfki_pendulum", interpolated=[]), len, separate_commands=True)
    sizes = []
    for k in range(20_000):
        stream.feed_command(Sample(k / 1000, input=[1.0]))
        stream.feed(Sample(k / 1000, [0.5, 0.5]))
        if k in (11_999, 19_999):
            stream.flush()
            sizes.append(len(pickle.dumps(stream)))
    assert sizes[-1] < 1.01 * sizes[0]
