"""What holds for every test, and how tests are shared among the workers of `make test`."""

import os
from pathlib import Path

import pytest

os.environ["ROS_PYTHON_CHECK_FIELDS"] = "1"  # Humble always checks them.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # Its idle threads spin, and starve a worker.

NODE_TESTS = Path(__file__).parent / "ros"


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """Mark the tests that start nodes, so that `-m "not ros"` leaves them out."""
    for item in items:
        if item.path.is_relative_to(NODE_TESTS):
            item.add_marker(pytest.mark.ros)
