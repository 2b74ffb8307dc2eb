"""A log that does not fit its URDF is refused or warned of, and a clean one draws no warning."""

import json
import math

import numpy as np
import pytest

pytest.importorskip("pinocchio")

from support.arms import BLOCK, URDF, columns, simulated, still_poses, sweep, write_table
from support.shared import ROOT, shared

from sme_ros.cli import main
from sme_ros.cli.sysid.inputs import read_arm
from sme_ros.io.summary import Exit
from sme_ros.io.sysid.logs import read_log
from sme_ros.io.sysid.models import read_system
from sme_ros.model.arm import Arm
from sme_ros.model.urdf import Urdf
from sme_ros.sysid import JointSample, Session

pytestmark = pytest.mark.slow

STORED_ARM = ROOT / "test" / "samples" / "arm.yaml"
WORK = sweep(1, amplitude=0.85)


@pytest.fixture(scope="module")
def logs():
    arm = simulated()
    return arm.log(sweep(0), 20, rate=40), arm.log(WORK, 4, BLOCK, rate=40)


@pytest.fixture
def sme(capsys, tmp_path, monkeypatch):
    """Runs a command on a table, and returns its JSON, which holds the error if there is one."""
    monkeypatch.chdir(tmp_path)

    def run(command, table, *options):
        arm = {
            "baseline": ("--urdf", URDF, "--frame", "tool0", "-o", "arm.yaml"),
            "identify": ("--model", "arm.yaml"),
        }[command]
        main([command, str(write_table("log.csv", table)), *map(str, (*arm, *options)), "--json"])
        return json.loads(capsys.readouterr().out)

    return run


def changed(log, ending, change):
    return {name: change(x) if name.endswith(ending) else x for name, x in columns(log).items()}


def holds_the_mass(report):
    lower, upper = report["intervals"]["mass"]
    return BLOCK.mass - 0.5 < lower < BLOCK.mass < upper < BLOCK.mass + 0.5


@pytest.mark.parametrize(
    ("ending", "change", "words"),
    [
        ("/velocity", np.degrees, "is 57.3 times the slope of its position"),
        ("elbow/velocity", np.negative, "elbow is -1 times the slope"),
        ("elbow/velocity", np.zeros_like, "elbow is 0 times the slope"),
        ("time", lambda time: 2 * time, "is 2 times the slope"),
        (("/position", "/velocity"), np.degrees, "the URDF's limits are -3 and 3"),
        ("wrist_2/effort", np.negative, "a negative gain turns a sign"),
        ("wrist_3/effort", np.negative, "wrist_3 oppose its motion"),
        ("wrist_2/effort", lambda effort: effort / 8, "motor currents"),
    ],
)
def test_a_gross_mismatch_makes_no_baseline(sme, logs, ending, change, words):
    report = sme("baseline", changed(logs[0], ending, change))
    assert report["exit_code"] == Exit.INPUT
    assert words in report["error"]


def test_the_advice_on_units_and_velocities_works(sme, logs):
    empty, loaded = (changed(log, "/velocity", np.degrees) for log in logs)
    assert "/velocity [deg/s]'" in sme("baseline", empty)["error"]
    assert sme("baseline", empty, "--no-velocities")["warnings"] == []
    assert holds_the_mass(sme("identify", loaded))
    stated = {name.replace("/velocity", "/velocity [deg/s]"): x for name, x in empty.items()}
    assert sme("baseline", stated)["warnings"] == []


def test_efforts_without_gravity_are_refused_or_else_doubted_in_every_result(sme, logs):
    def compensated(log):
        import pinocchio

        model = pinocchio.buildModelFromXML(URDF.read_text())
        data, zero = model.createData(), pinocchio.neutral(model)
        for s in log:
            q = pinocchio.integrate(model, zero, np.array(s.position))
            effort = s.effort - pinocchio.computeGeneralizedGravity(model, data, q)
            yield JointSample(s.time, s.name, s.position, s.velocity, effort)

    empty, loaded = (columns(list(compensated(log))) for log in logs)
    assert "gravity taken out" in sme("baseline", empty)["error"]
    stored = sme("baseline", empty, "--gains", 1)["warnings"]
    report = sme("identify", loaded)
    assert "any payload may be wrong" in stored[0]
    assert report["warnings"] == [f"`sme baseline` warned that {text}" for text in stored]
    assert stored[0] in report["reason"]


def test_a_joint_that_the_urdf_does_not_explain_is_the_first_warning(sme, logs):
    report = sme("baseline", changed(logs[0], "elbow/position", lambda angle: angle + math.pi / 2))
    assert report["warnings"][0].startswith("the URDF does not explain the efforts of")


def test_no_window_spans_the_jump_of_a_joint_that_wraps(sme, logs):
    tables = [changed(log, "shoulder_pan/position", lambda q: q % math.tau) for log in logs]
    fitted = sme("baseline", tables[0], "--no-velocities")
    crossings = np.count_nonzero(np.diff(np.sign(columns(logs[0])["shoulder_pan/position"])))
    assert fitted["skipped"]["position_jump"] == crossings > 0
    assert any("so it wraps" in text for text in fitted["warnings"])
    assert holds_the_mass(sme("identify", tables[1]))


@pytest.mark.parametrize("value", [math.nan, 0.0])
def test_a_joint_without_a_sensor_adds_no_equation(sme, logs, value):
    empty, loaded = (
        changed(log, "wrist_1/effort", lambda x: np.full_like(x, value)) for log in logs
    )
    assert "wrist_1" not in sme("baseline", empty)["joints"]
    assert holds_the_mass(sme("identify", loaded))


@pytest.mark.parametrize("form", ["/joint_states/{}/{}", "{}_{}"])
def test_a_baseline_reads_every_header_that_identify_reads(sme, logs, form):
    table = columns(logs[0])
    renamed = {form.format(*name.upper().split("/")): x for name, x in list(table.items())[1:]}
    report = sme("baseline", {"time": table["time"], **renamed})
    assert report["joints"] == sme("baseline", table)["joints"]


@pytest.mark.parametrize(
    ("ending", "change", "status"),
    [
        ("/effort", np.zeros_like, "EMPTY"),
        ("/effort", lambda effort: np.full_like(effort, effort[0]), "EMPTY"),
        ("shoulder_lift/position", lambda angle: angle + 0.2, "EMPTY"),
        ("/effort", lambda effort: 0.97 * effort, "BOUNDED"),
    ],
    ids=["brakes", "stuck", "zero", "gain"],
)
def test_a_change_since_the_baseline_gives_empty_unless_it_is_small(logs, ending, change, status):
    table, session = changed(logs[1], ending, change), Session(read_system(STORED_ARM))
    joints = logs[1][0].name
    for time, *values in zip(*table.values(), strict=True):
        session.feed(JointSample(time, joints, *np.reshape(values, (3, -1))))
    assert session.estimate().result.status.name == status


def test_a_fault_after_good_data_is_doubted_until_a_reset_and_in_a_saved_state(logs):
    session = Session(read_system(STORED_ARM))
    for sample in logs[1]:
        session.feed(sample)
    assert session.estimate().warnings == ()
    for s in simulated().log(WORK, 4, BLOCK, rate=40, start=4):
        session.feed(
            JointSample(s.time, s.name, s.position, np.multiply(s.velocity, 0.5), s.effort)
        )
    resumed = Session(session.model)
    resumed.restore(json.loads(json.dumps(session.to_json())))
    for each in (session, resumed):
        assert "times the slope of its position" in each.estimate().result.reason
        each.reset()
        assert each.estimate().warnings == ()


def test_the_coarse_velocities_of_a_slow_hobby_servo_draw_no_warning():
    session = Session(read_system(STORED_ARM))
    for s in simulated().log(lambda times: WORK(times / 10), 15, BLOCK, rate=40):
        position = np.round(np.divide(s.position, 0.0015)) * 0.0015
        velocity = np.trunc(np.divide(s.velocity, 0.024)) * 0.024
        session.feed(JointSample(s.time, s.name, position, velocity, s.effort))
    assert session.estimate().warnings == ()


def test_a_result_says_how_old_it_is_while_every_window_is_out_of_range():
    arm, session = simulated(), Session(read_system(STORED_ARM))
    near, far = (still_poses(np.full((1, 6), angle)) for angle in (0.3, 2.5))
    for sample in arm.log(near, 2, BLOCK, rate=40) + arm.log(far, 6, rate=40, start=3):
        session.feed(sample)
    report = session.estimate()
    assert report.age == pytest.approx(7, abs=0.1)
    assert report.used == pytest.approx(1.8 / (1.8 + 5.8), abs=0.02)
    assert "7.0 s old" in report.result.reason
    assert "out of the baseline's range" in report.result.reason
    for sample in arm.log(near, 1, BLOCK, rate=40, start=10):
        session.feed(sample)
    assert session.estimate().warnings == ()


@pytest.mark.parametrize("run", [1, 2, 3])
def test_a_real_kuka_draws_no_warning(capsys, tmp_path, run):
    data, model = shared("data/kuka_lwr4"), tmp_path / "kuka.yaml"
    arm = ("--urdf", data / "kuka_lwr4.urdf", "--frame", "lwr_7_link", "-o", model)
    for command, options in (("baseline", arm), ("identify", ("--model", model))):
        main([command, *map(str, (data / f"run{run}.csv", *options)), "--json"])
        printed = capsys.readouterr()
        assert (json.loads(printed.out)["warnings"], printed.err) == ([], "")


def test_the_joints_of_a_bag_from_ros_draw_no_warning():
    pytest.importorskip("rosbags")
    joints = [f"arm_{number}_link_joint" for number in (1, 2, 3)]
    chain = "".join(
        f'<link name="{k + 1}"/><joint name="{joint}" type="continuous">'
        f'<parent link="{k}"/><child link="{k + 1}"/></joint>'
        for k, joint in enumerate(joints)
    )
    arm = Arm(Urdf(f'<robot><link name="0"/>{chain}</robot>'), "3", dict.fromkeys(joints, 1))
    path, model = shared("data/bags/abitobot_jazzy/rosbag"), arm.model(window=0.3, max_step=0.15)
    equations, _, warnings = read_arm(path, read_log(path, model), model)
    assert (len(equations) > 1800, warnings) == (True, [])
