"""Which captures go together, and how long a camera is waited for."""

import numpy as np
from support.rigs import CAMERA, MS

from sme_ros.pose.fusion.matching import StampMatcher
from sme_ros.pose.fusion.rig import Capture


def capture(name, milliseconds):
    return Capture(name, milliseconds * MS, name, CAMERA, ())


def stream(name, stamps, latency=0):
    """Arrivals, as (milliseconds, capture)."""
    return [(stamp + latency, capture(name, stamp)) for stamp in stamps]


def play(*streams, names="ab", is_ready=lambda _: True):
    """Each group's cameras and first stamp, and the time at which it went, all in milliseconds."""
    matcher, groups = StampMatcher(names, 0.01, 0.0995), []
    arrivals = [arrival for each in streams for arrival in each]
    for now in range(max(time for time, _ in arrivals) + 200):
        for each in (each for time, each in arrivals if time == now):
            matcher.add(each, now / 1000)
        for group in matcher.due(now / 1000, is_ready):
            groups.append(("".join(sorted(c.name for c in group)), group[0].stamp // MS, now))
    assert sum(len(names) for names, _, _ in groups) == len(arrivals)
    return groups


def test_cameras_in_step_go_together_as_soon_as_both_have_come():
    groups = play(stream("a", range(0, 400, 40)), stream("b", range(4, 400, 40), latency=50))
    assert groups == [("ab", stamp, stamp + 54) for stamp in range(0, 400, 40)]


def test_stamps_beyond_the_tolerance_go_apart():
    groups = play(stream("a", range(0, 400, 40)), stream("b", range(11, 400, 40)))
    assert {names for names, _, _ in groups} == {"a", "b"}


def test_a_dead_camera_is_waited_for_once_and_rejoins_when_it_is_back():
    groups = play(stream("a", range(0, 2000, 40)), stream("b", [0, 40, *range(1200, 2000, 40)], 5))
    waits = {stamp: now - stamp for names, stamp, now in groups if "a" in names}
    assert max(waits.values()) == waits[80] == 100
    assert not any(waits[stamp] for stamp in range(200, 1200, 40))
    assert all(names == "ab" for names, stamp, _ in groups if stamp > 1200)


def test_a_camera_with_a_long_delay_holds_up_nothing_and_loses_nothing():
    groups = play(stream("a", range(0, 2000, 40)), stream("b", range(0, 2000, 40), latency=500))
    assert all(now == stamp for names, stamp, now in groups if names == "a" and stamp > 100)
    assert all(now == stamp + 500 for names, stamp, now in groups if names == "b")


def test_a_camera_with_a_low_rate_is_waited_for_only_when_it_is_due():
    groups = play(stream("a", range(0, 2000, 40)), stream("b", range(0, 2000, 120), latency=5))
    later = [(names, now - stamp) for names, stamp, now in groups if stamp >= 480]
    assert set(later) == {("ab", 5), ("a", 0)}


def test_a_transform_that_never_comes_is_waited_for_no_longer_than_a_camera():
    assert play(stream("a", [0]), names="a", is_ready=lambda _: False) == [("a", 0, 100)]


def test_a_recording_is_grouped_within_the_tolerance_and_nothing_is_lost():
    random = np.random.default_rng(0)
    stamps = np.cumsum(random.integers(0, 9, 500)).tolist()
    captures = [capture(random.choice(list("abc")), stamp) for stamp in stamps]
    groups = list(StampMatcher("abc", 0.01).in_order(captures))
    assert sorted(id(c) for group in groups for c in group) == sorted(map(id, captures))
    for group in groups:
        assert len({c.name for c in group}) == len(group)
        assert np.ptp([c.stamp for c in group]) <= 10 * MS
    assert max(map(len, groups)) == 3
