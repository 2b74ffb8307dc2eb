"""The installed nodes under load, over DDS on loopback, with simulated input. It needs ROS.

Latency runs from just before a frame is published until its result is received. The publisher and
the listener share the machine with the nodes. Only `pose_sets` has a subscriber, unless a row says
otherwise. "own" CPU is that of the node's own process, and all other CPU and memory include its
workers. With --beside, each row is measured for another installation right after this one.
"""

import gc
import itertools
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from benchmarks.common import ROOT, make_parser, print_machine, print_table

sys.path.append(str(ROOT / "test"))

import numpy as np
from scipy.spatial.transform import Rotation
from sensor_msgs.msg import CameraInfo
from support.ros import Graph, NodeProcess
from support.ros_rigs import (
    FRAME,
    POSE,
    K,
    SysidRig,
    bounds_parameters,
    camera_info,
    detection,
    project,
    status,
    sysid_rig,
    tf_message,
)
from visualization_msgs.msg import MarkerArray

from sme_ros.demo.scene import PENDULUM_TRUTH, simulate_pendulum
from sme_ros.io.messages import header_message, stamp_ns
from sme_ros.io.pose.messages import TF_MESSAGE
from sme_ros.io.pose.objects import read_models, read_objects, write_objects
from sme_ros.msg import Detections, PoseSets
from sme_ros.ros.base.topics import latched, make, message_type, sensor_data

TAG = "36h11:0.08"
MOUNT = (0.5, -0.5, 0.5, -0.5, 0.1, 0.0, 0.4)
IN_BASE = {"frame": "base_link", "position_error": 0.002, "rotation_error": 0.005}
MOVING = {"speed": 0.25, "turn_rate": 0.5}
SYSID_INPUT: dict[str, Any] = {"qos": sensor_data(), "reliable": ()}


@dataclass(frozen=True)
class Load:
    """What a pose node is sent.

    Attributes:
        model: "box" has 8 keypoints, "grasp" is the box with a named point, and "tag" has 4.
        tf: For views_node, "static" or "moving": that is a message with each frame.
        infos: Whether a CameraInfo comes with each frame, as it does from a driver.
    """

    label: str
    objects: int = 1
    rate: int = 30
    model: str = "box"
    tf: str = ""
    infos: bool = False
    drawn: bool = False


TAG_IN_CAMERA = Load("pose_node, a tag", model="tag", infos=True)
TAG_IN_BASE = replace(TAG_IN_CAMERA, label="views_node, a tag in base_link", tf="static")
ONE_OBJECT = (
    Load("pose_node, a box"),
    TAG_IN_CAMERA,
    TAG_IN_BASE,
    replace(TAG_IN_BASE, label="views_node, the same from a wrist", tf="moving"),
)
HEAVIER = (
    Load("a box with a grasp point", model="grasp"),
    Load("a box at 300 Hz", rate=300),
    Load("6 boxes", objects=6),
    Load("6 boxes, drawn for RViz", objects=6, drawn=True),
)


class Bench:
    """A graph, and the installations to compare: None is this one."""

    def __init__(self, graph: Graph, seconds: float, beside: Path | None) -> None:
        self.graph, self.seconds = graph, seconds
        self.prefixes = {"": None} | ({" (beside)": beside} if beside else {})


def cpu_seconds(node: NodeProcess) -> np.ndarray:
    """Return the CPU time so far of the node's own process, and of it with its workers."""
    times = [sum(process.cpu_times()[:2]) for process in (node.process, *node.workers)]
    return np.array([times[0], sum(times)])


def megabytes(node: NodeProcess) -> float:
    return sum(process.memory_info().rss for process in (node.process, *node.workers)) / 1e6


@contextmanager
def cpu_percent(node: NodeProcess, into: list[Any]) -> Iterator[None]:
    """Append the share of one core that the node and its workers use during the block."""
    used, start = cpu_seconds(node)[1], time.monotonic()
    yield
    into.append(100 * (cpu_seconds(node)[1] - used) / (time.monotonic() - start))


def ticks(rate: float, seconds: float) -> Iterator[int]:
    start = time.monotonic()
    for tick in range(round(rate * seconds)):
        time.sleep(max(0, start + tick / rate - time.monotonic()))
        yield tick


def scenes(load: Load) -> Iterator[list[Any]]:
    """Yield objects in random poses, with each keypoint anywhere within its disc."""
    random = np.random.default_rng(0)
    corners = read_models(None, [TAG])["tag36h11"].positions(range(4))

    def seen(instance: int) -> Any:
        place = POSE[4:] + random.uniform(-0.15, 0.15, 3)
        if load.model == "tag":
            turn = Rotation.from_euler(
                "xyz", random.uniform(-0.7, 0.7, 3) + np.array([np.pi, 0, 0])
            )
            image = (turn.apply(corners) + place) @ K.T
            pixels, radius, model = image[:, :2] / image[:, 2:], 1.0, "tag36h11"
        else:
            pixels, radius, model = project(np.r_[random.normal(size=4), place]), 3.0, "box"
        count = len(pixels)
        errors = radius * np.sqrt(random.random(count)) * np.exp(2j * np.pi * random.random(count))
        pixels = pixels + np.c_[errors.real, errors.imag]
        return detection(pixels, radius=radius, model=model, instance=instance)

    return itertools.cycle([[seen(n) for n in range(load.objects)] for _ in range(100)])


class Camera:
    """Sends a load's frames to a pose node."""

    def __init__(self, node: NodeProcess, load: Load) -> None:
        self.node, self.load = node, load
        self.infos = node.publisher(CameraInfo, "camera_info", sensor_data())
        self.detections = node.publisher(Detections, "detections", sensor_data())
        self.results = node.inbox(PoseSets, "pose_sets")
        self._info = camera_info()
        if load.tf == "static":
            static = node.publisher(message_type(TF_MESSAGE), "tf_static", latched())
            static.publish(tf_message(("base_link", FRAME, None, MOUNT)))
        elif load.tf == "moving":
            self._tf = node.publisher(message_type(TF_MESSAGE), "tf")

    def send(self, objects: list[Any], *, with_info: bool = False) -> int:
        """Send one frame, and return its stamp."""
        self._info.header = header = header_message(make, stamp := time.time_ns(), FRAME)
        if self.load.tf == "moving":
            self._tf.publish(tf_message(("base_link", FRAME, stamp + 2 * 10**6, MOUNT)))
        if with_info or self.load.infos:
            self.infos.publish(self._info)
        self.detections.publish(Detections(header=header, objects=objects))
        return stamp

    def warm_up(self) -> None:
        frames = scenes(replace(self.load, objects=8))

        def is_warm() -> bool:
            self.send(next(frames), with_info=True)
            return sum(status(s.objects[0]) == "BOUNDED" for s in self.results.messages) >= 5

        self.node.wait_until(is_warm, pause=lambda _: time.sleep(0.2))
        time.sleep(0.5)


@contextmanager
def warm_camera(graph: Graph, load: Load, prefix: Path | None = None) -> Iterator[Camera]:
    box = read_objects(ROOT / "config/objects.yaml")["box"]
    with TemporaryDirectory() as folder:
        objects = Path(folder, "objects.yaml")
        write_objects(objects, [box if load.model == "grasp" else replace(box, points={})])
        parameters: dict[str, Any] = {"objects_file": objects, "tag": TAG}
        parameters |= {"": {}, "static": IN_BASE, "moving": IN_BASE | MOVING}[load.tf]
        with graph.start(
            "views_node" if load.tf else "pose_node", prefix=prefix, **parameters
        ) as node:
            camera = Camera(node, load)
            if load.drawn:
                topic = f"{node.namespace}/pose_markers"
                graph.node.create_subscription(MarkerArray, topic, len, 1, raw=True)
            camera.warm_up()
            yield camera


def measure(camera: Camera, load: Load, seconds: float) -> dict[str, Any]:
    sent, frames = {}, scenes(load)
    camera.results.clear()
    gc.freeze()  # Our own collector would add to the latency.
    before = cpu_seconds(camera.node)
    for _ in ticks(load.rate, seconds):
        objects, start = next(frames), time.monotonic()
        sent[last := camera.send(objects)] = start
    camera.results.wait(lambda sets: stamp_ns(sets.header.stamp) == last)
    own, total = cpu_seconds(camera.node) - before
    answers = zip(camera.results.messages, camera.results.times, strict=True)
    latencies = [
        1e3 * (end - sent[stamp])
        for sets, end in answers
        if (stamp := stamp_ns(sets.header.stamp)) in sent
    ]
    results = [result for sets in camera.results.messages for result in sets.objects]
    return {
        "frames": len(sent),
        "skipped": len(sent) - len(latencies),
        "BOUNDED": f"{np.mean([status(result) == 'BOUNDED' for result in results]):.1%}",
        "median solve (ms)": 1e3 * np.median([result.solve_time for result in results]),
        "own CPU a frame (ms)": 1e3 * own / len(latencies),
        "all CPU a frame (ms)": 1e3 * total / len(latencies),
        "median latency (ms)": np.median(latencies),
        "99% (ms)": np.percentile(latencies, 99),
        "memory (MB)": megabytes(camera.node),
    }


def print_rows(title: str, rows: dict[str, dict[str, Any]]) -> None:
    header = ["", *next(iter(rows.values()))]
    print_table(title, header, [[label, *row.values()] for label, row in rows.items()])


def pose_loads(bench: Bench, title: str, loads: tuple[Load, ...]) -> None:
    rows = {}
    for load, (suffix, prefix) in itertools.product(loads, bench.prefixes.items()):
        with warm_camera(bench.graph, load, prefix) as camera:
            rows[load.label + suffix] = measure(camera, load, bench.seconds)
    print_rows(title, rows)


def capacity(bench: Bench) -> None:
    """Find by bisection the most objects, up to 64, with which at most 1% of frames are skipped."""
    rows = {}
    loads = Load("pose_node, boxes"), replace(TAG_IN_CAMERA, label="pose_node, tags")
    loads += (replace(TAG_IN_BASE, label="views_node, tags in base_link"),)
    for load, (suffix, prefix) in itertools.product(loads, bench.prefixes.items()):
        with warm_camera(bench.graph, load, prefix) as camera:
            served, too_many = 0, 65
            while too_many - served > 1:
                objects = (served + too_many) // 2
                row = measure(camera, replace(load, objects=objects), bench.seconds / 2)
                if row["skipped"] <= 0.01 * row["frames"]:
                    served = objects
                else:
                    too_many = objects
        rows[load.label + suffix] = {"objects": served}
    print_rows("Objects served at 30 Hz", rows)


def stream_pendulum(rig: SysidRig, seconds: float) -> int:
    """Send the pendulum at 1 kHz, and return how many samples were lost."""
    samples = simulate_pendulum(start_time=1)
    first = [next(samples)]
    rig.node.wait_until(lambda: rig.send(first) or rig.results.messages[-1].samples_seen)
    for _, sample in zip(ticks(1000, seconds), samples, strict=False):
        rig.send([sample])
    result = rig.result(lambda result: stamp_ns(result.end_time) / 1e9 > sample.time - 0.005)
    assert bounds_parameters(result, PENDULUM_TRUTH)
    return 1 + round(1000 * seconds) - result.samples_seen


def sysid_loads(bench: Bench) -> None:
    rows, loads = {}, (("realtime", 2), ("tight", 20))
    for (effort, rate), (suffix, prefix) in itertools.product(loads, bench.prefixes.items()):
        options = {"effort": effort, "publish_rate": rate, "prefix": prefix}
        with sysid_rig(bench.graph, **SYSID_INPUT, **options) as rig:
            before = cpu_seconds(rig.node)
            lost = stream_pendulum(rig, bench.seconds)
            own, total = 100 * (cpu_seconds(rig.node) - before) / bench.seconds
            times = rig.results.times[2:]
            solves = {result.solve_time for result in rig.results.messages}
        rows[f"{effort} at {rate} Hz{suffix}"] = {
            "samples": round(1000 * bench.seconds),
            "lost": lost,
            "results (Hz)": (len(times) - 1) / (times[-1] - times[0]),
            "median solve (ms)": 1e3 * np.median(list(solves)),
            "own CPU (%)": own,
            "all CPU (%)": total,
        }
    print_rows("sysid_node, best effort at 1 kHz", rows)


@contextmanager
def three_nodes(graph: Graph) -> Iterator[tuple[list[Camera], SysidRig]]:
    with ExitStack() as stack:
        loads = ONE_OBJECT[0], ONE_OBJECT[-1]
        cameras = [stack.enter_context(warm_camera(graph, load)) for load in loads]
        yield cameras, stack.enter_context(sysid_rig(graph, **SYSID_INPUT, publish_rate=2))


def idle(bench: Bench) -> None:
    rows = []
    with three_nodes(bench.graph) as (cameras, sysid), ExitStack() as stack:
        sysid.node.diagnosis()
        for node in (*(camera.node for camera in cameras), sysid.node):
            rows.append([Path(node.name).name, megabytes(node)])
            stack.enter_context(cpu_percent(node, rows[-1]))
        time.sleep(bench.seconds)
    print_table("Idle", ["node", "memory (MB)", "CPU (%)"], rows)


def endurance(graph: Graph, minutes: float) -> None:
    """Run at once a box in pose_node and a tag in views_node at 30 Hz, and a pendulum at 1 kHz."""
    seconds, rows = 60 * minutes, []
    with three_nodes(graph) as (cameras, sysid):
        nodes = [*(camera.node for camera in cameras), sysid.node]
        frames = [scenes(camera.load) for camera in cameras]

        def send_frames() -> None:
            for tick in ticks(30, seconds):
                for camera, scene in zip(cameras, frames, strict=True):
                    camera.send(next(scene))
                if (tick + 1) % round(3 * seconds) == 0:
                    rows.append([(tick + 1) / 1800, *map(megabytes, nodes)])
                    for camera in cameras:
                        camera.results.clear()
                    gc.freeze()

        before = [camera.node.diagnosis()["frames skipped"] for camera in cameras]
        sender = threading.Thread(target=send_frames)
        sender.start()
        lost = stream_pendulum(sysid, seconds)
        sender.join()
        time.sleep(1)
        skipped = np.subtract([c.node.diagnosis()["frames skipped"] for c in cameras], before)
    header = ["minute", "pose_node (MB)", "views_node (MB)", "sysid_node (MB)"]
    print_table("Memory of three nodes that run together", header, rows)
    print("Frames skipped: {:.0f} by pose_node and {:.0f} by views_node,".format(*skipped), end=" ")
    print(f"of {30 * seconds:.0f} each. Samples lost: {lost} of {1000 * seconds:.0f}.")


def main() -> None:
    parts = {
        "frame": lambda bench: pose_loads(bench, "One object at 30 Hz", ONE_OBJECT),
        "pose": lambda bench: pose_loads(bench, "pose_node under more load", HEAVIER),
        "capacity": capacity,
        "sysid": sysid_loads,
        "idle": idle,
    }
    parser = make_parser(__doc__)
    parser.add_argument(
        "--endurance", action="store_true", help="instead, follow the memory for ten minutes"
    )
    parser.add_argument("--only", choices=parts, help="print only this table")
    parser.add_argument(
        "--beside", type=Path, metavar="VENV", help="also measure the nodes that are installed here"
    )
    arguments = parser.parse_args()
    print_machine()
    with Graph() as graph:
        if arguments.endurance:
            endurance(graph, 0.5 if arguments.quick else 10)
            return
        bench = Bench(graph, 3 if arguments.quick else 10, arguments.beside)
        for name in [arguments.only] if arguments.only else parts:
            parts[name](bench)


if __name__ == "__main__":
    main()
