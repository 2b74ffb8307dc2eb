"""Imports point downward, what is trusted is listed, and the nodes need no pip-only package."""

import ast
import subprocess
import sys
from collections import defaultdict
from functools import cache
from graphlib import TopologicalSorter

import pytest
from support.shared import ROOT

LAYERS = [
    {"status", "share"},
    {"arrays"},
    {"geometry"},
    {"verify"},
    {"solvers"},
    {"settings"},
    {"model"},
    {"sets"},
    {"pose", "sysid"},
    {"io"},
    {"ros"},
    {"demo"},
    {"cli"},
]
NODES = [
    f"sme_ros.ros.{name}_node" for name in ("pose.pose", "pose.views", "pose.tag", "sysid.sysid")
]
HEIGHT = {name: height for height, layer in enumerate(LAYERS) for name in layer}
SOURCES = sorted(
    path.relative_to(ROOT)
    for path in (ROOT / "sme_ros").rglob("*.py")
    if path != ROOT / "sme_ros" / "__init__.py"
)


@cache
def nodes_of(source):
    return list(ast.walk(ast.parse((ROOT / source).read_text(encoding="utf-8"))))


def imports(source):
    """The dotted name of everything that a file imports, anywhere in it."""
    for node in nodes_of(source):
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
    return (
        top.startswith(prefixes)
        or top.endswith(suffixes)
        or name.startswith(("sme_ros.msg", "sme_ros.action"))
    )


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


def import_graph():
    """For each source, those that it imports."""
    files = {".".join(s.with_suffix("").parts).removesuffix(".__init__"): s for s in SOURCES}
    return {
        source: {files.get(name) or files.get(name.rpartition(".")[0]) for name in imports(source)}
        - {None}
        for source in SOURCES
    }


def test_no_modules_import_each_other():
    graph = import_graph()
    assert len([*TopologicalSorter(graph).static_order()]) == len(graph)


def test_trusted_code_imports_no_search():
    graph = import_graph()
    trusted = {source for source in SOURCES if part(source) in ("verify", "model")}
    while more := {other for source in trusted for other in graph[source]} - trusted:
        trusted |= more
    assert {part(x) for x in trusted} == {"verify", "model", "geometry", "arrays", "status"}
    packages = {name.partition(".")[0] for source in trusted for name in imports(source)}
    foreign = packages - sys.stdlib_module_names - {"sme_ros"}
    assert foreign <= {"numpy", "scipy", "transforms3d", "pinocchio"}


def test_only_ros_imports_ros():
    outside = [source for source in SOURCES if part(source) != "ros"]
    assert not [(source, name) for source in outside for name in imports(source) if is_ros(name)]


def test_no_two_classes_have_one_name():
    homes = defaultdict(list)
    for source in SOURCES:
        for node in nodes_of(source):
            if isinstance(node, ast.ClassDef):
                homes[node.name].append(str(source))
    assert not {name: files for name, files in homes.items() if len(files) > 1}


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
    loaded = loaded_by(f"import {', '.join(NODES)}")
    assert not loaded & {"cvxpy", "rosbags", "matplotlib"}


def test_the_default_pose_route_loads_none_of_the_papers():
    loaded = loaded_by("import sme_ros.pose")
    assert not [x for x in loaded if x.startswith(("sme_ros.pose.paper", "sme_ros.sets"))]


def test_no_file_is_too_long_to_read():
    lengths = {str(x): (ROOT / x).read_text(encoding="utf-8").count("\n") for x in SOURCES}
    assert not {name: lines for name, lines in lengths.items() if lines > 400}


def test_the_command_starts_without_numpy():
    assert "numpy" not in loaded_by("from sme_ros.cli import main; main(['--help'])")
