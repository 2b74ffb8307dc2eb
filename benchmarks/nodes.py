"""The installed nodes under load, over DDS on loopback, with simulated input. It needs ROS.

Latency runs from just before a frame is published until its result is received. The publisher and
the listener share the machine with the nodes. CPU and memory are those of a node and its workers.
"node (ms)" is the CPU time of the node's own process for a frame: all but the solving.
"""

import gc
import itertools
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from benchmarks.common import ROOT, make_parser, print_machine, print_table

sys.path.append(str(ROOT / "test"))

import numpy as np
from support.ros import Graph, NodeProcess
from support.ros_rigs import (
    POSE,
    PoseRig,
    SysidRig,
    bounds_parameters,
    detection,
    pose_rig,
    project,
    status,
    sysid_rig,
)
from visualization_msgs.msg import MarkerArray

from sme_ros.demo.scene import PENDULUM_TRUTH, simulate_pendulum
from sme_ros.io.messages import stamp_ns
from sme_ros.io.pose.objects import read_objects, write_objects
from sme_ros.ros.base.topics import sensor_data

POSE_LOADS = ((1, 30), (6, 30), (8, 30), (1, 300))
"""Objects a frame, and frames a second."""


def cpu_seconds(node: NodeProcess) -> float:
    return sum(sum(process.cpu_times()[:2]) for process in (node.process, *node.workers))


def megabytes(node: NodeProcess) -> float:
    return sum(process.memory_info().rss for process in (node.process, *node.workers)) / 1e6


@contextmanager
def cpu_percent(node: NodeProcess, into: list[float]) -> Iterator[None]:
    """Append the share of one core that the node uses during the block."""
    used, start = cpu_seconds(node), time.monotonic()
    yield
    into.append(100 * (cpu_seconds(node) - used) / (time.monotonic() - start))


def ticks(rate: float, seconds: float) -> Iterator[int]:
    start = time.monotonic()
    for tick in range(round(rate * seconds)):
        time.sleep(max(0, start + tick / rate - time.monotonic()))
        yield tick


def scenes(objects: int) -> Iterator[list[Any]]:
    """Boxes of 8 keypoints in random poses, each keypoint anywhere within its 3 px disc."""
    random = np.random.default_rng(0)

    def box(instance: int) -> Any:
        pose = np.r_[random.normal(size=4), POSE[4:] + random.uniform(-0.15, 0.15, 3)]
        errors = 3 * np.sqrt(random.random(8)) * np.exp(2j * np.pi * random.random(8))
        pixels = project(pose) + np.c_[errors.real, errors.imag]
        return detection(pixels, radius=3.0, instance=instance)

    return itertools.cycle([[box(n) for n in range(objects)] for _ in range(100)])


@contextmanager
def warm_pose_rig(graph: Graph, *, grasp_point: bool = False) -> Iterator[PoseRig]:
    box = read_objects(ROOT / "config/objects.yaml")["box"]
    with TemporaryDirectory() as folder:
        objects = Path(folder, "objects.yaml")
        write_objects(objects, [box if grasp_point else replace(box, points={})])
        with pose_rig(graph, qos=sensor_data(), workers=0, objects_file=objects) as rig:
            rig.calibrate_camera()
            for _ in range(5):
                rig.ask([detection()] * 8)
            yield rig


def pose_load(rig: PoseRig, objects: int, rate: int, seconds: float) -> list[Any]:
    sent, frames, cpu = {}, scenes(objects), []
    rig.results.clear()
    gc.freeze()  # so that our own collector adds little to the latency
    before, own = megabytes(rig.node), sum(rig.node.process.cpu_times()[:2])
    with cpu_percent(rig.node, cpu):
        for _ in ticks(rate, seconds):
            start = time.monotonic()
            header = rig.send(next(frames))
            sent[stamp_ns(header.stamp)] = start
    rig.results.wait(lambda sets: sets.header == header)
    own = sum(rig.node.process.cpu_times()[:2]) - own
    answers = zip(rig.results.messages, rig.results.times, strict=True)
    latencies = [1e3 * (end - sent[stamp_ns(sets.header.stamp)]) for sets, end in answers]
    results = [result for sets in rig.results.messages for result in sets.objects]
    return [
        objects,
        rate,
        f"{len(sent) - len(latencies)} of {len(sent)}",
        f"{np.mean([status(result) == 'BOUNDED' for result in results]):.1%}",
        1e3 * np.median([result.solve_time for result in results]),
        1e3 * own / len(latencies),
        *np.percentile(latencies, [50, 99, 100]),
        *cpu,
        f"{before:.0f} to {megabytes(rig.node):.0f}",
    ]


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


def sysid_load(graph: Graph, effort: str, rate: int, seconds: float) -> list[Any]:
    cpu: list[float] = []
    with sysid_rig(graph, qos=sensor_data(), reliable=(), effort=effort, publish_rate=rate) as rig:
        with cpu_percent(rig.node, cpu):
            lost = stream_pendulum(rig, seconds)
        times = rig.results.times[2:]
        solves = {result.solve_time for result in rig.results.messages}
        return [
            effort,
            f"{lost} of {round(1000 * seconds)}",
            rate,
            (len(times) - 1) / (times[-1] - times[0]),
            1e3 * np.median(list(solves)),
            *cpu,
        ]


def idle(graph: Graph, seconds: float) -> list[list[Any]]:
    cpu: list[float] = []
    with warm_pose_rig(graph) as pose, sysid_rig(graph, publish_rate=2) as sysid:
        sysid.node.diagnosis()
        with cpu_percent(sysid.node, cpu), cpu_percent(pose.node, cpu):
            time.sleep(seconds)
        return [
            ["pose_node", cpu[0], megabytes(pose.node)],
            ["sysid_node", cpu[1], megabytes(sysid.node)],
        ]


def endurance(graph: Graph, minutes: float) -> None:
    """Both nodes at once: one object at 30 Hz, and the pendulum at 1 kHz."""
    seconds, rows = 60 * minutes, []
    with (
        warm_pose_rig(graph) as pose,
        sysid_rig(graph, qos=sensor_data(), reliable=(), publish_rate=2) as sysid,
    ):

        def send_frames() -> None:
            for tick, frame in zip(ticks(30, seconds), scenes(1), strict=False):
                pose.send(frame)
                if (tick + 1) % round(3 * seconds) == 0:
                    pose.results.clear()
                    rows.append([(tick + 1) / 1800, megabytes(pose.node), megabytes(sysid.node)])

        camera = threading.Thread(target=send_frames)
        camera.start()
        lost = stream_pendulum(sysid, seconds)
        camera.join()
        skipped = pose.node.diagnosis()["frames skipped"]
    header = ["minute", "pose_node (MB)", "sysid_node (MB)"]
    print_table("Memory of both nodes, running together", header, rows)
    print(f"Frames skipped: {skipped:.0f} of {30 * seconds:.0f}.")
    print(f"Samples lost: {lost} of {1000 * seconds:.0f}.")


def pose_loads(graph: Graph, seconds: float) -> None:
    with warm_pose_rig(graph) as rig:
        rows = [pose_load(rig, objects, rate, seconds) for objects, rate in POSE_LOADS]
        topic = f"{rig.node.namespace}/pose_markers"
        viewer = graph.node.create_subscription(MarkerArray, topic, len, 1, raw=True)
        rows.append(["6, drawn for RViz", *pose_load(rig, 6, 30, seconds)[1:]])
        graph.node.destroy_subscription(viewer)
    with warm_pose_rig(graph, grasp_point=True) as rig:
        rows.append(["1, with a grasp point", *pose_load(rig, 1, 30, seconds)[1:]])
    header = ["objects", "Hz", "frames skipped", "BOUNDED", "median solve (ms)"]
    header += ["node (ms)", "median latency (ms)", "99%", "worst", "CPU (%)", "memory (MB)"]
    print_table("pose_node", header, rows)


def sysid_loads(graph: Graph, seconds: float) -> None:
    rows = [sysid_load(graph, *load, seconds) for load in (("realtime", 2), ("tight", 20))]
    header = ["effort", "samples lost", "publish_rate", "results (Hz)", "median solve (ms)"]
    print_table("sysid_node, best effort at 1 kHz", [*header, "CPU (%)"], rows)


def idle_loads(graph: Graph, seconds: float) -> None:
    print_table("Idle", ["node", "CPU (%)", "memory (MB)"], idle(graph, seconds / 2))


def main() -> None:
    parser = make_parser(__doc__)
    parser.add_argument(
        "--endurance", action="store_true", help="instead, follow the memory for ten minutes"
    )
    parts = {"pose": pose_loads, "sysid": sysid_loads, "idle": idle_loads}
    parser.add_argument("--only", choices=parts, help="one of the tables")
    arguments = parser.parse_args()
    print_machine()
    with Graph() as graph:
        if arguments.endurance:
            endurance(graph, 0.5 if arguments.quick else 10)
        else:
            for name in [arguments.only] if arguments.only else parts:
                parts[name](graph, 3 if arguments.quick else 10)


if __name__ == "__main__":
    main()
