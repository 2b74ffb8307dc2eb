"""Check saved certificates in exact arithmetic, with no solver.

A certificate holds a result's input, its bounds, and the proof that the one implies the other.
It is rejected unless the proof holds. Whether the input is what your sensors measured, and
whether its noise bounds were met, is no part of the proof.
"""

import argparse
from dataclasses import asdict, is_dataclass
from typing import Any

from sme_ros.cli.options import input_path
from sme_ros.io.certificates import SavedCertificate, read_certificates
from sme_ros.io.summary import CommandReport, Exit, progress
from sme_ros.status import CertificateError, Status

EXAMPLES = """
sme verify certificates.jsonl
sme verify run1.json run2.json --json
"""

_MAX_LISTED = 20


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "files",
        nargs="+",
        type=input_path,
        metavar="FILE",
        help="A file that 'sme pose --certificates' or 'sme identify --certificate' wrote, or the "
        "JSON of any result's certificate.to_json().",
    )


def run(arguments: argparse.Namespace) -> CommandReport:
    verdicts = [
        {"file": path, **_verdict(saved)}
        for path in arguments.files
        for saved in progress(read_certificates(path), path.name, unit=" certificates")
    ]
    rejected = [verdict for verdict in verdicts if not verdict["verified"]]
    counts = {"verified": len(verdicts) - len(rejected), "rejected": len(rejected)}
    listed = verdicts if len(verdicts) <= _MAX_LISTED else rejected[:_MAX_LISTED]
    lines = [*map(_describe, listed), "{verified} verified, {rejected} rejected".format(**counts)]
    exit_code = Exit.REJECTED if rejected else Exit.OK
    return CommandReport("\n".join(lines), {**counts, "certificates": verdicts}, exit_code)


def _verdict(saved: SavedCertificate) -> dict[str, Any]:
    place = {"line": saved.line, "kind": saved.kind, "label": saved.label}
    try:
        claims = saved.verified().claims()
    except CertificateError as error:
        return {**place, "verified": False, "reason": str(error)}
    return {**place, "verified": True, **{name: _as_data(item) for name, item in claims.items()}}


def _as_data(value: Any) -> Any:
    if isinstance(value, tuple):
        return [_as_data(item) for item in value]
    if isinstance(value, Status):
        return value.name
    return asdict(value) if is_dataclass(value) and not isinstance(value, type) else value


def _describe(verdict: dict[str, Any]) -> str:
    label = " {label!r}" if verdict["label"] else ""
    outcome = "verified, {status}" if verdict["verified"] else "REJECTED: {reason}"
    return ("{file}, line {line}: {kind}" + label + ": " + outcome).format(**verdict)
