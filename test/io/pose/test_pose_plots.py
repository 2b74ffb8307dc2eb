import numpy as np
import pytest
from support.scenes import CAMERA, random_scene

from sme_ros.io.drawing import save_figure
from sme_ros.io.pose.frames import Frame
from sme_ros.io.pose.plots import pose_figure
from sme_ros.io.pose.results import ModelRecord, PoseOutcome
from sme_ros.pose import Camera, Detection, Keypoint, PoseEstimator
from sme_ros.pose.objects import ObjectModel

SCENE = random_scene(0)
MODELS = {"thing": ObjectModel("thing", dict(enumerate(SCENE.points)))}
FRAMES = {
    "inside": (SCENE, SCENE.truth),
    "missed": (SCENE, SCENE.truth + np.eye(7)[4]),
    "empty": (SCENE.with_outliers([0]), SCENE.truth),
}


@pytest.mark.slow
@pytest.mark.parametrize("kinds", [["inside", "empty", "missed", "empty"], ["empty"]])
def test_empty_frames_and_missed_truths_are_marked_at_their_times(kinds, tmp_path):
    record, camera = ModelRecord(), Camera.raw(CAMERA)
    for second, (scene, truth) in enumerate(map(FRAMES.get, kinds)):
        detection = Detection(
            "thing", 0, tuple(Keypoint(i, *p) for i, p in enumerate(scene.pixels))
        )
        estimate = PoseEstimator(MODELS, radius=6).estimate(detection, camera)
        record.add(PoseOutcome.of(Frame(second * 10**9, camera, (), ()), estimate, truth, MODELS))
    figure = pose_figure({"thing": record})
    marked = {line.get_marker(): list(line.get_xdata()) for line in figure.axes[0].lines}
    for kind, marker in (("empty", "v"), ("missed", "o")):
        assert marked.get(marker, []) == [i for i, each in enumerate(kinds) if each == kind]
    save_figure(figure, tmp_path / "poses.png")
