"""The reference cases and recordings, which live outside the repository."""

import json
import os
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parents[2]
SHARED = Path(os.environ.get("SME_SHARED", ROOT.parent / "shared"))


def shared(relative):
    """The path of a shared file. The calling test is skipped if it is absent."""
    path = SHARED / relative
    if not path.exists():
        pytest.skip(f"{relative} not found: set SME_SHARED to the folder of cases and data")
    return path


def load_cases(kind):
    return [json.loads(line) for line in shared(f"cases/{kind}.jsonl").read_text().splitlines()]
