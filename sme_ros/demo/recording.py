"""Plays the simulated scene into the two nodes, and records what they publish."""

import heapq
from collections.abc import Iterable
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from sme_ros.demo import scene
from sme_ros.io.bag_writer import BagWriter, make, write_bag
from sme_ros.io.bags import Bag, Topic, open_bag
from sme_ros.io.messages import stamp_ns
from sme_ros.io.pose.detection_bags import write_dataset
from sme_ros.io.sysid.messages import sample_message
from sme_ros.io.typestore import typestore

Record = tuple[Topic, int, bytes]

_SPEED = 2.0
_NODE_INPUTS = ("camera_info", "detections", "image", "samples")
_SAMPLES = Topic("/samples", "sme_ros/msg/Sample", 0, latched=False)
POSE_SETS = Topic("/pose_sets", "sme_ros/msg/PoseSets", 0, latched=False)
PARAMETER_SET = Topic("/parameter_set", "sme_ros/msg/ParameterSet", 0, latched=True)
OVERLAY = Topic("/overlay", "sensor_msgs/msg/Image", 0, latched=False)
_MARKERS = [
    Topic(name, "visualization_msgs/msg/MarkerArray", 0, latched=False)
    for name in ("/pose_markers", "/parameter_markers")
]


def record_demo(path: Path, seed: int) -> None:
    with write_bag(path) as output, TemporaryDirectory() as scratch:
        scene_bag = write_scene(Path(scratch), seed)
        with open_bag(scene_bag) as inputs:
            _merge(output, inputs, _run_nodes(inputs, Path(scratch)))


def write_scene(folder: Path, seed: int) -> Path:
    """Write the bag of inputs somewhere in `folder`, and return its path."""
    box = scene.simulate_box(seed)
    write_dataset(folder / "box", box, box.frames)
    messages = [sample_message(make, sample) for sample in scene.simulate_samples(seed)]
    serialize = partial(typestore().serialize_cdr, typename=_SAMPLES.type)
    samples = [(_SAMPLES, stamp_ns(m.header.stamp), bytes(serialize(m))) for m in messages]
    with open_bag(folder / "box") as camera, write_bag(folder / "scene") as both:
        _merge(both, camera, samples)
    return folder / "scene"


def _merge(output: BagWriter, bag: Bag, records: Iterable[Record]) -> None:
    for topic, time_ns, data in heapq.merge(bag.raw(), records, key=lambda record: record[1]):
        output.write_raw(topic.name, topic.type, time_ns, data, latched=topic.latched)


def _run_nodes(inputs: Bag, log_folder: Path) -> list[Record]:
    from sme_ros.ros.local_graph import local_graph
    from sme_ros.ros.player import Player

    records: list[Record] = []
    newest: dict[Topic, bytes] = {}

    def record(topic: Topic, data: bytes) -> None:
        records.append((topic, player.time_ns, data))
        newest[topic] = data

    def has_answered(topic: Topic, time_ns: int) -> bool:
        message: Any = topic in newest and typestore().deserialize_cdr(newest[topic], topic.type)
        return bool(message) and stamp_ns(message.header.stamp) >= time_ns

    with local_graph(log_folder) as graph:
        names = {inputs.topics[f"/{name}"]: f"{graph.namespace}/{name}" for name in _NODE_INPUTS}
        lossless = {
            f"qos_overrides.{n}.subscription.reliability": "reliable" for n in names.values()
        }
        player = Player(graph.node, inputs, names, clock=False)
        graph.start("pose_node", {"objects_file": scene.OBJECTS_FILE, "overlay": True, **lossless})
        graph.start("sysid_node", {"model_file": scene.MODEL_FILE, "publish_rate": 10, **lossless})
        for topic in (POSE_SETS, PARAMETER_SET, OVERLAY, *_MARKERS):
            graph.listen(topic.name[1:], topic.type, partial(record, topic))
        graph.wait_until(lambda: all(player.subscribers().values()), "the nodes to subscribe")
        graph.wait_until(partial(has_answered, PARAMETER_SET, 0), "the solver to start")
        player.play(_SPEED)
        for topic in (POSE_SETS, PARAMETER_SET, OVERLAY):
            graph.wait_until(partial(has_answered, topic, inputs.end_ns), f"the last {topic.name}")
    return records
