"""What the benchmarks share. Import it before NumPy: it limits BLAS to one thread."""

import argparse
import json
import os
import platform
import sys
import time
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import Any, TypeVar

for _variable in ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "RAYON_NUM_THREADS"):
    os.environ.setdefault(_variable, "1")

ROOT = Path(__file__).resolve().parents[1]
SHARED = Path(os.environ.get("SME_SHARED", ROOT.parent / "shared"))
Result = TypeVar("Result")


def make_parser(description: str | None) -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("--quick", action="store_true", help="fewer cases and repeats")
    return parser


def shared(relative: str) -> Path | None:
    """The path of a reference file; None, with a note that says so, if it is absent."""
    if (SHARED / relative).exists():
        return SHARED / relative
    print(f"Skipped: {relative} not found. Set SME_SHARED to the folder of cases and data.\n")
    return None


def load_cases(kind: str) -> list[dict[str, Any]]:
    path = shared(f"cases/{kind}.jsonl")
    return [json.loads(line) for line in path.read_text().splitlines()] if path else []


def timed(call: Callable[..., Result], *args: Any, **options: Any) -> tuple[Result, float]:
    """The result of a call, and the seconds that it took."""
    start = time.perf_counter()
    result = call(*args, **options)
    return result, time.perf_counter() - start


def print_machine() -> None:
    info = Path("/proc/cpuinfo")
    lines = info.read_text().splitlines() if info.exists() else []
    names = [line.split(":")[1].strip() for line in lines if line.startswith("model name")]
    processor = names[0] if names else platform.machine()
    print(f"{processor}, {os.cpu_count()} cores, Python {platform.python_version()}\n")


def markdown_table(header: Sequence[str], rows: Iterable[Sequence[Any]]) -> str:
    def line(cells: Iterable[Any]) -> str:
        texts = (f"{cell:.4g}" if isinstance(cell, float) else str(cell) for cell in cells)
        return f"| {' | '.join(texts)} |\n"

    return line(header) + "|---" * len(header) + "|\n" + "".join(map(line, rows))


def print_table(title: str, header: Sequence[str], rows: Iterable[Sequence[Any]]) -> None:
    print(f"### {title}\n\n{markdown_table(header, rows)}")
    sys.stdout.flush()
