"""Measuring simulated rigs, whose truth is known, and naming what is wrong with their data."""

import re
from dataclasses import replace

import cv2
import numpy as np
import pytest
from numpy.linalg import inv
from scipy.spatial.transform import Rotation
from support.hand_eye import ARMS, BOARD, SIZE, STATED, TAG, SimulatedRig, apart, pose

from sme_ros.model.measured import Intrinsics
from sme_ros.pose import FrameTransform, InputError, PoseBound, enclose_pose
from sme_ros.pose.hand_eye import measure as measuring
from sme_ros.pose.hand_eye.views import BoardView
from sme_ros.pose.objects import ObjectModel

LENS = Intrinsics(STATED, "plumb_bob", (0.0,) * 5, SIZE)


def measure(views, lens, board=BOARD, **options):
    return measuring.measure(views, ObjectModel("board", dict(enumerate(board))), lens, **options)


def as_views(pairs, board=BOARD):
    return [BoardView(str(k), board[None], *pair) for k, pair in enumerate(pairs)]


def views_of(rig, count=12):
    return as_views(rig.board_views(count))


def views_at(rig, sights):
    """Views of the board at these poses in the camera."""
    noise = rig.rng.normal(0, 0.15, (len(sights), len(BOARD), 2))
    pixels = [rig.project(rig.scale * BOARD, seen) for seen in sights] + noise
    flanges = [rig.reported(rig.anchor @ inv(rig.mount @ seen)) for seen in sights]
    return as_views(zip(pixels, flanges, strict=True))


def with_flanges(views, flanges):
    return [replace(view, flange=flange) for view, flange in zip(views, flanges, strict=False)]


def holds_a_new_tag(rig, found):
    pixels, carrier, truth = rig.tag_view()
    camera, at = found.rig.lens.camera, carrier @ found.rig.mount
    _, ideal, regions = camera.undistort(pixels, found.record.radius)
    turn, true_turn = Rotation.from_matrix([at[:3, :3], truth[:3, :3]]).as_quat()
    transform = FrameTransform(at[:3, 3], turn, *found.errors[::-1])
    bound = PoseBound(enclose_pose(TAG, ideal, regions, camera.matrix)).in_frame(transform)
    is_useful = bound.translation.mean_semi_axis < 0.05
    return (
        is_useful
        and bound.translation.contains(truth[:3, 3])
        and bound.rotation.contains(true_turn)
    )


@pytest.mark.slow
@pytest.mark.parametrize("fixed", [False, True])
@pytest.mark.parametrize("arm", ARMS)
def test_good_data_draw_no_warning_and_their_errors_hold_a_new_tag(arm, fixed):
    inside = 0
    for seed in range(3):
        rig = SimulatedRig(seed, arm, fixed=fixed)
        found = measure(views_of(rig, 20), LENS, fixed=fixed)
        assert not found.warnings
        inside += sum(holds_a_new_tag(rig, found) for _ in range(4))
    assert inside == 12


@pytest.mark.parametrize("fisheye", [False, True])
def test_an_exact_arm_gives_the_true_mount_lens_and_scale(fisheye):
    rig = SimulatedRig(1, fisheye=fisheye, slip=0)
    lens = replace(LENS, distortion_model="equidistant", coefficients=(0,) * 4) if fisheye else LENS
    found = measure(views_of(rig, 20), lens)
    assert np.less(apart(found.rig.mount, rig.mount), (0.003, 0.0005)).all()
    assert found.rig.lens.pinhole == pytest.approx(rig.matrix[[0, 1, 0, 1], [0, 1, 2, 2]], abs=2)
    assert found.rig.scale == pytest.approx(rig.scale, abs=0.001)
    assert found.record.radius < 0.7
    assert found.errors[1] < 0.0015


def test_a_lens_far_from_its_guess_is_found_as_opencv_finds_it():
    rig = SimulatedRig(2)
    rig.matrix[[0, 1], [0, 1]], rig.distortion[:2] = 480, (-0.3, 0.1)
    views = with_flanges(views_of(rig, 15), [None] * 15)
    points, pixels = (np.float32([getattr(v, key) for v in views]) for key in ("points", "pixels"))
    matrix = cv2.calibrateCamera(points, pixels, SIZE, None, None)[1]
    found = measure(views, LENS)
    assert found.rig.lens.pinhole == pytest.approx(matrix[[0, 1, 0, 1], [0, 1, 2, 2]], abs=2)
    assert found.record.radius < 0.7


def test_a_kept_lens_and_a_kept_mount_are_stated_as_they_are_with_errors_that_cover_them():
    rig = SimulatedRig(3, slip=0.5)
    mount = rig.mount @ pose((0.02, 0, 0), (0, 0.01, 0))
    views = views_of(rig)
    both = measure(views, LENS, keep_lens=True, mount=mount)
    assert (both.rig.lens, both.rig.mount.tolist()) == (LENS, mount.tolist())
    assert max(both.costs(), key=both.costs().get) == "kept calibration"
    lens_only = measure(views, LENS, keep_lens=True)
    assert lens_only.rig.lens == LENS
    assert (lens_only.errors < both.errors).all()
    assert all(holds_a_new_tag(rig, found) for found in [both, lens_only] * 4)


def test_the_arm_settles_the_numbering_of_a_symmetric_board():
    rig = SimulatedRig(4, slip=1)
    plain = views_of(rig)
    either = np.array([BOARD, BOARD[::-1]])
    mixed = [
        replace(view, numberings=either, pixels=view.pixels[:: rig.rng.choice([-1, 1])])
        for view in plain
    ]
    found = measure(mixed, LENS)
    assert not found.warnings
    assert found.rig.mount == pytest.approx(measure(plain, LENS).rig.mount, abs=1e-4)


def scaled(flanges, factor):
    flanges[:, :3, 3] *= factor
    return flanges


def scalar_first(flange):
    quaternion = np.roll(Rotation.from_matrix(flange[:3, :3]).as_quat(), 1)
    return pose(Rotation.from_quat(quaternion).as_rotvec(), flange[:3, 3])


def turned_back(flange):
    return pose(-Rotation.from_matrix(flange[:3, :3]).as_rotvec(), flange[:3, 3])


@pytest.mark.slow
@pytest.mark.parametrize("fixed", [False, True])
@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (inv, "would if they were inverted.*--fixed"),
        (lambda flanges: map(turned_back, flanges), "rotations alone were inverted"),
        (lambda flanges: map(scalar_first, flanges), "order w, x, y, z"),
        (lambda flanges: scaled(flanges, 1000), "positions seem to be in millimetres"),
        (lambda flanges: scaled(flanges, 1 / 0.0254), "positions seem to be in inches"),
        (lambda flanges: scaled(flanges, 0.001), "board seems to be stated in millimetres"),
        (lambda flanges: flanges[1:], "previous pose"),
        (lambda flanges: np.roll(flanges, 1, axis=0), "next pose"),
        (lambda flanges: flanges[::-1], "reverse order"),
        (
            lambda flanges: np.random.default_rng(0).permutation(flanges),
            "paired with its own image",
        ),
    ],
)
def test_misread_poses_are_refused_by_name(spoil, message, fixed):
    views = views_of(SimulatedRig(5, fixed=fixed))
    with pytest.raises(InputError, match=message):
        measure(with_flanges(views, spoil(np.array([v.flange for v in views]))), LENS, fixed=fixed)


@pytest.mark.slow
def test_bad_views_are_named_and_left_out_and_lower_the_share():
    rig = SimulatedRig(6, slip=1)
    views = views_of(rig, 20)
    clean = measure(views, LENS)
    views[3].pixels[7] += 8
    views[5] = replace(views[5], flange=views[5].flange @ pose(shift=(0.02, 0, 0)))
    views[8:10] = with_flanges(views[8:10], [views[9].flange, views[8].flange])
    found = measure(views, LENS)
    assert sorted(view.label for view in found.left_out) == ["3", "5", "8", "9"]
    text = "\n".join(found.warnings)
    assert "view '3' is left out, since a corner is" in text
    assert "view '5' is left out, since it misses the arm's pose" in text
    assert found.record.share < 0.75
    assert found.errors == pytest.approx(clean.errors, rel=0.4)


def sights(tilt, roll, shift=0.08):
    rng = np.random.default_rng(0)
    turns = np.radians(rng.uniform(-1, 1, (14, 3)) * [roll, tilt, tilt])
    places = rng.uniform(-shift, shift, (14, 3)) + np.array([0, 0, 0.45])
    return [*map(pose, Rotation.from_euler("zxy", turns).inv().as_rotvec(), places)]


def aligned_rig(seed):
    """A rig whose camera looks along the flange's z axis."""
    rig = SimulatedRig(seed, slip=1)
    rig.mount[:3, :3] = np.eye(3)
    return rig


@pytest.mark.parametrize(
    ("roll", "message"),
    [(0, "hardly turns.*about x, y and z"), (90, "z axis tilts.*about x and y")],
)
def test_motion_that_cannot_fix_the_mount_is_refused_with_the_move_to_add(roll, message):
    with pytest.raises(InputError, match=message):
        measure(views_at(aligned_rig(7), sights(0, roll)), LENS)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("poor", "message"),
    [(sights(4, 90), "fix the mount poorly.*about x and y"), (sights(30, 90, 0), "only orbits")],
)
def test_poor_motion_draws_its_advice_and_errors_that_cover_the_true_mount(poor, message):
    rig = aligned_rig(8)
    rig.scale = 1.05
    found = measure(views_at(rig, poor), LENS)
    assert re.search(message, "\n".join(found.warnings))
    assert apart(found.rig.mount, rig.mount)[1] < found.errors[1]
    assert found.errors[1] > 1.5 * measure(views_at(rig, sights(30, 90)), LENS).errors[1]
    assert max(found.costs(), key=found.costs().get) == "mount"


def test_a_board_that_always_faces_the_camera_gives_wide_errors_for_a_lens():
    rig = SimulatedRig(9)
    found = measure(with_flanges(views_at(rig, sights(0, 90)), [None] * 14), LENS)
    assert "fix the lens poorly" in found.warnings[0]
    assert found.errors[1] > 0.45 * abs(found.rig.lens.pinhole[0] / rig.matrix[0, 0] - 1)
    assert found.errors[1] > 0.01


def test_repeating_a_few_views_adds_no_evidence():
    views = views_of(SimulatedRig(10), 5)
    found = measure(views * 10, LENS)
    assert found.errors == pytest.approx(measure(views, LENS).errors)
    assert "5 views are few" in found.warnings[-1]
    with pytest.raises(InputError, match=r"at least 4 distinct views.*it has 3"):
        measure(views[:3] * 10, LENS)


def test_views_of_part_of_the_board_count_unless_they_are_of_one_line():
    rig = SimulatedRig(11, slip=1)
    views = views_of(rig, 14)
    for index, count in enumerate([3, 7, 14, 20]):
        part = {"numberings": BOARD[None, :count], "pixels": views[index].pixels[:count]}
        views[index] = replace(views[index], **part)
    found = measure(views, LENS)
    assert (len(found.views), found.warnings) == (12, [])
    assert holds_a_new_tag(rig, found)


def test_a_garbled_view_is_left_out_and_a_board_with_rows_for_columns_is_refused():
    rig = SimulatedRig(12)
    views = views_of(rig)
    garbled = replace(views[0], pixels=rig.rng.permutation(views[0].pixels))
    found = measure([garbled, *views[1:]], LENS)
    assert found.warnings == ["the view '0' is left out, since no pose fits it"]
    by_columns = BOARD.reshape(5, 7, 3).swapaxes(0, 1).reshape(1, -1, 3)
    with pytest.raises(InputError, match="check its rows, columns and numbering"):
        measure([replace(view, numberings=by_columns) for view in views], LENS)


def test_the_origins_of_the_board_and_of_the_base_do_not_matter():
    pairs = SimulatedRig(13).board_views(12)
    board, base = BOARD + np.array([5, 3, 1]), pose(shift=(5e3, 4e3, 0))
    found = measure(as_views([(pixels, base @ at) for pixels, at in pairs], board), LENS, board)
    assert not found.warnings
    assert found.errors == pytest.approx(measure(as_views(pairs), LENS).errors, rel=0.01)
