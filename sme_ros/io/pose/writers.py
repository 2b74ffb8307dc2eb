"""The files that a run of pose bounds is written to, a frame at a time."""

import logging
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from itertools import count
from pathlib import Path

from sme_ros.io.bag_writer import make, write_bag
from sme_ros.io.certificates import write_certificates
from sme_ros.io.messages import header_message
from sme_ros.io.output import atomic_output
from sme_ros.io.pose.frames import Frame
from sme_ros.io.pose.messages import pose_sets_message
from sme_ros.io.pose.pose_table import pose_cells, pose_columns
from sme_ros.io.pose.results import PoseOutcome
from sme_ros.io.table_writer import write_table
from sme_ros.io.text import PathLike, file_error
from sme_ros.io.times import seconds
from sme_ros.pose.objects import ObjectModel

_log = logging.getLogger(__name__)

Writer = Callable[[Frame, Sequence[PoseOutcome]], None]


@contextmanager
def write_pose_table(path: PathLike, models: Iterable[ObjectModel]) -> Iterator[Writer]:
    """One row for each detection."""
    header = pose_columns(list(models))
    with write_table(path, header) as write_row:

        def write(frame: Frame, outcomes: Sequence[PoseOutcome]) -> None:
            for outcome in outcomes:
                write_row(map(pose_cells(frame, outcome).get, header))

        yield write


@contextmanager
def write_pose_bag(path: PathLike) -> Iterator[Writer]:
    """The messages that the pose node would publish on pose_sets."""
    with write_bag(path) as bag:

        def write(frame: Frame, outcomes: Sequence[PoseOutcome]) -> None:
            header = header_message(make, frame.time_ns, frame.frame_id)
            message = pose_sets_message(make, header, (outcome.estimate for outcome in outcomes))
            bag.write("pose_sets", frame.time_ns, message)

        yield write


@contextmanager
def write_pose_certificates(path: PathLike) -> Iterator[Writer]:
    """The certificate of every detection that was not refused."""
    with write_certificates(path) as add:

        def write(frame: Frame, outcomes: Sequence[PoseOutcome]) -> None:
            for estimate in (outcome.estimate for outcome in outcomes):
                if estimate.result is not None:
                    name = f"{estimate.detection.model} {estimate.detection.instance}"
                    add(estimate.result.certificate, f"{name} at {seconds(frame.time_ns):f} s")

        yield write


@contextmanager
def write_overlays(path: PathLike, models: Mapping[str, ObjectModel]) -> Iterator[Writer]:
    """A folder of the frames that have an image. It replaces only a folder of earlier overlays."""
    import cv2

    from sme_ros.io.pose.overlay import draw_overlay

    if Path(path).is_dir() and not all(f.match("overlay_*.png") for f in Path(path).iterdir()):
        raise file_error(path, None, "this folder holds other files; choose another name")
    numbers = count()
    with atomic_output(path) as draft:
        draft.mkdir()

        def write(frame: Frame, outcomes: Sequence[PoseOutcome]) -> None:
            number = next(numbers)
            if frame.load_image:
                estimates = [outcome.estimate for outcome in outcomes]
                overlay = draw_overlay(frame.load_image(), estimates, frame.camera, models)
                cv2.imencode(".png", overlay)[1].tofile(draft / f"overlay_{number:06d}.png")

        yield write
        if not any(draft.iterdir()):
            _log.warning(
                "no overlay was drawn: a bag needs images with the detections' stamps, "
                "and a table a column 'image'"
            )
