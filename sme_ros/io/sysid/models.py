"""Files of system models, of the noise bounds found for them, and of saved sessions."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

from numpy.typing import ArrayLike

from sme_ros.io.documents import Entry, read_document, write_document
from sme_ros.io.sysid import arms
from sme_ros.io.text import PathLike
from sme_ros.model.dynamics import EquationError
from sme_ros.model.system import UNKNOWN, SystemModel, linear_equations

if TYPE_CHECKING:
    from sme_ros.sysid.session import Session

OWN_BOUND_TOO_SMALL = "the model's own bound is below the smallest, so it gives EMPTY"
"""This warning of `sme noise` is not repeated, since its file replaces that bound."""

_NAME_LISTS = ("states", "inputs", "parameters", "angles", "interpolated")
_TIMES = ("period", "max_step", "window", "stride")
_OTHER_KEYS = ("name", "dynamics", "A", "B", "constants", "priors", "bound", "norm", "joints")
_NOISE_FORMAT = "sme_ros/noise"
_STATE_FORMAT = "sme_ros/state"


def read_system(
    path: PathLike, *, noise: PathLike | None = None, box: ArrayLike | None = None
) -> SystemModel:
    """Read a system's model, or an arm's from `sme baseline`.

    Args:
        path: The model's YAML or JSON file.
        noise: A file from `sme noise`, whose bound replaces the model's own.
        box: A box that holds an arm's payload, as x_min, x_max, y_min, y_max, z_min and z_max in
            metres in the tool's frame.

    Returns:
        The model. Its `warnings` are those that were stored with the baseline and the noise bound.

    Raises:
        InputError: A file is not valid, or the noise bound belongs to another model.
        ModuleNotFoundError: The model is an arm's, and Pinocchio is not installed.
    """
    document = read_document(path)
    if document.get("format", "").text() == arms.FORMAT:
        baseline, warnings = arms.to_baseline(document), _stored_warnings(document, "baseline")
        with document.located():
            model = baseline.model(box)
            model = dataclasses.replace(model, warnings=(*model.warnings, *warnings))
    elif box is None:
        model = _to_system(document.versioned("sme_ros/system", 1))
    else:
        raise document.error("a payload's box needs the model of an arm, from `sme baseline`")
    return model if noise is None else _with_noise(model, noise)


def _stored_warnings(document: Entry, command: str) -> list[str]:
    """Return the warnings in a file's `evidence`, whose form is otherwise free."""
    evidence = document.get("evidence", {})
    if not isinstance(evidence.value, Mapping):
        return []
    texts = (entry.text().rstrip(".") for entry in evidence.get("warnings", []).elements())
    return [f"`sme {command}` warned that {text}" for text in texts if text != OWN_BOUND_TOO_SMALL]


def _to_system(document: Entry) -> SystemModel:
    document.allow(*_NAME_LISTS, *_TIMES, *_OTHER_KEYS)
    fields = _plain_fields(document)
    if "A" in document or "B" in document:
        if "dynamics" in document:
            raise document["dynamics"].error("give either dynamics or the matrices A and B")
        fields["dynamics"], unknowns = _from_matrices(document, fields)
        fields["parameters"] = fields["parameters"] or unknowns
    else:
        fields["dynamics"] = [entry.text() for entry in document["dynamics"].elements()]
    with document.located():
        try:
            return SystemModel(**fields)
        except EquationError as error:
            if "dynamics" not in document:
                raise
            raise document["dynamics"].elements()[error.row].error(error) from None


def write_noise(
    path: PathLike, model: SystemModel, bound: Sequence[float], evidence: Mapping[str, Any]
) -> None:
    """Write a bound for `model`. `evidence` says where it came from, and holds any warnings."""
    body = {"model": model.name, "fingerprint": _residual_fingerprint(model), "bound": list(bound)}
    write_document(path, _NOISE_FORMAT, {**body, "evidence": evidence})


def _with_noise(model: SystemModel, path: PathLike) -> SystemModel:
    document = read_document(path, _NOISE_FORMAT).allow("model", "fingerprint", "bound", "evidence")
    if "fingerprint" in document and document["fingerprint"].text() != _residual_fingerprint(model):
        raise document["fingerprint"].error(
            "this bound was found for other equations, timing or norm; run `sme noise` again"
        )
    warnings = (*model.warnings, *_stored_warnings(document, "noise"))
    with document["bound"].located():
        return dataclasses.replace(model, bound=_bound(document["bound"]), warnings=warnings)


def _residual_fingerprint(model: SystemModel) -> str:
    """Return a digest of the fields that give a residual, and so its bound, their meaning."""
    return model.fingerprint(ignore=("name", "bound", "priors", "joints"))


def _plain_fields(document: Entry) -> dict[str, Any]:
    fields: dict[str, Any] = {
        key: [entry.text() for entry in document.get(key, []).elements()] for key in _NAME_LISTS
    }
    fields |= {key: document[key].positive() for key in _TIMES if key in document}
    for key, read in (("constants", Entry.number), ("priors", _prior), ("joints", Entry.text)):
        fields[key] = {name: read(entry) for name, entry in document.get(key, {}).items()}
    return fields | {
        "name": document.get("name", document.path.stem).text(),
        "bound": _bound(document["bound"]) if "bound" in document else None,
        "norm": _norm(document.get("norm", 2)),
    }


def _bound(entry: Entry) -> list[float]:
    entries = entry.elements() if isinstance(entry.value, list) else [entry]
    return [element.positive() for element in entries]


def _norm(entry: Entry) -> float:
    norm = entry.number(finite=False)
    if norm not in (1, 2, math.inf):
        raise entry.error("the norm must be 1, 2 or inf")
    return norm


def _prior(entry: Entry) -> tuple[float, float]:
    if len(ends := entry.elements()) != 2:
        raise entry.error("expected [lower, upper], with -.inf or .inf for no limit")
    return ends[0].number(finite=False), ends[1].number(finite=False)


def _from_matrices(document: Entry, fields: Mapping[str, Any]) -> tuple[list[str], list[str]]:
    states, inputs = fields["states"], fields["inputs"]
    a = _matrix(document["A"], len(states), len(states))
    b: list[list[str]] = [[] for _ in states]
    if inputs or "B" in document:
        b = _matrix(document["B"], len(states), len(inputs))
    with document.located():
        return linear_equations(a, b, states, inputs, fields["constants"], "window" in fields)


def _matrix(entry: Entry, height: int, width: int) -> list[list[str]]:
    """Read the entries of a matrix as text. The word `unknown` may stand for the whole matrix."""
    if entry.value == UNKNOWN:
        return [[UNKNOWN] * width] * height
    texts = [[cell.text() for cell in row.elements()] for row in entry.elements()]
    if len(texts) != height or any(len(row) != width for row in texts):
        raise entry.error(f"expected {height} rows of {width} entries")
    return texts


def save_state(path: PathLike, session: Session) -> None:
    """Replace the file atomically: whenever the process dies, it holds one whole save."""
    write_document(path, _STATE_FORMAT, session.to_json())


def load_state(path: PathLike, session: Session) -> None:
    """Continue `session` from a save. One that is damaged, or for another model, is refused."""
    document = read_document(path, _STATE_FORMAT)
    with document.located():
        session.restore(document.value)
