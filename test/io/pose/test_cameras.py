"""Camera files of every kind, held to OpenCV's own projection."""

import re

import cv2
import numpy as np
import pytest
import yaml
from scipy.spatial.transform import Rotation
from support.shared import shared

from sme_ros.io.pose.cameras import read_camera
from sme_ros.status import InputError

K = np.array([[500.0, 0, 320], [0, 510, 240], [0, 0, 1]])
D = np.array([-0.2, 0.1, 1e-3, -2e-3])
POINT, ZERO = np.array([[[0.3, -0.2, 1.0]]]), np.zeros(3)
RADTAN = cv2.projectPoints(POINT, ZERO, ZERO, K, D)[0]
FISHEYE = cv2.fisheye.projectPoints(POINT, ZERO, ZERO, K, D)[0]
PINHOLE = cv2.projectPoints(POINT, ZERO, ZERO, K, None)[0]


def kalibr(**changes):
    return {
        "camera_model": "pinhole",
        "intrinsics": [500, 510, 320, 240],
        "distortion_model": "radtan",
        "distortion_coeffs": D.tolist(),
        "resolution": [640, 480],
    } | changes


@pytest.fixture
def save(tmp_path):
    def save(data):
        (tmp_path / "camera.yaml").write_text(yaml.safe_dump(data))
        return tmp_path / "camera.yaml"

    return save


def pixel(path):
    return pytest.approx(read_camera(path, rectified=False).project(POINT))


@pytest.mark.parametrize("suffix", ["xml", "yml", "json"])
@pytest.mark.parametrize(("fisheye", "expected"), [(0, RADTAN), (1, FISHEYE)])
def test_what_opencv_writes(tmp_path, suffix, fisheye, expected):
    path = tmp_path / f"camera.{suffix}"
    storage = cv2.FileStorage(str(path), cv2.FILE_STORAGE_WRITE)
    values = {"calibration_time": "Mon 1 May", "image_width": 640, "image_height": 480}
    values |= {"fisheye_model": fisheye, "cameraMatrix": K, "distCoeffs": D}
    for key, value in values.items():
        storage.write(key, value)
    storage.release()
    assert pixel(path) == expected
    assert read_camera(path, rectified=False).size == (640, 480)


def test_what_numpy_writes_and_the_advice_for_it(tmp_path):
    path, five = tmp_path / "camera.npz", np.append(D, 0)[None]
    np.savez(path, ret=0.3, mtx=K, dist=five, rvecs=np.array([ZERO, None], dtype=object))
    assert pixel(path) == RADTAN
    np.savez(path, K=K, D=D)
    with pytest.raises(InputError, match="add the key distortion_model"):
        pixel(path)
    np.savez(path, K=K, D=D, distortion_model="equidistant")
    assert pixel(path) == FISHEYE
    np.save(tmp_path / "camera.npy", K)
    with pytest.raises(InputError, match=r"savez\(FILE, camera_matrix=K, dist_coeffs=D\)"):
        pixel(tmp_path / "camera.npy")
    np.savez(path, camera_matrix=K, dist_coeffs=five)
    assert pixel(path) == RADTAN


@pytest.mark.parametrize(
    ("names", "expected"),
    [
        (["radtan", "radial-tangential", "Brown Conrady", "Plumb_Bob", "OPENCV"], RADTAN),
        (["equidistant", "equi", "fisheye", "Kannala-Brandt", "kb4", "OPENCV_FISHEYE"], FISHEYE),
    ],
)
def test_lens_models_under_other_names(save, names, expected):
    for name in names:
        assert pixel(save({"cam0": kalibr(distortion_model=name)})) == expected


def test_values_by_name(save, caplog):
    plain = {"fx": 500, "fy": 510, "cx": 320, "cy": 240}
    assert (
        pixel(save(plain | dict(zip(["k1", "k2", "p1", "p2"], D.tolist(), strict=True)))) == RADTAN
    )
    fisheye = plain | dict(zip(["k1", "k2", "k3", "k4"], D.tolist(), strict=True))
    assert pixel(save(fisheye | {"model": "fisheye"})) == FISHEYE
    assert pixel(save({"cam0": kalibr(distortion_model="none", distortion_coeffs=[])})) == PINHOLE
    assert not caplog.text
    assert pixel(save({"intrinsics": plain})) == PINHOLE
    assert "no distortion" in caplog.text
    with pytest.raises(InputError, match="may be a fisheye's"):
        pixel(save(fisheye))


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"camera_model": "omni", "intrinsics": [1, 500, 510, 320, 240]}, "'omni' is not supp"),
        ({"camera_model": "ds", "distortion_model": "none"}, "'ds' is not supported"),
        ({"distortion_model": "fov", "distortion_coeffs": [0.9]}, "unknown distortion model"),
        ({"distortion_model": "inverse_brown_conrady"}, "unknown distortion model"),
        ({"distortion_model": "none"}, "distortion model"),
    ],
)
def test_other_optics_are_refused(save, changes, cause):
    with pytest.raises(InputError, match=cause):
        pixel(save({"cam0": kalibr(**changes)}))


def test_one_camera_of_a_chain(save):
    second = kalibr(distortion_model="equidistant", T_cn_cnm1=np.eye(4).tolist(), rostopic="/b")
    path = save({"cam0": kalibr(), "cam1": second, "cam2": kalibr()})
    with pytest.raises(InputError, match="cam0, cam1, cam2") as refusal:
        pixel(path)
    assert pixel(re.search(r"as in (.*)", str(refusal.value))[1]) == RADTAN
    assert pixel(f"{path}:cam1") == FISHEYE


def test_published_calibrations():
    camera = read_camera(shared("data/tagslam/test_7/cameras.yaml"), rectified=False, name="cam3")
    assert camera.matrix[0].tolist() == [471.777, 0, 629.462]
    camera = read_camera(shared("data/charuco_flange/cal_data.yaml"), rectified=False)
    assert camera.matrix[1].tolist() == [0, 1356.14287, 627.2995]


@pytest.mark.parametrize(
    ("name", "text", "cause"),
    [
        ("deep.xml", "<a>" * 5000 + "</a>" * 5000, "nested too deeply"),
        ("laughs.xml", '<!DOCTYPE a [<!ENTITY b "c">]><a>&b;</a>', "XML entities"),
        (
            "aliases.yaml",
            "a0: &a0 [1, 2]\n"
            + "".join(f"a{n + 1}: &a{n + 1} [*a{n}, *a{n}]\n" for n in range(60))
            + "K: *a60\ncamera_matrix: [*a59, *a59]",
            "aliases repeat",
        ),
    ],
    ids=lambda value: value[:12],
)
def test_a_small_file_cannot_stand_for_a_vast_one(tmp_path, name, text, cause):
    (tmp_path / name).write_text(text)
    with pytest.raises(InputError, match=cause):
        read_camera(tmp_path / name, rectified=False)


def test_an_archives_large_arrays_are_not_read(tmp_path):
    k = [[500, 0, 320], [0, 500, 240], [0, 0, 1]]
    np.savez(tmp_path / "a.npz", K=k, D=[0] * 5, empty_rows=np.empty((10**8, 0), np.uint8))
    assert read_camera(tmp_path / "a.npz", rectified=False).matrix.tolist() == k


def test_a_files_stereo_offset_and_rotation_are_read(save):
    turn = Rotation.from_rotvec([0, 0.02, 0]).as_matrix().round(6).tolist()
    p = [500, 0, 320, -50, 0, 500, 240, 0, 0, 0, 1, 0]
    path = save({"rectification_matrix": turn, "projection_matrix": {"data": p}})
    offset, rotation = read_camera(path, rectified=True).warnings
    assert "100 mm" in offset
    assert "1.1 deg" in rotation
