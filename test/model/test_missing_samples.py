"""No equation spans a sample or a command that was refused, late or dropped.

The plant is exact and its force random, so any equation with a stale force misses the true gain.
"""

import math
from dataclasses import replace

import numpy as np
import pytest
from support.systems import Command, equations_of, residuals

from sme_ros.sysid import JointSample, Sample, Session, Status, SystemModel

GAIN = 0.5
EPOCH_NS = 1_700_000_000 * 10**9


def cart(window=None, **changes):
    dynamics = "speed' = gain*force" if window else "next(speed) = speed + dt*gain*force"
    names = {"states": ["speed"], "inputs": ["force"], "parameters": ["gain"]}
    joints = {"speed": "cart/velocity", "force": "cart/effort"}
    settings = {"max_step": 0.06, "window": window, "bound": 1e-3, "joints": joints}
    return SystemModel(**names, dynamics=[dynamics], **settings | changes)


def run(count=200, *, jitter=0.0, seed=0, start_ns=10**9):
    rng, speed, time_ns, samples = np.random.default_rng(seed), 0.0, start_ns, []
    for _ in range(count):
        force, step_ns = rng.uniform(-10, 10), round(1e7 * (1 + jitter * rng.uniform(-1, 1)))
        samples.append(Sample(time_ns / 10**9, [speed], [force], time_ns=time_ns))
        speed, time_ns = speed + step_ns / 1e9 * GAIN * force, time_ns + step_ns
    return samples


def true_equations(model, messages, **settings):
    equations, tally = equations_of(model, messages, **settings)
    if equations is None:
        return 0, tally
    assert np.abs(residuals(equations, [GAIN])).max() < 1e-12
    return len(equations), tally


FAULTS = {
    "refused": lambda a, b, c, d: [replace(a, state=[math.nan]), b, c, d],
    "refused early": lambda a, b, c, d: [replace(c, input=[]), a, b, d],
    "refused late": lambda a, b, c, d: [b, c, replace(a, input=[]), d],
    "no stamp": lambda a, b, c, d: [replace(a, time=0), b, c, d],
    "late": lambda a, b, c, d: [b, a, c, d],
    "two late": lambda a, b, c, d: [c, a, b, d],
    "late in turn": lambda a, b, c, d: [b, d, a, c],
    "reversed": lambda a, b, c, d: [d, c, b, a],
    "copies": lambda a, b, c, d: [a, b, c, d, a, c],
    "replaced at once": lambda a, b, c, d: [replace(a, input=[99]), a, b, c, d],
}


@pytest.mark.parametrize("fault", FAULTS)
@pytest.mark.parametrize("window", [None, 0.1])
@pytest.mark.parametrize("jitter", [0, 0.5])
def test_a_fault_costs_only_the_equations_round_it(fault, window, jitter):
    samples = run(jitter=jitter)
    samples[100:104] = FAULTS[fault](*samples[100:104])
    count, tally = true_equations(cart(window), samples)
    assert count > 165
    assert tally.counts
    assert "retracted" not in tally.counts


@pytest.mark.parametrize("fault", FAULTS)
def test_equations_that_were_handed_over_too_soon_are_retracted(fault):
    samples = run(jitter=0.5)
    samples[100:104] = FAULTS[fault](*samples[100:104])
    assert true_equations(cart(), samples, flush_every=1)[0] > 90


def test_a_session_starts_again_when_its_set_rests_on_a_false_equation():
    samples, session = run(jitter=0.5), Session(cart())
    for sample in samples[:100] + samples[101:150]:
        session.feed(sample)
    assert session.estimate().result.status is Status.EMPTY
    for sample in samples[100:101] + samples[150:]:
        session.feed(sample)
    report = session.estimate()
    assert (report.skipped, report.resets) == ({"late": 1, "retracted": 1}, 1)
    assert report.result.intervals[0] == pytest.approx([GAIN, GAIN], abs=0.02)


def test_a_sample_that_vanishes_from_a_steady_stream_is_missed():
    samples = run()
    del samples[100], samples[103]
    count, tally = true_equations(cart(), samples)
    assert (count, tally.counts) == (195, {"gap": 2})


def test_a_stream_may_change_its_rate():
    samples = [Sample(t, [0], [0]) for t in np.cumsum([0.01] * 50 + [0.03] * 50)]
    assert true_equations(cart(), samples)[0] > 90


@pytest.mark.parametrize(("located", "told_at"), [(True, 100), (False, 95), (False, 105)])
def test_a_loss_that_the_caller_reports(located, told_at):
    samples, session = run(jitter=0.5), Session(cart())
    for index, sample in enumerate(samples):
        if index == told_at:
            session.mark_lost(located=located)
        if index != 100:
            session.feed(sample)
    assert session.estimate().result.ellipsoid.contains([GAIN])


def test_trials_that_each_start_at_zero_are_all_kept():
    trials = [s for seed in range(3) for s in run(50, jitter=0.5, seed=seed, start_ns=10**6)]
    count, tally = true_equations(cart(), trials, flush_every=7)
    assert (count, tally.counts) == (147, {"time_jump": 2})


@pytest.mark.parametrize("window", [None, 0.1])
def test_stamps_since_1970_lose_nothing(window):
    assert true_equations(cart(window), run(jitter=0.5, start_ns=EPOCH_NS))[0] > 185


def test_a_changed_time_overrides_the_nanoseconds():
    stretched = [replace(s, time=2 * s.time, input=[s.input[0] / 2]) for s in run()]
    assert true_equations(cart(), stretched)[0] == 199


def two_publishers(sample):
    """As ros2_control writes them, with NaN for an interface that it lacks."""
    return [
        JointSample(sample.time, ["cart"], [math.nan], sample.state, [math.nan]),
        JointSample(sample.time, ["cart"], effort=sample.input),
    ]


def test_a_nan_is_filled_in_by_another_publisher():
    count, tally = true_equations(cart(), [m for s in run() for m in two_publishers(s)])
    assert (count, tally.counts) == (199, {})


@pytest.mark.parametrize("lost", [0, 1, 200, 201])
def test_half_a_sample_is_a_missing_sample(lost):
    messages = [m for s in run(jitter=0.3) for m in two_publishers(s)]
    del messages[lost]
    count, tally = true_equations(cart(max_step=0.027), messages)
    assert count >= 195
    assert tally.counts.keys() & {"incomplete", "invalid"}


def with_commands(samples, offset=0.0):
    return [
        message
        for s in samples
        for message in (Command(Sample(s.time + offset, input=s.input)), Sample(s.time, s.state))
    ]


@pytest.mark.parametrize("offset", [-1.7e9, -37, -0.3, 0.3, 37, 1e8])
@pytest.mark.parametrize("flush_every", [None, 1])
def test_commands_on_another_clock_give_no_equation(offset, flush_every):
    messages = with_commands(run(start_ns=EPOCH_NS + 10**9), offset)
    count, tally = true_equations(cart(), messages, separate_commands=True, flush_every=flush_every)
    said = " ".join(tally.details.values())
    assert count == 0
    assert "different clocks" in said
    assert ("command_latency" in said) == (abs(offset) < 1)


@pytest.mark.parametrize("fault", ["refused", "no stamp", "out of order", "too late"])
@pytest.mark.parametrize("flush_every", [None, 1])
def test_a_command_is_never_held_in_place_of_a_missing_one(fault, flush_every):
    messages = with_commands(run())
    command = messages[200].message
    if fault == "out of order":
        messages.insert(230, messages.pop(200))
    elif fault == "too late":
        messages[200:230] = messages[201:230:2] + messages[200:230:2]
    else:
        changes = {"input": [math.nan]} if fault == "refused" else {"time": math.nan}
        messages[200] = Command(replace(command, **changes))
    count, _ = true_equations(cart(), messages, separate_commands=True, flush_every=flush_every)
    assert count > 70


def test_commands_may_be_fed_ahead_in_batches():
    messages = with_commands(run(600))
    batches = [messages[at + side : at + 400 : 2] for at in (0, 400, 800) for side in (0, 1)]
    messages = [message for batch in batches for message in batch]
    count, tally = true_equations(cart(), messages, separate_commands=True)
    assert (count, tally.counts) == (599, {})


def test_late_samples_at_the_very_end():
    a, b, c = (samples := run(jitter=0.5))[-3:]
    assert true_equations(cart(), [*samples[:-3], c, a, b])[0] == 196


@pytest.mark.parametrize("seed", range(20))
@pytest.mark.parametrize("commands", [False, True])
def test_no_mixture_of_faults_gives_a_false_equation(seed, commands):
    rng, samples = np.random.default_rng(seed), run(400, jitter=0.5 * (seed % 2), seed=seed)
    messages = with_commands(samples) if commands else samples
    order = np.repeat(np.arange(len(messages)), rng.choice([1, 2], len(messages), p=[0.98, 0.02]))
    delays = rng.choice([0, 1.5, 4.5, 30], len(order), p=[0.95, 0.02, 0.02, 0.01])
    messages = [messages[i] for i in order[np.argsort(np.arange(len(order)) + delays)]]
    for index in rng.integers(len(messages), size=4):
        if isinstance(message := messages[index], Command):
            messages[index] = Command(replace(message.message, input=[math.nan]))
        else:
            messages[index] = replace(message, state=[math.nan])
    settings = {"separate_commands": commands, "flush_every": None if seed < 10 else 17}
    count, _ = true_equations(cart(), messages, **settings)
    assert count > 100 or seed >= 10
