"""All that test/samples/interface.json lists as released still exists, and is documented."""

import hashlib
import inspect
import json
import re
import subprocess
import sys
from enum import Enum

import pytest
from support.interface import exported, flags, members, parameters
from support.shared import ROOT

from sme_ros.cli.dispatch import COMMANDS
from sme_ros.ros import launch
from sme_ros.ros.nodes import NODES
from sme_ros.settings import settings_of

RELEASED = json.loads((ROOT / "test/samples/interface.json").read_text("utf-8"))
EXPORTED = exported()


def takes_every_released_call(function, released):
    """A parameter may gain a default, and new ones may follow if they have defaults."""
    now = parameters(function)
    for place, old in enumerate(released.split()):
        candidates = [f"*{each.lstrip('*')}" for each in now] if old[0] == "*" else now[place:][:1]
        if not any(old in (each, each.partition("=")[0]) for each in candidates):
            return False
    return sum("=" not in each for each in now) <= sum("=" not in x for x in released.split())


@pytest.mark.parametrize("name", sorted(EXPORTED.keys() & RELEASED["python"].keys()))
def test_a_released_name_keeps_its_members_and_their_arguments(name):
    value = EXPORTED[name]
    if RELEASED["python"][name]:
        assert takes_every_released_call(value, RELEASED["python"][name]), parameters(value)
    for dotted, signature in RELEASED["python"].items():
        owner, _, member = dotted.rpartition(".")
        if owner == name:
            assert member in members(value)
            if signature:
                assert takes_every_released_call(getattr(value, member), signature), member


def test_every_released_name_is_still_exported():
    missing = RELEASED["python"].keys() - EXPORTED.keys()
    assert [name for name in missing if name.rpartition(".")[0] not in EXPORTED] == []


def test_every_released_option_is_still_taken():
    now = flags(COMMANDS)
    for command, released in RELEASED["commands"].items():
        assert set(released.split()) <= set(now[command]), command


@pytest.mark.parametrize("node", RELEASED["parameters"])
def test_every_released_parameter_keeps_its_default(node):
    now = {name: spec.default for name, spec in settings_of(NODES[node].settings).items()}
    assert RELEASED["parameters"][node].items() <= now.items()


@pytest.mark.parametrize("file", RELEASED["launch"])
def test_every_released_launch_argument_is_still_declared(file):
    kind = getattr(launch, file.partition(".")[0].title() + "Arguments")
    assert set(RELEASED["launch"][file].split()) <= kind.declared().keys()


def test_no_released_message_has_changed():
    for file, digest in RELEASED["messages"].items():
        assert hashlib.sha256((ROOT / file).read_bytes()).hexdigest().startswith(digest), file


def class_docs(kind):
    return " ".join(x.__doc__ or "" for x in kind.__mro__ if x.__module__.startswith("sme_ros"))


@pytest.mark.parametrize("name", EXPORTED)
def test_help_explains_each_argument_field_and_result(name):
    value = EXPORTED[name]
    described = {name: value}
    if inspect.isclass(value):
        own = members(value)
        described |= {x: getattr(value, x) for x in own if own[x] and callable(getattr(value, x))}
        assert [x for x in own if own[x] is None and x not in class_docs(value)] == []
    for label, each in described.items():
        text = inspect.getdoc(each) or ""
        if inspect.isclass(each):
            text = class_docs(each) + (inspect.getdoc(each.__init__) or "")
        elif inspect.signature(each).return_annotation not in (None, "None"):
            assert "Return" in text or "Yield" in text, label
        if not (inspect.isclass(each) and issubclass(each, Enum)):
            names = [x.lstrip("*").partition("=")[0] for x in parameters(each)]
            assert text, label
            assert [x for x in names if x not in text and x[0] != "_"] == [], label


def test_ruff_requires_docstrings_wherever_a_public_name_is_defined():
    listed = re.search(r'"!sme_ros/{(.*)}', (ROOT / "pyproject.toml").read_text("utf-8"))[1]
    modules = {f"sme_ros.{path.replace('/', '.')}" for path in listed.split(",")}
    assert {value.__module__ for value in EXPORTED.values()} <= modules


@pytest.mark.slow
def test_the_example_files_and_the_manuals_tables_follow_the_settings():
    command = [sys.executable, ROOT / "tools/write_settings.py", "--check"]
    done = subprocess.run(command, capture_output=True, text=True)
    assert done.returncode == 0, f"run `make settings` for:\n{done.stdout}{done.stderr}"
