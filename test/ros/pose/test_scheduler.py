import threading

import pytest

pytest.importorskip("rclpy")

from sme_ros.ros.base.node import TaskQueue
from sme_ros.ros.pose.pose_node import Scheduler


def test_a_newer_frame_replaces_the_waiting_one_but_not_one_begun():
    scheduler = Scheduler(capacity=1)
    assert not scheduler.offer("begun", 2)
    batch, _ = scheduler.claim()
    assert not scheduler.offer("skipped", 1)
    assert scheduler.offer("newest", 1)
    assert scheduler.claim() == (batch, 1)
    batch.results[1] = "second"
    assert scheduler.deliver() is None
    batch.results[0] = "first"
    assert scheduler.deliver().ordered_results == ["first", "second"]
    assert scheduler.claim()[0].frame == "newest"


def test_frames_are_delivered_in_order_whichever_finishes_first():
    scheduler, batches = Scheduler(capacity=2), []
    for frame in ("slow", "quick"):
        scheduler.offer(frame, 1)
        batches.append(scheduler.claim()[0])
    for batch in reversed(batches):
        batch.results[0] = None
    assert [scheduler.deliver().frame for _ in batches] == ["slow", "quick"]


def test_under_contention_every_frame_is_delivered_or_counted():
    scheduler, delivered, done = Scheduler(capacity=3), [], threading.Event()
    frames, delivering = 3000, threading.Lock()

    def work():
        while job := scheduler.claim():
            batch, index = job
            if batch.size:
                batch.results[index] = index
            with delivering:
                while batch := scheduler.deliver():
                    delivered.append(batch)
                    if batch.frame == frames - 1:
                        done.set()

    threads = [threading.Thread(target=work, daemon=True) for _ in range(3)]
    for thread in threads:
        thread.start()
    skipped = 0
    for frame in range(frames):
        skipped += scheduler.offer(frame, frame % 5)
        done.wait(1e-6)
    assert done.wait(60)
    scheduler.close()
    for thread in threads:
        thread.join()
    order = [batch.frame for batch in delivered]
    assert order == sorted(set(order))
    assert len(order) + skipped == frames
    assert all(batch.ordered_results == list(range(batch.frame % 5)) for batch in delivered)


def test_a_task_waits_once_and_closing_leaves_only_the_last():
    tasks = TaskQueue()
    for task in (print, input, print, dir):
        tasks.request(task)
    taken = iter(tasks)
    assert [next(taken), next(taken), next(taken)] == [print, input, dir]
    tasks.request(input)
    tasks.close(last=vars)
    tasks.request(print)
    assert list(taken) == [vars]
