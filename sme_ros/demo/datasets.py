"""Public data sets as frames of detections: BOP scenes such as LM-O's, and Starry Night.

The 20 landmarks are one object, so its pose is the inverse of the camera's.
"""

from __future__ import annotations

import logging
from collections.abc import Iterator, Mapping
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
from scipy.spatial.transform import Rotation

from sme_ros.arrays import Floats, finite_array, one_of
from sme_ros.io.documents import Entry, read_document
from sme_ros.io.images import read_image
from sme_ros.io.matlab import read_matlab
from sme_ros.io.messages import nanoseconds
from sme_ros.io.pose.frames import Dataset, Frame
from sme_ros.io.tables.times import SECOND
from sme_ros.io.text import PathLike, file_error, located
from sme_ros.pose import BoundType, Camera, Detection, Keypoint
from sme_ros.pose.evaluation import in_camera_frame
from sme_ros.pose.objects import METRES_PER_UNIT, ObjectModel
from sme_ros.status import InputError

SIMULATED_NOISE_PX = 1.5
"""The standard deviation of a simulated keypoint at a confidence of 1."""
SIMULATED_MISS_RATE = 0.05

_log = logging.getLogger(__name__)


def read_bop(
    folder: Path,
    *,
    keypoints: Path | None = None,
    detections: Path | None = None,
    dataset: str | None = None,
    seed: int = 0,
) -> Dataset:
    """One scene, from its own folder or from that of a dataset with only one.

    Image n is stamped 1 + n/10 s. With no file of `detections`, they are simulated from `seed`.
    """
    scene = _find_scene(folder.resolve())
    root = scene.parent.parent
    models = _read_models(root, keypoints or root / "kpts3d.json", dataset or root.name)
    truth = dict(_read_truth(scene, models))
    if detections:
        frames = list(_published_frames(truth, models, detections))
        origin = f"detections from {detections.name}"
    else:
        random = np.random.default_rng(seed)
        frames = [_simulated_frame(frame, models, random) for frame in truth.values()]
        origin = f"SIMULATED detections (seed {seed})"
    used = {detection.model for frame in frames for detection in frame.detections}
    return Dataset(
        [model for name, model in models.items() if name in used],
        frames,
        _image_size(root),
        f"BOP dataset {root.name}, scene {scene.name}: its true poses and camera, and {origin}",
    )


def _find_scene(folder: Path) -> Path:
    if not folder.is_dir():
        raise file_error(folder, None, "this is not a folder")
    for pattern in ("scene_gt.json", "*/scene_gt.json", "*/*/scene_gt.json"):
        scenes = sorted(file.parent for file in folder.glob(pattern))
        if len(scenes) == 1:
            return scenes[0]
        if scenes:
            listing = "".join(f"\n  {scene}" for scene in scenes)
            raise file_error(folder, None, f"it holds several scenes; choose one of:{listing}")
    raise file_error(folder, None, "this is not a BOP dataset or scene: it holds no scene_gt.json")


def _numbered(entry: Entry) -> list[tuple[int, Entry]]:
    """Return the values whose keys are ids, in the order of those ids."""
    for key, value in entry.items():
        if not key.isdecimal():
            raise value.error("expected an image's or an object's number as the key")
    return sorted(((int(key), value) for key, value in entry.items()), key=lambda pair: pair[0])


def _name(object_id: int) -> str:
    return f"obj_{object_id:06d}"


def _read_models(root: Path, keypoints: Path, dataset: str) -> dict[str, ObjectModel]:
    """Read each object id's keypoints, in millimetres. They may be under the dataset's name."""
    if not keypoints.exists():
        raise file_error(keypoints, None, "no such file; name the 3D keypoints with --keypoints")
    document = read_document(keypoints)
    keys = [key for key, _ in document.items()]
    if not all(map(str.isdecimal, keys)):
        with document.located():
            document = document[one_of(dataset, "--dataset", keys)]
    models = {}
    for object_id, entry in _numbered(document):
        name = _name(object_id)
        meshes = (root / folder / f"{name}.ply" for folder in ("models_eval", "models"))
        mesh = next((path.as_uri() for path in meshes if path.exists()), None)
        with entry.located():
            points = dict(enumerate(entry.array((None, 3))))
            models[name] = ObjectModel.in_unit(name, "mm", points, mesh=mesh)
        if warning := models[name].size_warning():
            _log.warning("%s is read as millimetres, and %s", keypoints, warning)
    return models


def _read_truth(scene: Path, models: Mapping[str, ObjectModel]) -> Iterator[tuple[int, Frame]]:
    """Each image's number and frame, in which the objects have no keypoints yet."""
    cameras = read_document(scene / "scene_camera.json")
    images = {file.stem: file for kind in ("gray", "rgb") for file in scene.glob(f"{kind}/*")}
    for image_id, entry in _numbered(read_document(scene / "scene_gt.json")):
        matrix = cameras[str(image_id)]["cam_K"]
        with matrix.located():
            camera = Camera.raw(matrix.array((9,)))
        names = [_model_name(item["obj_id"], models) for item in entry.elements()]
        objects = tuple(Detection(name, names[:i].count(name), ()) for i, name in enumerate(names))
        poses = tuple(map(_pose, entry.elements()))
        image = images.get(f"{image_id:06d}")
        load_image = partial(read_image, image) if image else None
        time_ns = SECOND + image_id * SECOND // 10
        yield image_id, Frame(time_ns, camera, objects, poses, load_image=load_image)


def _model_name(object_id: Entry, models: Mapping[str, ObjectModel]) -> str:
    name = _name(object_id.integer())
    if name not in models:
        raise object_id.error("the file of 3D keypoints has no such object")
    return name


def _pose(entry: Entry) -> Floats:
    """LM-O's matrices are up to 1% from orthogonal, so each becomes the nearest rotation."""
    matrix = entry["cam_R_m2c"].array((9,)).reshape(3, 3)
    left, stretches, right = np.linalg.svd(matrix)
    if np.linalg.det(matrix) < 0 or np.abs(stretches - 1).max() > 0.05:
        raise entry["cam_R_m2c"].error("this is not a rotation")
    translation = METRES_PER_UNIT["mm"] * entry["cam_t_m2c"].array((3,))
    return np.concatenate([Rotation.from_matrix(left @ right).as_quat(), translation])


def _image_size(root: Path) -> tuple[int, int]:
    if not (root / "camera.json").exists():
        return 0, 0
    camera = read_document(root / "camera.json")
    return camera["width"].integer(), camera["height"].integer()


def _published_frames(
    truth: Mapping[int, Frame], models: Mapping[str, ObjectModel], path: Path
) -> Iterator[Frame]:
    """Read rows of u, v and confidence, by image id and then by object id."""
    images = _numbered(read_document(path))
    if absent := sum(image_id not in truth for image_id, _ in images):
        _log.warning("%s: %d of its images are not in the scene, and are left out", path, absent)
    for frame, entry in ((truth[id], entry) for id, entry in images if id in truth):
        objects = tuple(_published(_name(id), rows, models) for id, rows in _numbered(entry))
        poses = tuple(_only_pose(frame, detection.model) for detection in objects)
        yield replace(frame, detections=objects, true_poses=poses)


def _published(name: str, rows: Entry, models: Mapping[str, ObjectModel]) -> Detection:
    """A keypoint of no confidence was not seen."""
    if name not in models:
        raise rows.error("the file of 3D keypoints has no such object")
    columns = rows.array((3, len(models[name].keypoints))).T.tolist()
    return Detection(name, 0, tuple(Keypoint(i, *c) for i, c in enumerate(columns) if c[2] > 0))


def _only_pose(frame: Frame, model: str) -> Floats | None:
    """The layout cannot say which of several instances was detected."""
    pairs = zip(frame.detections, frame.true_poses, strict=True)
    poses = [pose for detection, pose in pairs if detection.model == model]
    return poses[0] if len(poses) == 1 else None


def _simulated_frame(
    frame: Frame, models: Mapping[str, ObjectModel], random: np.random.Generator
) -> Frame:
    """Simulate detections: some are missed, and a lower confidence has wider Gaussian noise."""
    detections = []
    for detection, pose in zip(frame.detections, frame.true_poses, strict=True):
        assert pose is not None
        model = models[detection.model]
        pixels = frame.camera.project(in_camera_frame(pose, model.positions(model.keypoints)))
        confidences = random.uniform(0.3, 1, (len(pixels), 1))
        pixels += random.normal(size=pixels.shape) * SIMULATED_NOISE_PX / confidences
        seen = (random.random(len(pixels)) > SIMULATED_MISS_RATE) & np.isfinite(pixels[:, 0])
        rows = zip(model.keypoints, np.hstack([pixels, confidences]).tolist(), seen, strict=True)
        keypoints = tuple(Keypoint(id, *row) for id, row, is_seen in rows if is_seen)
        detections.append(replace(detection, keypoints=keypoints))
    return replace(frame, detections=tuple(detections))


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
