"""Play a bag into running nodes, on a machine with no `ros2 bag`.

It waits for a subscriber, then plays every topic but the results that our nodes once published,
so that they do not mix with the new ones. Latched topics stay latched. Ctrl-C stops it.
"""

import argparse
import logging
import posixpath
import signal
import sys
from collections.abc import Sequence
from contextlib import suppress

from sme_ros.arrays import one_of
from sme_ros.cli.options import input_path, positive
from sme_ros.io.bags import Bag, Topic, open_bag
from sme_ros.io.summary import CommandReport, aligned
from sme_ros.io.text import file_error, located

EXAMPLES = """
sme replay out/demo
sme replay out/demo --rate 2 --loop --clock
sme replay my_bag --namespace robot --remap /camera/camera_info:=camera_info
"""

_RESULTS = {
    *("pose_sets", "pose_reports", "pose_centers", "pose_markers", "overlay"),
    *("parameter_set", "last_good_set", "parameter_markers"),
    *("diagnostics", "rosout", "parameter_events"),
}
_RESULT_FOLDERS = ("poses", "inverse_poses")
_GLOBAL = ("/clock", "/tf", "/tf_static")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("bag", type=input_path, metavar="BAG", help="a bag's folder, or a .mcap or .db3 file")
    add("--rate", type=positive, default=1.0, help="a multiple of the recorded speed (default: 1)")
    add("--loop", action="store_true", help="start again at the end")
    add(
        "--clock",
        action="store_true",
        help="publish the time of recording on /clock, unless the bag has a /clock of its own",
    )
    add("--topic", action="append", default=[], help="play this topic only; may be repeated")
    add("--namespace", default="", help="a namespace for all topics but /clock and /tf")
    add(
        "--remap",
        type=_remapping,
        action="append",
        default=[],
        metavar="OLD:=NEW",
        help="publish a topic under another name; may be repeated",
    )
    add(
        "--delay",
        type=positive,
        default=2.0,
        metavar="SECONDS",
        help="seconds to wait after the last subscriber appeared (default: 2)",
    )
    add("--no-wait", action="store_true", help="start at once, with or without subscribers")


def run(arguments: argparse.Namespace) -> CommandReport:
    from sme_ros.ros.player import CLOCK, Player, plain_node

    with open_bag(arguments.bag) as bag, plain_node("sme_replay") as node:
        remaps = {_find(bag, old): new for old, new in arguments.remap}
        names = {
            topic: _published_name(topic, remaps.get(topic), arguments.namespace)
            for topic in _chosen_topics(bag, arguments.topic)
        }
        player = Player(node, bag, names, clock=arguments.clock and CLOCK not in names.values())
        passes = 0
        with suppress(KeyboardInterrupt):
            if not arguments.no_wait and (topics := player.subscribers()):
                print(f"Waiting for a subscriber to one of {', '.join(topics)}", file=sys.stderr)
                player.wait_for_subscribers(arguments.delay)
                print("Playing", file=sys.stderr)
            while arguments.loop or not passes:
                player.play(arguments.rate)
                passes += 1
            player.finish()
        # Only the report is left, and `ros2 launch` may repeat the terminal's Ctrl-C.
        signal.signal(signal.SIGINT, signal.SIG_IGN)
        left_out = sorted(bag.topics.keys() - {topic.name for topic in names})

    lines = [aligned([("topic", "messages played"), *sorted(player.published.items())])]
    lines += [f"Left out: {', '.join(left_out)}"] if left_out else []
    data = {"published": player.published, "passes": passes, "left_out": left_out}
    return CommandReport("\n".join(lines), data)


def _chosen_topics(bag: Bag, wanted: Sequence[str]) -> list[Topic]:
    from sme_ros.ros.base.topics import is_installed

    inputs = [topic for topic in bag.topics.values() if not _is_result(topic)]
    topics = []
    for topic in [_find(bag, name) for name in wanted] or inputs:
        cause = f"{topic.name} cannot be played: its type {topic.type} is not installed"
        if is_installed(topic.type):
            topics.append(topic)
        elif wanted:
            raise file_error(bag.path, None, cause)
        else:
            logging.getLogger(__name__).warning(cause)
    if not any(topic.count for topic in topics):
        raise file_error(bag.path, None, "it has no message to play")
    return topics


def _is_result(topic: Topic) -> bool:
    folder, name = f"/{topic.name}".split("/")[-2:]
    is_center = folder in _RESULT_FOLDERS and topic.type.endswith("/PoseWithCovarianceStamped")
    return is_center or name in _RESULTS


def _remapping(text: str) -> tuple[str, str]:
    old, _, new = text.partition(":=")
    if not (old and new):
        raise argparse.ArgumentTypeError(f"expected OLD:=NEW, such as /a:=b, not {text!r}")
    return old, new


def _find(bag: Bag, name: str) -> Topic:
    with located(bag.path):
        return bag.topics[one_of("/" + name.lstrip("/"), "topic", bag.topics)]


def _published_name(topic: Topic, remap: str | None, namespace: str) -> str:
    """As in ROS, a remapping to an absolute name escapes the namespace."""
    name = remap or (topic.name if topic.name in _GLOBAL else topic.name.lstrip("/"))
    return posixpath.join("/", namespace.strip("/"), name)
