import os
from importlib.util import find_spec

import pytest

os.environ["ROS_PYTHON_CHECK_FIELDS"] = "1"  # as Humble always does

if find_spec("rclpy") and find_spec("psutil"):
    import support.ros  # noqa: F401  Test modules import the message packages that it provides.


@pytest.fixture(scope="session")
def graph():
    from support.ros import Graph

    with Graph() as graph:
        yield graph
