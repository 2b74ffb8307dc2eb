"""Chessboards and grids of circles, in simulated photographs and in real ones."""

from dataclasses import replace
from pathlib import Path

import cv2
import numpy as np
import pytest
from scipy.spatial.transform import Rotation
from support.shared import shared
from support.tags import K, photograph, pose, project

from sme_ros.io.pose.cameras import read_camera
from sme_ros.pose.tags import Chessboard, CircleGrid, TagDetector
from sme_ros.status import InputError

OPENCV_SAMPLES = Path("/usr/share/doc/opencv-doc/examples/data")
STEP = 0.03


def chessboard(columns, rows):
    """Return the cells of a print whose top left square is black, their side, and its corners."""
    cells = np.pad(255 * (np.indices((rows + 1, columns + 1)).sum(0) % 2), 1, constant_values=255)
    corners = [(x, -y, 0) for y in range(rows) for x in range(columns)]
    return cells, STEP, STEP * (corners - np.mean(corners, axis=0))


def circles(columns, rows, asymmetric=False, radius=0.35):
    fine = 100
    places = [(2 * x + y % 2 if asymmetric else x, y) for y in range(rows) for x in range(columns)]
    cells = np.full(fine * (np.max(places, axis=0)[::-1] + 2) + 1, 255, np.uint8)
    for x, y in places:
        cv2.circle(cells, (fine * (x + 1), fine * (y + 1)), round(fine * radius), 0, -1)
    centres = np.array([(x, -y, 0) for x, y in places], float)
    return cells, STEP / fine, STEP * (centres - (centres.max(axis=0) + centres.min(axis=0)) / 2)


def seen(board, sheet, at, **optics):
    """Return what is detected, and the true pixels."""
    cells, side, points = sheet
    image = photograph((cells, side, at), noise=1.0, **optics)
    return TagDetector({board.name: board}).detect(image), project(points, at, K, optics.get("d"))


def pixels(sighted):
    (detection,) = sighted.detections
    return np.array(detection.pixels())


@pytest.mark.parametrize(
    ("board", "count"),
    [
        (Chessboard.of("b", (9, 6), 1), 1),
        (Chessboard.of("b", (8, 6), 1), 2),
        (Chessboard.of("b", (7, 5), 1), 2),
        (Chessboard.of("b", (7, 7), 1), 2),
        (Chessboard.of("b", (6, 6), 1), 4),
        (CircleGrid.of("b", (5, 4), 1), 2),
        (CircleGrid.of("b", (5, 5), 1), 4),
        (CircleGrid.of("b", (4, 11), 1, asymmetric=True), 1),
    ],
)
def test_symmetries_are_rigid_turns_with_the_identity_first(board, count):
    points = board.positions(board.keypoints)[:, :2] @ (1, 1j)
    assert len(set(board.symmetries)) == count
    assert board.symmetries[0] == tuple(board.keypoints)
    for order in board.symmetries:
        turned = points[list(order)]
        turn = (turned[1] - turned[0]) / (points[1] - points[0])
        assert turned == pytest.approx(turned[0] + turn * points)


@pytest.mark.slow
@pytest.mark.parametrize("spin", [0, 100, 185, 260])
@pytest.mark.parametrize(
    ("board", "sheet"),
    [
        (Chessboard.of("b", (5, 4), STEP), chessboard(5, 4)),
        (CircleGrid.of("b", (3, 5), STEP, asymmetric=True), circles(3, 5, asymmetric=True)),
    ],
)
def test_a_board_without_symmetry_is_numbered_alike_however_it_is_turned(board, sheet, spin):
    sighted, truth = seen(board, sheet, pose((25, -20, spin), (0.02, 0, 0.8)))
    assert np.abs(pixels(sighted) - truth).max() < 0.25


@pytest.mark.slow
@pytest.mark.parametrize("spin", [10, 120, 200])
@pytest.mark.parametrize(
    ("board", "sheet"),
    [
        (Chessboard.of("b", (4, 4), STEP), chessboard(4, 4)),
        (Chessboard.of("b", (5, 5), STEP), chessboard(5, 5)),
        (CircleGrid.of("b", (5, 4), STEP), circles(5, 4)),
    ],
)
def test_a_symmetric_board_is_numbered_by_one_of_its_symmetries(board, sheet, spin):
    at = pose((20, 15, spin), (0, 0, 0.8))
    sighted, truth = seen(replace(board, orientation="any"), sheet, at)
    assert min(np.abs(pixels(sighted) - truth[list(s)]).max() for s in board.symmetries) < 0.25


def test_a_symmetric_board_is_refused_until_its_orientation_is_stated():
    board, sheet = Chessboard.of("b", (5, 3), STEP), chessboard(5, 3)
    with pytest.raises(InputError, match=r"turn of 180 degrees.*orientation: upright"):
        TagDetector({"b": board})
    upright = replace(board, orientation="upright")
    for spin in (-60, 60):
        sighted, truth = seen(upright, sheet, pose((10, 10, spin), (0, 0, 0.8)))
        assert np.abs(pixels(sighted) - truth).max() < 0.25
    detections, ((kind, _),) = seen(upright, sheet, pose((0, 0, 85), (0, 0, 0.8)))[0]
    assert (detections, kind) == ((), "boards that are not upright")


def test_two_boards_of_one_pattern_are_refused():
    boards = Chessboard.of("a", (9, 6), 0.02), Chessboard.of("b", (6, 9), 0.03)
    with pytest.raises(InputError, match="'a' and 'b' apart"):
        TagDetector({board.name: board for board in boards})


@pytest.mark.slow
@pytest.mark.parametrize(
    ("board", "sheet"),
    [
        (Chessboard.of("b", (5, 4), STEP), chessboard(6, 4)),
        (Chessboard.of("b", (5, 4), STEP), chessboard(5, 5)),
        (CircleGrid.of("b", (5, 4), STEP), circles(6, 4)),
        (CircleGrid.of("b", (3, 5), STEP, asymmetric=True), circles(3, 7, asymmetric=True)),
    ],
)
def test_a_part_of_a_larger_board_is_not_taken_for_the_board(board, sheet):
    for spin in (0, 35):
        at = pose((15, 0, spin), (0, 0, 0.8))
        assert not seen(replace(board, orientation="any"), sheet, at)[0].detections


@pytest.mark.slow
@pytest.mark.parametrize(("tilt", "d"), [(45, None), (15, np.array([-0.3, 0.1, 0, 0, 0]))])
def test_circles_are_located_by_their_centres_and_not_their_centroids(tilt, d):
    board, sheet = CircleGrid.of("b", (5, 4), STEP), circles(5, 4, radius=0.4)
    at = pose((0, tilt, 0), (0, 0, 0.2 if d is None else 0.17))
    sighted, truth = seen(replace(board, orientation="upright"), sheet, at, d=d)
    rim = 0.4 * STEP * np.exp(2j * np.pi * np.arange(200) / 200)
    rim = np.column_stack([rim.real, rim.imag, np.zeros(200)])
    moments = [cv2.moments(np.float32(project(c + rim, at, K, d))) for c in sheet[2]]
    centroids = [(m["m10"] / m["m00"], m["m01"] / m["m00"]) for m in moments]
    bias = np.abs(centroids - truth).max()
    assert bias > 0.7
    assert np.abs(pixels(sighted) - truth).max() < bias / 4


def test_a_partly_covered_circle_is_left_out():
    board, (cells, side, points) = CircleGrid.of("b", (5, 4), STEP), circles(5, 4)
    cells[200:240, 220:240] = 255
    at = pose(position=(0, 0, 0.3))
    (detection,) = seen(replace(board, orientation="upright"), (cells, side, points), at)[0][0]
    assert set(board.keypoints) - {keypoint.id for keypoint in detection.keypoints} == {6}


@pytest.mark.parametrize("shape", [(1, 1), (3, 200), (30, 30), (120, 160)])
def test_noise_holds_no_board(shape):
    boards = Chessboard.of("a", (4, 3), 1), CircleGrid.of("b", (3, 5), 1, asymmetric=True)
    image = np.random.default_rng(0).integers(0, 256, shape, np.uint8)
    assert not TagDetector({board.name: board for board in boards}).detect(image).detections


@pytest.mark.slow
def test_opencv_s_photographs_fit_its_published_calibration():
    if not (OPENCV_SAMPLES / "left_intrinsics.yml").exists():
        pytest.skip("the package opencv-doc is not installed")
    board = Chessboard.of("b", (9, 6), 0.025)
    camera = read_camera(OPENCV_SAMPLES / "left_intrinsics.yml", rectified=False)
    for path in sorted(OPENCV_SAMPLES.glob("left[01]?.jpg")):
        (detection,) = TagDetector({"b": board}).detect(cv2.imread(str(path))).detections
        points = board.positions(keypoint.id for keypoint in detection.keypoints)
        ideal = camera.undistort(detection.pixels(), 1.0).pixels
        _, turn, shift = cv2.solvePnP(points, ideal, camera.matrix, None)
        fitted = cv2.projectPoints(points, turn, shift, camera.matrix, None)[0][:, 0]
        assert len(points) >= 50
        assert np.abs(fitted - ideal).max() < 1.0
        assert cv2.Rodrigues(turn)[0][2, 2] > 0


@pytest.mark.slow
def test_visp_s_board_stays_put_under_the_arm_s_poses():
    """A numbering that flipped in one view would turn the board by 180° there."""
    folder, board = shared("data/visp/eye-in-hand"), Chessboard.of("b", (9, 6), 0.0262)
    camera = read_camera(shared("data/hand_eye/visp_wrist/camera.yaml"), rectified=False)
    flange = np.genfromtxt(shared("data/hand_eye/visp_wrist/flange.csv"), delimiter=",", names=True)
    quaternions = np.column_stack([flange[f"q{axis}"] for axis in "xyzw"])
    turns = []
    for number in range(1, 9):
        image = cv2.imread(str(folder / f"franka_image-{number}.png"))
        (detection,) = TagDetector({"b": board}).detect(image).detections
        points = board.positions(keypoint.id for keypoint in detection.keypoints)
        fit = cv2.solvePnP(points, np.array(detection.pixels()), camera.matrix, None)
        turns.append(fit[1].ravel())
    in_camera, arm = Rotation.from_rotvec(turns), Rotation.from_quat(quaternions)
    by_camera, by_arm = (in_camera * in_camera[0].inv()), (arm.inv() * arm[0])
    assert by_camera.magnitude() == pytest.approx(by_arm.magnitude(), abs=0.05)
