"""A simulated camera and arm, whose lens, print and poses are all a little wrong.

Nothing here uses sme_ros: pixels come from OpenCV's projection. Poses are 4 x 4 matrices.
"""

import cv2
import numpy as np
import yaml
from numpy.linalg import inv
from scipy.spatial.transform import Rotation

BOARD = 0.03 * np.array([[x, y, 0.0] for y in range(-2, 3) for x in range(-3, 4)])
TAG = 0.04 * np.array([[-1, -1, 0], [1, -1, 0], [1, 1, 0], [-1, 1, 0.0]])
STATED = (620.0, 620.0, 320.0, 240.0)
SIZE = (640, 480)
ARMS = ("random", "smooth", "drifting")
"""An arm's misses are independent, or vary smoothly with its pose, or with its position alone."""


def pose(turn=(0, 0, 0), shift=(0, 0, 0)):
    matrix = np.eye(4)
    matrix[:3, :3], matrix[:3, 3] = Rotation.from_rotvec(turn).as_matrix(), shift
    return matrix


def apart(first, second):
    """The angle and the distance between two poses."""
    step = inv(first) @ second
    return Rotation.from_matrix(step[:3, :3]).magnitude(), np.linalg.norm(step[:3, 3])


class SimulatedRig:
    """A camera on the wrist, or a fixed one that watches a board on the flange."""

    def __init__(self, seed, arm="random", *, fixed=False, fisheye=False, slip=None):
        self.rng = rng = np.random.default_rng(seed)
        self.arm, self.fixed, self.fisheye = arm, fixed, fisheye
        focal, cx, cy, k1, k2 = rng.normal(size=5) * [0.008, 6, 6, 0.02, 0.02]
        fx, fy, cx, cy = np.add(STATED, [focal * STATED[0], focal * STATED[1], cx, cy])
        self.matrix = np.array([[fx, 0, cx], [0, fy, cy], [0, 0, 1]])
        self.distortion = np.array([k1, k2, 0, 0])
        self.scale = 1 + 0.01 * rng.normal()
        carried = pose(0.1 * rng.normal(size=3), (0.05, -0.03, 0.06))
        still = pose((np.pi, 0, 0), (0.5, 0, 0.6 if fixed else 0))
        self.mount, self.anchor = (still, carried) if fixed else (carried, still)
        level = rng.uniform(0.5, 4) if slip is None else slip
        self._spread = level * np.repeat([np.radians(0.08), 0.0007], 3)
        self._waves = rng.normal(size=(6, 12)) * np.repeat(
            [1 / 0.3, 0.5 * (arm == "smooth")], [3, 9]
        )
        self._phases = rng.uniform(0, 2 * np.pi, 6)

    def board_views(self, count, **limits):
        """The pixels of the printed board, and the flange's pose as the arm reports it."""
        views = []
        for _ in range(count):
            seen, pixels = self._sight(self.scale * BOARD, **limits)
            link = self.anchor @ inv(self.mount @ seen)
            views.append((pixels, self.reported(inv(link) if self.fixed else link)))
        return views

    def tag_view(self):
        """A new tag: its pixels, the reported pose of the camera's carrier, and the truth."""
        seen, pixels = self._sight(TAG)
        if self.fixed:
            return pixels, np.eye(4), self.mount @ seen
        truth = pose((np.pi, 0, 0), self.rng.uniform([0.3, -0.2, 0], [0.7, 0.2, 0.2]))
        return pixels, self.reported(truth @ inv(self.mount @ seen)), truth

    def reported(self, flange):
        if self.arm == "random":
            slip = self._spread * self.rng.normal(size=6)
        else:
            phases = self._waves @ np.append(flange[:3, 3], flange[:3, :3]) + self._phases
            slip = self._spread * np.sqrt(2) * np.sin(phases)
        if self.arm == "drifting":  # As a bent arm's would, its misses keep their way in the base.
            slip = (slip.reshape(2, 3) @ flange[:3, :3]).ravel()
        return flange @ pose(slip[:3], slip[3:])

    def project(self, points, seen):
        project = cv2.fisheye.projectPoints if self.fisheye else cv2.projectPoints
        placed = points @ seen[:3, :3].T + seen[:3, 3]
        zero = np.zeros(3)
        return project(placed[None], zero, zero, self.matrix, self.distortion)[0].reshape(-1, 2)

    def _sight(self, points, tilts=(10, 40)):
        while True:
            angles = self.rng.uniform([-180, tilts[0], -180], [180, tilts[1], 180])
            turn = Rotation.from_euler("zxz", angles, degrees=True).as_rotvec()
            seen = pose(turn, self.rng.uniform([-0.1, -0.07, 0.3], [0.1, 0.07, 0.55]))
            pixels = self.project(points, seen) + self.rng.normal(0, 0.15, (len(points), 2))
            if (pixels > 5).all() and (pixels < np.subtract(SIZE, 5)).all():
                return seen, pixels


def write_tables(folder, views, name=""):
    """Write corners.csv and flange.csv, with `name` before each, and return their paths."""
    corners = [
        (t, k, *pixel) for t, (pixels, _) in enumerate(views) for k, pixel in enumerate(pixels)
    ]
    flanges = [
        (t, *flange[:3, 3], *Rotation.from_matrix(flange[:3, :3]).as_quat())
        for t, (_, flange) in enumerate(views)
    ]
    tables = {
        "corners": ("time,keypoint,u,v", corners),
        "flange": ("time,x,y,z,qx,qy,qz,qw", flanges),
    }
    for kind, (header, rows) in tables.items():
        np.savetxt(folder / f"{name}{kind}.csv", rows, "%.10g", ",", header=header, comments="")
    return [folder / f"{name}{kind}.csv" for kind in tables]


def write_stated(folder, model="plumb_bob"):
    """Write camera.yaml, board.yaml and tag.yaml as the user believes them to be."""
    camera = dict(zip(("fx", "fy", "cx", "cy", "width", "height"), (*STATED, *SIZE), strict=True))
    files = {
        "camera": {**camera, "distortion_model": model, "D": [0, 0, 0, 0]},
        "board": {"objects": {"board": {"unit": "m", "keypoints": BOARD.tolist()}}},
        "tag": {"objects": {"tag": {"unit": "m", "keypoints": TAG.tolist()}}},
    }
    for name, content in files.items():
        (folder / f"{name}.yaml").write_text(yaml.safe_dump(content))
