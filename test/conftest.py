"""What holds for every test, and how tests are shared among the workers of `make test`."""

import os

import pytest

os.environ["ROS_PYTHON_CHECK_FIELDS"] = "1"  # as Humble always does
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # Its idle threads spin, and starve a worker.


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(config, items):
    """The nodes' tests run one at a time. Any other file stays whole, to make its fixtures once."""
    if config.pluginmanager.hasplugin("xdist"):
        for item in items:
            group = "ros" if item.path.parent.name == "ros" else item.path.stem
            item.add_marker(pytest.mark.xdist_group(group))
