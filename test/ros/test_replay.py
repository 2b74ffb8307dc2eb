"""`sme replay`, in a process of its own."""

import itertools
import json
import os
import signal
import subprocess
import sys

import pytest

pytest.importorskip("rclpy")
pytest.importorskip("psutil")

from rosgraph_msgs.msg import Clock
from std_msgs.msg import String
from support.ros import PATIENCE, wait_until

from sme_ros.cli import main
from sme_ros.io.bag_writer import make, write_bag
from sme_ros.io.messages import stamp_ns
from sme_ros.io.summary import Exit
from sme_ros.io.tables.times import SECOND
from sme_ros.ros.base.topics import latched
from sme_ros.ros.local_graph import installed_executable

WORDS = [str(number) for number in range(200)]
START, STEP = 50 * SECOND, SECOND // 100
NAMESPACES = (f"/replay{os.getpid()}_{number}" for number in itertools.count())


@pytest.fixture(scope="module")
def bag(tmp_path_factory):
    path = tmp_path_factory.mktemp("replay") / "bag"
    with write_bag(path) as writer:
        writer.write("note", START, make("std_msgs/msg/String", data="kept"), latched=True)
        writer.write("pose_sets", START, make("std_msgs/msg/String", data="an old result"))
        writer.write_raw("absent", "stereo_msgs/msg/DisparityImage", START, b"\0\1\0\0")
        for index, word in enumerate(WORDS):
            writer.write("words", START + index * STEP, make("std_msgs/msg/String", data=word))
    return path


class Replay:
    def __init__(self, graph, bag):
        self.node, self.bag, self.namespace = graph.node, bag, next(NAMESPACES)
        self.process, self.subscriptions = None, []

    def start(self, *options):
        command = [sys.executable, installed_executable("sme"), "replay", self.bag, "--json"]
        command += ["--namespace", self.namespace, "--delay", "0.5", *options]
        self.process = subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE)

    def listen(self, topic, kind=String, qos=1000):
        heard, name = [], os.path.join(self.namespace, topic)
        self.subscriptions.append(self.node.create_subscription(kind, name, heard.append, qos))
        return heard

    def report(self):
        output, errors = self.process.communicate(timeout=PATIENCE)
        assert self.process.returncode == 0, errors
        return json.loads(output)


@pytest.fixture
def replay(graph, bag):
    replay = Replay(graph, bag)
    yield replay
    replay.process.kill()
    replay.process.communicate()
    for subscription in replay.subscriptions:
        graph.node.destroy_subscription(subscription)


def test_a_late_subscriber_gets_every_message_and_the_clock(replay):
    ticks = replay.listen("/clock", Clock)
    replay.start("--rate", "4", "--clock", "--remap", "/words:=renamed")
    wait_until(lambda: len(ticks) > 20)  # It is waiting, at the start of the bag.
    assert {stamp_ns(tick.clock) for tick in ticks} == {START}
    heard = replay.listen("renamed")
    report = replay.report()
    wait_until(lambda: len(heard) == len(WORDS))
    assert [message.data for message in heard] == WORDS
    assert report["published"][f"{replay.namespace}/renamed"] == len(WORDS)
    assert "/pose_sets" in report["left_out"]
    wait_until(lambda: stamp_ns(ticks[-1].clock) == START + 199 * STEP)
    times = [stamp_ns(tick.clock) for tick in ticks]
    assert times == sorted(times)


def test_a_loop_keeps_its_latch_and_ends_on_ctrl_c(replay):
    heard = replay.listen("words")
    replay.start("--loop", "--rate", "10", "--topic", "words", "--topic", "/note")
    wait_until(lambda: len(heard) > len(WORDS))
    assert [message.data for message in heard[: len(WORDS) + 1]] == [*WORDS, WORDS[0]]
    notes = replay.listen("note", qos=latched(10))
    assert wait_until(lambda: notes)[0].data == "kept"
    replay.process.send_signal(signal.SIGINT)
    assert replay.report()["passes"] >= 1


@pytest.mark.usefixtures("graph")
@pytest.mark.parametrize(
    ("options", "exit_code", "words"),
    [
        (["--topic", "word"], Exit.INPUT, "Did you mean '/words'?"),
        (["--namespace", "no good"], Exit.INPUT, "not a valid name"),
        (["--remap", "words"], Exit.USAGE, "expected OLD:=NEW"),
        (["--rate", "0"], Exit.USAGE, "a positive number"),
    ],
)
def test_mistakes_are_named(bag, capsys, options, exit_code, words):
    assert main(["replay", str(bag), *options]) == exit_code
    assert words in capsys.readouterr().err
