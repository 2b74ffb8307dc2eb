"""Camera poses from transforms: the true pose is within the errors, or there is a refusal."""

from itertools import pairwise

import numpy as np
import pytest
from scipy.spatial.transform import Rotation
from support.rigs import MS, matrix, pose_of

from sme_ros.model.rig import Speeds, at_image, for_moved_object
from sme_ros.model.transform_tree import Transform, TransformTree
from sme_ros.pose import FrameTransform, InputError

EPOCH = 1_700_000_000 * 10**9
IDENTITY = (0, 0, 0, 1, 0, 0, 0)


def random_pose(random):
    return (*Rotation.from_rotvec(random.normal(size=3)).as_quat(), *random.normal(size=3))


def tree_of(*transforms):
    tree = TransformTree()
    for transform in transforms:
        tree.add(Transform(*transform))
    return tree


def is_within(camera, truth):
    distance = np.linalg.norm(camera.position - truth[4:])
    return distance <= camera.position_error and camera.rotation.contains(truth[:4])


def test_a_lookup_goes_up_one_branch_and_down_another():
    a, b, c, d, above = map(random_pose, [np.random.default_rng(0)] * 5)
    tree = tree_of(
        ("map", "base", 0, above),  # stale, but not on the way
        ("base", "table", None, a),
        ("table", "tray", None, b),
        ("base", "wrist", EPOCH, c),
        ("wrist", "optical", None, d),
    )
    found = tree.lookup("tray", "optical", EPOCH + 7, 0.1)
    expected = np.linalg.inv(matrix(a) @ matrix(b)) @ matrix(c) @ matrix(d)
    assert matrix(found.pose) == pytest.approx(expected, abs=1e-12)
    assert found.gap == 7e-9


def test_the_true_pose_is_inside_when_links_are_sampled_at_different_times():
    """A base at 0.5 m/s, and on it a boom of 0.4 m that shakes at up to 1 rad/s."""

    def base(time):
        return (0, 0, 0, 1, 0.5 * time, 0, 0)

    def boom(time):
        return (*Rotation.from_euler("z", np.sin(40 * time) / 40).as_quat(), 0, 0, 0)

    tip = (0, 0, 0, 1, 0, -0.4, 0)
    tree = tree_of(
        ("boom", "optical", None, tip),
        *(("odom", "base", EPOCH + t * MS, base(t / 1000)) for t in range(0, 1000, 50)),
        *(("base", "boom", EPOCH + t * MS, boom(t / 1000)) for t in range(7, 1000, 30)),
    )
    used = []
    for t in range(0, 1000, 3):
        found = tree.lookup("odom", "optical", EPOCH + t * MS, 0.1)
        camera = at_image(found, (0, 0), Speeds(0.9, 1.0), 0.0)
        truth = pose_of(matrix(base(t / 1000)) @ matrix(boom(t / 1000)) @ matrix(tip))
        assert is_within(camera, truth)
        used.append(np.linalg.norm(camera.position - truth[4:]) / camera.position_error)
    assert max(used) > 0.5


def test_the_stated_errors_the_gap_and_the_stamps_error_add():
    found = tree_of(("a", "b", 0, IDENTITY), ("a", "b", 50 * MS, IDENTITY)).lookup(
        "a", "b", 40 * MS, 1
    )
    camera = at_image(found, (0.001, 0.002), Speeds(0.5, 2.0), 0.004)
    assert camera.position_error == pytest.approx(0.001 + 0.5 * 0.014)
    assert camera.rotation.radius == pytest.approx(0.002 + 2.0 * 0.014)
    with pytest.raises(InputError, match="10 ms from the image, so state its speed"):
        at_image(found, (0.001, 0.002), None, 0.0)


@pytest.mark.parametrize(
    ("transforms", "cause"),
    [
        ([], "none at all has come"),
        ([("base", "arm", None, IDENTITY)], "nothing joins 'base' and 'optical'"),
        ([("base", "optical", EPOCH - 300 * MS, IDENTITY)], "stale: the nearest is 0.3 s before"),
        ([("base", "optical", EPOCH + 300 * MS, IDENTITY)], "stale: the nearest is 0.3 s after"),
        ([("base", "optical", 0, IDENTITY)], "stale"),
        (
            [(a, b, None, IDENTITY) for a, b in pairwise(["base", "arm", "optical", "base"])],
            "a loop",
        ),
    ],
)
def test_a_missing_or_stale_transform_is_refused(transforms, cause):
    with pytest.raises(InputError, match=cause):
        tree_of(*transforms).lookup("base", "optical", EPOCH, 0.1)


def at(x):
    return (0, 0, 0, 1, x, 0, 0)


def conflicts(tree, stamp=0):
    return [each for each in tree.conflicts("base", "optical", stamp) if each.metres > 0.001]


@pytest.mark.parametrize(
    ("transforms", "cause"),
    [
        ([("arm", "optical", None, at(0)), ("base", "optical", 0, at(1))], "two sources"),
        ([("arm", "optical", 0, at(0)), ("base", "optical", MS, at(1))], "two sources"),
        ([("base", "optical", None, at(0)), ("base", "optical", 0, at(1))], "on /tf_static"),
        ([("base", "optical", None, at(0)), ("base", "optical", None, at(1))], "two values"),
        ([("optical", "base", None, at(1)), ("base", "optical", None, at(1))], "two sources"),
        ([("base", "optical", 0, at(0)), ("base", "optical", 0, at(1))], "two nodes"),
        ([("base", "optical", t * MS, at(float(t != 20))) for t in range(0, 90, 10)], "two nodes"),
    ],
)
def test_of_two_sources_for_a_link_the_latest_is_used_and_the_other_reported(transforms, cause):
    tree = tree_of(*transforms)
    assert tree.lookup("base", "optical", 0, 0.1).pose[4] == 1
    (conflict,) = conflicts(tree)
    assert cause in conflict.text


@pytest.mark.parametrize(
    "transforms",
    [
        [("base", "optical", None, at(1))] * 2,
        [("base", "optical", None, at(1)), ("base", "optical", 0, at(1))],
        [("base", "optical", t * MS, at(np.sin(t / 1000))) for t in range(0, 2000, 10)],
        [("base", "optical", t * 1000 * MS, at(t % 2)) for t in range(4)],
        [("base", "optical", 3000 * MS, at(0)), ("base", "optical", 0, at(1))],
        [("base", "optical", 0, at(0)), ("base", "tag", None, at(0)), ("optical", "tag", 0, at(1))],
    ],
    ids=["repeated", "agreeing", "swinging", "stepping", "looping bag", "elsewhere"],
)
def test_an_ordinary_tree_has_no_conflict(transforms):
    assert not conflicts(tree_of(*transforms))


def test_a_moving_source_is_forgotten_once_it_is_silent_and_a_static_one_never():
    for stamp, remaining in (0, 0), (None, 1):
        tree = tree_of(("arm", "optical", stamp, at(0)), ("base", "optical", 9000 * MS, at(1)))
        assert len(conflicts(tree, 9000 * MS)) == remaining


@pytest.mark.parametrize("path", [("optical", "base"), ("optical", "arm", "base")])
def test_a_tree_with_a_new_root_gives_the_new_pose(path):
    later = [(a, b, 9000 * MS, at(0.2 / (len(path) - 1))) for a, b in pairwise(path)]
    tree = tree_of(("base", "optical", 0, at(1)), *later)
    assert tree.lookup("base", "optical", 9000 * MS, 0.1).pose[4] == pytest.approx(-0.2)
    assert not conflicts(tree, 9000 * MS)


def test_nearby_frames_are_found_up_and_down_the_tree():
    a, b, c = map(random_pose, [np.random.default_rng(2)] * 3)
    tree = tree_of(("body", "left", None, a), ("body", "right", 0, b), ("right", "far", None, c))
    found = tree.nearby("left", 2)
    assert set(found) == {"body", "right"}
    assert matrix(found["right"]) == pytest.approx(np.linalg.inv(matrix(a)) @ matrix(b))
    assert not tree.nearby("unknown", 2)


@pytest.mark.parametrize("pose", [(0,) * 7, (0, 0, 0, 2, 0, 0, 0), (0, 0, 0, 1, np.nan, 0, 0)])
def test_what_is_no_pose_is_refused(pose):
    with pytest.raises(InputError, match="from 'base' to 'optical'"):
        tree_of(("base", "optical", None, pose))


def test_samples_from_before_a_jump_back_in_time_are_not_used():
    old = [("a", "b", t * MS, (0, 0, 0, 1, 5, 0, 0)) for t in range(0, 3000, 10)]
    tree = tree_of(*old, ("a", "b", 0, IDENTITY))
    assert tree.lookup("a", "b", 20 * MS, 0.1).pose[4] == 0


def test_old_samples_and_silent_frames_go_and_static_ones_stay():
    samples = [("a", "b", t * 100 * MS, IDENTITY) for t in range(200)]
    tree = tree_of(("a", "fixed", None, IDENTITY), *samples)
    with pytest.raises(InputError, match="stale"):
        tree.lookup("a", "b", 0, 0.1)
    for number in range(2000):
        tree.add(Transform("a", f"tag_{number}", 0, IDENTITY))
    assert not tree.has_reached("a", "b", 0)
    assert tree.has_reached("a", "fixed", EPOCH)


def test_a_camera_carried_along_with_the_object_is_within_the_widened_errors():
    random = np.random.default_rng(1)
    for _ in range(100):
        camera, before = random_pose(random), matrix(random_pose(random))
        turn, step = (0.1 * v / np.linalg.norm(v) for v in random.normal(size=(2, 3)))
        after = before @ matrix((*Rotation.from_rotvec(2 * turn).as_quat(), *step))
        carried = pose_of(after @ np.linalg.inv(before) @ matrix(camera))
        distance = np.linalg.norm(before[:3, 3] - camera[4:])
        stated = FrameTransform(camera[4:], camera[:4])
        assert is_within(for_moved_object(stated, -0.1, Speeds(1, 2), distance), carried)
