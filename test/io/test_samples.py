"""Files that version 1 wrote still open, and still mean the same."""

import pytest
from support.shared import ROOT

from sme_ros.io.bags import open_bag
from sme_ros.io.certificates import read_certificates
from sme_ros.io.messages import to_ellipsoid
from sme_ros.io.pose.calibrations import read_calibrations
from sme_ros.io.pose.objects import read_objects
from sme_ros.io.sysid.models import load_state, read_system
from sme_ros.sysid.session import Session

SAMPLES = ROOT / "test" / "samples"
TRUE_PARAMETERS = [0.8, 2]
TRUE_POSITION = [-0.1, 0.03, 0.6]


def test_objects():
    box = read_objects(SAMPLES / "objects.yaml")["box"]
    assert box.keypoints[5] == pytest.approx([0.08, 0.05, 0.03])
    assert box.points["grasp"] == pytest.approx([0, 0, 0.0305])


def test_calibration():
    bound = read_calibrations(SAMPLES / "calibration.yaml")["box"]
    assert (bound.radius(0.5), bound.coverage) == pytest.approx((1.628075, 0.9))


def test_system_and_noise():
    model = read_system(SAMPLES / "system.yaml", noise=SAMPLES / "noise.yaml")
    assert list(model.parameters) == ["drag", "gain"]
    assert list(model.bound) == pytest.approx([0.002178513])


def test_state():
    session = Session(read_system(SAMPLES / "system.yaml"))
    load_state(SAMPLES / "state.json", session)
    report = session.estimate()
    assert (report.samples_seen, report.result.status.name) == (60, "BOUNDED")
    assert report.result.ellipsoid.contains(TRUE_PARAMETERS)


def test_certificates():
    saved = read_certificates(SAMPLES / "certificates.jsonl")
    pose, parameters = (certificate.verified() for certificate in saved)
    assert pose.status.name == parameters.status.name == "BOUNDED"
    assert pose.positions[0].contains(TRUE_POSITION)
    assert parameters.ellipsoid.contains(TRUE_PARAMETERS)


def test_every_message():
    """The reader compares type hashes, so any change to a definition fails here."""
    pytest.importorskip("rosbags")
    with open_bag(SAMPLES / "messages.mcap") as bag:
        held = {topic.name: message for topic, _, message in bag.messages(bag.topics.values())}
    assert held["/conformal_bounds"].bounds[0].samples == 10
    assert [k.id for k in held["/detections"].objects[0].keypoints] == [0, 1, 2, 3, 4, 5]
    assert to_ellipsoid(held["/pose_sets"].objects[0].translation).contains(TRUE_POSITION)
    assert held["/samples"].state_names == ["velocity"]
    assert to_ellipsoid(held["/parameter_set"].ellipsoid).contains(TRUE_PARAMETERS)
