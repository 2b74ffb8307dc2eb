"""Other tools' files, written here as their sources write them."""

import dataclasses
import json

import pytest

from sme_ros.io.pose.keypoint_files import read_keypoint_frames
from sme_ros.io.pose.labels import holds_labels
from sme_ros.pose import Camera
from sme_ros.pose.objects import ObjectModel
from sme_ros.status import InputError

CAMERA = dataclasses.replace(Camera.raw([500, 0, 320, 0, 500, 240, 0, 0, 1]), size=(640, 480))
CORNERS = [[0, 0, 0], [1, 0, 0], [1, 1, 0], [0, 1, 0]]
PLATE = {"plate": ObjectModel.in_unit("plate", "m", dict(enumerate(CORNERS)))}
BOTH = PLATE | {"wedge": ObjectModel.in_unit("wedge", "m", dict(enumerate(CORNERS[:3], 1)))}
SEEN = [(0, 160, 120), (1, 320, 120), (3, 160, 360)]
FLAT = [160, 120, 2, 320, 120, 1, 0, 0, 0, 160, 360, 2]
LABEL = "0 0.4 0.5 0.3 0.5 0.25 0.25 0.9 0.5 0.25 0.8 {} 0.25 0.75 0.7"
SUMMARY = {"x": [160, 320, 0, 160], "y": [120, 120, 0, 360], "visible": [0.9, 0.8, 0.3, 0.7]}
FRACTIONS = SUMMARY | {"x": [0.25, 0.5, 0, 0.25], "y": [0.25, 0.25, 0, 0.75]}
DLC = "scorer" + ",net" * 12 + "\nbodyparts,{}\ncoords" + ",x,y,likelihood" * 4 + "\n7,{}\n"


def dlc(parts, row):
    return DLC.format(",".join(part for part in parts for _ in range(3)), row)


def coco(**changes):
    return {
        "images": [{"id": 7, "file_name": "a.png", "width": 640, "height": 480}],
        "categories": [{"id": 1, "name": "thing"}],
        "annotations": [
            {"image_id": 7, "category_id": 1, "keypoints": FLAT},
            {"image_id": 7, "category_id": 1, "keypoints": [0] * 12, "iscrowd": 1},
        ],
    } | changes


@pytest.fixture
def save(tmp_path):
    def save(name, content):
        (tmp_path / name).parent.mkdir(exist_ok=True)
        (tmp_path / name).write_text(content if isinstance(content, str) else json.dumps(content))
        return tmp_path / name

    return save


def read(path, models=PLATE, camera=CAMERA, **classes):
    return [
        (frame.time_ns // 10**9, d.model, d.instance, seen(d))
        for frame in read_keypoint_frames(path, camera, models, classes)
        for d in frame.detections
    ]


def seen(detection):
    return sorted((k.id, k.u, k.v) for k in detection.without_unseen()[0].keypoints)


@pytest.mark.parametrize(
    ("name", "content"),
    [
        ("video_7.txt", LABEL.format("0 0 0.3")),
        ("video_7.txt", LABEL.format("1 0.6 0.9") + " 0.93"),
        ("video_7.txt", LABEL.format("0.5 0.5 0")),
        ("video_7.txt", "3 0.4 0.5 0.3 0.5 0.25 0.25 0.5 0.25 0 0 0.25 0.75\n"),
        ("a.json", [[]] * 7 + [[{"name": "thing", "class": 0, "keypoints": SUMMARY}]]),
        ("a.json", [[]] * 7 + [[{"name": "plate", "class": 2, "keypoints": FRACTIONS}]]),
        ("a.json", coco()),
        ("a.json", [{"image_id": 7, "category_id": 1, "keypoints": FLAT, "score": 0.9}]),
        *(
            ("a.json", [{"image_id": 7, "keypoints": [*FLAT[:6], *clipped, 0.9, *FLAT[9:]]}])
            for clipped in [(0, 200), (640, 200), (300, 0), (300, 480)]
        ),
        ("a.json", [{"image_id": "frame_007", "category_id": 0, "keypoints": FLAT}]),
        ("a.csv", dlc("abcd", "160,120,.9,320,120,.9,,,1.0,160,360,.9")),
        ("a.csv", dlc("3210", "160,360,.9,-1,-1,-1,320,120,.9,160,120,.9")),
        (
            "CollectedData.csv",
            "scorer,,,me,me,me,me,me,me,me,me\nbodyparts,,,a,a,b,b,c,c,d,d\n"
            "coords,,,x,y,x,y,x,y,x,y\nlabeled-data,run2,img007.png,160,120,320,120,,,160,360\n",
        ),
        ("a.json", [{"image_id": 7, "keypoints": [*FLAT[:6], None, None, 1, *FLAT[9:]]}]),
        ("a.csv", "sep=,\n" + dlc("abcd", "160,120,.9,320,120,.9,5,5,0,160,360,.9")),
        ("a.csv", "t,id,u,v,seen\n7,0,160,120,1\n7,1,320,120,1\n7,2,5,5,False\n7,3,160,360,1"),
        ("a.csv", "frame,id,u,v,conf\n7,0,160,120,1\n7,1,320,120,1\n7,2,5,5,0\n7,3,160,360,1"),
    ],
)
def test_the_same_keypoints_and_none_that_was_not_seen(save, name, content, caplog):
    assert read(save(name, content)) == [(7, "plate", 0, SEEN)]
    assert not caplog.text


def test_a_run_of_ultralytics_with_tracks_and_padded_classes(save, tmp_path, caplog):
    line = LABEL.format("0 0 0.3")
    save("labels/v_10.txt", f"{line} 0.9 12\n1{line[1:]} 0.9 5\n")
    save("labels/v_9.txt", f"{line}\n{line}\n")
    save("labels/v_1.txt", "")
    assert holds_labels(tmp_path)
    wedge = [(1, 160, 120), (2, 320, 120)]
    expected = [(9, "plate", 0, SEEN), (9, "plate", 1, SEEN), (10, "plate", 12, SEEN)]
    assert read(tmp_path, BOTH) == [*expected, (10, "wedge", 5, wedge)]
    assert (
        "class 1 is read as the model 'wedge'; to choose one, give --column MODEL=1" in caplog.text
    )
    assert read(tmp_path, BOTH, plate="1", wedge="0")[-1] == (10, "plate", 5, SEEN)
    save("labels/classes.txt", "wedge\nplate\n")
    assert read(tmp_path, BOTH)[-1] == (10, "plate", 5, SEEN)


def test_a_named_class_is_never_guessed_among_several_models(save):
    assert read(save("a.json", coco()), BOTH)[0][1] == "thing"
    assert read(save("a.json", coco()), BOTH, plate="thing") == [(7, "plate", 0, SEEN)]


def test_several_animals(save):
    rows = [
        "scorer" + ",net" * 16,
        "individuals" + ",a" * 8 + ",b" * 8,
        "bodyparts" + ",p,p,q,q,r,r,s,s" * 2,
        "coords" + ",x,y" * 8,
        "0" + "," * 8 + ",160,120,320,120,,,160,360",
    ]
    assert read(save("a.csv", "\n".join(rows))) == [(0, "plate", 1, SEEN)]


@pytest.mark.parametrize(
    ("name", "content", "cause"),
    [
        ("a.txt", LABEL.format("0 0 0 0.1 0.1 0.9"), "line 1: it has 15 numbers.*need 12"),
        ("a.txt", LABEL.format("320 240 0.9"), "line 1: .*not fractions"),
        ("a.txt", LABEL.format("0 0 0") + "\nperson 1", "line 2: expected a class"),
        ("a.json", coco(images=[{"id": 7, "width": 416, "height": 416}]), "416 x 416, but"),
        ("a.json", [{"image_id": 7, "keypoints": FLAT[:9]}], "3 keypoints, but .* has 4"),
        ("a.json", [{"image_id": 7, "bbox": [1, 2, 3, 4]}], "none of its objects"),
        ("a.json", {"frames": []}, "neither COCO's"),
        ("a.csv", dlc("abcd", "1,2,3"), "line 4: the header has 13 columns"),
        ("a.csv", dlc("abcd", "").replace("likelihood", "z"), "x and y, in pixels"),
    ],
)
def test_what_does_not_fit_is_refused(save, name, content, cause):
    with pytest.raises(InputError, match=cause):
        read(save(name, content))


def test_fractions_need_the_size_of_the_image(save):
    with pytest.raises(InputError, match="add image_width and image_height"):
        read(save("a.txt", LABEL.format("0 0 0")), camera=dataclasses.replace(CAMERA, size=None))
