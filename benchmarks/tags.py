"""Tags drawn at known poses: the corners' errors, the bounds, and a live camera at 30 Hz.

All images are simulated. The live run needs ROS, and shares the machine with the nodes.
"""

import os
import sys
import time
from array import array
from importlib.util import find_spec
from itertools import product
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from benchmarks.common import ROOT, make_parser, print_machine, print_table

sys.path.append(str(ROOT / "test"))

import cv2
import numpy as np
from support import tags

from sme_ros.pose import Camera, PoseEstimator
from sme_ros.pose.tags import TagDetector, tag_model

TAG = tag_model("36h11:0.08")
RADIUS, RATE = 1.0, 30


def random_pose(random: np.random.Generator, distance: float) -> np.ndarray:
    tilt = *random.uniform(-50, 50, 2), random.uniform(0, 360)
    return tags.pose(tilt, distance * np.append(random.uniform(-0.1, 0.1, 2), 1))


def drawn(distance: float, blur: float, count: int) -> list[Any]:
    random = np.random.default_rng([round(100 * distance), round(100 * blur)])
    detector = TagDetector({TAG.name: TAG})
    estimator = PoseEstimator({TAG.name: TAG}, radius=RADIUS)
    errors, sizes, inside = [], [], []
    for seed in range(count):
        pose = random_pose(random, distance)
        image = tags.photograph(tags.tag(seed, pose), blur=blur, noise=2, seed=seed)
        for detection in detector.detect(image).detections:
            misses = detection.pixels() - tags.project(TAG.side * tags.CORNERS, pose)
            errors.append(np.linalg.norm(misses, axis=1).max())
            result = estimator.estimate(detection, Camera.raw(tags.K)).result
            if errors[-1] <= RADIUS and result.status.name == "BOUNDED":
                ball, ellipsoid = result.rotation, result.translation
                inside.append(ball.contains(pose[:4]) and ellipsoid.contains(pose[4:]))
                sizes.append((1000 * ellipsoid.principal_axes()[0][0], np.degrees(ball.radius)))
    within = int(np.sum(np.array(errors) <= RADIUS))
    return [
        f"{TAG.side * tags.K[0, 0] / distance:.0f}",
        blur,
        f"{len(errors)} of {count}",
        *(f"{np.percentile(errors, p):.2f}" if errors else "-" for p in (50, 100)),
        f"{sum(inside)} of {within}",
        *(f"{size:.1f}" for size in (np.median(sizes, axis=0) if sizes else (np.nan, np.nan))),
    ]


def live(graph: Any, encoding: str, seconds: float) -> list[Any]:
    """tag.launch.py at its defaults, with a reliable publisher, as most drivers are."""
    from sensor_msgs.msg import CameraInfo, CompressedImage, Image
    from support.ros import wait_until
    from support.ros_launch import LAUNCHERS, launched
    from support.ros_rigs import FRAME, bounds_pose, camera_info

    from benchmarks.nodes import ticks
    from sme_ros.io.messages import header_message, stamp_ns
    from sme_ros.msg import PoseSets
    from sme_ros.ros.base.topics import make

    def message(pose: np.ndarray) -> Any:
        grey = tags.photograph(tags.tag(0, pose), noise=2)
        if encoding == "jpeg":
            return CompressedImage(format="jpeg", data=array("B", cv2.imencode(".jpg", grey)[1]))
        data = array("B", np.dstack([grey] * (3 if encoding == "rgb8" else 1)).tobytes())
        return Image(height=480, width=640, step=len(data) // 480, encoding=encoding, data=data)

    def send(tick: int) -> None:
        image = messages[tick % len(messages)]
        image.header = header_message(make, time.monotonic_ns(), FRAME)
        sent[stamp_ns(image.header.stamp)] = poses[tick % len(poses)]
        cameras.publish(info)
        images.publish(image)

    def receive(sets: Any) -> None:
        stamp = stamp_ns(sets.header.stamp)
        answers[stamp] = sets.objects, (time.monotonic_ns() - stamp) / 1e6

    random, info = np.random.default_rng(0), camera_info(tags.K)
    poses = [random_pose(random, random.uniform(0.4, 0.9)) for _ in range(10)]
    messages, sent, answers = list(map(message, poses)), {}, {}
    space = f"/tags{os.getpid()}_{encoding}"
    images = graph.node.create_publisher(type(messages[0]), f"{space}/image", 5)
    cameras = graph.node.create_publisher(CameraInfo, f"{space}/camera_info", 5)
    graph.node.create_subscription(PoseSets, f"{space}/pose_sets", receive, 100)
    given = {"namespace": space, "tag": f"36h11:{TAG.side}", "radius": RADIUS}
    with (
        TemporaryDirectory() as folder,
        launched(LAUNCHERS[0], "tag.launch.py", Path(folder), **given) as log,
    ):
        wait_until(lambda: send(0) or len(answers) > 20, log.read_text, lambda _: time.sleep(0.1))
        sent.clear()
        for tick in ticks(RATE, seconds):
            send(tick)
        time.sleep(1)
    served = [(pose, *answers[stamp]) for stamp, pose in sent.items() if stamp in answers]
    inside = sum(bounds_pose(each, pose) for pose, objects, _ in served for each in objects)
    latencies = np.percentile([latency for *_, latency in served] or [np.nan], [50, 99])
    return [encoding, f"{len(sent) - len(served)} of {len(sent)}", inside, *latencies]


def main() -> None:
    parser = make_parser(__doc__)
    parser.add_argument("--only", choices=("drawn", "live"))
    arguments = parser.parse_args()
    print_machine()
    if arguments.only != "live":
        cases = product((0.3, 0.8, 1.6), (0.0, 1.0, 2.0))
        header = ["side (px)", "blur (px)", "found", "worst corner, median (px)", "largest (px)"]
        header += ["truth inside, of those within 1 px", "semi-axis (mm)", "rotation (deg)"]
        rows = [drawn(*case, 5 if arguments.quick else 30) for case in cases]
        print_table("An 80 mm tag, tilted by up to 50 degrees about each axis", header, rows)
    if arguments.only != "drawn" and find_spec("rclpy"):
        from support.ros import Graph

        with Graph() as graph:
            seconds = 2 if arguments.quick else 10
            rows = [live(graph, encoding, seconds) for encoding in ("mono8", "rgb8", "jpeg")]
        header = ["encoding", "frames skipped", "truth inside", "latency (ms)", "99th percentile"]
        print_table(f"One tag at 640 x 480 and {RATE} Hz", header, rows)


if __name__ == "__main__":
    main()
