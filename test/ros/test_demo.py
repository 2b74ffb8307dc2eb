"""`sme demo`, from the installed command to its bag and its picture."""

import json
import subprocess
import sys
from dataclasses import replace

import cv2
import pytest

pytest.importorskip("rclpy")

from sme_ros.demo.nodes import read_outcome, summarize
from sme_ros.io.bags import open_bag
from sme_ros.io.summary import Exit
from sme_ros.ros.local_graph import installed_executable


@pytest.fixture(scope="module")
def demo(tmp_path_factory):
    folder = tmp_path_factory.mktemp("demo")
    command = [sys.executable, installed_executable("sme"), "demo", "--json"]
    done = subprocess.run(command, cwd=folder, capture_output=True, text=True, check=False)
    assert done.returncode == 0, done.stdout + done.stderr
    return folder / "out", json.loads(done.stdout)


def test_every_published_set_holds_the_truth(demo):
    _, report = demo
    for counts in (report["pose"], report["parameters"]):
        assert counts["truth_inside"] == counts["results"] >= counts["bounded"] > 0
    gravity = report["parameters"]["intervals"]["gravity"]
    assert 9 < gravity["lower"] <= 9.81 <= gravity["upper"] < 10.6


def test_the_wrist_cameras_answer_turns_from_no_to_yes(demo):
    wrist = demo[1]["wrist"]
    assert wrist["truth_inside"] == wrist["results"]
    assert 1 < wrist["first_yes"] < 10


def test_it_saves_a_bag_and_a_picture(demo):
    out, report = demo
    assert cv2.imread(str(out / "demo.png")).std() > 10
    with open_bag(out / "demo") as bag:
        counts = {name: topic.count for name, topic in bag.topics.items()}
    assert counts["/detections"] == counts["/true_poses"] == report["pose"]["frames"]
    assert counts["/pose_sets"] == report["pose"]["results"]
    assert min(counts["/pose_markers"], counts["/parameter_markers"], counts["/overlay"]) > 0


def test_it_would_fail_if_a_set_missed_the_truth(demo):
    outcome = read_outcome(demo[0] / "demo")
    assert summarize(outcome).exit_code == Exit.OK
    last = outcome.poses[-1]
    outcome.poses[-1] = replace(last, true_position=last.true_position + 0.2)
    assert summarize(outcome).exit_code == Exit.FAILED
