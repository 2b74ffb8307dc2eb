"""Message packages that the nodes use where they are installed, and that have no wheels.

They are generated with rosidl from their field lists, once, into ~/.cache/sme_ros.
DDS matches types by name and fields, so to a node they are the real packages.
"""

import ctypes
import fcntl
import hashlib
import os
import shutil
import subprocess
import sys
from importlib import invalidate_caches
from importlib.metadata import version
from importlib.util import find_spec
from pathlib import Path

from sme_ros.io.pose.detectors import DEFINITIONS

PACKAGES = {"tf2_msgs": {"TFMessage": "geometry_msgs/TransformStamped[] transforms"}}
# The example fills in only these of its fields.
PACKAGES["moveit_msgs"] = {
    "CollisionObject": "std_msgs/Header header\ngeometry_msgs/Pose pose\nstring id\n"
    "shape_msgs/SolidPrimitive[] primitives\ngeometry_msgs/Pose[] primitive_poses\n"
    "byte ADD=0\nbyte operation"
}
for _type, _fields in DEFINITIONS.items():
    _package, _, _name = _type.split("/")
    PACKAGES.setdefault(_package, {})[_name] = _fields

MANIFEST = """<package format="3">
  <name>{package}</name> <version>0.0.0</version> <description>For tests</description>
  <maintainer email="maintainers@example.org">sme_ros maintainers</maintainer>
  <license>Apache-2.0</license>
  <member_of_group>rosidl_interface_packages</member_of_group>
</package>
"""
CMAKE = """cmake_minimum_required(VERSION 3.20)
project({package} LANGUAGES C CXX)
foreach(package ament_cmake rosidl_default_generators {dependencies})
  find_package(${{package}} REQUIRED)
endforeach()
include({helpers})
drop_missing_include_folders()
rosidl_generate_interfaces({package} {messages} DEPENDENCIES {dependencies})
keep_include_folders_private()
ament_package()
"""
ROS_PREFIX = Path(find_spec("rclpy").origin).parents[4]
HELPERS = Path(__file__).resolve().parents[2] / "cmake" / "ros_wheels.cmake"


def provide_missing_packages():
    """Make them importable, here and in every process that is started from here.

    That takes ROS's generators, which `make` installs. Without them, their tests skip.
    """
    if not (ROS_PREFIX / "share" / "rosidl_default_generators").is_dir():
        return
    for package in PACKAGES:
        if find_spec(package) is None and all(map(find_spec, _dependencies(package))):
            _activate(_built(package))


def _dependencies(package):
    return ["geometry_msgs", "std_msgs", *(["shape_msgs"] if package == "moveit_msgs" else [])]


def _built(package):
    inputs = PACKAGES[package], sys.implementation.cache_tag, version("rclpy"), version("numpy")
    digest = hashlib.sha256(repr(inputs).encode()).hexdigest()[:12]
    cache = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "sme_ros"
    cache.mkdir(parents=True, exist_ok=True)
    prefix = cache / f"{package}-{digest}"
    with open(cache / "lock", "w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        if not prefix.exists():
            _build(package, cache / "work").rename(prefix)
            shutil.rmtree(cache / "work")
    return prefix


def _build(package, folder):
    shutil.rmtree(folder, ignore_errors=True)
    (folder / "msg").mkdir(parents=True)
    for name, fields in PACKAGES[package].items():
        (folder / "msg" / f"{name}.msg").write_text(fields + "\n")
    messages = " ".join(f"msg/{name}.msg" for name in PACKAGES[package])
    dependencies = " ".join(_dependencies(package))
    (folder / "package.xml").write_text(MANIFEST.format(package=package))
    (folder / "CMakeLists.txt").write_text(
        CMAKE.format(package=package, messages=messages, helpers=HELPERS, dependencies=dependencies)
    )
    options = [
        *("-GNinja", "-DCMAKE_BUILD_TYPE=None", "-DBUILD_TESTING=OFF"),
        *(f"-DCMAKE_INSTALL_PREFIX={folder / 'prefix'}", f"-DCMAKE_PREFIX_PATH={ROS_PREFIX}"),
        *(f"-DPython3_EXECUTABLE={sys.executable}", "-DPYTHON_INSTALL_DIR=python"),
        *("-DCMAKE_INSTALL_RPATH=$ORIGIN;$ORIGIN/../../lib",),
    ]
    environment = {"AMENT_PREFIX_PATH": str(ROS_PREFIX)} | os.environ
    environment["PATH"] = f"{Path(sys.executable).parent}{os.pathsep}{environment['PATH']}"
    for arguments in (["-B", "build", *options], ["--build", "build", "--target", "install"]):
        done = subprocess.run(
            ["cmake", *arguments], cwd=folder, env=environment, capture_output=True, text=True
        )
        assert done.returncode == 0, f"{package} was not built:\n{done.stdout}\n{done.stderr}"
    return folder / "prefix"


def _activate(prefix):
    sys.path.append(str(prefix / "python"))
    invalidate_caches()
    for variable, folder in (("PYTHONPATH", "python"), ("LD_LIBRARY_PATH", "lib")):
        folders = [os.environ.get(variable), str(prefix / folder)]
        os.environ[variable] = os.pathsep.join(filter(None, folders))
    # This process read LD_LIBRARY_PATH at its start, and the middleware opens these by bare name.
    for library in (prefix / "lib").glob("*typesupport*_c.so"):
        ctypes.CDLL(str(library))
