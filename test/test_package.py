"""What is installed, and what package.xml asks rosdep for."""

import ast
import re
import runpy
import subprocess
import sys
from pathlib import Path
from xml.etree import ElementTree

import pytest
from packaging.requirements import Requirement
from support.shared import ROOT

from sme_ros import share
from sme_ros.share import share_directory

ROSDEP_KEYS = {"cv2": "python3-opencv"} | {
    name: f"python3-{name}"
    for name in ("joblib", "matplotlib", "numpy", "scipy", "tqdm", "transforms3d", "yaml")
}
OPTIONAL = {"cvxpy", "mosek", "pinocchio", "pyapriltags", "rosbags"}


def imported_packages(folder):
    for path in folder.rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text("utf-8"))):
            if isinstance(node, ast.Import):
                yield from (alias.name.partition(".")[0] for alias in node.names)
            elif isinstance(node, ast.ImportFrom):
                yield node.module.partition(".")[0]


@pytest.mark.slow
def test_package_xml_names_all_that_is_imported():
    manifest = ElementTree.parse(ROOT / "package.xml").getroot()
    declared = {entry.text for entry in manifest if entry.tag in ("depend", "exec_depend")}
    imported = {*imported_packages(ROOT / "sme_ros"), *imported_packages(ROOT / "launch")}
    needed = imported - sys.stdlib_module_names - OPTIONAL - {"sme_ros"}
    assert {ROSDEP_KEYS.get(name, name) for name in needed} <= declared


@pytest.mark.slow
def test_pip_admits_the_libraries_of_humble():
    pins = (ROOT / ".ci/humble.txt").read_text().replace("opencv-contrib", "opencv")
    pinned = dict(re.findall(r"^(\S+)==(.*)", pins, re.MULTILINE))
    setup = runpy.run_path(str(ROOT / "setup.py"))
    required = map(Requirement, setup["BUILD_REQUIRES"] + setup["REQUIRES"])
    refused = [r for r in required if r.name in pinned and pinned[r.name] not in r.specifier]
    assert pinned
    assert not refused


def test_the_definitions_and_the_configuration_are_installed():
    for path in [*ROOT.glob("msg/*.msg"), *ROOT.glob("config/*")]:
        assert (share_directory() / path.relative_to(ROOT)).read_bytes() == path.read_bytes()


def test_users_type_checkers_are_told_that_the_package_is_annotated():
    assert (Path(share.__file__).parent / "py.typed").is_file()


def test_the_sdist_has_every_folder_and_the_build_every_module():
    grafted = set(re.findall(r"^graft (.*)", (ROOT / "MANIFEST.in").read_text(), re.MULTILINE))
    if not (ROOT / ".git").exists():
        pytest.skip("this is no git checkout")
    tracked = subprocess.check_output(["git", "ls-files"], cwd=ROOT, text=True).splitlines()
    assert {path.split("/")[0] for path in tracked if "/" in path} - {".ci", ".github"} <= grafted
    # CMake installs nothing else from the package's folder.
    assert all(
        path.endswith((".py", "py.typed")) for path in tracked if path.startswith("sme_ros/")
    )
