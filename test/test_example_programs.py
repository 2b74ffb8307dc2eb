"""The programs in examples/ that no other test holds to an answer."""

import csv
import runpy
import sys

import cv2
import numpy as np
import pytest
import yaml
from support.shared import ROOT

from sme_ros.cli import main
from sme_ros.io.pose.objects import read_objects

EXAMPLES = ROOT / "examples"


@pytest.fixture
def run(tmp_path, monkeypatch):
    def run(program, *arguments):
        monkeypatch.setattr(sys, "argv", [program, *arguments])
        return runpy.run_path(str(EXAMPLES / program), run_name="__main__")

    monkeypatch.chdir(tmp_path)
    return run


def rows_of(name):
    with open(name, encoding="utf-8-sig") as file:
        return list(csv.DictReader(file))


def test_the_arms_logs_are_as_long_as_it_says(run):
    pytest.importorskip("pinocchio")
    run("arm_logs.py")
    ends = [float(rows_of(f"{name}.csv")[-1]["time"]) for name in ("empty", "loaded", "pick_up")]
    starts = [float(rows_of(f"{name}.csv")[0]["time"]) for name in ("empty", "loaded", "pick_up")]
    assert np.subtract(ends, starts) == pytest.approx([40, 15, 20], abs=0.02)


@pytest.mark.parametrize("quarter_turns", range(4))
def test_a_grid_of_dots_is_numbered_from_its_large_dot(run, tmp_path, quarter_turns):
    """The sheet faces the camera, so its z is out of it when x runs right and y up."""
    turn = cv2.getRotationMatrix2D((0, 0), 90 * quarter_turns + 7, 1)[:, :2]
    upright = np.array([(40 * x - 180, 180 - 40 * y) for y in range(10) for x in range(10)])
    dots, image = (upright @ turn + 250).astype(int), np.full((500, 500), 255, np.uint8)
    for index, dot in enumerate(dots.tolist()):
        cv2.circle(image, dot, 6 if index else 10, 0, cv2.FILLED, cv2.LINE_AA)
    for folder in ("images", "poses"):
        (tmp_path / folder).mkdir()
    cv2.imwrite("images/7.png", image)
    pose = {"x": 1, "y": 2, "z": 3, "qw": 1, "qx": 0, "qy": 0, "qz": 0}
    (tmp_path / "poses/7.yaml").write_text(yaml.safe_dump(pose))

    run("views/wrist_tables.py", ".")
    found = np.array([(row["u"], row["v"]) for row in rows_of("dots.csv")], float)
    assert found == pytest.approx(dots, abs=0.1)
    assert rows_of("flange.csv") == [{"time": "7", **{key: str(x) for key, x in pose.items()}}]
    assert read_objects("grid.yaml")["grid"].positions([10])[0] == pytest.approx([0, 0.0254, 0])


def test_the_sizes_that_are_plotted_are_the_tables(run):
    files = {
        name: str(EXAMPLES / f"views/{name}")
        for name in ("front.csv", "objects.yaml", "camera.yaml")
    }
    options = [
        "--objects",
        files["objects.yaml"],
        "--camera",
        files["camera.yaml"],
        "--radius",
        "2",
    ]
    assert main(["pose", files["front.csv"], *options, "-o", "front.csv"]) == 0
    position = run("views/plot_sizes.py", "front.csv", "sizes.png")["position"]
    sizes = [1000 * float(row["largest_semi_axis"]) for row in rows_of("front.csv")]
    assert position.lines[0].get_ydata() == pytest.approx(sizes)
    assert cv2.imread("sizes.png").std() > 0
