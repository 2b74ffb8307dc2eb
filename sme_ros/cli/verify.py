"""Check saved certificates in exact arithmetic, with no solver.

A certificate holds a result's input, its bounds, and the proof that the one implies the other.
It is rejected unless the proof holds. Whether the input is what your sensors measured, and
whether its noise bounds were met, is no part of the proof.
"""

import argparse
from dataclasses import asdict
from typing import Any

from sme_ros.cli.options import input_path
from sme_ros.cli.report import Exit, Report, progress
from sme_ros.io.certificates import Certificate, SavedCertificate, read_certificates
from sme_ros.status import CertificateError
from sme_ros.verify.pose.certificate import PoseCertificate

EXAMPLES = """
sme verify certificates.jsonl
sme verify run1.json run2.json --json
"""

_MOST_LISTED = 20


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "files",
        nargs="+",
        type=input_path,
        metavar="FILE",
        help="written by 'sme pose --certificates' or 'sme identify --certificate'",
    )


def run(arguments: argparse.Namespace) -> Report:
    verdicts = [
        {"file": path, **_verdict(saved)}
        for path in arguments.files
        for saved in progress(read_certificates(path), path.name, unit=" certificates")
    ]
    rejected = [verdict for verdict in verdicts if not verdict["verified"]]
    counts = {"verified": len(verdicts) - len(rejected), "rejected": len(rejected)}
    listed = verdicts if len(verdicts) <= _MOST_LISTED else rejected[:_MOST_LISTED]
    lines = [*map(_describe, listed), "{verified} verified, {rejected} rejected".format(**counts)]
    exit_code = Exit.REJECTED if rejected else Exit.OK
    return Report("\n".join(lines), {**counts, "certificates": verdicts}, exit_code)


def _verdict(saved: SavedCertificate) -> dict[str, Any]:
    place = {"line": saved.line, "kind": saved.kind, "label": saved.label}
    try:
        certificate = saved.verified()
    except CertificateError as error:
        return {**place, "verified": False, "reason": str(error)}
    proved = {"status": certificate.status.name, "outliers_tolerated": certificate.max_outliers}
    return {**place, "verified": True, **proved, **_bounds(certificate)}


def _bounds(certificate: Certificate) -> dict[str, Any]:
    if isinstance(certificate, PoseCertificate):
        translation, *points = map(asdict, certificate.positions)
        rotation = asdict(certificate.rotation)
        return {"rotation": rotation, "translation": translation, "points": points}
    return {"ellipsoid": asdict(certificate.ellipsoid), "intervals": certificate.intervals}


def _describe(verdict: dict[str, Any]) -> str:
    label = " {label!r}" if verdict["label"] else ""
    outcome = "verified, {status}" if verdict["verified"] else "REJECTED: {reason}"
    return ("{file}, line {line}: {kind}" + label + ": " + outcome).format(**verdict)
