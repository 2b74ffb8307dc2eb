"""The manual's examples, and a user who follows a page from its top in a fresh clone."""

import io
import re
import runpy
import shlex
import sys
from contextlib import redirect_stdout
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path

import pytest

from sme_ros.cli import main
from support.shared import ROOT

PAGES = [ROOT / "README.md", ROOT / "examples/README.md", *sorted(ROOT.glob("docs/*.md"))]
NUMBER = r"[-−]?\d+(?:,\d{3})*(?:\.\d+)?(?:e[-+]?\d+)?"
_FENCE = r"^```(\w*)\n((?:(?!```).*\n)*)```\n"


@dataclass(frozen=True)
class CodeBlock:
    """Fenced code. `shown` is a block of text right after it, which is its output."""

    page: Path
    line: int
    language: str
    code: str
    shown: str

    def __str__(self):
        return f"{self.page.relative_to(ROOT)}:{self.line}"

    @property
    def commands(self):
        """Those of a block of shell. The output that is shown is the last one's."""
        lines = self.code.replace("\\\n", " ").splitlines()
        *first, last = filter(None, (tuple(shlex.split(line, comments=True)) for line in lines))
        return [
            *(ShellCommand(self, words) for words in first),
            ShellCommand(self, last, self.shown),
        ]


@dataclass(frozen=True)
class ShellCommand:
    block: CodeBlock
    words: tuple[str, ...]
    shown: str = ""

    def __str__(self):
        return f"{self.block} {' '.join(self.words[:3])}"

    @property
    def page(self):
        return self.block.page

    @property
    def text(self):
        return " ".join(self.words)

    def values_of(self, *options):
        return [value for option, value in pairwise(self.words) if option in options]


def blocks_of(page, *languages):
    text = page.read_text("utf-8")
    for fence in re.finditer(_FENCE, text, re.MULTILINE):
        if fence[1] in languages:
            following = re.match(rf"\n(?=```text){_FENCE[1:]}", text[fence.end() :])
            line = text.count("\n", 0, fence.start()) + 1
            yield CodeBlock(page, line, fence[1], fence[2], following[2] if following else "")


def all_blocks(*languages):
    return [block for page in PAGES for block in blocks_of(page, *languages)]


def agrees(shown, printed):
    """Whether a number on a page is the printed one. Sizes move a little with the processor."""
    shown, printed = (text.replace("−", "-").replace(",", "") for text in (shown, printed))
    last_digit = 10.0 ** -len(shown.partition(".")[2])
    return float(printed) == pytest.approx(float(shown), rel=0.05, abs=last_digit / 2)


def shows(shown, printed):
    """Whether each line that is shown was printed, in order. `...` stands for any text."""
    lines = iter(printed.splitlines())
    return all(any(_is_line(wanted, line) for line in lines) for wanted in _lines(shown))


def _lines(text):
    return [line for line in text.splitlines() if line.strip(". ")]


def _is_line(wanted, line):
    pieces = re.split(rf"(\.\.\.|{NUMBER})", wanted)
    pattern = r"\s*".join(
        r"\s*".join(map(re.escape, piece.split()))
        if place % 2 == 0
        else (".*?" if piece == "..." else rf"(?<![\d.])({NUMBER})")
        for place, piece in enumerate(pieces)
    )
    found = re.fullmatch(pattern, line)
    numbers = [piece for piece in pieces[1::2] if piece != "..."]
    return bool(found) and all(map(agrees, numbers, found.groups()))


class User:
    """Works in a folder that looks like the repository's root, and does each step once."""

    def __init__(self, folder):
        self.folder, self.names, self._done = folder, {"__name__": "__main__"}, {}
        for name in ("config", "examples", "test"):
            (folder / name).symlink_to(ROOT / name)

    def follow(self, step, steps, run):
        """What `run` gives for a step, after the page's earlier ones, whose work it may need."""
        for each in steps[: steps.index(step) + 1]:
            if each.page == step.page and each not in self._done:
                with pytest.MonkeyPatch.context() as patch:
                    patch.chdir(self.folder)
                    try:
                        self._done[each] = run(self, each)
                    except (Exception, pytest.skip.Exception) as error:
                        self._done[each] = error
        if isinstance(self._done[step], BaseException):
            raise self._done[step]
        return self._done[step]

    def shell(self, words):
        """The standard output of `sme ...` or `python PROGRAM ...`, which must succeed."""
        target = None
        if ">" in words:
            *words, _, target = words
        with redirect_stdout(io.StringIO()) as output, pytest.MonkeyPatch.context() as patch:
            if words[0] == "sme":
                exit_code = main(words[1:])
                assert exit_code == 0, f"{shlex.join(words)}\n{output.getvalue()}"
            else:
                patch.setattr(sys, "argv", list(words[1:]))
                runpy.run_path(words[1], run_name="__main__")
        if target:
            Path(target).write_text(output.getvalue(), "utf-8")
        return output.getvalue()

    def python(self, block):
        """What each line of the block printed, by its number."""
        printed = {}

        def record(*values):
            line = sys._getframe(1).f_lineno
            printed[line] = printed.get(line, "") + " ".join(map(str, values)) + "\n"

        self.names["print"] = record
        exec(compile(block.code, str(block), "exec"), self.names)
        return printed
