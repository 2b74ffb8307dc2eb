"""COCO's keypoint annotations, and its lists of results."""

from __future__ import annotations

from collections.abc import Iterator

from sme_ros.io.documents import Entry
from sme_ros.io.images import Size
from sme_ros.io.pose.detectors import is_on_edge
from sme_ros.io.pose.keypoint_files.skeletons import (
    UNSEEN,
    Classes,
    LabelledImage,
    Skeleton,
    image_times,
    numbers,
    to_point,
)
from sme_ros.pose import Camera


def read_coco(document: Entry, camera: Camera, classes: Classes) -> Iterator[LabelledImage]:
    """An image's time is its id. Objects with no keypoints, such as crowds, are not read."""
    is_results = isinstance(document.value, list)
    if not (is_results or "annotations" in document):
        raise document.error("this is neither COCO's JSON, with `annotations`, nor Ultralytics'")
    listed = (document if is_results else document["annotations"]).elements()
    items = [i for i in listed if i.get("keypoints").value and not _is_crowd(i)]
    if not items:
        raise document.error("none of its objects has `keypoints`")
    images, categories = (
        {} if is_results else {_id(e["id"]): e for e in document.get(key, []).elements()}
        for key in ("images", "categories")
    )
    names = {id: category.get("name", "").text() for id, category in categories.items()}
    used = sorted({_category(item) for item in items})
    models = classes.match({n: names.get(str(n), "") for n in used}, first=min(used[0], 1))
    by_image: dict[str, list[Entry]] = {id: [] for id in images}
    for item in items:
        by_image.setdefault(_id(item["image_id"]), []).append(item)
    for id, time_ns in image_times(by_image).items():
        file, size = None, camera.size
        if image := images.get(id):
            size = _image_size(image, camera)
            file = image["file_name"].file() if "file_name" in image else None
        skeletons = [
            _skeleton(item, models[_category(item)], classes, size) for item in by_image[id]
        ]
        yield LabelledImage(time_ns, skeletons, file)


def _id(entry: Entry) -> str:
    return entry.value if isinstance(entry.value, str) else str(entry.integer())


def _is_crowd(item: Entry) -> bool:
    return item.get("iscrowd").value not in (None, 0, "0")


def _category(item: Entry) -> int:
    return item.get("category_id", 1).integer()


def _skeleton(item: Entry, model: str, classes: Classes, size: Size) -> Skeleton:
    """Each keypoint is x, y and a flag or a score, which is 0 if it was not seen.

    Ultralytics writes this format too, with any keypoint outside the image moved onto its edge.
    """
    values = numbers(item["keypoints"])
    if len(values) % 3:
        raise item["keypoints"].error(f"it has {len(values)} numbers, not three a keypoint")
    points = [to_point(*values[start : start + 3]) for start in range(0, len(values), 3)]
    points = [UNSEEN if is_on_edge(u, v, size) else (u, v, score) for u, v, score in points]
    track = item["track_id"].integer() if "track_id" in item else None
    with item["keypoints"].located():
        return classes.skeleton(model, points, track)


def _image_size(image: Entry, camera: Camera) -> Size:
    """A dataset is often resized when it is exported, which the camera's matrix does not follow."""
    width, height = (image.get(side, 0).integer() for side in ("width", "height"))
    if camera.size and width and height and (width, height) != camera.size:
        calibrated = " x ".join(map(str, camera.size))
        raise image.error(f"it is {width} x {height}, but the camera is calibrated at {calibrated}")
    return (width, height) if width and height else camera.size
