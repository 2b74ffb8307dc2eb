"""Simulated scenes for the pose tests, and an independent test of feasibility."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.spatial.transform import Rotation

from sme_ros.pose import View, enclose_pose

CAMERA = np.array([[600.0, 0, 320], [0, 590, 240], [0, 0, 1]])


def project(points, pose, camera=CAMERA):
    in_camera = Rotation.from_quat(pose[:4]).apply(points) + pose[4:]
    image = in_camera @ camera[:, :3].T + (camera[:, 3] if camera.shape[1] == 4 else 0)
    return image[:, :2] / image[:, 2:]


@dataclass(frozen=True)
class Scene:
    points: np.ndarray
    pixels: np.ndarray
    radii: np.ndarray
    truth: np.ndarray
    camera: np.ndarray

    def enclose(self, *args, **options):
        return enclose_pose(self.points, self.pixels, self.radii, self.camera, *args, **options)

    def misfits(self, pose):
        errors = project(self.points, pose, self.camera) - self.pixels
        return np.linalg.norm(errors, axis=1) / self.radii

    def with_outliers(self, indices, shift=90.0):
        pixels = self.pixels.copy()
        for turn, index in enumerate(indices):
            pixels[index] += shift * np.array([np.cos(2 + turn), np.sin(2 + turn)])
        return replace(self, pixels=pixels)


def random_scene(seed, count=9, radius=4.0, depth=0.9, extent=(0.1, 0.1, 0.1), camera=CAMERA):
    """An object whose detections lie anywhere in their discs, of radii within a factor of two."""
    random = np.random.default_rng(seed)
    points = random.uniform(-1, 1, (count, 3)) * extent
    quaternion = random.standard_normal(4)
    position = depth * np.append(random.uniform(-0.25, 0.25, 2), 1)
    truth = np.append(quaternion / np.linalg.norm(quaternion), position)
    radii = radius * random.uniform(0.7, 1.4, count)
    angles = random.uniform(0, 2 * np.pi, count)
    lengths = radii * np.sqrt(random.uniform(0, 0.98, count))
    errors = lengths[:, None] * np.column_stack([np.cos(angles), np.sin(angles)])
    return Scene(points, project(points, truth, camera) + errors, radii, truth, camera)


def holds(result, poses):
    poses = np.reshape(poses, (-1, 7))
    inside = result.translation.contains(poses[:, 4:]) & result.rotation.contains(poses[:, :4])
    return bool(inside.all())


def view_of(scene, seed, turn=(0, 0, 0), errors=(0.0, 0.0), radius=3.0, depth_error=None):
    """The scene's object from a camera that has orbited it, and is off by nearly all its errors."""
    random = np.random.default_rng(seed)
    orbit, middle = Rotation.from_rotvec(turn), scene.truth[4:]
    eye = middle - orbit.apply(middle)
    world = Rotation.from_quat(scene.truth[:4]).apply(scene.points) + middle
    seen = orbit.inv().apply(world - eye)
    pixels = project(seen, np.array([0, 0, 0, 1, 0, 0, 0.0]), scene.camera)
    pixels += radius * random.uniform(-0.7, 0.7, pixels.shape)
    moved, turned = (0.999 * size * unit(random.standard_normal(3)) for size in errors)
    pose = [*(Rotation.from_rotvec(turned) * orbit).as_quat(), *eye + moved]
    depths = depth_error and seen[:, 2] + depth_error * random.uniform(-1, 1, len(seen))
    return View(scene.points, pixels, radius, scene.camera, pose, *errors, depths, depth_error)


def unit(vector):
    return vector / np.linalg.norm(vector)
