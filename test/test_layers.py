"""Imports point downward, and the nodes need no package that only pip has."""

import ast
import subprocess
import sys

import pytest
from support.shared import ROOT

LAYERS = [
    {"status", "share"},
    {"arrays"},
    {"geometry"},
    {"sdp", "verify"},
    {"relax"},
    {"sets"},
    {"pose", "sysid"},
    {"io"},
    {"ros"},
    {"cli"},
]
HEIGHT = {name: height for height, layer in enumerate(LAYERS) for name in layer}
SOURCES = sorted(
    path.relative_to(ROOT)
    for path in (ROOT / "sme_ros").rglob("*.py")
    if path != ROOT / "sme_ros" / "__init__.py"
)


def imports(source):
    """The dotted name of everything that a file imports, anywhere in it."""
    for node in ast.walk(ast.parse((ROOT / source).read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            assert not node.level, f"{source} has a relative import"
            yield from (f"{node.module}.{alias.name}" for alias in node.names)


def part(source):
    return source.parts[1].removesuffix(".py")


def is_ros(name):
    top = name.partition(".")[0]
    prefixes = ("rclpy", "rcl_", "rosidl", "ament", "launch", "tf2")
    suffixes = ("_msgs", "_srvs", "_interfaces")
    return top.startswith(prefixes) or top.endswith(suffixes) or name.startswith("sme_ros.msg")


def test_imports_point_downward():
    upward = [
        f"{source} imports {name}"
        for source in SOURCES
        for name in imports(source)
        if name.startswith("sme_ros.")
        and (other := name.split(".")[1]) in HEIGHT
        and other != part(source)
        and HEIGHT[other] >= HEIGHT[part(source)]
    ]
    assert not upward
    assert {part(source) for source in SOURCES} == set(HEIGHT)


def test_only_ros_imports_ros():
    outside = [source for source in SOURCES if part(source) != "ros"]
    assert not [(source, name) for source in outside for name in imports(source) if is_ros(name)]


def loaded_by(statement):
    script = f"import sys; {statement}; print(*sys.modules)"
    done = subprocess.run(
        [sys.executable, "-c", script], cwd=ROOT, check=True, capture_output=True, text=True
    )
    return set(done.stdout.split())


def test_the_library_loads_optional_packages_only_when_it_uses_them():
    modules = [
        ".".join(source.with_suffix("").parts).removesuffix(".__init__")
        for source in SOURCES
        if part(source) in ("pose", "sysid", "sets", "io")
    ]
    assert not loaded_by(f"import {', '.join(modules)}") & {"cvxpy", "rosbags"}


def test_the_nodes_load_no_pip_only_package():
    pytest.importorskip("rclpy")
    loaded = loaded_by("import sme_ros.ros.pose_node, sme_ros.ros.sysid_node")
    assert not loaded & {"cvxpy", "rosbags", "matplotlib"}


def test_the_command_starts_without_numpy():
    assert "numpy" not in loaded_by("from sme_ros.cli import main; main(['--help'])")
