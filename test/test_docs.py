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
from support.interface import exported
from support.manual import PAGES, User, all_blocks, shows
from support.manual_inputs import provide
from support.shared import ROOT

from sme_ros.geometry import Ellipsoid
from sme_ros.io.pose.calibrations import read_calibrations
from sme_ros.io.pose.objects import read_objects
from sme_ros.io.pose.rig_files import read_rig_file
from sme_ros.io.sysid.models import read_system

WRITTEN = [command for block in all_blocks("sh", "bash") for command in block.commands]
# These install the package, take minutes or need running nodes, which test/ros starts for them.
NOT_RUN = re.compile(
    r"sme (demo|replay)|ros2 |\w+_node |(\S*/)?python3? -m "
    r"|python3? examples/(detector|collision|views/grasp|views/simulated)"
    r"|(\w+=\S+ )?(make|pip|source|rosdep|colcon|docker|git|cd|sudo|\.ci/run)\b"
)
COMMANDS = [command for command in WRITTEN if not NOT_RUN.match(command.text)]
PROGRAMS = all_blocks("python")

LONG = "sme pose test_7/"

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
    if command.text.startswith(LONG) and not os.environ.get("SME_LONG_EXAMPLES"):
        pytest.skip("a thousand solves; set SME_LONG_EXAMPLES=1 to run them")
    if command.page.name == "arm.md":
        pytest.importorskip("pinocchio")
    for each in command.block.commands:  # Without a block's input, none of it can run.
        provide(each.words)
    return user.shell(command.words)


def ellipsoids_in(table):
    with table.open(encoding="utf-8-sig") as file:
        for row in csv.DictReader(file):
            shape = [[row["shape_" + "".join(sorted(a + b))] for a in "xyz"] for b in "xyz"]
            yield Ellipsoid(np.array([row[a] for a in "xyz"], float), np.array(shape, float))


@pytest.mark.parametrize("command", COMMANDS, ids=str)
def test_command(command, user_of):
    user = user_of(command.page)
    printed = user.follow(command, COMMANDS, run_command)
    _, name, *rest = command.words

    assert shows(command.shown, printed), printed
    written = [user.folder / path for path in command.values_of(*WRITES)]
    assert all(any(x.iterdir()) if x.is_dir() else x.stat().st_size for x in written)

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
    assert compile(block.code, str(block), "exec")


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
    "command", [x for x in WRITTEN if x.text.startswith("ros2 launch sme_ros ")], ids=str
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


def test_users_examples_need_only_what_users_have():
    blocks = [(str(x), x.code) for x in all_blocks("sh", "bash", "python")]
    programs = [(x.name, x.read_text("utf-8")) for x in ROOT.glob("examples/**/*.py")]
    public = set(exported())
    for label, code in blocks + programs:
        assert not re.search("SME_SHARED|test/samples", code), label
        for module, names in re.findall(r"^from (sme_ros\S*) import (\([^)]*|.*)", code, re.M):
            if module not in ("sme_ros.msg", "sme_ros.action"):
                assert {f"{module}.{x}" for x in re.findall(r"\w+", names)} <= public, label


def test_the_readme_links_every_page():
    linked = set(re.findall(r"\]\(([^)#]*\.md)", PAGES[0].read_text("utf-8")))
    assert {page.relative_to(ROOT).as_posix() for page in PAGES[1:]} <= linked


def test_the_manual_stays_short():
    assert sum(len(page.read_text("utf-8").split()) for page in ROOT.glob("docs/*.md")) <= 30_000
