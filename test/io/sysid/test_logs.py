"""Logs of every kind give the same samples, and the advice in a refusal works."""

import dataclasses
import math
import re
import shlex

import numpy as np
import pytest
from scipy.io import savemat

from sme_ros.io.bag_writer import make, write_bag
from sme_ros.io.sysid.log_files import read_rows
from sme_ros.io.sysid.logs import logged_joint_fields, read_log
from sme_ros.io.sysid.messages import joint_state_message
from sme_ros.model.samples import JointSample, Tally
from sme_ros.model.signals import whole_samples
from sme_ros.status import InputError
from sme_ros.sysid import SystemModel
from sme_ros.sysid.session import Session

SLED = SystemModel(
    states=["speed"],
    inputs=["force"],
    parameters=["gain"],
    dynamics=["next(speed) = speed + gain*force"],
    period=0.1,
    bound=0.01,
    joints={"speed": "sled/velocity", "force": "sled/effort"},
)
T, SPEED, FORCE = np.array([[0, 0.1, 0.2], [1.0, 5, 3], [2.0, -1, 4]])
CLEAN = [(0, 1, 2), (100_000_000, 5, -1), (200_000_000, 3, 4)]


@pytest.fixture
def save(tmp_path):
    def save(content):
        path = tmp_path / ("log.csv" if isinstance(content, str) else "log.mat")
        path.write_text(content) if isinstance(content, str) else savemat(path, content)
        return path

    return save


def read(path, model=SLED, **column_map):
    samples = whole_samples(read_rows(path, model, column_map), model, Tally())
    return [(s.time_ns, *s.state, *s.input) for s in samples]


def identify(path, model=SLED, command_topic=None):
    session = Session(model, separate_commands=bool(command_topic))
    for record in read_log(path, model, command_topic=command_topic):
        (session.feed_command if record.is_command else session.feed)(record.sample)
    session.finish()
    return session.estimate()


def advice(path, **column_map):
    """The name and header of each --column in the refusal, as a shell would pass them."""
    with pytest.raises(InputError) as refusal:
        read(path, **column_map)
    options = re.findall(r"--column ('[^']*'|\S+)", str(refusal.value))
    return [tuple(shlex.split(option)[0].rstrip(".,").split("=", 1)) for option in options]


@pytest.mark.parametrize(
    "content",
    [
        "time,speed (km/h),force (kN)\n0,3.6,0.002\n0.1,18,-0.001\n0.2,10.8,0.004",
        "time,sled/velocity [mm/s],sled/effort\n0,1e3,2\n0.1,5e3,-1\n0.2,3e3,4",
        "speed,force\n1,2\n5,-1\n3,4\n",
        "speed,force\r\r\n1,2\r\r\n5,-1\r\r\n3,4\r\r\n",
        "__time,force,speed\n0,,1\n1e-6,2,\n0.099,-1,\n0.1,,5\n0.2,4,3",
        "__time,/imu/x,/js/sled/velocity,/js/sled/effort\n0,,1,2\n.05,7,,\n.1,,5,-1\n.2,,3,4",
        {"t": T, "speed": SPEED, "force": FORCE},
        {"speed": SPEED, "force": FORCE},
        {"time_ms": 1000 * T, "speed": SPEED, "force_mN": 1000 * FORCE},
        {"t": [*T, 0.3], "speed": [*SPEED, 11], "force": FORCE},
        {"run": {"time": T, "sled": {"speed": SPEED, "force": FORCE}}, "gain": 2},
        {"a": {"t": T, "speed": SPEED}, "b": {"t": T + 1e-6, "force": FORCE}},
        {"log": np.rec.fromarrays([T, SPEED, FORCE], names="t,speed,force")},
        {
            "speed": {"time": T, "signals": {"values": SPEED}},
            "force": {"time": T, "signals": {"values": FORCE}},
        },
        {
            "scope": {
                "time": T,
                "signals": [
                    {"label": "speed", "values": SPEED},
                    {"label": "force", "values": FORCE},
                ],
            }
        },
    ],
)
def test_the_same_samples(save, content):
    np.testing.assert_allclose(read(save(content)), CLEAN, rtol=1e-15)


@pytest.mark.parametrize(
    "content",
    [
        "time,speed,force\n1700000000.000000001,1,2",
        "%time,field.header.stamp,field.v,field.f\n1700000000004000000,1700000000000000001,1,2",
        "stamp.sec,stamp.nanosec,speed,force\n1700000000,1,1,2",
        {"t": np.array([1700000000000000001] * 2), "speed": [1, 1], "force": [2, 2]},
        {"sec": [1700000000] * 2, "nsec": [1, 2], "speed": [1, 1], "force": [2, 2]},
    ],
)
def test_stamps_keep_every_nanosecond(save, content):
    names = {"speed": "field.v", "force": "field.f"} if "field.v" in content else {}
    assert read(save(content), **names)[0] == (1700000000000000001, 1, 2)


def test_a_lost_row_is_never_closed_up(save):
    assert [row[0] for row in read(save("speed,force\n1,2\n5,-1\n\n3,4"))] == [0, 10**8, 3 * 10**8]
    path = save("t,speed,force,note\n0,1,2,\n0.1,,,lost\n0.2,3,,\n0.3,,4,\n0.4,5,6,")
    uneven = dataclasses.replace(SLED, period=None, max_step=0.15)
    assert [math.isnan(sum(row)) for row in read(path)] == [False, True, True, False]
    assert identify(path, uneven).result.samples_seen == 0


def test_an_unnamed_clock_with_a_gap_is_not_replaced_by_the_period(save):
    path = save("q,speed,force\n0,1,2\n0.1,5,-1\n0.2,3,4\n0.7,0,0")
    assert advice(path)[0] == ("time", "q")


def test_states_may_be_faster_than_the_model_but_not_inputs(save):
    rows = "t,speed,force\n0,1,\n1e-4,,2\n{}\n0.09,7,\n0.0999,,-1\n0.1,5,\n0.2,3,4"
    path = save(rows.format("0.03,7,"))
    assert read(path) == CLEAN
    assert any(math.isnan(sum(row)) for row in read(save(rows.format("0.03,,9"))))


def test_rows_of_states_between_whole_samples_are_counted(save):
    report = identify(save("t,speed,force\n0,1,2\n0.05,9,\n0.1,5,-1\n0.15,9,\n0.2,3,4"))
    assert (report.result.samples_seen, report.skipped) == (2, {"incomplete": 2})
    assert report.result.intervals[0] == pytest.approx([1.995, 2.005])


def test_rows_are_joined_with_their_nearest(save):
    rows = "t,speed,force\n0.001,,9\n0.1,1,\n0.101,,2\n0.2,5,\n0.201,,-1\n0.3,3,\n0.301,,4"
    model = dataclasses.replace(SLED, period=None, max_step=1)
    report = identify(save(rows), model)
    assert (report.result.samples_seen, report.skipped["incomplete"]) == (2, 1)
    assert report.result.intervals[0] == pytest.approx([1.995, 2.005])
    session = Session(model)
    for sample in whole_samples(read_rows(save(rows), model, {}), model, Tally()):
        session.feed(sample)
    assert session.estimate().result.intervals[0] == pytest.approx([1.995, 2.005])


def test_a_bound_may_stand_on_either_row_of_a_sample(save):
    rows = "t,speed,force,bound\n0,1,,\n0,,2,\n0.1,5,,\n0.1,,-1,0.5"
    assert identify(save(rows)).result.intervals[0] == pytest.approx([1.75, 2.25])


def test_the_advice_for_commands_at_their_own_rate(save):
    lines = ["t,speed,force", "0.95,,2", "1,1,", "1.1,5,", "1.2,9,", "1.2,,-1", "1.3,7,", "1.4,5,"]
    path = save("\n".join(lines))
    [topic] = re.findall(r"--commands (\w+)", identify(path).details["incomplete"])
    assert identify(path, command_topic=topic).result.intervals[0] == pytest.approx([1.995, 2.005])


def test_the_advice_for_a_table_with_no_header(save):
    path = save("1700000000,0,,sled,1,2\n1700000000,100000001,,sled,5,-1\n")
    assert advice(path) == [("time", "1+2"), ("speed", "N"), ("force", "N")]
    assert read(path, time="1+2", speed="5", force="6")[1] == (1700000000100000001, 5, -1)


def test_the_advice_for_an_unknown_unit(save):
    path = save("time,speed,force (ticks)\n0,1,2")
    (stated, header), (as_is, _) = advice(path)
    assert read(path, **{as_is: header}) == [(0, 1, 2)]
    assert read(path, **{stated.replace("UNIT", "kN"): header}) == [(0, 1, 2000)]


@pytest.mark.parametrize(
    "content",
    [
        "wall clock,speed,force\n0,1,2\n0.1,5,-1\n0.2,3,4",
        "time,speed,force,force\n0,1,2,0\n0.1,5,-1,0\n0.2,3,4,0",
        "time,speed,force x\n0,1,2\n0.1,5,-1\n0.2,3,4",
        "t,speed,force\n0,1,2\n100000000,5,-1\n200000000,3,4",
        {"t": T, "speed": np.column_stack([SPEED, T]), "force": FORCE},
        {"t": T, "s": {"speed": np.vstack([SPEED, T])}, "force": FORCE},
        {"t": 1e9 * T, "speed": SPEED, "force": FORCE},
        {"clock": T, "speed": SPEED, "force": FORCE},
    ],
)
def test_each_piece_of_advice_gives_the_samples(save, content):
    options = advice(path := save(content))
    assert options
    for option in options:
        assert read(path, **dict([option])) == CLEAN


def test_a_matlab_matrix_as_a_whole_log(save):
    path = save({"data": np.column_stack([T, SPEED, FORCE, T])[[0, 1, 2, 2, 2]]})
    assert read(path, time="data(:,1)", speed="data(:,2)", force="3")[:3] == CLEAN
    assert advice(path, speed="data[1]") == [("speed", "data(:,1)")]


def test_what_matlab_files_cannot_give(save, tmp_path):
    with pytest.raises(InputError, match="time 3, speed 3, force 6"):
        read(save({"t": T, "speed": SPEED, "force": [*FORCE, *FORCE]}))
    (tmp_path / "octave.mat").write_text("# Created by Octave 9\n# name: t\n# type: scalar\n1\n")
    with pytest.raises(InputError, match=r"Octave's text format.*-v7"):
        read(tmp_path / "octave.mat")
    np.savetxt(tmp_path / "ascii.mat", np.column_stack([T, SPEED, FORCE]))
    assert read(tmp_path / "ascii.mat", time="1", speed="2", force="3") == CLEAN


def test_the_advice_for_signals_on_two_topics(tmp_path):
    pytest.importorskip("rosbags")
    with write_bag(tmp_path / "bag") as bag:
        for k, (time, speed, force) in enumerate(zip(T + 1, SPEED, FORCE, strict=True)):
            for topic, field in (("a", {"velocity": [speed]}), ("b", {"effort": [force]})):
                bag.write(topic, k, joint_state_message(make, JointSample(time, ["sled"], **field)))
    with pytest.raises(InputError) as refusal:
        list(read_log(tmp_path / "bag", SLED))
    topics = re.search(r"as in --topic ([/\w,]+)", str(refusal.value))[1]
    session = Session(SLED)
    for record in read_log(tmp_path / "bag", SLED, topic=topics):
        session.feed(record.sample)
    session.finish()
    assert session.estimate().result.intervals[0] == pytest.approx([1.995, 2.005])
    assert set(logged_joint_fields(tmp_path / "bag", ["sled"], topic=topics)) == set(
        SLED.joints.values()
    )


def test_commands_with_no_stamp_take_the_bags_times(tmp_path):
    pytest.importorskip("rosbags")

    def commands(data):
        layout = make("std_msgs/msg/MultiArrayLayout", dim=[], data_offset=0)
        message = make("std_msgs/msg/Float64MultiArray", layout=layout, data=[0])
        with write_bag(tmp_path / "bag") as bag:
            bag.write("a", 7, joint_state_message(make, JointSample(1, ["sled"], velocity=[1])))
            bag.write("u", 9, dataclasses.replace(message, data=data))
        records = read_log(tmp_path / "bag", SLED, command_topic="u")
        return [(r.sample.time_ns, r.sample.input) for r in records if r.is_command]

    assert commands(np.array([-2.0])) == [(9, [-2])]
    with pytest.raises(InputError, match="bits of integers"):
        commands(np.array([-2]))


def test_the_joint_fields_of_a_table(save):
    path = save("time,a/position [deg],a/effort,b/velocity,x\n,,mA,,\n0,1,2,3,4")
    fields = logged_joint_fields(path, ["a", "b"], column_map={"b/effort": "x"})
    assert fields == {"a/position": "deg", "a/effort": "mA", "b/velocity": "", "b/effort": ""}


@pytest.mark.parametrize(
    "form", ["/joint_states/j_1/{}", "J_1/{}", "/js/J_1_{}", "j_1_{}", "j_1.{}"]
)
def test_joint_fields_are_found_in_any_spelling_unless_they_are_blank(save, form):
    header = ",".join(["time", *map(form.format, ("position", "velocity", "effort"))])
    path = save(header + "\n0,1,nan," * 1500 + "\n1,1,,2")
    assert set(logged_joint_fields(path, ["j_1"])) == {"j_1/position", "j_1/effort"}


def test_the_joint_fields_of_a_matlab_file(save):
    path = save({"t": T, "a_position": T, "a_velocity": T * np.nan, "A_effort_mA": T})
    assert logged_joint_fields(path, ["a"]) == {"a/position": "", "a/effort": "mA"}
