"""How much a bound loses when it is carried to another frame, on a simulated box."""

from benchmarks import common  # isort: skip

import itertools
import math
import time
from collections import defaultdict
from collections.abc import Callable, Iterator

import numpy as np
from scipy.spatial.transform import Rotation

from sme_ros.arrays import Floats
from sme_ros.pose import (
    Camera,
    FrameTransform,
    PoseBound,
    Tolerance,
    enclose_pose,
    sample_poses,
)

CAMERA = Camera.raw([[600, 0, 320], [0, 600, 240], [0, 0, 1]])
CORNERS = np.array(list(itertools.product((-0.08, 0.08), (-0.05, 0.05), (-0.03, 0.03))))
RADIUS = 2.0
NAMED, UNNAMED = np.array([0.0, 0.0, 0.1]), np.array([0.1, 0.0, 0.0])
MOUNT = FrameTransform((0.3, 0, 0.8), (-2.0, 0, -1.57), 0.003, math.radians(0.3))
ANY = Tolerance(1.0)
Step = Callable[[PoseBound], PoseBound]


def steps(poses: Floats, random: np.random.Generator) -> Iterator[tuple[str, Step, Floats]]:
    """Each step, and where it takes poses that fit the keypoints."""
    rotations, shifts = Rotation.from_quat(poses[:, :4]), poses[:, 4:]
    yield "as it is", lambda bound: bound, shifts
    for name, point in (("a named point", NAMED), ("a point 10 cm away", UNNAMED)):
        grasp = FrameTransform(point)
        yield f"at {name}", lambda b, grasp=grasp: b.at(grasp), rotations.apply(point) + shifts
    shifts_again = np.tile(shifts, (50, 1))
    axes, offsets = (Rotation.random(len(shifts_again), random).apply([1, 0, 0]) for _ in "ab")
    turns = Rotation.from_rotvec(MOUNT.rotation.radius * axes)
    moved = (turns * Rotation.from_quat(MOUNT.rotation.center_xyzw)).apply(shifts_again)
    moved += MOUNT.position + MOUNT.position_error * offsets
    yield "in a frame known to 3 mm and 0.3°", lambda bound: bound.in_frame(MOUNT), moved
    yield "inverse", PoseBound.inverse, -rotations.inv().apply(shifts)


def main() -> None:
    arguments = common.make_parser(__doc__).parse_args()
    common.print_machine()
    random, rows = np.random.default_rng(0), defaultdict(list)
    for _ in range(3 if arguments.quick else 20):
        placed = Rotation.random(random_state=random).apply(CORNERS) + np.array([0.1, 0.05, 0.7])
        pixels = CAMERA.project(placed) + random.uniform(-0.5, 0.5, (8, 2)) * RADIUS
        given = CORNERS, pixels, RADIUS, CAMERA.matrix
        result = enclose_pose(*given, points=[NAMED])
        poses = np.vstack([enclose_pose(*given, "tight").feasible_poses, sample_poses(*given, 500)])
        for name, step, positions in steps(poses, random):
            start = time.process_time()
            verdict = step(PoseBound(result)).judge(ANY)
            seconds = time.process_time() - start
            ratios = verdict.errors / abs(positions - verdict.center).max(axis=0)
            rows[name].append([ratios.min(), ratios.mean(), ratios.max(), 1000 * seconds])
    table = [
        [name, np.min(each, axis=0)[0], *np.median(each, axis=0)[1:]] for name, each in rows.items()
    ]
    header = ["step", "least ratio", "median, mean of axes", "median, worst axis", "CPU (ms)"]
    common.print_table("A verdict's errors, over the largest that sampling finds", header, table)


if __name__ == "__main__":
    main()
