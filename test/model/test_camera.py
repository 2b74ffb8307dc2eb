"""Cameras and lenses, against OpenCV's projection."""

import pickle
from pathlib import Path
from types import SimpleNamespace

import cv2
import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from sme_ros.io.pose.cameras import read_camera
from sme_ros.model.camera import Camera
from sme_ros.model.lens import Lens
from sme_ros.pose.enclose import enclose_pose
from sme_ros.status import InputError
from sme_ros.verify.pose.keypoints import Box, Ellipse

K = np.array([[520.0, 0, 322], [0, 505, 238], [0, 0, 1]])
LENSES = {
    "barrel": ("plumb_bob", [-0.27, -0.04, 0.0018, -0.0003, 0.24]),
    "pincushion": ("plumb_bob", [0.2, 0.05, -0.004, 0.003, 0]),
    "decentred": ("plumb_bob", [0, 0, 0.03, -0.02]),
    "rational": ("rational_polynomial", [5.2, 3.3, 1e-4, -2e-4, 0.17, 5.5, 5.0, 0.9]),
    "fisheye": ("equidistant", [-0.012, 0.043, -0.04, 0.007]),
    "plain fisheye": ("equidistant", [0, 0, 0, 0]),
}
PHOTOGRAPHS = Path("/usr/share/doc/opencv-doc/examples/data")
TURNS = np.linspace(0, 2 * np.pi, 720, endpoint=False)
CIRCLE = np.column_stack([np.cos(TURNS), np.sin(TURNS)])


def opencv_project(points, model, d, k=K):
    project = cv2.fisheye.projectPoints if model == "equidistant" else cv2.projectPoints
    points = np.ascontiguousarray(points).reshape(-1, 1, 3)
    return project(points, np.zeros(3), np.zeros(3), k, np.array(d, float))[0].reshape(-1, 2)


def opencv_distort(ideal_pixels, model, d):
    rays = np.column_stack([ideal_pixels, np.ones(len(ideal_pixels))]) @ np.linalg.inv(K).T
    return opencv_project(rays, model, d)


def axes(region):
    """The matrix that takes the unit square or disc to the region."""
    if isinstance(region, Box):
        return np.diag([region.half_width, region.half_height])
    if isinstance(region, Ellipse):
        c, s = np.cos(region.angle), np.sin(region.angle)
        return np.array([[c, -s], [s, c]]) * [region.first_semi_axis, region.second_semi_axis]
    return region * np.eye(2)


def gauge(offsets, region):
    """At most 1 inside the region."""
    order = np.inf if isinstance(region, Box) else 2
    return np.linalg.norm(offsets @ np.linalg.inv(axes(region)).T, order, axis=-1)


def outline(region):
    return (CIRCLE / gauge(CIRCLE @ axes(region).T, region)[:, None]) @ axes(region).T


def assert_enclosed(model, d, pixels, regions):
    """The image of each enclosure's outline must go once round the raw region, outside it."""
    ideal = Camera.raw(K, d, distortion_model=model).undistort(pixels, regions)
    for index, center, region in zip(*ideal, strict=True):
        offsets = opencv_distort(center + outline(region), model, d) - pixels[index]
        assert gauge(offsets, regions[index]).min() >= 1
        directions = (offsets @ np.linalg.inv(axes(regions[index])).T) @ [1, 1j]
        assert np.angle(np.roll(directions, -1) / directions).sum() == pytest.approx(2 * np.pi)
    return ideal


def camera_info(**fields):
    defaults = {
        "k": K.ravel(),
        "d": LENSES["barrel"][1],
        "distortion_model": "plumb_bob",
        "p": [480, 0, 330, -57.6, 0, 480, 240, 0, 0, 0, 1, 0],
        "binning_x": 0,
        "binning_y": 0,
        "roi": SimpleNamespace(x_offset=0, y_offset=0),
    }
    return SimpleNamespace(**defaults | fields)


@pytest.mark.parametrize(("model", "d"), LENSES.values(), ids=LENSES)
class TestEachLens:
    def test_projection_is_opencvs(self, model, d):
        points = np.random.default_rng(0).uniform([-0.6, -0.5, 1], [0.6, 0.5, 3], (200, 3))
        camera = pickle.loads(pickle.dumps(Camera.raw(K, d, distortion_model=model)))
        np.testing.assert_allclose(camera.project(points), opencv_project(points, model, d))

    def test_every_region_is_enclosed(self, model, d):
        rng = np.random.default_rng(1)
        sizes = np.exp(rng.uniform(np.log(0.05), np.log(40), (90, 2)))
        regions = [(a, Box(a, b), Ellipse(a, b, a + b))[i % 3] for i, (a, b) in enumerate(sizes)]
        pixels = rng.uniform(0, [640, 480], (90, 2))
        assert len(assert_enclosed(model, d, pixels, regions).kept) == 90

    def test_small_regions_grow_by_under_three_percent(self, model, d):
        pixels = np.random.default_rng(2).uniform(0, [640, 480], (40, 2))
        regions = [5.0, Ellipse(6, 3, 0.7)] * 20
        ideal = Camera.raw(K, d, distortion_model=model).undistort(pixels, regions)
        for index, center, region in zip(*ideal, strict=True):
            shrunk = opencv_distort(center + outline(region) / 1.03, model, d)
            assert gauge(shrunk - pixels[index], regions[index]).max() < 1

    def test_the_bending_bound_holds_for_second_differences(self, model, d):
        lens, rng, step = Lens.from_coefficients(model, d), np.random.default_rng(3), 1e-4
        radii = rng.uniform(0, min(0.99 * lens.field_radius, 3), 4000)
        points, moves = (np.exp(2j * np.pi * rng.random((2, 4000)))) * [radii, [step] * 4000]
        bend = (
            lens.distort(points + moves) - 2 * lens.distort(points) + lens.distort(points - moves)
        )
        assert (abs(bend) / step**2 <= lens.bending(radii - step, radii + step) + 1e-4).all()


def test_random_lenses_never_give_a_region_that_is_too_small():
    rng, kept = np.random.default_rng(4), 0
    for _ in range(20):
        d = rng.normal(0, [0.3, 0.2, 0.01, 0.01, 0.1, 0.3, 0.2, 0.1])
        pixels, radii = rng.uniform(0, [640, 480], (12, 2)), rng.uniform(1, 60, 12)
        kept += len(assert_enclosed("rational_polynomial", d, pixels, radii).kept)
    assert 150 < kept < 240


def test_a_fisheye_is_enclosed_at_eighty_degrees_and_dropped_past_ninety():
    pixels = np.array([[322 + 520 * np.radians(degrees), 238] for degrees in (80, 89.9, 100)])
    assert assert_enclosed("equidistant", [0] * 4, pixels, [5.0] * 3).kept.tolist() == [0]


def test_the_field_ends_where_the_lens_folds():
    # r - 0.3 r³ turns back at r² = 1 / 0.9, which it takes to 365 px from the centre.
    camera, fold = Camera.raw(K, [-0.3, 0, 0, 0, 0]), np.sqrt(1 / 0.9)
    assert np.isfinite(camera.project([0.995 * fold, 0, 1])).all()
    assert np.isnan(camera.project([[1.001 * fold, 0, 1], [0, 0, -1]])).all()
    pixels = [[322 + offset, 238] for offset in (0, 345, 360, 400, 1e300)]
    assert camera.undistort(pixels, 10).kept.tolist() == [0, 1]
    assert camera.undistort([[322, 238]], 1e300).kept.size == 0


def test_the_field_ends_before_a_pole():
    # (1 - 4.001 r²) / (1 - 4 r²) is close to 1, except very near r = 1/2.
    lens = Lens.from_coefficients("rational_polynomial", [-4.001, 0, 0, 0, 0, -4, 0, 0])
    assert 0.4 < lens.field_radius < 0.5


def test_skew_is_undone():
    camera = Camera.raw(K + np.diag([30.0, 0], 1), LENSES["barrel"][1])
    point = np.array([0.4, -0.35, 1])
    ideal = camera.undistort([camera.project(point)], 0.01)
    np.testing.assert_allclose(ideal.pixels[0], (camera.matrix @ point)[:2], atol=1e-3)


def test_a_pinhole_leaves_regions_as_they_are():
    ideal = Camera.raw(K, [0] * 5).undistort([[1, 2], [3, 4]], [2.5, Box(1, 2)])
    assert (ideal.pixels.tolist(), ideal.regions) == ([[1, 2], [3, 4]], [2.5, Box(1, 2)])


def test_rectified_pixels_use_p_and_its_stereo_offset():
    # The right camera is 12 cm to the right: a point 2 m ahead of the left one moves 28.8 px.
    camera = Camera.from_camera_info(camera_info(), rectified=True)
    np.testing.assert_allclose(camera.project([0, 0.5, 2]), [330 - 28.8, 360])


@pytest.mark.parametrize("rectified", [False, True])
def test_the_region_of_interest_is_cut_before_binning(rectified):
    roi = SimpleNamespace(x_offset=np.uint32(100), y_offset=np.uint32(60))
    part = Camera.from_camera_info(
        camera_info(roi=roi, binning_x=2, binning_y=4), rectified=rectified
    )
    full = Camera.from_camera_info(camera_info(), rectified=rectified).project([0.3, 0.2, 1])
    np.testing.assert_allclose(part.project([0.3, 0.2, 1]), (full - [100, 60]) / [2, 4])


@pytest.mark.parametrize(("region", "size"), [((0, 0), (320, 120)), ((200, 100), (100, 25))])
def test_the_size_is_that_of_the_images_as_they_come(region, size):
    roi = SimpleNamespace(x_offset=0, y_offset=0, width=region[0], height=region[1])
    info = camera_info(width=640, height=480, roi=roi, binning_x=2, binning_y=4)
    assert Camera.from_camera_info(info, rectified=False).size == size


def test_a_lens_may_go_by_another_tools_name():
    d, point = [-0.01, 0.04, -0.04, 0.007], [0.5, 0.3, 1]
    camera = Camera.raw(K, d, distortion_model="Kannala-Brandt")
    expected = opencv_project(np.array([point]), "equidistant", d)
    np.testing.assert_allclose(camera.project([point]), expected)


@pytest.mark.parametrize(
    ("fields", "rectified", "cause"),
    [
        ({"k": np.zeros(9)}, False, "uncalibrated.* K"),
        ({"p": np.zeros(12)}, True, "uncalibrated.* P"),
        ({"k": K.T.ravel()}, False, "transposed"),
        ({"k": np.full(9, np.nan)}, False, "NaN"),
        ({"d": [np.inf] * 5}, False, "infinity"),
        ({"distortion_model": "omni"}, False, "'omni'; the choices are: plumb_bob"),
        ({"distortion_model": ""}, False, "unknown distortion model"),
        ({"d": [0.1] * 12}, False, "at most 8"),
    ],
)
def test_a_bad_camera_is_refused_by_name(fields, rectified, cause):
    with pytest.raises(InputError, match=cause):
        Camera.from_camera_info(camera_info(**fields), rectified=rectified)


@pytest.fixture(scope="module")
def chessboards():
    """The board's corners, and where OpenCV finds them in each of its sample photographs."""
    if not PHOTOGRAPHS.exists():
        pytest.skip("the sample photographs are absent: install Debian's opencv-doc")
    found = []
    for path in sorted(PHOTOGRAPHS.glob("left[0-9]*.jpg")):
        image = cv2.imread(str(path), cv2.IMREAD_GRAYSCALE)
        corners = cv2.findChessboardCorners(image, (9, 6))[1]
        criteria = (cv2.TERM_CRITERIA_EPS + cv2.TERM_CRITERIA_COUNT, 30, 0.01)
        found.append(cv2.cornerSubPix(image, corners, (5, 5), (-1, -1), criteria).reshape(-1, 2))
    return 0.025 * np.array([(x, y, 0) for y in range(6) for x in range(9)]), np.array(found, float)


def test_photographed_corners_hold_the_ideal_projection_of_opencvs_pose(chessboards):
    board, photographs = chessboards
    storage = cv2.FileStorage(str(PHOTOGRAPHS / "left_intrinsics.yml"), cv2.FILE_STORAGE_READ)
    k, d = (storage.getNode(key).mat() for key in ("camera_matrix", "distortion_coefficients"))
    camera = read_camera(PHOTOGRAPHS / "left_intrinsics.yml", rectified=False)
    assert len(photographs) == 13
    for corners in photographs:
        _, turn, shift = cv2.solvePnP(board, corners, k, d)
        points = board @ cv2.Rodrigues(turn)[0].T + shift.ravel()
        # Each disc has the projection on its very edge.
        errors = np.linalg.norm(opencv_project(points, "plumb_bob", d, k) - corners, axis=1)
        ideal = camera.undistort(corners, errors)
        offsets = opencv_project(points, "plumb_bob", np.zeros(5), k) - ideal.pixels
        gauges = np.array(list(map(gauge, offsets, ideal.regions)))
        assert gauges.max() <= 1
        assert gauges[errors > 0.1].min() > 0.97


@pytest.mark.slow
@pytest.mark.parametrize("model", ["plumb_bob", "rational_polynomial", "equidistant"])
def test_each_lens_fitted_to_the_photographs_bounds_their_poses(chessboards, model):
    board, photographs = chessboards
    boards, images = [board[None].astype("f4")] * 13, list(photographs[:, None].astype("f4"))
    if model == "equidistant":
        # OpenCV 5 has moved these flags.
        owner = cv2.fisheye if hasattr(cv2.fisheye, "CALIB_FIX_SKEW") else cv2
        flags = owner.CALIB_FIX_SKEW | owner.CALIB_RECOMPUTE_EXTRINSIC
        fit = cv2.fisheye.calibrate(boards, images, (640, 480), None, None, flags=flags)
    else:
        flags = cv2.CALIB_RATIONAL_MODEL | cv2.CALIB_FIX_K3 | cv2.CALIB_FIX_K6
        fit = cv2.calibrateCamera(
            boards, images, (640, 480), None, None, flags=flags * (model != "plumb_bob")
        )
    _, k, d, turns, shifts = fit
    camera = Camera.raw(k, d, distortion_model=model)
    for corners, turn, shift in list(zip(photographs, turns, shifts, strict=True))[::4]:
        rotation = Rotation.from_rotvec(turn.ravel())
        pixels = opencv_project(rotation.apply(board) + shift.ravel(), model, d, k)
        assert np.linalg.norm(pixels - corners, axis=1).max() < 1.5
        kept, pixels, regions = camera.undistort(corners, 1.5)
        result = enclose_pose(board[kept], pixels, regions, camera.matrix)
        assert len(kept) == 54
        assert result.translation.contains(shift.ravel())
        assert result.rotation.contains(rotation.as_quat())
        assert result.translation.mean_semi_axis < 0.01
