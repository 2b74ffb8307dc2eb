"""Plays the simulated scene into both nodes, and compares what they publish with the truth."""

import heapq
import math
from collections.abc import Iterable
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np

from sme_ros.arrays import Floats
from sme_ros.demo import scene
from sme_ros.demo.scene import PENDULUM_BOUND, PENDULUM_TRUTH
from sme_ros.geometry import Ellipsoid, RotationBall
from sme_ros.geometry.rotation import angle_between
from sme_ros.io.bag_writer import BagWriter, make, write_bag
from sme_ros.io.bags import Bag, Topic, open_bag
from sme_ros.io.drawing import interval_text, rounded_up
from sme_ros.io.messages import stamp_ns, status_name, to_ellipsoid, typestore
from sme_ros.io.pose.detection_bags import write_dataset
from sme_ros.io.pose.frames import TOPIC
from sme_ros.io.pose.messages import to_rotation_ball
from sme_ros.io.summary import CommandReport, Exit, aligned
from sme_ros.io.sysid.messages import sample_message
from sme_ros.io.tables.times import SECOND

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


_FRAMES_LISTED = 6


@dataclass(frozen=True, eq=False)
class PoseResult:
    time: float
    status: str
    translation: Ellipsoid
    rotation: RotationBall
    true_position: Floats
    true_xyzw: Floats

    @property
    def holds_truth(self) -> bool:
        return bool(
            self.status in ("BOUNDED", "UNBOUNDED")
            and self.translation.contains(self.true_position)
            and self.rotation.contains(self.true_xyzw)
        )

    @property
    def millimetres(self) -> tuple[float, float]:
        """The longest semi-axis, and the centre's true error."""
        error = np.linalg.norm(self.translation.center - self.true_position)
        return 1000 * self.translation.principal_axes()[0][0], 1000 * float(error)

    @property
    def degrees(self) -> tuple[float, float]:
        """The radius, and the centre's true error."""
        error = angle_between(self.rotation.center_xyzw, self.true_xyzw)
        return math.degrees(self.rotation.radius), math.degrees(error)


@dataclass(frozen=True, eq=False)
class ParameterResult:
    status: str
    ellipsoid: Ellipsoid
    lower: Floats
    upper: Floats

    @property
    def holds_truth(self) -> bool:
        return bool(
            self.status in ("BOUNDED", "UNBOUNDED")
            and self.ellipsoid.contains(PENDULUM_TRUTH)
            and ((self.lower <= PENDULUM_TRUTH) & (self.upper >= PENDULUM_TRUTH)).all()
        )


@dataclass(frozen=True, eq=False)
class DemoOutcome:
    frames_sent: int
    poses: list[PoseResult]
    samples_sent: int
    constraints_kept: int
    names: list[str]
    parameters: list[ParameterResult]


def read_outcome(path: Path) -> DemoOutcome:
    with open_bag(path) as bag:

        def read(name: str) -> dict[int, Any]:
            messages = (message for _, _, message in bag.messages([bag.topics[name]]))
            return {stamp_ns(message.header.stamp): message for message in messages}

        truth, sets = read(f"/{TOPIC}"), read(PARAMETER_SET.name)
        poses = [_pose_result(t, m.objects[0], truth[t]) for t, m in read(POSE_SETS.name).items()]
        last = sets[max(sets)]
        return DemoOutcome(
            frames_sent=len(truth),
            poses=poses,
            samples_sent=bag.topics["/samples"].count,
            constraints_kept=last.constraints_kept,
            names=list(last.names),
            parameters=[_parameter_result(message) for t, message in sets.items() if t],
        )


def summarize(outcome: DemoOutcome) -> CommandReport:
    """The demo fails if any set misses the truth, or if the last ones are not BOUNDED."""
    poses, sets = outcome.poses, outcome.parameters
    data: dict[str, Any] = {
        "pose": {"frames": outcome.frames_sent, **_counts(poses)},
        "parameters": {"samples": outcome.samples_sent, **_counts(sets)},
    }
    intervals = list(
        zip(outcome.names, PENDULUM_TRUTH, sets[-1].lower, sets[-1].upper, strict=True)
    )
    data["parameters"]["intervals"] = {
        name: {"truth": truth, "lower": lower, "upper": upper}
        for name, truth, lower, upper in intervals
    }
    skipped = outcome.frames_sent - len(poses)
    listed = [poses[i] for i in np.linspace(0, len(poses) - 1, _FRAMES_LISTED).astype(int)]
    pose_header = "time", "range", "position bound", "true error", "rotation bound", "true error"
    interval_rows = [(name, interval_text(low, high), x) for name, x, low, high in intervals]
    lines = [
        f"\nA simulated box, whose corners are detected to within {scene.RADIUS:g} px\n",
        aligned([pose_header, *map(_pose_row, listed)]),
        f"\nThe true pose is inside {_tally(data['pose'])}.",
        f"The node skipped {skipped} of {outcome.frames_sent} frames to keep up.\n",
        f"\nA simulated pendulum, disturbed by up to {PENDULUM_BOUND:g} at each step\n",
        aligned([("parameter", "bound", "truth"), *interval_rows]),
        f"\nThe true parameters are inside {_tally(data['parameters'])}.",
        f"The last rests on {outcome.constraints_kept} constraints, "
        f"from {outcome.samples_sent} samples.",
    ]
    results: list[PoseResult | ParameterResult] = [*poses, *sets]
    passed = (
        all(r.holds_truth for r in results) and poses[-1].status == sets[-1].status == "BOUNDED"
    )
    return CommandReport("\n".join(lines), data, Exit.OK if passed else Exit.FAILED)


def _pose_result(time_ns: int, item: Any, truth: Any) -> PoseResult:
    position, turn = truth.poses[0].position, truth.poses[0].orientation
    return PoseResult(
        time_ns / SECOND - scene.START,
        status_name(item.status),
        to_ellipsoid(item.translation),
        to_rotation_ball(item.rotation),
        np.array([position.x, position.y, position.z]),
        np.array([turn.x, turn.y, turn.z, turn.w]),
    )


def _parameter_result(message: Any) -> ParameterResult:
    ellipsoid = to_ellipsoid(message.ellipsoid)
    return ParameterResult(status_name(message.status), ellipsoid, message.lower, message.upper)


def _counts(results: list[PoseResult] | list[ParameterResult]) -> dict[str, int]:
    return {
        "results": len(results),
        "bounded": sum(result.status == "BOUNDED" for result in results),
        "truth_inside": sum(result.holds_truth for result in results),
    }


def _tally(counts: dict[str, int]) -> str:
    return "{truth_inside} of {results} published sets ({bounded} BOUNDED)".format(**counts)


def _pose_row(pose: PoseResult) -> list[str]:
    (reach, miss), (radius, turn) = pose.millimetres, pose.degrees
    return [
        f"{pose.time:.1f} s",
        f"{np.linalg.norm(pose.true_position):.2f} m",
        *(f"{rounded_up(reach)} mm", f"{miss:.1f} mm"),
        *(f"{rounded_up(radius)} deg", f"{turn:.1f} deg"),
    ]
