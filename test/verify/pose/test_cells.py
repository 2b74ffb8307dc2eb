"""The check of a proof by cells: each of its parts against an independent answer, and forgeries."""

import json
import re
from dataclasses import replace
from functools import cache
from random import Random

import numpy as np
import pytest
from support import fuzz
from support.scenes import random_scene, view_of

from sme_ros.geometry import RotationBall
from sme_ros.pose import CertificateError, PoseCertificate, View, enclose_views
from sme_ros.pose.cells import EFFORTS
from sme_ros.verify.arithmetic import Exact, MidRad
from sme_ros.verify.codec import pack, refusing_malformed, unpack
from sme_ros.verify.cover import CoverSearch
from sme_ros.verify.memo import digest
from sme_ros.verify.pose.cell_check import check_cells, is_negative_on
from sme_ros.verify.pose.cell_proof import Cell, Forest, Multipliers, PoseRegion, Prior, Roots

SCENE = random_scene(0, count=6, radius=1.0)
VIEWS = [view_of(SCENE, i, (0, i, 0), (0.002, 0.004), 1.0) for i in range(2)]
BLIND = View([], [], 1.0, SCENE.camera)
CALLS = {
    "plain": lambda: SCENE.enclose(points=[[0, 0, 0.2]], max_range=1.0),
    "an outlier": lambda: SCENE.with_outliers([3]).enclose(max_outliers=1),
    "no outlier": lambda: SCENE.enclose(max_outliers=1),
    "empty": lambda: SCENE.with_outliers([3]).enclose(),
    "views": lambda: enclose_views(VIEWS),
}


@cache
def result_of(name):
    """Search coarsely, since the check in fractions is slow on long proofs."""
    with pytest.MonkeyPatch.context() as patch:
        coarse = replace(EFFORTS["realtime"], point_tolerance=0.5, angle_tolerance=0.02)
        patch.setitem(EFFORTS, "realtime", coarse)
        return CALLS[name]()


def failure_of(certificate, reals):
    try:
        with refusing_malformed():
            certificate.verify(reals)
    except CertificateError as error:
        return error
    return None


def with_stage(certificate, index=-1, **changes):
    stages = list(certificate.cells.stages)
    stages[index] = replace(stages[index], **changes)
    return restated(certificate, replace(certificate.cells, stages=tuple(stages)))


def restated(certificate, proof=None, **changes):
    given = replace(certificate, **changes)
    problem = given.keypoints, given.max_outliers, given.model_points_bounded
    return PoseCertificate.of_cells(problem, proof or certificate.cells)


def test_the_parts_of_a_cell_cover_it_wherever_it_is_split():
    random, cells = np.random.default_rng(0), [Cell(0)]
    for _ in range(100):
        parent = cells.pop(random.integers(len(cells)))
        cells += parent.split(random.integers(3), random.uniform(-1.2, 1.2))
    for point in map(tuple, random.uniform(-1, 1, (200, 3))):
        assert any(cell.holds(Cell(0, point, point)) for cell in cells)


def test_a_form_is_called_negative_only_below_its_maximum_on_the_cell():
    random = np.random.default_rng(0)
    for _ in range(60):
        lower, upper = np.sort(random.uniform(-1, 1, (2, 3)), axis=0)
        cell, form = Cell(random.integers(4), lower, upper), random.standard_normal((4, 4))
        a = np.insert(random.uniform(lower, upper, (2000, 3)), cell.face, 1, axis=1)
        top, one = np.einsum("ni,ij,nj->n", a, form, a).max(), np.diag(np.eye(4)[cell.face])
        assert not is_negative_on(Exact.of(form - top * one), cell)
        assert is_negative_on(Exact.of(form - (top + 3) * one), cell)


@pytest.mark.parametrize("seed", range(40))
def test_survival_agrees_with_trying_every_choice(seed):
    random = np.random.default_rng(seed)
    supports = [frozenset(random.choice(8, random.integers(2, 4)).tolist()) for _ in range(6)]
    can_void = any(all({a, b} & each for each in supports) for a in range(8) for b in range(8))
    assert CoverSearch().survives(2, supports) is not can_void


@pytest.mark.slow
def test_all_the_cells_of_a_certificate_share_one_limit_on_work(monkeypatch):
    certificate = SCENE.enclose(max_outliers=2).certificate
    monkeypatch.setattr("sme_ros.verify.cover._MAX_WORK", 2000)  # ample for any one cell
    with pytest.raises(CertificateError, match="too many"):
        certificate.check()


@pytest.mark.slow
@pytest.mark.parametrize("name", CALLS)
def test_a_certificate_is_small_and_survives_its_file(name):
    text = json.dumps(result_of(name).certificate.to_json())
    saved = PoseCertificate.from_json(json.loads(text))
    saved.check()
    assert saved.status is result_of(name).status
    assert json.dumps(saved.to_json()) == text
    assert len(text) < 100_000


@pytest.mark.slow
@pytest.mark.parametrize("views", [[], [BLIND], [BLIND, *VIEWS]])
def test_a_file_claims_what_its_result_did_though_a_view_is_empty(views):
    certificate = enclose_views(views).certificate
    saved = PoseCertificate.from_json(json.loads(json.dumps(certificate.to_json())))
    saved.check()
    assert digest(tuple(saved.claims().values())) == digest(tuple(certificate.claims().values()))


def forgeries():
    """Each claims more than is true, or keeps a claim and takes away what it needs."""
    plain, outlier = result_of("plain").certificate, result_of("an outlier").certificate
    stage, first = plain.cells.stages[0], outlier.cells.stages[0]
    region, forest, roots = stage.regions[0], stage.forest, stage.roots
    point, ball = region.points[0], region.rotation

    def with_point(**changes):
        points = (replace(point, **changes), region.points[1])
        return with_stage(plain, regions=(replace(region, points=points),))

    smaller = replace(ball, radius=0.97 * ball.radius)
    yield "does not hold", with_stage(plain, regions=(replace(region, rotation=smaller),))
    yield "does not hold", with_point(offsets=point.offsets - 1e-3)
    shrunk = replace(point.ellipsoid, shape=1.001 * point.ellipsoid.shape)
    yield "misses a corner", with_point(ellipsoid=shrunk)
    yield "misses a corner", with_point(corners=point.corners[[0] * len(point.corners)])
    anywhere, made_up = PoseRegion(None, (None,)), PoseRegion(smaller, region.points[:1])
    in_first = replace(roots, modes=0 * roots.faces)
    for modes in (anywhere,), (anywhere, made_up):
        yield "separate parts", with_stage(plain, roots=in_first, regions=(region, *modes))
    yield "box", with_stage(plain, half_widths=stage.half_widths / 100)
    yield "chart", with_stage(plain, chart=stage.chart * [1, 1, 0, 1])
    yield "no proof", with_stage(plain, roots=replace(roots, boxes=(1 - 1e-9) * roots.boxes))
    fewer = replace(
        forest, closed_nodes=forest.closed_nodes[:-1], closing_proofs=forest.closing_proofs[:-1]
    )
    yield "no proof", with_stage(plain, forest=fewer)
    swapped = replace(forest, closing_proofs=0 * forest.closing_proofs + 1)
    yield "another claim", with_stage(plain, forest=swapped)
    looped = replace(forest, split_nodes=forest.split_nodes[::-1].copy())
    yield "before it is made|twice", with_stage(plain, forest=looped)
    yield "not those proved", replace(plain, positions=(shrunk, plain.positions[1]))
    yield "other points", restated(plain, model_points_bounded=2 * plain.model_points_bounded)
    yield "anchor has.* shape", restated(plain, replace(plain.cells, anchor=SCENE.points))
    yield "box", restated(plain, max_outliers=1)
    yield "box|void", restated(result_of("no outlier").certificate, max_outliers=2)
    yield "void", with_stage(outlier, 0, outliers=first.outliers - 1)
    yield "box", restated(outlier, replace(outlier.cells, stages=outlier.cells.stages[1:]))
    yield "proved wrong", restated(outlier, replace(outlier.cells, stages=(first, first)))
    yield "more outliers", restated(outlier, max_outliers=0)

    views = result_of("views").certificate
    yield "earlier bound|box", restated(views, replace(views.cells, stages=views.cells.stages[1:]))
    for error in ({"position_error": 0.0025}, {"rotation_error": 0.005}):
        looser = tuple(replace(view, **error) for view in views.keypoints.views)
        forged = restated(views, keypoints=replace(views.keypoints, views=looser))
        yield "does not (hold|allow)", forged
    terms = views.cells.stages[1].terms
    for column, factor in (8, -1), (9, 0), (10, -1), (11, 0.5):
        parameters = terms.cut_parameters * np.where(np.arange(12) == column, factor, 1)
        yield (
            "does not allow",
            with_stage(views, 1, terms=replace(terms, cut_parameters=parameters)),
        )
    mixed = terms.cut_cones.copy()
    mixed[:, -1] = (mixed[:, 0] + len(SCENE.points)) % (2 * len(SCENE.points))
    yield "mixes two views", with_stage(views, 1, terms=replace(terms, cut_cones=mixed))


@pytest.mark.slow
@pytest.mark.parametrize("reals", [MidRad, Exact])
def test_forgeries_are_refused(reals):
    failures = [(cause, str(failure_of(forged, reals))) for cause, forged in forgeries()]
    assert [pair for pair in failures if not re.search(*pair)] == []


def accepts(proof, certificate, reals, **options):
    try:
        check_cells(
            proof, certificate.keypoints, 0, certificate.model_points_bounded, reals, **options
        )
    except CertificateError:
        return False
    return True


@pytest.mark.parametrize("reals", [MidRad, Exact])
def test_a_prior_proves_the_box_that_holds_it_and_closes_the_cells_outside_its_ball(reals):
    """The three cubes that do not hold the identity begin at a quarter turn from it."""
    plain = result_of("plain").certificate
    [stage], none = plain.cells.stages, np.zeros(0, np.intp)
    nodes = np.array([1, 2, 3])
    by_the_ball = replace(
        stage,
        chart=np.eye(4)[:, ::-1].copy(),
        regions=(),
        roots=Roots(np.array([0]), np.array([[[-1.0] * 3, [1.0] * 3]]), none),
        multipliers=Multipliers(
            np.array([0]), np.full((1, 7), len(stage.terms)), np.ones((1, 7, 2))
        ),
        forest=Forest(none, none, np.zeros(0), nodes, 0 * nodes),
    )
    proof, reach = replace(plain.cells, stages=(by_the_ball,)), stage.half_widths.min()

    def holds(radius, reach):
        prior = Prior(RotationBall([0, 0, 0, 1], radius), stage.center, float(reach))
        return accepts(proof, plain, reals, prior=prior)

    assert holds(np.pi / 2 - 1e-9, 0.999 * reach)
    assert not holds(np.pi / 2 + 1e-9, 0.999 * reach)
    assert not holds(np.pi / 2 - 1e-9, 1.001 * reach)
    assert not accepts(proof, plain, reals)


@pytest.mark.parametrize("reals", [MidRad, Exact])
def test_a_proof_does_not_hold_for_another_origin_or_an_error_of_scale(reals):
    plain = result_of("plain").certificate
    assert accepts(plain.cells, plain, reals, scale_error=1e-13, origin=np.full(3, 1e-14))
    assert not accepts(plain.cells, plain, reals, scale_error=0.01)
    assert not accepts(plain.cells, plain, reals, origin=np.array([0.01, 0, 0]))


def unpacked(node):
    """Return the document with each packed array as lists, which the reader takes too."""
    if isinstance(node, dict):
        return {key: unpacked(item) for key, item in node.items()}
    if isinstance(node, list):
        return [unpacked(item) for item in node]
    return unpack(node).tolist() if isinstance(node, str) and ":" in node else node


@pytest.mark.slow
@pytest.mark.parametrize("name", CALLS)
def test_both_checks_accept_the_same_edits_and_those_are_true(name):
    honest = unpacked(json.loads(json.dumps(result_of(name).certificate.to_json())))
    wider = replace(SCENE, radii=1.8 * SCENE.radii)
    poses = np.vstack([scene.enclose().feasible_poses[::4] for scene in (SCENE, wider)]).tolist()
    random, refused = Random(name), 0
    for _ in range(fuzz.EDITS // (2 if name in ("plain", "empty") else 5)):
        document = json.loads(json.dumps(honest))
        stages = document["cells"]["stages"]
        holder, key = random.choice([([document], 0), (document, "cells"), *[(stages, -1)] * 3])
        holder[key], notes = fuzz.edited(holder[key], random)
        document = holder[0] if key == 0 else document
        try:
            certificate = PoseCertificate.from_json(document)
        except CertificateError:
            continue
        live, exact = failure_of(certificate, MidRad), failure_of(certificate, Exact)
        # Floats may overflow where fractions do not, and only fractions limit a weight's size.
        has_extremes = re.search(r"\de[+-]\d\d\d", json.dumps(document))
        assert (live is None) == (exact is None) or has_extremes, (notes, live, exact)
        refused += exact is not None
        if exact is None and name != "views":
            assert certificate.claims()
            assert not any(fuzz.refutes_pose(document, pose) for pose in poses), notes
    assert refused


@pytest.mark.parametrize(
    "array",
    [np.array([[0.1, -0.0], [1e300, 5e-324]]), np.zeros((0, 7, 2)), np.zeros(50_000, np.intp)],
)
def test_a_packed_array_keeps_every_bit(array):
    again = unpack(pack(array))
    assert (again.dtype, again.shape, again.tobytes()) == (
        array.dtype,
        array.shape,
        array.tobytes(),
    )


@pytest.mark.parametrize(
    "text", ["f8:999999x999999:eJwDAAAAAAE=", "f8:2:eJwDAAAAAAE=", "f8:1:??", ""]
)
def test_a_damaged_array_is_refused(text):
    with pytest.raises(ValueError, match=r"packed array|reshape|base64|unpack"):
        unpack(text)
