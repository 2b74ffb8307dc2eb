from sme_ros.ros.base.topics import LONGEST_HOLD, StampMerger


def test_a_slow_topic_does_not_overtake_a_fast_one_in_a_backlog():
    """An executor takes one message from each topic in turn."""
    merger, released = StampMerger(), []
    waiting = {"states": list(range(0, 1000, 10)), "commands": list(range(1, 1000, 2))}
    for turn in range(500):
        for topic, stamps in waiting.items():
            if stamps:
                merger.add(topic, stamps[0], stamps.pop(0), now=0.0)
        if turn % 7 == 0:
            released += merger.release(now=0.0)
    released += [*merger.release(now=0.0), *merger.release(now=0.0)]
    assert released == sorted([*range(0, 1000, 10), *range(1, 1000, 2)])
    assert not merger


def test_a_quiet_topic_holds_nothing_up_and_each_keeps_its_own_order():
    merger = StampMerger()
    merger.add("commands", 1, "command", now=0.0)
    assert list(merger.release(now=0.0)) == ["command"]
    for stamp in (5, 6, 2):
        merger.add("states", stamp, stamp, now=0.0)
    assert list(merger.release(now=0.0)) == [5, 6, 2]


def test_a_topic_on_another_clock_is_held_only_for_a_while():
    merger = StampMerger()
    merger.add("commands", 10**18, "command", now=0.0)
    for now, expected in ((0.0, [1]), (LONGEST_HOLD + 0.1, [1, "command"])):
        merger.add("states", 1, 1, now)
        assert list(merger.release(now)) == expected
