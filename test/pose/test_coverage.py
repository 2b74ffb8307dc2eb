import math
from types import SimpleNamespace

import pytest

from sme_ros.pose import CoverageMonitor, Detection
from sme_ros.pose.coverage import Misses


def feed(monitor, misses, frames, *, model="box", coverage=0.9, truth=False):
    for index in range(frames):
        missed = index < misses
        status = "EMPTY" if missed and not truth else "BOUNDED"
        detection = Detection(model, 0, ())
        estimate = SimpleNamespace(detection=detection, coverage=coverage, status_name=status)
        monitor.add(estimate, not missed if truth else None)
    return monitor.warnings()


def test_the_chance_is_the_binomial_tail():
    tail = sum(math.comb(20, k) * 0.1**k * 0.9 ** (20 - k) for k in range(5, 21))
    assert Misses(5, 20, 0.9).chance == pytest.approx(tail)


def test_a_shortfall_warns_only_once_it_is_significant():
    assert not feed(CoverageMonitor(None), 10, 74, truth=True)
    [warning] = feed(CoverageMonitor(None), 101, 750, truth=True)
    assert "box: the pixel bounds hold in only 86.5% of 750" in warning


def test_models_that_are_each_a_little_short_warn_together():
    monitor = CoverageMonitor(None)
    for model in "abcdefgh":
        warnings = feed(monitor, 13, 94, model=model, truth=True)
    assert [warning.partition(":")[0] for warning in warnings] == ["all models"]


def test_frequent_empties_warn_until_they_leave_the_window():
    monitor = CoverageMonitor(window=100)
    assert not feed(monitor, 0, 1000)
    assert not feed(monitor, 10, 10)
    [warning] = feed(monitor, 15, 15)
    assert "25 of 100 results are EMPTY" in warning
    assert not feed(monitor, 0, 95)


def test_results_that_state_no_coverage_are_not_counted():
    assert not feed(CoverageMonitor(), 50, 50, coverage=math.nan)
