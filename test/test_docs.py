"""The manual's examples run as they are written, and its links lead somewhere."""

import os
import re
import shlex
import subprocess
import sys

import pytest
from support.shared import ROOT

from sme_ros.cli import main
from sme_ros.cli.report import Exit

PAGES = [*ROOT.glob("README.md"), *sorted(ROOT.glob("docs/*.md"))]
FOLDERS = ("config", "test")
NEED_ROS = ("demo", "replay")  # The tests of the nodes run these.


def blocks(page, *languages):
    fenced = re.findall(r"^```(\w*)\n(.*?)^```", page.read_text("utf-8"), re.MULTILINE | re.DOTALL)
    return [code for language, code in fenced if language in languages]


def commands(page):
    """The arguments of each `sme` command on a page, up to any pipe or redirection."""
    script = "".join(blocks(page, "sh", "bash", "console")).replace("\\\n", " ")
    lines = re.findall(r"^(?:\$ )?(?:\S*/)?sme (.*?)(?: [|>&].*)?$", script, re.MULTILINE)
    return [shlex.split(line, comments=True) for line in lines]


def pages_with(examples):
    return pytest.mark.parametrize("page", [*filter(examples, PAGES)], ids=lambda page: page.name)


@pytest.fixture
def scratch_root(tmp_path, monkeypatch):
    """Looks like the repository's root, but takes what the examples write."""
    for folder in FOLDERS:
        (tmp_path / folder).symlink_to(ROOT / folder)
    monkeypatch.chdir(tmp_path)


@pages_with(lambda page: blocks(page, "python"))
@pytest.mark.usefixtures("scratch_root")
def test_python_examples(page):
    path = os.pathsep.join(filter(None, [str(ROOT), os.environ.get("PYTHONPATH")]))
    done = subprocess.run(
        [sys.executable, "-c", "\n".join(blocks(page, "python"))],
        env={**os.environ, "PYTHONPATH": path},
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stderr


@pages_with(commands)
@pytest.mark.usefixtures("scratch_root")
def test_commands(page, capsys):
    """A command on the reader's own files must get as far as finding them absent."""
    for words in commands(page):
        exit_code = main([*words, "--help"] if words[0] in NEED_ROS else words)
        error = capsys.readouterr().err
        absent = re.fullmatch(r"sme: error: (.*): no such file or folder\n", error)
        is_readers_own = absent and not absent[1].startswith(tuple(f"{f}/" for f in FOLDERS))
        assert exit_code == Exit.OK or is_readers_own, f"sme {shlex.join(words)}\n{error}"


@pages_with(lambda page: True)
def test_links(page):
    prose = re.sub(r"```.*?```|`[^`\n]*`", "", page.read_text("utf-8"), flags=re.DOTALL)
    for file, heading in re.findall(r"\]\((?!\w+:)([^)#]*)#?([^)]*)\)", prose):
        target = page.parent / file if file else page
        assert target.exists(), file
        if heading:
            titles = re.findall(r"^#+ (.*)", target.read_text("utf-8").lower(), re.MULTILINE)
            assert heading in [re.sub(r"[^\w -]", "", t).replace(" ", "-") for t in titles]
