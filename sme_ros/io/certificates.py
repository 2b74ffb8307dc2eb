"""Certificate files: one JSON object a line, each a result's input, bounds and proof."""

from __future__ import annotations

import json
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from itertools import chain
from typing import Any

from sme_ros.io.documents import Entry, json_document
from sme_ros.io.output import atomic_output
from sme_ros.io.text import PathLike, file_error, open_text
from sme_ros.verify.gate import Certificate
from sme_ros.verify.parameters.certificate import ParameterCertificate
from sme_ros.verify.pose.certificate import PoseCertificate
from sme_ros.verify.sets.certificate import BoxCertificate, SetCertificate

FORMAT = "sme_ros/certificate"
VERSION = 3
"""The newest version that is read. Each adds only kinds and optional fields, so all are read alike.
A certificate is written in its own `format_version`."""

_KINDS: dict[str, type[Certificate]] = {
    "pose": PoseCertificate,
    "parameters": ParameterCertificate,
    "set": SetCertificate,
    "box": BoxCertificate,
}
_TELLING_KEYS = {"keypoints": "pose", "assumptions": "parameters", "region": "set", "sides": "box"}
"""The kind of a bare `to_json()` document, which has no envelope to name it."""


@dataclass(frozen=True)
class SavedCertificate:
    """A certificate as found in a file. Nothing in it has been checked."""

    line: int
    kind: str
    label: str
    """A name for people to read, which is no part of what is proved."""
    body: Any

    def verified(self) -> Certificate:
        """Return the certificate if exact arithmetic confirms it, or raise a CertificateError."""
        certificate = _KINDS[self.kind].from_json(self.body)
        certificate.check()
        return certificate


@contextmanager
def write_certificates(path: PathLike) -> Iterator[Callable[..., None]]:
    """Yield `add(certificate, label="")`. The file appears when the block ends without error."""
    with atomic_output(path) as draft, draft.open("w", encoding="utf-8") as stream:

        def add(certificate: Certificate, label: str = "") -> None:
            [kind] = (name for name, cls in _KINDS.items() if isinstance(certificate, cls))
            version = certificate.format_version
            envelope = {"format": FORMAT, "version": version, "kind": kind, "label": label}
            stream.write(json.dumps({**envelope, "certificate": certificate.to_json()}) + "\n")

        yield add


def read_certificates(path: PathLike) -> Iterator[SavedCertificate]:
    """Yield each certificate in a file, which must hold one. A lone one may span lines."""
    with open_text(path) as stream:
        lines = ((number, line) for number, line in enumerate(stream, 1) if line.strip())
        number, line = next(lines, (0, ""))
        if not line:
            raise file_error(path, None, "it holds no certificate")
        if not line.rstrip().endswith("}"):
            line += "".join(stream)
        for first_line, text in chain([(number, line)], lines):
            yield _saved(first_line, json_document(text, path, first_line))


def _saved(line: int, document: Entry) -> SavedCertificate:
    if "format" not in document:
        for key, kind in _TELLING_KEYS.items():
            if key in document:
                return SavedCertificate(line, kind, "", document.value)
        raise document.error("this is not a certificate: it has no key 'format'")
    envelope = document.versioned(FORMAT, VERSION).allow("kind", "label", "certificate")
    kind, label = envelope["kind"].choice(_KINDS), envelope.get("label", "").text()
    return SavedCertificate(line, kind, label, envelope["certificate"].value)
