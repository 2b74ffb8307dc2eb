"""The manual's examples are run and held to what their pages say, or skipped with the reason.

A block of text right after a block of shell is the last command's output, and a comment after a
`print` is what that prints. In both, `...` stands for any text.
"""

import csv
import importlib
import os
import re
import shutil

import numpy as np
import pytest
from support.manual import NUMBER, PAGES, User, agrees, all_blocks, shows
from support.manual_inputs import provide
from support.shared import ROOT

from sme_ros.geometry import Ellipsoid
from sme_ros.io.pose.calibrations import read_calibrations
from sme_ros.io.pose.objects import read_objects
from sme_ros.io.pose.rig_files import read_rig_file
from sme_ros.io.sysid.models import read_system

COMMANDS = [command for block in all_blocks("sh", "bash") for command in block.commands]
PROGRAMS = all_blocks("python")

# Commands that cannot end by themselves in a test, by how they start.
NOT_RUN = {
    r"sme demo": "needs ROS; test/ros/test_demo.py runs it",
    r"sme replay": "needs running nodes; test/ros/test_replay.py runs it",
    r"ros2 launch (sme_ros )?\S+": "needs ROS; test/ros/test_launch.py runs the launch files",
    r"ros2 |\w+_node ": "needs ROS; test/ros/test_pose_node.py and its neighbours run the nodes",
    r"python3? examples/detector": "needs a running node; test/ros/test_examples.py runs it",
    r"python3? examples/views/(grasp|sim)": "needs a node; test/ros/test_views_node.py runs it",
    r"(\S*/)?python3? -m benchmarks": "a benchmark, which takes minutes",
    r"(\w+=\S+ )?(make|pip|python3? -m (venv|build)|source|rosdep|colcon|git|cd|sudo|\.ci/run) ?": (
        "installs or builds the package"
    ),
}
LONG = "sme pose test_7/"

# What each command must print, whatever its page adds.
PRINTS = {
    "sme pose": r"^\S+ +[1-9]\d* +\d+ +\d+ +0 +[\d.]+ deg +[\d.]+ mm",
    "sme tag": r"^Wrote ",
    "sme radius": r"^Suggested, with a margin of 2: --radius [\d.]+",
    "sme calibrate": r"^\S+ +\d+ +0\.9 +[\d.]+",
    "sme baseline": r"^\S+: \d joints carry",
    "sme noise": r"^Any bound below the smallest gives EMPTY",
    "sme identify": r"^\S+: BOUNDED",
    "sme verify": r"^11 verified, 0 rejected",
    "sme bag": r"^Wrote \S+: [1-9]",
}
WRITES = "-o", "--plot", "--overlays", "--certificate", "--certificates", "--calibration-bag", ">"

# The truth behind each simulated input.
CART, BLOCK = {"drag": 0.8, "gain": 2}, {"mass": 2, "x": 0.03, "y": -0.02, "z": 0.08}
PARAMETERS = {
    "test/samples/log.csv": CART,
    "run.csv": CART,
    "loaded.csv": BLOCK,
    "pick_up.csv": BLOCK,
}
TAG_IMAGES = {"examples/tags/photo.jpg", "photos", "clip.mp4", "my_bag"}
TAG_IN_CAMERA, TAG_IN_BASE = (0.03, 0.02, 0.7), (0.8, -0.03, 0.38)

# Figures that a page quotes: part of the command, the page's words, and the output's.
# Each # is a number to compare, and each * one to pass over.
QUOTED = [
    ("pose test_set_charuco", "2 px | # | # | # mm | *° |", "board # * # 0 * deg # mm"),
    ("pose test_15/", "4 px | # | # | # mm | *° |", "cube # * # 0 * deg # mm"),
    ("pose test_7/", "1.5 px | # | # | # mm | *° |", "tag36h11 # * # 0 * deg # mm"),
    ("-o one_camera.csv", "falls from # mm", "deg # mm"),
    ("-o two_cameras.csv", "to # mm, and none of the *", "cube * 0 0 0 * deg # mm"),
    ("identify run2.csv", "again | 499 | 0 | # to # |", "mass # #"),
    (
        "identify run3.csv",
        "twice as fast | # | # |",
        "# equations, * kept Skipped (out_of_range): #",
    ),
    ("pose lmo_test", "discs hold for # of the #", "pixel bounds in # of #"),
    ("noise data_measured", "The smallest bound is # rad/s", "velocity' * * # *"),
    ("identify data_measured", "| c (1/kg m²) | [#, #]", "c # # Wrote"),
    ("noise SingleData", "The smallest bound is # rad,", "angle'' * * # *"),
    ("identify SingleData", "| b (1/s) | [#, #] | |", "b # #"),
]


@pytest.fixture(scope="module")
def user_of(tmp_path_factory):
    users = {}
    yield (
        lambda page: (
            users.get(page) or users.setdefault(page, User(tmp_path_factory.mktemp("clone")))
        )
    )
    for user in users.values():
        shutil.rmtree(user.folder)


def run_command(user, command):
    for start, reason in NOT_RUN.items():
        if re.match(start, command.text):
            assert all((ROOT / test).exists() for test in re.findall(r"test/\S+\.py", reason))
            pytest.skip(f"{' '.join(command.words[:2])}: {reason}")
    if command.text.startswith(LONG) and not os.environ.get("SME_LONG_EXAMPLES"):
        pytest.skip("a thousand solves; set SME_LONG_EXAMPLES=1 to run them")
    if command.page.name == "arm.md":
        pytest.importorskip("pinocchio")
    for each in command.block.commands:  # Without a block's input, none of it can run.
        provide(each.words)
    return user.shell(command.words)


def numbers_in(text, template):
    pattern = r"\s+".join(map(re.escape, template.split()))
    found = re.search(pattern.replace(r"\#", f"({NUMBER})").replace(r"\*", NUMBER), text)
    assert found, f"{template!r} is not in:\n{text}"
    return found.groups()


def ellipsoids_in(table):
    with table.open(encoding="utf-8-sig") as file:
        for row in csv.DictReader(file):
            shape = [[row["shape_" + "".join(sorted(a + b))] for a in "xyz"] for b in "xyz"]
            yield Ellipsoid(np.array([row[a] for a in "xyz"], float), np.array(shape, float))


@pytest.mark.parametrize("command", COMMANDS, ids=str)
def test_command(command, user_of):
    user = user_of(command.page)
    printed = user.follow(command, COMMANDS, run_command)
    program, name, *rest = command.words

    assert shows(command.shown, printed), printed
    if program == "sme":
        assert re.search(PRINTS[f"sme {name}"], printed, re.MULTILINE), printed
    written = [user.folder / path for path in command.values_of(*WRITES)]
    assert all(any(x.iterdir()) if x.is_dir() else x.stat().st_size for x in written)

    for part, on_page, in_output in QUOTED:
        if part in command.text:
            quoted = numbers_in(command.page.read_text("utf-8"), on_page)
            assert all(map(agrees, quoted, numbers_in(printed, in_output))), printed
    if counts := re.search(r"is inside the result in (\d+) of those (\d+)", printed):
        assert counts[1] == counts[2] != "0"
    if name == "identify":
        for parameter, truth in PARAMETERS.get(rest[0], {}).items():
            lower, upper = re.search(rf"^{parameter} +(\S+) +(\S+)", printed, re.MULTILINE).groups()
            assert float(lower) <= truth <= float(upper) < float(lower) + 0.2
    if name == "pose" and rest[0] in TAG_IMAGES:
        truth = TAG_IN_BASE if "--frame" in rest else TAG_IN_CAMERA
        bounds = list(ellipsoids_in(written[0]))
        assert bounds
        assert all(each.contains(truth) and each.half_widths.max() < 0.03 for each in bounds)


def test_every_quoted_figure_has_its_command():
    assert [part for part, *_ in QUOTED if sum(part in x.text for x in COMMANDS) != 1] == []


@pytest.mark.parametrize("block", PROGRAMS, ids=str)
def test_python(block, user_of):
    printed = user_of(block.page).follow(block, PROGRAMS, User.python)
    claims = {
        number: claim[1]
        for number, line in enumerate(block.code.splitlines(), 1)
        if (claim := re.fullmatch(r"\s*print\(.*\)  # (.*)", line))
    }
    assert claims or "assert " in block.code, "the example does not say what it gives"
    for number, claim in claims.items():
        assert shows(claim, printed[number]), printed[number]


@pytest.mark.parametrize("block", all_blocks("py"), ids=str)
def test_fragment_of_python(block):
    compile(block.code, str(block), "exec")
    pytest.skip("part of a user's node; test/ros/test_examples.py runs a whole one")


READERS = {
    "objects": read_objects,
    "cameras": read_rig_file,
    "models": read_calibrations,
    "dynamics": read_system,
}


@pytest.mark.parametrize("block", all_blocks("yaml"), ids=str)
def test_file(block, tmp_path):
    keys = READERS.keys() & re.findall(r"^(\w+):", block.code, re.MULTILINE)
    if not keys:
        pytest.skip("part of a file, or parameters that ROS reads")
    for name in re.findall(r"mesh: (\S+)", block.code):
        (tmp_path / name).touch()
    (tmp_path / "file.yaml").write_text(block.code, "utf-8")
    assert READERS[keys.pop()](tmp_path / "file.yaml")


@pytest.mark.parametrize(
    "command", [x for x in COMMANDS if x.text.startswith("ros2 launch sme_ros ")], ids=str
)
def test_a_launch_file_takes_the_arguments(command, monkeypatch):
    pytest.importorskip("rclpy")
    monkeypatch.chdir(ROOT)
    launch = importlib.import_module("support.ros_launch").load(command.words[3])
    given = dict(word.split(":=") for word in command.words[4:])
    assert given.keys() <= launch.declared().keys()
    assert launch(given).started()


@pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))
def test_what_a_page_names_exists(page):
    text = page.read_text("utf-8")
    prose = re.sub(r"```.*?```|`[^`\n]*`", "", text, flags=re.DOTALL)
    for file, heading in re.findall(r"\]\((?!\w+:)([^)#]*)#?([^)]*)\)", prose):
        target = page.parent / file if file else page
        assert target.exists(), file
        if heading:
            titles = re.findall(r"^#+ (.*)", target.read_text("utf-8").lower(), re.MULTILINE)
            assert heading in [re.sub(r"[^\w -]", "", t).replace(" ", "-") for t in titles], file
    for name in re.findall(r"-m benchmarks\.(\w+)", text):
        assert {f"{name}.py", name} & {path.name for path in ROOT.glob("benchmarks/*")}, name


def test_no_example_needs_the_shared_folder():
    assert [str(x) for x in all_blocks("sh", "bash", "python") if "SME_SHARED" in x.code] == []


def test_the_readme_links_every_page():
    linked = set(re.findall(r"\]\(([^)#]*\.md)", PAGES[0].read_text("utf-8")))
    assert {page.relative_to(ROOT).as_posix() for page in PAGES[1:]} <= linked


@pytest.mark.parametrize("program", sorted(ROOT.glob("examples/**/*.py")), ids=lambda x: x.name)
def test_an_example_is_in_the_index_and_in_a_test(program):
    name = program.relative_to(ROOT / "examples").as_posix()
    assert f"]({name})" in (ROOT / "examples/README.md").read_text("utf-8")
    tests = (path.read_text("utf-8") for path in ROOT.glob("test/**/test_*.py"))
    assert any(f'{program.name}"' in text for text in tests if "examples" in text)
