"""The manual lists all that is public, and nothing that is not there."""

import dataclasses
import importlib
import inspect
import re

import pytest
from support.shared import ROOT

from sme_ros.cli.dispatch import COMMANDS
from sme_ros.pose import PoseSet
from sme_ros.sysid import ParameterSet, Report

SOURCE = ROOT / "sme_ros"
PAGE = (ROOT / "docs/interface.md").read_text("utf-8")
SECTIONS = dict(re.findall(r"^## `?(.*?)`?\n(.*?)(?=^## |\Z)", PAGE, re.MULTILINE | re.DOTALL))
PACKAGES = [title for title in SECTIONS if title.startswith("sme_ros.")]


def names_in(text):
    """The first word of each piece of code, and of each line of a block."""
    return set(re.findall(r"(?:^|`)(\w+)(?=[`(.])", text, re.MULTILINE))


def test_every_package_that_exports_names_is_listed():
    files = [
        x
        for top in ("geometry", "pose", "sets", "sysid")
        for x in SOURCE.glob(f"{top}/**/__init__.py")
    ]
    exporting = [x.parent for x in files if "__all__" in x.read_text("utf-8")]
    assert {".".join(x.relative_to(ROOT).parts) for x in exporting} == set(PACKAGES)


@pytest.mark.parametrize("package", PACKAGES)
def test_a_packages_names(package):
    exported, listed = importlib.import_module(package).__all__, names_in(SECTIONS[package])
    assert set(exported) - listed - names_in(SECTIONS["Shared by all"]) == set()
    everywhere = {name for each in PACKAGES for name in importlib.import_module(each).__all__}
    classes = {name for name in listed if re.fullmatch(r"[A-Z][a-z]\w+", name)}
    assert classes - everywhere == set()


@pytest.mark.parametrize("result", [PoseSet, ParameterSet, Report])
def test_a_results_fields(result):
    table = PAGE.partition(f"| field of a `{result.__name__}` |")[2].partition("\n\n")[0]
    listed = names_in("".join(re.findall(r"^\| (.*?) \|", table, re.MULTILINE)))
    assert listed == {field.name for field in dataclasses.fields(result)}


@pytest.mark.parametrize("package", ["sme_ros.pose", "sme_ros.sysid"])
def test_signatures(package):
    def described(function):
        parameters = inspect.signature(function).parameters.values()
        return [(x.name, x.kind, x.default) for x in parameters if x.name != "self"]

    code = "".join(re.findall(r"```text\n(.*?)```", SECTIONS[package], re.DOTALL))
    calls = re.findall(r"^([\w.]+)\((.*?)\)$", code, re.MULTILINE | re.DOTALL)
    assert calls
    for name, parameters in calls:
        real = eval(name, dict(vars(importlib.import_module(package))))
        assert described(eval(f"(lambda {parameters}: None)")) == described(real), name


def test_messages_nodes_launch_files_and_formats():
    assert names_in(SECTIONS["Messages"]) == {path.stem for path in ROOT.glob("msg/*.msg")}
    programs = [*ROOT.glob("scripts/*"), *ROOT.glob("launch/*.launch.py")]
    sources = "".join(path.read_text("utf-8") for path in SOURCE.glob("**/*.py"))
    formats = set(re.findall(r'"(sme_ros/[a-z]+)"', sources)) - {"sme_ros/msg"}
    assert len(formats) >= 8
    assert [x for x in (*(path.name for path in programs), *formats) if f"`{x}`" not in PAGE] == []
    assert [
        x for x in formats if f"`{x}`" not in (ROOT / "docs/formats.md").read_text("utf-8")
    ] == []


def test_commands():
    rows = re.findall(r"^\| (`sme .*?) \|", (ROOT / "docs/cli.md").read_text("utf-8"), re.MULTILINE)
    names = [
        f"{command.name} {part}".strip()
        for command in COMMANDS
        for part in [each.name for each in command.commands] or [""]
    ]
    assert sorted(re.findall(r"`sme (.*?)`", "".join(rows))) == sorted(names)
