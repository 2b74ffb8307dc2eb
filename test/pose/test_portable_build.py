"""The search by cells in the build that ARM gets, whichever build this processor would choose."""

from importlib import import_module

import numpy as np
import pytest
from support.scenes import holds, random_scene, view_of

from sme_ros.pose import Status, enclose_views
from sme_ros.pose import cells as native

SOLID, FLAT = random_scene(0), random_scene(1, count=4, extent=(0.1, 0.1, 0.0))
TURNS = [(0, 0, 0), (0, 1.0, 0)]
VIEWS = [view_of(SOLID, seed, turn, (0.002, 0.002)) for seed, turn in enumerate(TURNS)]
CASES = {
    "realtime": (SOLID, SOLID.enclose),
    "tight": (SOLID, lambda: SOLID.enclose("tight")),
    "flat": (FLAT, FLAT.enclose),
    "an outlier": (SOLID, lambda: SOLID.with_outliers([2]).enclose(max_outliers=1)),
    "uncertain cameras": (SOLID, lambda: enclose_views(VIEWS)),
}


@pytest.fixture
def portably(monkeypatch):
    def call(enclose):
        with monkeypatch.context() as patch:
            patch.setattr(native, "load_native", lambda name: import_module(f"sme_ros.{name}"))
            return enclose()

    return call


@pytest.mark.parametrize("case", CASES)
def test_it_gives_verified_bounds_of_the_same_size(case, portably):
    scene, enclose = CASES[case]
    portable, chosen = portably(enclose), enclose()
    assert portable.status is Status.BOUNDED
    assert portable.certificate.cells
    assert holds(portable, np.vstack([scene.truth, chosen.feasible_poses]))
    assert portable.outliers == chosen.outliers
    assert portable.translation.volume == pytest.approx(chosen.translation.volume, rel=0.1)
    assert portable.rotation.radius == pytest.approx(chosen.rotation.radius, rel=0.03)


def test_it_proves_a_contradiction(portably):
    result = portably(SOLID.with_outliers([2]).enclose)
    assert result.status is Status.EMPTY
    assert 2 in result.conflict
