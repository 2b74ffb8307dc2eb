"""Simulated targets before cameras whose errors are large beside what one image resolves."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.spatial.transform import Rotation

from sme_ros.pose import FrameTransform, View, enclose_pose
from support.scenes import CAMERA, project, unit

SQUARE = np.array([[-1, -1, 0], [1, -1, 0], [1, 1, 0], [-1, 1, 0]]) / 2


@dataclass(frozen=True)
class Watched:
    views: list
    truth: np.ndarray

    def moved(self, offset):
        shift = np.append(np.zeros(4), offset)
        views = [replace(view, camera_pose=view.camera_pose + shift) for view in self.views]
        return Watched(views, self.truth + shift)


def watched(seed, count, errors, distance, *, side=0.08, flat=True, scale=1.0, spread=0.4):
    """Each camera is off by nearly all its errors, and the true model is `scale` times as large."""
    random = np.random.default_rng(seed)
    points = side * (SQUARE if flat else random.uniform(-0.5, 0.5, (7, 3)))
    turn, position = Rotation.from_quat(random.standard_normal(4)), random.uniform(-1, 1, 3)
    tilt, views = 0.6 * unit(np.append(random.standard_normal(2), 0)), []
    for _ in range(count):
        seen = Rotation.from_rotvec(tilt + spread * random.uniform(-1, 1, 3))
        place = distance * np.append(random.uniform(-0.2, 0.2, 2), 1)
        pixels = project(scale * points, np.append(seen.as_quat(), place))
        pixels += random.uniform(-0.6, 0.6, pixels.shape)
        camera = turn * seen.inv()
        moved, turned = (0.999 * size * unit(random.standard_normal(3)) for size in errors)
        stated = (Rotation.from_rotvec(turned) * camera).as_quat()
        pose = np.append(stated, position - camera.apply(place) + moved)
        views.append(View(points, pixels, 1.0, CAMERA, pose, *errors))
    return Watched(views, np.append(turn.as_quat(), position))


def with_open_cones():
    """Two views whose cones, once widened for the stated errors, fix no range."""
    rig = watched(1, 2, (0, 0), 0.4, side=0.06, spread=0.01)
    errors = {"position_error": 0.005, "rotation_error": 0.15, "radii": 0.9}
    return Watched([replace(view, **errors) for view in rig.views], rig.truth)


def carried_over(view, **options):
    """Bound the view in its own frame, and take that to the common one."""
    pose, errors = view.camera_pose, (view.position_error, view.rotation_error)
    own = enclose_pose(view.model_points, view.pixels, view.radii, view.camera_matrix, **options)
    return own.in_frame(FrameTransform(pose[4:], pose[:4], *errors))
