"""A file that was crafted to mislead the check, or to exhaust it, does neither."""

import json
from dataclasses import replace

import numpy as np
import pytest
from support.fuzz import capped
from support.mistakes import changed_at
from support.scenes import random_scene

from sme_ros.geometry import RotationBall
from sme_ros.pose import CertificateError, PoseCertificate, enclose_pose
from sme_ros.sets import SemialgebraicSet, SetCertificate, minimum_ellipsoid, variables
from sme_ros.verify.arithmetic import Exact, MidRad

BALL = 7
"""This is the goal of the first region's rotation."""


@pytest.fixture(scope="module")
def honest():
    return random_scene(0, count=6).enclose().certificate


def with_stage(certificate, **changes):
    return changed_at(certificate, ("cells", "stages", 0), lambda x: replace(x, **changes))


def padded(certificate, count, duals):
    """Append `count` copies of the last proof, with these weights, on the last closed cell."""
    [stage] = certificate.cells.stages
    proofs, forest, copies = stage.multipliers, stage.forest, np.full(count, -1)
    copied = forest.closing_proofs[copies]
    multipliers = replace(
        proofs,
        goals=np.append(proofs.goals, proofs.goals[copied]),
        terms=np.vstack([proofs.terms, proofs.terms[copied]]),
        duals=np.vstack([proofs.duals, duals(proofs.duals[copied])]),
    )
    closed = np.append(forest.closed_nodes, forest.closed_nodes[copies])
    closing = np.append(forest.closing_proofs, len(proofs.goals) + np.arange(count))
    forest = replace(forest, closed_nodes=closed, closing_proofs=closing)
    return with_stage(certificate, multipliers=multipliers, forest=forest)


@pytest.mark.parametrize("factor", [1 - 9e-7, 1 + 9e-7])
def test_a_ball_whose_centre_is_not_quite_a_unit_rules_out_no_more(factor):
    tag = 0.2 * np.array([[1, 1, 0], [1, -1, 0], [-1, -1, 0], [-1, 1, 0]])
    facing = enclose_pose(tag, 4000 * tag[:, :2], 0.2, np.diag([2000, 2000, 1])).certificate
    [stage] = facing.cells.stages
    ball = RotationBall(factor * facing.rotation.center_xyzw, facing.rotation.radius)
    weights = np.where(stage.multipliers.goals == BALL, factor**2, 1)[:, None, None]
    edited = with_stage(
        replace(facing, rotation=ball),
        regions=(replace(stage.regions[0], rotation=ball),),
        multipliers=replace(stage.multipliers, duals=weights * stage.multipliers.duals),
    )
    edited.verify(MidRad)
    assert not edited.claims()["flip_ruled_out"]


@pytest.mark.parametrize("reals", [MidRad, Exact])
def test_a_polytope_is_published_only_with_unit_normals(honest, reals):
    [stage] = honest.cells.stages
    [point] = stage.regions[0].points
    doubled = replace(point, normals=2 * point.normals, offsets=2 * point.offsets)
    weights = np.where(stage.multipliers.goals > BALL, 2, 1)[:, None, None]
    edited = with_stage(
        honest,
        regions=(replace(stage.regions[0], points=(doubled,)),),
        multipliers=replace(stage.multipliers, duals=weights * stage.multipliers.duals),
    )
    with pytest.raises(CertificateError, match="unit vector"):
        edited.verify(reals)


def test_proofs_with_extreme_weights_are_refused_at_once(honest):
    crafted = padded(honest, 50_000, lambda duals: duals + 5e-324)
    with capped(cpu_seconds=2), pytest.raises(CertificateError, match="limits on size"):
        crafted.check()


def test_many_large_stages_are_refused_at_once(honest):
    crafted = padded(honest, 50_000, lambda duals: duals)
    crafted = changed_at(crafted, ("cells", "stages"), lambda stages: 20 * stages)
    with capped(cpu_seconds=2), pytest.raises(CertificateError, match="more than the limit"):
        crafted.check()


def test_arrays_that_would_unpack_to_gigabytes_are_refused_at_once(honest):
    document = padded(honest, 50_000, lambda duals: duals).to_json()
    document["cells"]["stages"] *= 200
    with capped(cpu_seconds=2), pytest.raises(CertificateError, match="limit on size"):
        PoseCertificate.from_json(document)


def test_a_set_in_a_chart_of_extreme_numbers_is_refused_at_once():
    x, y = variables(2)
    document = minimum_ellipsoid(SemialgebraicSet([1 - x**2 - y**2])).certificate.to_json()
    dense = SetCertificate.from_json(document)
    dense = replace(dense, region=SemialgebraicSet([1 - (1 + x + y) ** 40])).to_json()
    step = dense["steps"][0]
    step["order"], step["proof"]["gram"] = 20, np.zeros((231, 231)).tolist()
    step["chart"] = {"center": [1e300, 5e-324], "axes": [[1.0, 0.5], [0.0, 1.0]]}
    crafted = SetCertificate.from_json(json.loads(json.dumps(dense)))
    with capped(cpu_seconds=2), pytest.raises(CertificateError, match="limit on size"):
        crafted.check()


def test_no_exact_operation_swells_beyond_the_limit():
    column = Exact.of(np.full((3000, 1), 1e300)) + 5e-324
    for operation in (Exact.__mul__, Exact.__matmul__):
        with capped(cpu_seconds=2), pytest.raises(ValueError, match="limit on size"):
            operation(column, column.transposed())
