"""From an arm's log to its payload, with `sme baseline` and `sme identify`.

The simulated efforts come from another algorithm than the regressor, on the URDF as it is written.
"""

import json
import math
import pickle
import re
import sys

import numpy as np
import pytest

pytest.importorskip("pinocchio")

from support.arms import (
    BLOCK,
    BOX,
    URDF,
    Block,
    columns,
    parameters_of,
    simulated,
    sme,
    still_poses,
    sweep,
    write_table,
)
from support.shared import ROOT, shared

from sme_ros.cli.sysid.inputs import equations_of
from sme_ros.io.bag_writer import make, write_bag
from sme_ros.io.summary import Exit
from sme_ros.io.sysid.logs import read_log
from sme_ros.io.sysid.messages import joint_state_message, sample_ns
from sme_ros.io.sysid.models import read_system
from sme_ros.sysid import InputError, JointSample, Session, Status

RATE = {"rate": 50}
WORK = sweep(1, amplitude=0.85)
POSES = np.random.default_rng(0).uniform(-0.7, 0.7, (5, 6))


def baseline(folder, table, *options, urdf=None):
    (folder / "arm.urdf").write_text(urdf or URDF.read_text())
    arm = ("--urdf", folder / "arm.urdf", "--frame", "tool0", "-o", folder / "arm.yaml")
    return sme("baseline", write_table(folder / "empty.csv", table), *arm, *options)


def identify(folder, table, *options):
    log = write_table(folder / "loaded.csv", table)
    return sme("identify", log, "--model", folder / "arm.yaml", *options)[1]


def ends(intervals):
    table = np.array(list(intervals.values()), dtype=float)
    return np.where(np.isnan(table), [-math.inf, math.inf], table).T


def assert_holds(report, block=BLOCK, width=0.5):
    assert report["status"] != "EMPTY"
    for key, truth in (("intervals", parameters_of(block)), ("center_of_mass", block.center)):
        lower, upper = ends(report[key])
        assert np.all((lower <= truth) & (truth <= upper)), report[key]
    lower, upper = ends(report["intervals"])
    assert upper[0] - lower[0] < width


def assert_round_trip(folder, empty, loaded, *options, urdf=None, width=0.5):
    code, fitted = baseline(folder, empty, *options, urdf=urdf)
    assert code == Exit.OK, fitted
    assert_holds(identify(folder, loaded), width=width)
    return fitted


@pytest.fixture
def arm():
    return simulated()


@pytest.fixture(scope="module")
def logs():
    arm = simulated()
    return arm.log(sweep(0), 30, **RATE), arm.log(WORK, 5, BLOCK, **RATE)


@pytest.fixture(scope="module")
def fitted(tmp_path_factory, logs):
    """A folder with arm.yaml, whose URDF is gone."""
    folder = tmp_path_factory.mktemp("arm")
    code, report = baseline(folder, columns(logs[0]))
    assert (code, report["warnings"]) == (Exit.OK, [])
    (folder / "arm.urdf").unlink()
    return folder


@pytest.mark.slow
def test_the_payload_is_bounded_and_its_proof_checks(fitted, logs):
    report = identify(fitted, columns(logs[1]), "--certificate", fitted / "proof.jsonl")
    assert report["status"] == "BOUNDED"
    assert_holds(report, width=0.35)
    assert np.ptp(ends(report["center_of_mass"]), axis=0).max() < 0.08
    assert sme("verify", fitted / "proof.jsonl")[0] == Exit.OK


@pytest.mark.slow
def test_a_box_bounds_the_inertia_that_one_still_pose_does_not(fitted, arm):
    table = columns(arm.log(still_poses(POSES[:1]), 2, BLOCK, **RATE))
    for joint, position in zip(arm.joints, POSES[0], strict=True):
        table[f"{joint}/position"][:], table[f"{joint}/velocity"][:] = position, 0
    free, boxed = identify(fitted, table), identify(fitted, table, "--box", *BOX)
    assert (free["status"], free["intervals"]["izz"][1]) == ("UNBOUNDED", None)
    assert boxed["intervals"]["izz"][1] <= 1.01 * 0.02 * boxed["intervals"]["mass"][1]
    assert_holds(free, width=1.6)
    assert_holds(boxed, width=1.6)


def test_joints_that_stick_while_still(fitted, arm):
    """At rest, dry friction holds any effort up to its size, which is 1 N m or more at the base."""
    stuck = 0.9 * np.geomspace(1, 0.2, 6)
    samples = [
        JointSample(s.time, s.name, s.position, s.velocity, s.effort + stuck)
        for index, pose in enumerate(POSES)
        for s in arm.log(still_poses(pose[None]), 1, BLOCK, start=5 * index, **RATE)
    ]
    assert_holds(identify(fitted, columns(samples)), width=0.8)


@pytest.mark.slow
def test_a_baseline_of_still_poses_covers_no_motion(tmp_path, arm):
    def held(poses, block=None):
        stills = enumerate(still_poses(pose[None]) for pose in poses)
        return columns([s for k, m in stills for s in arm.log(m, 0.6, block, start=k, **RATE)])

    poses = np.random.default_rng(1).uniform(-1, 1, (40, 6))
    joints = assert_round_trip(tmp_path, held(poses), held(POSES, BLOCK))["joints"]
    assert {joint["stiction"] for joint in joints.values()} == {0}
    report = identify(tmp_path, columns(arm.log(WORK, 2, BLOCK, **RATE)))
    assert (report["status"], report["equations"]) == ("UNBOUNDED", 0)
    assert report["skipped"]["out_of_range"] > 30


@pytest.mark.slow
def test_an_empty_hand_holds_zero_and_the_box(fitted, arm):
    report = identify(fitted, columns(arm.log(WORK, 3, **RATE)), "--box", *BOX)
    assert_holds(report, Block(0.0), width=0.2)
    assert list(report["center_of_mass"].values()) == np.reshape(BOX, (3, 2)).tolist()


def test_a_payload_outside_its_box_is_empty(fitted, logs):
    report = identify(fitted, columns(logs[1]), "--box", -0.1, 0.1, -0.1, 0.1, 0.2, 0.3)
    assert report["status"] == "EMPTY"


@pytest.mark.slow
def test_a_baseline_along_one_path_does_not_cover_poses_off_it(tmp_path, arm):
    def path(times):
        return np.sin(times)[:, None] * np.ones(6)

    assert baseline(tmp_path, columns(arm.log(path, 25, **RATE)))[0] == Exit.OK
    off = arm.log(still_poses(np.array([[0.8, 0.8, -0.8, 0.8, -0.8, 0.8]])), 1, BLOCK, **RATE)
    assert identify(tmp_path, columns(off))["equations"] == 0
    assert_holds(identify(tmp_path, columns(arm.log(path, 4, BLOCK, **RATE))))


@pytest.mark.slow
def test_a_pick_up_is_noticed_and_learned(fitted, arm):
    session = pickle.loads(
        pickle.dumps(Session(read_system(fitted / "arm.yaml"), on_empty="restart"))
    )
    reports = []
    for start, duration, block in ((0, 2, None), (2, 0.5, BLOCK), (2.5, 2, BLOCK)):
        for sample in arm.log(WORK, duration, block, start=start, **RATE):
            session.feed(sample)
        reports.append(session.estimate())
    before, change, after = reports
    assert before.payload.mass[0] <= 0 < before.payload.mass[1] < 0.3
    assert change.result.status is Status.EMPTY
    assert not np.isfinite(change.payload.center_of_mass).any()
    assert (after.resets, 1.7 < after.payload.mass[0] < 2 < after.payload.mass[1]) == (1, True)

    pose = dict(zip((f"{joint}/position" for joint in arm.joints), POSES[0], strict=True))
    lower, upper = session.predict(pose | {f"{joint}/velocity": 0 for joint in arm.joints}).T
    held = np.mean([s.effort for s in arm.log(still_poses(POSES[:1]), 1, BLOCK)], axis=0)
    assert np.all((lower < held) & (held < upper) & (upper - lower < 8))
    assert np.isinf(session.predict({"elbow/position": 2.9})).all()

    resumed = Session(read_system(fitted / "arm.yaml"))
    resumed.restore(json.loads(json.dumps(session.to_json())))
    assert resumed.estimate().payload.mass == pytest.approx(after.payload.mass, abs=0.01)
    with pytest.raises(InputError, match="another model"):
        Session(read_system(fitted / "arm.yaml", box=BOX)).restore(session.to_json())


@pytest.mark.slow
def test_a_bag_with_joints_in_any_order_beside_a_gripper(tmp_path, logs):
    pytest.importorskip("rosbags")
    order = [3, 0, 5, 1, 4, 2]
    with write_bag(tmp_path / "empty.mcap") as bag:
        for s in logs[0][:1000]:
            arrays = [
                np.take(x, order).tolist() for x in (s.name, s.position, s.velocity, s.effort)
            ]
            for sample in JointSample(s.time, *arrays), JointSample(s.time, ["finger"], [0.0]):
                bag.write("/joint_states", sample_ns(s), joint_state_message(make, sample))
    arm = ("--urdf", URDF, "--frame", "tool0", "-o", tmp_path / "arm.yaml")
    assert sme("baseline", tmp_path / "empty.mcap", *arm)[0] == Exit.OK
    assert_holds(identify(tmp_path, dict(reversed(columns(logs[1]).items()))), width=0.7)


@pytest.mark.slow
def test_positions_alone_and_some_efforts(tmp_path, logs):
    tables = [columns(log, ("position", "effort")) for log in logs]
    for table in tables:
        del table["wrist_1/effort"]
    assert "wrist_1" not in assert_round_trip(tmp_path, *tables)["joints"]


@pytest.mark.slow
def test_no_inertias_and_no_meshes(tmp_path, logs):
    urdf = re.sub(r"<inertial>.*?</inertial>", "", URDF.read_text(), flags=re.DOTALL)
    urdf = re.sub(r"<cylinder .*?/>", '<mesh filename="package://gone/link.dae"/>', urdf)
    report = assert_round_trip(tmp_path, *map(columns, logs), urdf=urdf)
    assert "no inertias" in report["warnings"][0]


def with_joint(kind, xml):
    """The arm, with a further joint above its base."""
    joint = f'<joint name="extra" type="{kind}"><parent link="floor"/><child link="base"/>{xml}'
    limit = '<limit effort="1" velocity="1"/></joint><link name="floor"/></robot>'
    return URDF.read_text().replace("</robot>", joint + limit)


@pytest.mark.slow
def test_a_prismatic_a_mimic_and_a_wrapping_joint_and_a_finger_that_is_not_logged(tmp_path):
    urdf = with_joint("prismatic", '<axis xyz="0 0.6 0.8"/>')
    arm = simulated(urdf)
    mimic = '<mimic joint="elbow" multiplier="-0.5" offset="0.2"/>'
    finger = '<joint name="finger" type="prismatic"><parent link="tool0"/><child link="tip"/>'
    urdf = urdf.replace('<child link="wrist_2_link"/>', f'<child link="wrist_2_link"/>{mimic}')
    urdf = urdf.replace("</robot>", f'{finger}</joint><link name="tip"/></robot>')

    def table(free, *arguments):
        def motion(times):
            q = free(times) * [0.2, 1, 1, 1, 1, 1, 1]
            q[:, 5], q[:, 6] = 0.2 - 0.5 * q[:, 3], q[:, 6] + 0.7 * times
            return q

        log = columns(arm.log(motion, *arguments, **RATE))
        log["elbow/effort"] -= 0.5 * log["wrist_2/effort"]
        log["wrist_3/position"] = (log["wrist_3/position"] + math.pi) % math.tau - math.pi
        return {name: x for name, x in log.items() if not name.startswith("wrist_2")}

    empty, loaded = table(sweep(0, 7), 30), table(sweep(1, 7, 0.85), 6, BLOCK)
    assert_round_trip(tmp_path, empty, loaded, urdf=urdf)


@pytest.mark.slow
def test_a_tilted_base_in_the_urdf_or_as_gravity_and_a_locked_joint(tmp_path):
    urdf = with_joint("fixed", '<origin rpy="0.6 0 0"/>')
    arm = simulated(urdf)
    tables = columns(arm.log(sweep(0), 30, **RATE)), columns(arm.log(WORK, 4, BLOCK, **RATE))
    assert_round_trip(tmp_path, *tables, urdf=urdf)
    gravity = -9.81 * np.array([0, math.sin(0.6), math.cos(0.6)])
    code, error = baseline(tmp_path, tables[0])
    suggested = re.search(r"gravity near \((.*?)\)", error)[1].split()
    assert (code, np.array(suggested, float)) == (Exit.INPUT, pytest.approx(gravity, abs=0.5))
    assert_round_trip(tmp_path, *tables, "--gravity", *gravity)

    urdf = with_joint("revolute", '<axis xyz="1 0 0"/>')
    assert "--lock extra=POSITION" in baseline(tmp_path, tables[0], urdf=urdf)[1]
    assert_round_trip(tmp_path, *tables, "--lock", "extra=0.6", urdf=urdf)


@pytest.mark.slow
def test_currents_need_their_gains(tmp_path, arm, logs):
    gains, tables = [11, 11, -11, 8, 8, 8], [columns(log) for log in logs]
    for table in tables:
        for joint, gain in zip(arm.joints, gains, strict=True):
            table[f"{joint}/effort"] /= gain
    assert "motor currents" in baseline(tmp_path, tables[0])[1]
    assert "one for each of: shoulder_pan," in baseline(tmp_path, tables[0], "--gains", 1, 2)[1]
    assert_round_trip(tmp_path, *tables, "--gains", *gains)
    turned = columns(logs[0])
    turned["elbow/effort"] *= -1
    assert "a negative gain turns a sign" in baseline(tmp_path, turned)[1]


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("</robot>", "<xacro:arm/></robot>", "xacro FILE"),
        ('value="7.0"', 'value="${mass}"', "xacro FILE"),
        ("</robot>", "", "not XML"),
        ("tool0", "tool", "Did you mean 'tool'"),
        ('type="continuous"', 'type="floating"', "'wrist_3' is floating"),
        ('<child link="flange"/>', '<child link="flange"/><mimic joint="thumb"/>', "'thumb'"),
        ('<parent link="base"/>', '<parent link="flange"/>', "loop"),
        ('xyz="0 0 0.16"', 'xyz="0 0 high"', "cannot read the URDF"),
        ('value="7.0"', 'value="heavy"', "mass"),
    ],
)
def test_a_bad_urdf_is_named(tmp_path, logs, old, new, words):
    code, error = baseline(tmp_path, columns(logs[0][:9]), urdf=URDF.read_text().replace(old, new))
    assert (code, words in error, "arm.urdf" in error) == (Exit.INPUT, True, True), error


def test_a_log_that_cannot_serve_is_named(tmp_path, logs):
    assert "Record half a minute" in baseline(tmp_path, columns(logs[0][:100]))[1]
    assert "no JOINT/effort" in baseline(tmp_path, columns(logs[0][:9], ["position"]))[1]


def test_a_file_of_version_1_still_means_the_same(tmp_path, logs):
    (tmp_path / "arm.yaml").write_text((ROOT / "test/samples/arm.yaml").read_text())
    report = identify(tmp_path, columns(logs[1]))
    assert_holds(report, width=0.35)
    assert report["intervals"]["mass"] == pytest.approx([1.88605, 2.10838], abs=2e-5)


def test_a_newer_file_and_a_missing_pinocchio_are_named(fitted, tmp_path, monkeypatch):
    text = (fitted / "arm.yaml").read_text()
    (tmp_path / "new.yaml").write_text(text.replace("version: 2", "version: 3"))
    with pytest.raises(InputError, match="upgrade sme_ros"):
        read_system(tmp_path / "new.yaml")
    monkeypatch.setitem(sys.modules, "pinocchio", None)
    code, error = sme("identify", URDF, "--model", fitted / "arm.yaml")
    assert (code, "pip install pin" in error) == (Exit.MISSING, True)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("run", "limits"),
    [
        (1, {2: (0.428, 0.50), 3: (0.827, 0.48)}),
        (2, {1: (0.503, 0.66), 3: (0.838, 0.48)}),
        (3, {1: (0.659, 0.85), 2: (0.663, 0.68)}),
    ],
)
def test_a_real_kuka_holds_nothing_in_every_window_used(tmp_path, run, limits):
    """The limits are those of a version 1 file: the mass, and the largest share of a bound."""
    data, path = shared("data/kuka_lwr4"), tmp_path / "kuka.yaml"
    arm = ("--urdf", data / "kuka_lwr4.urdf", "--frame", "lwr_7_link", "-o", path)
    assert sme("baseline", data / f"run{run}.csv", *arm)[1]["warnings"] == []
    model = read_system(path)
    for other, (width, share) in limits.items():
        log = data / f"run{other}.csv"
        assert_holds(sme("identify", log, "--model", path)[1], Block(0.0), width=width)
        equations, _ = equations_of(log, read_log(log, model), model)
        assert np.abs(equations.targets / equations.bounds).max() < share
