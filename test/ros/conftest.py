from importlib.util import find_spec

import pytest

if find_spec("rclpy") and find_spec("psutil"):
    import support.ros  # noqa: F401  Test modules import the message packages that it provides.


@pytest.fixture(scope="session")
def graph():
    from support.ros import Graph

    with Graph() as graph:
        yield graph
