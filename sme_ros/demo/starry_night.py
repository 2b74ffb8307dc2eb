"""The University of Toronto's Starry Night recording, as its left camera saw it.

The 20 landmarks are one object, so its pose is the inverse of the camera's.
"""

import numpy as np
from scipy.spatial.transform import Rotation

from sme_ros.arrays import Floats, finite_array
from sme_ros.io.matlab import read_matlab
from sme_ros.io.messages import nanoseconds
from sme_ros.io.pose.frames import Dataset, Frame
from sme_ros.io.tables.times import SECOND
from sme_ros.io.text import PathLike, located
from sme_ros.pose import BoundType, Camera, Detection, Keypoint
from sme_ros.pose.objects import ObjectModel
from sme_ros.status import InputError

MODEL = "starry_night"
_UNSEEN = -1


def read_starry_night(
    path: PathLike, *, radius: float | None = None, min_keypoints: int = 1
) -> Dataset:
    """The frames that see `min_keypoints` landmarks or more. Times are 1 s later than recorded.

    With a `radius`, each keypoint carries that disc as its bound.
    """
    with located(path):
        data = _load(path)
        fu, fv, cu, cv = (data[name].item() for name in ("fu", "fv", "cu", "cv"))
        camera = Camera.raw(np.array([[fu, 0, cu], [0, fv, cv], [0, 0, 1]]))
        model = ObjectModel.in_unit(MODEL, "m", dict(enumerate(data["rho_i_pj_i"].T)))
    bound = (BoundType.DISC, radius) if radius else (BoundType.CALIBRATED, 0.0)
    left_pixels = np.moveaxis(data["y_k_j"][:2], 0, -1).tolist()
    frames = []
    for time, pixels, pose in zip(data["t"][0], left_pixels, _true_poses(data), strict=True):
        seen = [Keypoint(id, u, v, 1.0, *bound) for id, (u, v) in enumerate(pixels) if u != _UNSEEN]
        if len(seen) >= min_keypoints:
            detection = Detection(MODEL, 0, tuple(seen))
            frames.append(Frame(nanoseconds(time) + SECOND, camera, (detection,), (pose,)))
    description = "Starry Night (University of Toronto): real detections, and motion capture"
    return Dataset([model], frames, (640, 480), description)


def _true_poses(data: dict[str, Floats]) -> Floats:
    camera_R_vehicle = Rotation.from_matrix(data["C_c_v"])
    vehicle_R_world = Rotation.from_rotvec(data["theta_vk_i"].T).inv()
    origin_in_vehicle = vehicle_R_world.apply(-data["r_i_vk_i"].T)
    translations = camera_R_vehicle.apply(origin_in_vehicle - data["rho_v_c_v"].T)
    return np.hstack([(camera_R_vehicle * vehicle_R_world).as_quat(), translations])


def _load(path: PathLike) -> dict[str, Floats]:
    variables = read_matlab(path)

    def array(name: str, *shape: int | None) -> Floats:
        if name not in variables:
            raise InputError(f"it has no variable {name!r}, so it is not Starry Night")
        return finite_array(variables[name], name, shape)

    times, landmarks = array("t", 1, None).size, array("rho_i_pj_i", 3, None).shape[1]
    shapes = {
        **dict.fromkeys(("fu", "fv", "cu", "cv"), (1, 1)),
        **dict.fromkeys(("theta_vk_i", "r_i_vk_i"), (3, times)),
        "t": (1, times),
        "rho_i_pj_i": (3, landmarks),
        "y_k_j": (4, times, landmarks),
        "C_c_v": (3, 3),
        "rho_v_c_v": (3, 1),
    }
    return {name: array(name, *shape) for name, shape in shapes.items()}
