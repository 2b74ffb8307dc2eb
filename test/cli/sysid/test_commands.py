"""`sme identify`, `sme noise` and `sme bag log`, as a user runs them."""

import csv
import json
import re
from dataclasses import replace
from itertools import islice

import numpy as np
import pytest
from scipy.io import savemat
from support.shared import shared
from support.systems import DFKI_LOG, MULTIARM_LOG, config, real_samples

from sme_ros.cli import main
from sme_ros.demo.scene import PENDULUM_TRUTH, PENDULUM_WITH_PAYLOAD, simulate_pendulum
from sme_ros.io.bag_writer import make, write_bag
from sme_ros.io.bags import open_bag
from sme_ros.io.messages import nanoseconds
from sme_ros.io.summary import Exit
from sme_ros.io.sysid.messages import sample_message

MODEL = ("--model", config("pendulum"))


@pytest.fixture
def sme(capsys, tmp_path, monkeypatch):
    """Runs a command in a scratch folder, and returns its JSON, or with `text` its words."""
    monkeypatch.chdir(tmp_path)

    def run(*words, exits=Exit.OK, text=False):
        exit_code = main([*map(str, words), *([] if text else ["--json"])])
        printed = capsys.readouterr()
        assert exit_code == exits, printed
        return printed.out if text else json.loads(printed.out)

    return run


def table(count=500, **simulation):
    return np.array([[s.time, *s.state, *s.input] for s in simulate_pendulum(count, **simulation)])


def write_log(rows, header="time,angle,velocity,torque"):
    np.savetxt("log.csv", rows, delimiter=",", header=header, comments="")
    return "log.csv"


def intervals(report):
    return np.array(list(report["intervals"].values()))


def holds(report, point):
    lower, upper = intervals(report).T
    return np.all((lower <= point) & (point <= upper))


@pytest.mark.slow
def test_identify_writes_a_table_a_plot_and_a_certificate(sme, tmp_path):
    pytest.importorskip("matplotlib")
    outputs = ("-o", "out.csv", "--plot", "out.png", "--certificate", "proof.json")
    report = sme("identify", write_log(table()), *MODEL, *outputs, "--truth", *PENDULUM_TRUTH)
    assert report["status"] == "BOUNDED"
    assert report["covered"] == report["estimates"] == 10
    rows = list(csv.DictReader((tmp_path / "out.csv").read_text().splitlines()))
    assert len(rows) == 10
    assert [float(rows[-1][f"gain_{end}"]) for end in ("lower", "upper")] == report["intervals"][
        "gain"
    ]
    assert (tmp_path / "out.png").read_bytes().startswith(b"\x89PNG")
    sme("verify", "proof.json")


def test_printed_intervals_are_rounded_outwards(sme):
    exact = intervals(sme("identify", write_log(table()), *MODEL))
    lines = sme("identify", "log.csv", *MODEL, text=True).splitlines()[-3:]
    margins = (np.array([line.split()[1:] for line in lines], dtype=float) - exact) * [-1, 1]
    assert np.all((margins >= 0) & (margins < 1e-4))


@pytest.mark.parametrize("kind", [(), ("--joint-states",)])
@pytest.mark.slow
def test_a_bag_made_from_a_log_gives_the_logs_result(sme, kind):
    pytest.importorskip("rosbags")
    from_log = sme("identify", write_log(table()), *MODEL)
    assert sme("bag", "log", "log.csv", *MODEL, "-o", "bag", *kind)["samples"] == 500
    from_bag = sme("identify", "bag", *MODEL, "-o", "out.mcap", "--every", "100")
    assert intervals(from_bag) == pytest.approx(intervals(from_log), rel=1e-4)
    with open_bag("out.mcap") as bag:
        [(_, _, message)] = bag.messages([bag.find_topic("sme_ros/msg/ParameterSet")])
    assert message.lower.tolist() == intervals(from_bag)[:, 0].tolist()
    assert (message.header.stamp.sec, message.samples_seen) == (5, 500)


def test_commands_from_a_second_topic(sme):
    pytest.importorskip("rosbags")
    with write_bag("bag") as bag:
        for sample in simulate_pendulum(500, start_time=1):
            state, command = replace(sample, input=()), replace(sample, state=())
            bag.write("/states", nanoseconds(sample.time), sample_message(make, state))
            bag.write("/commands", nanoseconds(sample.time + 0.025), sample_message(make, command))
    assert "/states" in sme("identify", "bag", *MODEL, exits=Exit.INPUT)["error"]
    report = sme("identify", "bag", *MODEL, "--commands", "/commands")
    assert (report["equations"], report["skipped"]) == (499, {})
    assert holds(report, PENDULUM_TRUTH)


@pytest.mark.slow
def test_a_matlab_file_of_vectors(sme):
    savemat("log.mat", dict(zip(("t", "q", "velocity", "torque"), table().T, strict=True)))
    assert "--column angle=" in sme("noise", "log.mat", *MODEL, exits=Exit.INPUT)["error"]
    from_matlab = sme("noise", "log.mat", *MODEL, "--column", "angle=q")
    from_table = sme("noise", write_log(table()), *MODEL)
    assert from_matlab["smallest_bound"] == pytest.approx(from_table["smallest_bound"])


def test_blank_cells_are_counted_and_a_bound_column_is_used(sme):
    rows = np.column_stack([table(), np.full(500, 0.01)])
    rows[100, 2] = np.nan
    write_log(rows, "time,angle,velocity,torque,bound")
    report = sme("identify", "log.csv", *MODEL, exits=Exit.EMPTY)
    assert report["skipped"] == {"incomplete": 1, "gap": 1}


@pytest.mark.slow
def test_a_change_is_reported_with_its_time(sme):
    pytest.importorskip("matplotlib")
    write_log(table(1200, changes={600: PENDULUM_WITH_PAYLOAD}))
    held = sme("identify", "log.csv", *MODEL, "--every", "3", "--plot", "a.svg", exits=Exit.EMPTY)
    assert holds(held["last_good"], PENDULUM_TRUTH)
    restarted = sme("identify", "log.csv", *MODEL, "--on-empty", "restart")
    [time] = restarted["empty_times"]
    assert 6 < time < 7
    assert holds(restarted, PENDULUM_WITH_PAYLOAD)


@pytest.mark.slow
def test_an_unexcited_parameter_has_its_own_exit_code(sme):
    pytest.importorskip("matplotlib")
    write_log(table(200, max_torque=0))
    report = sme("identify", "log.csv", *MODEL, "--plot", "a.png", exits=Exit.UNBOUNDED)
    assert report["intervals"]["gain"] == [None, None]


@pytest.mark.parametrize("command", ["identify", "noise"])
def test_a_log_at_another_rate_says_so(sme, command):
    error = sme(command, write_log(table(period=0.001)), *MODEL, exits=Exit.INPUT)["error"]
    assert "no equation" in error
    assert "a step of 0.001 s; the model allows 0.0075 to 0.0125 s" in error


@pytest.mark.slow
def test_the_smallest_bound_divides_empty_from_bounded(sme, tmp_path):
    pytest.importorskip("matplotlib")
    noise = sme("noise", write_log(table()), *MODEL, "-o", "noise.yaml", "--plot", "noise.png")
    smallest = noise["smallest_bound"][0]
    assert 0.098 < smallest < 0.1
    assert (tmp_path / "noise.png").exists()
    sme("identify", "log.csv", *MODEL, "--bound", 0.99 * smallest, exits=Exit.EMPTY)
    sme("identify", "log.csv", *MODEL, "--bound", 1.01 * smallest)
    by_file = sme("identify", "log.csv", *MODEL, "--noise", "noise.yaml")
    by_value = sme("identify", "log.csv", *MODEL, "--bound", *noise["suggested_bound"])
    assert by_file["intervals"] == by_value["intervals"]
    assert holds(by_file, PENDULUM_TRUTH)


def test_noise_warns_of_a_glitch(sme):
    rows = table()
    rows[400, 2] += 3
    said = sme("noise", write_log(rows), *MODEL, text=True)
    assert "NOT guaranteed" in said
    assert "would not have covered the whole" in said
    assert "gives EMPTY." in said


@pytest.mark.slow
def test_the_worked_examples(sme):
    dfki = sme("identify", shared(DFKI_LOG), "--model", config("dfki_pendulum"))
    assert (dfki["status"], dfki["samples_seen"], dfki["equations"]) == ("BOUNDED", 1170, 1070)
    model = ("--model", config("multiarm_pendulum"), "--column", "angle=Theta1")
    lower, upper = sme("identify", shared(MULTIARM_LOG), *model)["intervals"]["a"]
    assert 61 < lower < 64.22 < upper < 68


@pytest.mark.slow
@pytest.mark.parametrize("name", ["dfki_pendulum", "multiarm_pendulum"])
def test_the_real_pendulums_draw_no_warning(sme, tmp_path, name):
    source = (shared(DFKI_LOG), "--model", config(name))
    if name == "multiarm_pendulum":  # Every twentieth sample is enough.
        rows = [[row.time, *row.state] for row in islice(real_samples(name), 0, None, 20)]
        model = re.sub(r"(period|max_step): .*", "period: 0.002", config(name).read_text())
        (tmp_path / "model.yaml").write_text(model)
        source = (write_log(rows, "time,angle"), "--model", "model.yaml")
    noise = sme("noise", *source, "-o", "noise.yaml")
    report = sme("identify", *source, "--noise", "noise.yaml")
    assert (noise["warnings"], noise["margin"]) == ([], 2)
    assert (report["status"], report["reason"], report["used"]) == ("BOUNDED", "", 1)


def test_a_result_says_how_old_it_is_if_the_end_of_the_log_is_unusable(sme):
    rows = table()
    rows[200:, 2] = np.nan
    report = sme("identify", write_log(rows), *MODEL)
    assert report["age"] == pytest.approx(3)
    assert "3.0 s old" in report["reason"]
    assert "Warning: the result rests on" in sme("identify", "log.csv", *MODEL, text=True)


@pytest.mark.slow
def test_a_corrupt_stamp_is_not_the_time_of_an_estimate(sme, tmp_path):
    rows = table()
    rows[[3, 250], 0] = 2.7e154, -47.5
    sme("identify", write_log(rows), *MODEL, "-o", "out.csv")
    times = [
        float(row["time"])
        for row in csv.DictReader((tmp_path / "out.csv").read_text().splitlines())
    ]
    assert times == pytest.approx(np.arange(0.5, 5.1, 0.5), abs=0.05)
