import json
import math
import os
import shutil
import signal
import subprocess
import sys
from importlib import import_module
from pathlib import Path

import numpy as np
import pytest
from support.shared import ROOT

from sme_ros.cli import main
from sme_ros.cli.dispatch import COMMANDS
from sme_ros.io.summary import CommandReport, Exit
from sme_ros.status import Status

SME = [sys.executable, "-m", "sme_ros.cli"]
SAMPLES = ROOT / "test" / "samples"
IDENTIFY = ["identify", str(SAMPLES / "log.csv"), "--model", str(SAMPLES / "system.yaml")]
LEAVES = {
    f"{command.name} {leaf.name}" if command.commands else command.name: leaf.module
    for command in COMMANDS
    for leaf in command.commands or [command]
}


@pytest.mark.parametrize("name", LEAVES)
def test_every_command_has_help_with_valid_examples(capsys, name):
    assert main([*name.split(), "--help"]) == Exit.OK
    text = capsys.readouterr().out
    assert "--json" in text
    assert f"sme {name}" in text.partition("examples:")[2]
    for example in import_module(f"sme_ros.cli.{LEAVES[name]}").EXAMPLES.splitlines():
        if example.startswith(f"sme {name} "):
            flags = [word for word in example.partition("#")[0].split() if word.startswith("--")]
            assert all(flag in text.partition("examples:")[0] for flag in flags), example


def test_version(capsys):
    assert main(["--version"]) == Exit.OK
    version = capsys.readouterr().out.removeprefix("sme ").strip()
    assert f"<version>{version}</version>" in (ROOT / "package.xml").read_text()


@pytest.mark.parametrize(
    ("words", "exit_code", "message"),
    [
        ([], 2, "commands:"),
        (["verfy"], 2, "Did you mean 'verify'?"),
        (["bag", "lgo"], 2, "Did you mean 'log'?"),
        (["verify"], 2, "See 'sme verify --help'."),
        (["verify", "a", "--jsn"], 2, "Did you mean '--json'?"),
        (["verify", "absent.json"], 3, "absent.json: no such file"),
        (["verify", str(ROOT)], 3, "Is a directory"),
    ],
)
def test_a_mistake_gets_a_message_and_an_exit_code(capsys, words, exit_code, message):
    assert main(words) == exit_code
    out, err = capsys.readouterr()
    assert message in err
    assert not out


def test_with_json_an_error_is_json_too(capsys):
    assert main(["verify", "absent.json", "--json"]) == Exit.INPUT
    expected = {"error": "absent.json: no such file or folder", "exit_code": 3}
    assert json.loads(capsys.readouterr().out) == expected


def test_json_is_strict():
    data = {"a": np.array([1, math.inf]), "b": (Status.EMPTY, Path("x")), "c": np.float64("nan")}
    assert json.loads(CommandReport("", data).to_json()) == {
        "a": [1, None],
        "b": ["EMPTY", "x"],
        "c": None,
    }


@pytest.mark.slow
@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_an_interrupt_ends_it_with_no_traceback(tmp_path, number):
    os.mkfifo(tmp_path / "pipe")
    words = [*SME, "verify", tmp_path / "pipe"]
    with (
        subprocess.Popen(words, cwd=ROOT, stderr=subprocess.PIPE, text=True) as process,
        (tmp_path / "pipe").open("w"),  # This returns once the command has opened its end.
    ):
        process.send_signal(number)
        assert process.communicate(timeout=30)[1] == "sme: error: interrupted\n"
    assert process.returncode == Exit.INTERRUPTED


@pytest.mark.slow
@pytest.mark.parametrize("words", [["--version"], ["verify", "absent.json", "--json"]])
def test_a_closed_pipe_ends_it_quietly(words):
    out, into = os.pipe()
    os.close(out)
    done = subprocess.run([*SME, *words], cwd=ROOT, stdout=into, stderr=subprocess.PIPE, text=True)
    os.close(into)
    assert done.returncode == Exit.BROKEN_PIPE
    assert "BrokenPipe" not in done.stderr


def test_a_negative_number_with_an_exponent_is_a_value(capsys):
    assert main([*IDENTIFY, "--truth", "-1e-3", "2"]) == Exit.OK
    assert "inside 0 of" in capsys.readouterr().out


@pytest.mark.parametrize(
    ("outputs", "message"),
    [
        (["--certificate", "model.yaml"], "would overwrite the input"),
        (["--certificate", "a.json", "--save-state", "./a.json"], "given for two outputs"),
    ],
)
def test_no_output_replaces_an_input_or_another(tmp_path, monkeypatch, capsys, outputs, message):
    monkeypatch.chdir(tmp_path)
    shutil.copy(SAMPLES / "system.yaml", "model.yaml")
    assert main([*IDENTIFY, "--model", "model.yaml", *outputs]) == Exit.INPUT
    assert message in capsys.readouterr().err
    assert os.listdir() == ["model.yaml"]
    assert Path("model.yaml").read_text() == (SAMPLES / "system.yaml").read_text()
