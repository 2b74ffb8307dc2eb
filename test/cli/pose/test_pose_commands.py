"""sme pose, sme calibrate and the bags of detections, on a small simulated scene and real data."""

import csv
import json
from importlib.util import find_spec

import cv2
import numpy as np
import pytest
from scipy.spatial.transform import Rotation
from support.shared import ROOT, load_cases, shared

from sme_ros.cli import main
from sme_ros.demo.datasets import read_starry_night
from sme_ros.io.bags import open_bag
from sme_ros.io.pose.calibrations import read_calibrations
from sme_ros.io.pose.objects import read_objects
from sme_ros.io.summary import Exit

OBJECTS = ROOT / "config/objects.yaml"
CORNERS = read_objects(OBJECTS)["box"].positions(range(8))
K = np.array([[500.0, 0, 320], [0, 500, 240], [0, 0, 1]])
TABLE = ["detections.csv", "--objects", OBJECTS, "--camera", "camera.yaml"]

needs_bags = pytest.mark.skipif(not find_spec("rosbags"), reason="rosbags is not installed")


def true_pose(index):
    return np.array([0.4, 0.1 * index, 0.2]), np.array([0.01 * index, -0.05, 0.7])


def detected(index):
    """Rows of u, v and confidence. The frame's score is (index + 1) / 10."""
    pixels = cv2.projectPoints(CORNERS, *true_pose(index), K, None)[0].reshape(-1, 2)
    pixels[index % 8, 0] += (index + 1) / 5
    return np.column_stack([pixels, np.full(8, 0.5)])


def write_csv(path, header, rows):
    path.write_text("\n".join([header, *(",".join(map(str, row)) for row in rows)]))


@pytest.fixture(autouse=True)
def scene(tmp_path, monkeypatch):
    """The same ten frames as tables, and as a BOP dataset with published detections."""
    monkeypatch.chdir(tmp_path)
    frames = range(10)
    (tmp_path / "camera.yaml").write_text(f"K: {K.tolist()}\nD: []")
    rows = [(i, "box", id, *row) for i in frames for id, row in enumerate(detected(i))]
    write_csv(tmp_path / "detections.csv", "time,model,keypoint,u,v,confidence", rows)
    poses = [(Rotation.from_rotvec(turn), shift) for turn, shift in map(true_pose, frames)]
    rows = [(i, *shift, *turn.as_quat()) for i, (turn, shift) in enumerate(poses)]
    write_csv(tmp_path / "truth.csv", "when,x,y,z,qx,qy,qz,qw", rows)
    folder = tmp_path / "toy/test/000001"
    (folder / "rgb").mkdir(parents=True)
    cv2.imwrite(str(folder / "rgb/000002.png"), np.full((480, 640, 3), (90, 60, 30), np.uint8))
    documents = {
        folder / "scene_gt.json": {
            i: [{"obj_id": 4, "cam_R_m2c": turn.as_matrix().ravel(), "cam_t_m2c": 1000 * shift}]
            for i, (turn, shift) in enumerate(poses)
        },
        folder / "scene_camera.json": {i: {"cam_K": K.ravel()} for i in frames},
        tmp_path / "toy/kpts3d.json": {"other": {}, "toy": {4: 1000 * CORNERS}},
        tmp_path / "published.json": {i: {4: detected(i).T} for i in frames},
    }
    for path, document in documents.items():
        path.write_text(json.dumps(document, default=np.ndarray.tolist))


TRUTH = ["--truth", "truth.csv", "--column", "truth.time=when"]
BOP = ["bag", "bop", "toy", "-o", "bag", "--objects", "toy.yaml"]
BAG = ["bag", "--objects", "toy.yaml"]


@pytest.fixture
def sme(capsys):
    def run(*words, exit_code=Exit.OK):
        """The report's data, or the message if the command is expected to stop."""
        assert main([*map(str, words), "--json"]) == exit_code, capsys.readouterr()
        output = capsys.readouterr()
        return output.err + output.out if exit_code else json.loads(output.out)

    return run


def rows_of(path):
    with open(path, newline="") as stream:
        return list(csv.DictReader(stream))


@pytest.mark.slow
def test_tables_calibrate_to_the_known_quantile(sme):
    sme("calibrate", *TABLE, *TRUTH, "--coverage", 0.7, "-o", "calibration.yaml")
    bound = read_calibrations("calibration.yaml")["box"]
    assert (bound.score, bound.coverage, bound.samples) == (pytest.approx(0.8), 0.7, 10)


@pytest.mark.slow
@needs_bags
def test_a_bop_scene_calibrates_to_the_same(sme):
    assert "SIMULATED" not in sme(*BOP, "--detections", "published.json")["description"]
    report = sme("calibrate", *BAG, "--coverage", 0.7)
    assert report["models"]["obj_000004"]["score"] == pytest.approx(0.8)


def test_calibration_says_what_it_lacks(sme):
    assert "no true pose" in sme("calibrate", *TABLE, exit_code=Exit.INPUT)
    error = sme("calibrate", *TABLE, *TRUTH, "--coverage", 0.99, exit_code=Exit.INPUT)
    assert "at least 99 calibration frames, and there are 10" in error
    assert "--camera" in sme("calibrate", *TABLE[:3], exit_code=Exit.INPUT)


@needs_bags
def test_simulated_detections_say_so_and_a_split_shares_no_frame(sme):
    assert "SIMULATED" in sme(*BOP, "--calibration-bag", "train", "--share", 0.3)["description"]
    times = []
    for path in ("train", "bag"):
        with open_bag(path) as bag:
            times.append([time for _, time, _ in bag.raw([bag.topics["/detections"]])])
            assert "SIMULATED" in next(bag.messages([bag.topics["/description"]]))[2].data
    assert len(times[0]) == 3
    assert sorted(times[0] + times[1]) == [10**9 + 10**8 * i for i in range(10)]


@pytest.mark.slow
def test_the_table_of_results_holds_the_truth(sme):
    report = sme("pose", *TABLE, *TRUTH, "--radius", 1.5, "-o", "out.csv", "--plot", "out.png")
    assert (report["pixel_bounds_hold"], report["hold_and_inside"]) == (7, 7)
    for index, row in enumerate(rows_of("out.csv")[:7]):
        turn, shift = true_pose(index)
        shape = [[float(row["shape_" + "".join(sorted(a + b))]) for b in "xyz"] for a in "xyz"]
        offset = shift - [float(row[axis]) for axis in "xyz"]
        center = Rotation.from_quat([float(row["q" + axis]) for axis in "xyzw"])
        assert (row["status"], float(row["time"])) == ("BOUNDED", index)
        assert offset @ shape @ offset <= 1
        assert (center.inv() * Rotation.from_rotvec(turn)).magnitude() <= float(
            row["rotation_radius"]
        )
        assert float(row["grasp.largest_semi_axis"]) < 0.05
    assert cv2.imread("out.png").std() > 10


def test_an_empty_set_does_not_count_as_holding_the_truth(sme):
    error = sme("pose", *TABLE, *TRUTH, "--radius", 0.001, exit_code=Exit.EMPTY)
    assert json.loads(error)["truth_inside"] == 0


def test_a_run_of_refusals_fails_with_the_reason(sme):
    assert "no calibration" in sme("pose", *TABLE, "--plot", "out.png", exit_code=Exit.INPUT)


@pytest.mark.slow
def test_processes_give_the_same_results_in_the_same_order(sme):
    for jobs in (1, 2):
        sme("pose", *TABLE, "--radius", 3, "--jobs", jobs, "-o", f"{jobs}.csv")
    alone, spread = ([float(row["x"]) for row in rows_of(f"{jobs}.csv")] for jobs in (1, 2))
    assert spread == pytest.approx(alone, abs=1e-6)


@pytest.mark.slow
@needs_bags
def test_a_bag_gives_a_bag_overlays_and_certificates(sme, tmp_path):
    sme(*BOP, "--detections", "published.json")
    sme("calibrate", *BAG, "-o", "calibration.yaml")
    outputs = ["-o", "out", "--overlays", "overlays", "--certificates", "proofs.jsonl"]
    assert sme("pose", *BAG, "--calibration", "calibration.yaml", *outputs)["truth_inside"] == 10
    with open_bag("out") as bag:
        messages = [message for *_, message in bag.messages([bag.topics["/pose_sets"]])]
    assert [m.objects[0].coverage for m in messages] == [0.9] * 10
    assert (messages[2].header.frame_id, messages[2].header.stamp.nanosec) == ("camera", 2 * 10**8)
    [overlay] = (cv2.imread(str(path)) for path in (tmp_path / "overlays").iterdir())
    assert 0.8 < (overlay == (90, 60, 30)).all(axis=2).mean() < 1
    lines = (tmp_path / "proofs.jsonl").read_text().splitlines()
    assert len(lines) == 10
    (tmp_path / "one.jsonl").write_text(lines[0])
    sme("verify", "one.jsonl")


@needs_bags
def test_overlays_never_replace_a_folder_of_other_files(sme, tmp_path):
    sme(*BOP)
    assert "other files" in sme("pose", *BAG, "--overlays", "toy", exit_code=Exit.INPUT)
    assert (tmp_path / "toy/kpts3d.json").exists()


def test_options_that_cannot_apply_are_refused(sme):
    assert "no topics" in sme("pose", *TABLE, "--truth-topic", "/mocap", exit_code=Exit.INPUT)
    assert "*.csv" in sme("pose", *TABLE, "-o", "out.xlsx", exit_code=Exit.INPUT)


def test_a_table_names_its_images(sme, tmp_path):
    rows = [
        (0, id, u, v, "toy/test/000001/rgb/000002.png") for id, (u, v, _) in enumerate(detected(2))
    ]
    write_csv(
        tmp_path / "detections.csv", "time,id,u,v,image,model", [(*row, "box") for row in rows]
    )
    sme("pose", *TABLE, "--radius", 2, "--overlays", "overlays")
    assert cv2.imread("overlays/overlay_000000.png").shape == (480, 640, 3)


def test_other_files_are_not_taken_for_datasets(sme):
    assert "MATLAB" in sme("bag", "starry-night", "truth.csv", "-o", "x", exit_code=Exit.INPUT)
    assert "scene_gt" in sme("bag", "bop", "toy/test/000001/rgb", "-o", "x", exit_code=Exit.INPUT)


def test_starry_night_matches_the_reference_cases():
    dataset = read_starry_night(shared("data/starry_night/dataset3.mat"), min_keypoints=4)
    frames = {frame.detections[0].pixels()[0]: frame for frame in dataset.frames}
    assert len(dataset.frames) == 988
    for case in load_cases("pose_starry_night"):
        frame = frames[tuple(case["pixels"][0])]
        [pose], truth = frame.true_poses, np.array(case["truth"])
        ids = [keypoint.id for keypoint in frame.detections[0].keypoints]
        ours = Rotation.from_quat(pose[:4]).apply(dataset.models[0].positions(ids)) + pose[4:]
        theirs = Rotation.from_quat(truth[:4]).apply(case["model_points"]) + truth[4:]
        np.testing.assert_allclose(ours, theirs, atol=1e-6)


@pytest.mark.slow
@needs_bags
def test_all_of_lmo_goes_into_a_bag(sme):
    [written] = sme("bag", "bop", shared("data/lmo"), "-o", "lmo", "--objects", "lmo.yaml")["bags"]
    assert (written["frames"], written["detections"]) == (200, 1517)
    assert 0.05 < read_objects("lmo.yaml")["obj_000001"].size < 0.2


@needs_bags
def test_a_bag_brings_its_own_conformal_bounds():
    samples = ROOT / "test/samples"
    files = ["--camera", samples / "camera.yaml", "--objects", samples / "objects.yaml"]
    assert main(["pose", *map(str, [samples / "messages.mcap", *files]), "-o", "poses.csv"]) == 0
    with open("poses.csv", encoding="utf-8") as table:
        (row,) = csv.DictReader(table)
    assert row["status"] == "BOUNDED"
