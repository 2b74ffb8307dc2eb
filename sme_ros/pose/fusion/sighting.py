"""One object in one image, made ready to be a `View`."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from sme_ros.arrays import Floats
from sme_ros.model.detection import Detection, Observation
from sme_ros.model.frames import FrameTransform
from sme_ros.model.rig import for_moved_object
from sme_ros.pose.estimator import PoseEstimator
from sme_ros.pose.fusion.rig import CameraRig, LocatedCapture
from sme_ros.status import InputError
from sme_ros.verify.pose.views import View


@dataclass(frozen=True, eq=False)
class Sighting:
    camera: str
    """Its name in the rig."""
    stamp: int
    frame_id: str
    pose: FrameTransform
    """The camera's, in the rig's frame."""
    observation: Observation
    depths: tuple[Floats, Floats] | None
    """With their errors, for each of the observation's rows."""

    @classmethod
    def of(
        cls, detection: Detection, located: LocatedCapture, rig: CameraRig, estimator: PoseEstimator
    ) -> Sighting:
        """Raises an InputError that says why the detection cannot be used."""
        capture = located.capture
        if isinstance(capture.camera, str):
            raise InputError(capture.camera)
        if isinstance(located.pose, str):
            raise InputError(located.pose)
        observation, depths = estimator.observe(detection, capture.camera), None
        if (sensor := rig.cameras[capture.name].depth) and isinstance(located.depth, np.ndarray):
            pixels = np.reshape(observation.detection.pixels(), (-1, 2))[observation.kept]
            regions = [observation.regions[index] for index in observation.kept]
            depths = sensor.limits(located.depth, pixels, regions)
        return cls(capture.name, capture.stamp, capture.frame_id, located.pose, observation, depths)

    def view_at(self, stamp: int, rig: CameraRig, max_range: float | None) -> View:
        """What it says of the object's pose at another time."""
        seen, pose = self.observation, self.pose
        if rig.object_speeds:
            seconds = abs(stamp - self.stamp) / 1e9 + rig.cameras[self.camera].stamp_error
            pose = for_moved_object(pose, seconds, rig.object_speeds, max_range)
        depths, depth_errors = self.depths or (None, None)
        return View(
            seen.model_points,
            seen.pixels,
            seen.radii,
            seen.camera_matrix,
            camera_pose=(*pose.rotation.center_xyzw, *pose.position),
            position_error=pose.position_error,
            rotation_error=pose.rotation.radius,
            depths=depths,
            depth_errors=depth_errors,
        )
