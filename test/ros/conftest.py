import pytest


@pytest.fixture(scope="session")
def graph():
    from support.ros import Graph

    with Graph() as graph:
        yield graph
