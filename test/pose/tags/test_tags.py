"""Tags drawn at known poses: their corners, their bounds, and what is left out."""

import cv2
import numpy as np
import pytest
from scipy.spatial.transform import Rotation

pytest.importorskip("pyapriltags")

from support import tags

from sme_ros.pose import Camera, InputError, PoseEstimator, Status
from sme_ros.pose.tags import (
    CharucoBoard,
    PlacedTag,
    TagBundle,
    TagDetector,
    tag_family,
    tag_model,
)
from sme_ros.pose.tags.targets import FAMILIES

TAG = tag_model("36h11:0.08")
CAMERA = Camera.raw(tags.K)
POSE = tags.pose((25, -30, 40), (0.02, -0.01, 0.5))
PLACES = {
    4: np.r_[0, 0, 0, 1, -0.06, 0, 0],
    7: np.r_[Rotation.from_euler("yz", (20, 90), degrees=True).as_quat(), 0.06, 0, 0.01],
    9: np.r_[0, 0, 1, 0, 0, 0.09, 0],
}
BUNDLE = TagBundle.of(
    "dock", TAG.family, {id: PlacedTag(0.05, at[4:], at[:4]) for id, at in PLACES.items()}
)


def detect(image, *models):
    return TagDetector({model.name: model for model in models}).detect(image)


def worst_error(detection, pixels):
    return max(np.hypot(*(pixels[k.id] - (k.u, k.v))) for k in detection.keypoints)


def is_inside(pose, detection, model, radius=1.0, camera=CAMERA):
    result = PoseEstimator({model.name: model}, radius=radius).estimate(detection, camera).result
    assert result.status is Status.BOUNDED, result.reason
    return result.rotation.contains(pose[:4]) and result.translation.contains(pose[4:])


def random_pose(random, distance):
    tilt = *random.uniform(-50, 50, 2), random.uniform(0, 360)
    return tags.pose(tilt, distance * np.append(random.uniform(-0.1, 0.1, 2), 1))


@pytest.mark.slow
@pytest.mark.parametrize("blur", [0, 0.8, 1.6])
@pytest.mark.parametrize("distance", [0.3, 0.6, 1.0])
def test_the_truth_is_inside_at_many_angles_sizes_and_blurs(distance, blur):
    random = np.random.default_rng([int(10 * distance), int(10 * blur)])
    for id in random.integers(587, size=3):
        pose = random_pose(random, distance)
        image = tags.photograph(tags.tag(id, pose), blur=blur, noise=2)
        (detection,) = detect(image, TAG).detections
        assert (detection.model, detection.instance) == ("tag36h11", id)
        assert worst_error(detection, tags.project(0.08 * tags.CORNERS, pose)) < 0.5
        assert is_inside(pose, detection, TAG, radius=0.5)


@pytest.mark.parametrize(
    "family",
    [
        *("tag16h5", "tag25h9", "tagStandard41h12", "tagCircle21h7"),
        *("DICT_4X4_50", "DICT_7X7_1000", "DICT_ARUCO_ORIGINAL", "DICT_APRILTAG_36h11"),
    ],
)
def test_each_kind_of_family_is_upright_as_its_source_draws_it(family):
    image = tags.photograph(tags.tag(11, POSE, 0.06, family))
    (detection,) = detect(image, tag_model(f"{family}:0.06")).detections
    assert detection.instance == 11
    assert worst_error(detection, tags.project(0.06 * tags.CORNERS, POSE)) < 0.3


@pytest.mark.parametrize("family", ["36h11", "Circle21h7"])
def test_an_image_too_small_for_a_tag(family):
    for shape in (1, 1), (2, 500), (500, 4), (5, 5), (6, 500):
        noise = np.random.default_rng(0).integers(256, size=shape, dtype=np.uint8)
        assert detect(noise, tag_model(f"{family}:0.1")) == ((), ())


def test_the_table_of_families_agrees_with_opencv():
    for family in FAMILIES.values():
        if hasattr(cv2.aruco, family.dictionary or "-"):
            dictionary = family.opencv_dictionary()
            assert (len(dictionary.bytesList), dictionary.markerSize + 2) == (
                family.count,
                family.cells,
            )


@pytest.mark.slow
@pytest.mark.parametrize("position", [(0, 0, 0.16), (0.1, 0.06, 0.3)])
def test_edges_that_a_lens_bends(position):
    barrel, pose = np.array([-0.35, 0.12, 0, 0, 0]), tags.pose((10, 20, 5), position)
    (detection,) = detect(tags.photograph(tags.tag(1, pose), d=barrel), TAG).detections
    assert worst_error(detection, tags.project(0.08 * tags.CORNERS, pose, d=barrel)) < 0.2
    assert is_inside(pose, detection, TAG, 0.25, Camera.raw(tags.K, barrel))


def test_a_covered_corner_is_placed_rightly_or_not_at_all():
    random, found = np.random.default_rng(0), []
    clean, corners = tags.photograph(tags.tag(0, POSE)), tags.project(0.08 * tags.CORNERS, POSE)
    for _ in range(40):
        at = (random.choice(corners) + random.normal(0, 6, 2)).astype(int).tolist()
        size, shade = int(random.integers(4, 20)), int(random.choice([20, 120, 230]))
        found += detect(cv2.circle(clean.copy(), at, size, shade, -1), TAG).detections
    assert len(found) > 5
    assert max(worst_error(detection, corners) for detection in found) < 1


def test_a_tag_with_half_an_edge_covered_is_left_out_and_named():
    image = tags.photograph(tags.tag(0, POSE))
    ends = tags.project([(-0.02, -0.04, 0), (0.02, -0.04, 0)], POSE).round().astype(int)
    cv2.line(image, *ends.tolist(), 30, 6)
    assert detect(image, TAG) == ((), (("tags with unclear edges", "tag36h11 0"),))


def bundle_sheets(*ids):
    return [tags.tag(id, tags.compose(POSE, PLACES[id]), 0.05) for id in ids]


@pytest.mark.parametrize("visible", [(4, 7, 9), (4, 9), (7,)])
def test_a_bundle_with_any_tags_hidden(visible):
    (detection,) = detect(tags.photograph(*bundle_sheets(*visible)), BUNDLE).detections
    assert [k.id for k in detection.keypoints] == [4 * n + k for n in visible for k in range(4)]
    assert is_inside(POSE, detection, BUNDLE, radius=0.3)


def test_a_mirrored_tag_is_left_out_and_named():
    sighted = detect(np.fliplr(tags.photograph(tags.tag(5, POSE))), TAG)
    assert sighted == ((), (("mirrored tags", "tag36h11 5"),))
    assert len(TAG.family.opencv_dictionary().bytesList) == TAG.family.count


def test_tags_that_are_unknown_or_seen_twice_are_left_out_and_named():
    twin, stranger = (tags.pose(position=(x, 0.17, 0.65)) for x in (-0.22, 0.22))
    image = tags.photograph(*bundle_sheets(4, 7), tags.tag(7, twin), tags.tag(2, stranger))
    twice = [("tags seen twice", "tag36h11 7")] * 2
    (detection,), ignored = detect(image, BUNDLE)
    assert list(ignored) == [("unknown tags", "tag36h11 2"), *twice]
    assert [k.id for k in detection.keypoints] == [16, 17, 18, 19]

    detections, ignored = detect(image, BUNDLE, TAG)
    assert [(d.model, d.instance) for d in detections] == [("tag36h11", 2), ("dock", 0)]
    assert list(ignored) == twice


def charuco(columns, rows, legacy=False):
    """The model, a photograph, the true pixels, and the true pose of OpenCV's frame."""
    family = tag_family("4x4_50")
    model = CharucoBoard.of("board", family, (columns, rows), 0.03, 0.018, legacy=legacy)
    center = tags.pose((25, -20, 110), (0.01, 0, 0.4))
    sheet, inner = tags.board(columns, rows, center, legacy=legacy)
    top_left = np.r_[1, 0, 0, 0, -0.015 * columns, 0.015 * rows, 0]
    return (
        model,
        tags.photograph(sheet),
        tags.project(inner, center),
        tags.compose(center, top_left),
    )


@pytest.mark.slow
@pytest.mark.parametrize(
    ("columns", "rows", "legacy"), [(4, 5, False), (5, 4, True), (4, 4, False)]
)
def test_a_board(columns, rows, legacy):
    if rows % 2 == 0 and not legacy and not hasattr(cv2.aruco, "CharucoDetector"):
        pytest.skip("this OpenCV cannot draw the pattern")
    model, image, pixels, pose = charuco(columns, rows, legacy)
    (detection,) = detect(image, model).detections
    assert len(detection.keypoints) == len(pixels)
    assert worst_error(detection, pixels) < 0.2
    assert is_inside(pose, detection, model, radius=0.25)


def test_a_board_with_any_part_hidden():
    model, clean, pixels, pose = charuco(4, 5)
    for hidden in (np.s_[:, :320], np.s_[:, 350:], np.s_[:230], np.s_[215:265]):
        image = clean.copy()
        image[hidden] = 90
        (detection,) = detect(image, model).detections
        assert 3 < len(detection.keypoints) < len(pixels)
        assert is_inside(pose, detection, model, radius=0.5)


@pytest.mark.slow
@pytest.mark.parametrize("shade", [20, 120, 230])
def test_a_covered_corner_of_a_board_is_left_out(shade):
    model, image, pixels, _ = charuco(4, 5)
    cv2.circle(image, (pixels[4] + (3, 1)).astype(int).tolist(), 6, shade, -1)
    (detection,) = detect(image, model).detections
    assert {k.id for k in detection.keypoints} == set(range(12)) - {4}


def test_the_wrong_pattern_of_a_board_gives_no_corner():
    _, image, _, _ = charuco(5, 4, legacy=True)
    model = CharucoBoard.of("board", tag_family("4x4_50"), (5, 4), 0.03, 0.018)
    assert detect(image, model) == ((), (("boards without corners", "board"),))


@pytest.mark.parametrize("text", ["tag36h11:0.08", "36H11:80mm", " 36h11 : 8 cm"])
def test_spellings_of_a_tag(text):
    model = tag_model(text)
    assert (model.name, model.side) == ("tag36h11", pytest.approx(0.08))


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("36h11", "FAMILY:SIZE"),
        ("36h12:0.08", "Did you mean"),
        ("36h11:80", "in metres: write 80mm"),
        *((f"36h11:{size}", "expected a size") for size in ("0,08", "0", "-1", "nan", "inf", "")),
    ],
)
def test_bad_tags_are_refused(text, cause):
    with pytest.raises(InputError, match=cause):
        tag_model(text)
