"""The markers, measured as RViz would place them."""

import math
from dataclasses import replace

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

pytest.importorskip("rclpy")

from geometry_msgs.msg import Quaternion
from rclpy.serialization import serialize_message
from std_msgs.msg import Header
from visualization_msgs.msg import Marker

from sme_ros.io.pose.objects import read_objects
from sme_ros.msg import (
    Ellipsoid,
    ParameterSet,
    PoseMode,
    PoseReport,
    PoseReports,
    PoseSet,
    RotationBall,
    Status,
    Verdict,
)
from sme_ros.ros.markers import ParameterMarkers, PoseMarkers
from sme_ros.share import share_directory

MODELS = read_objects(share_directory() / "config/objects.yaml")
TILT = Rotation.from_rotvec([0.3, -0.8, 0.5]).as_matrix()
SHAPE = TILT @ np.diag(1 / np.square([0.01, 0.02, 0.05])) @ TILT.T
DIRECTIONS = Rotation.random(200, random_state=0).apply([1, 0, 0])


def ellipsoid(center, shape):
    return Ellipsoid(center=list(map(float, center)), shape=np.ravel(shape).astype(float).tolist())


def pose_set(center=(0.1, 0, 1), shape=SHAPE, radius=0.2, code=Status.BOUNDED, model="box"):
    """A quarter turn about z."""
    turn = Quaternion(z=math.sqrt(0.5), w=math.sqrt(0.5))
    return PoseSet(
        model=model,
        status=Status(code=code, reason="the reason"),
        translation=ellipsoid(center, shape),
        rotation=RotationBall(center=turn, radius=radius),
    )


def draw_poses(*objects, painter=None, **proved):
    reports = [PoseReport(bounds=item, **proved) for item in objects]
    message = PoseReports(header=Header(frame_id="optical"), objects=reports)
    return (painter or PoseMarkers(MODELS)).draw(message)


def parameter_set(center, covariance, code=Status.BOUNDED):
    reach = np.sqrt(np.diag(covariance))
    return ParameterSet(
        model="motor",
        status=Status(code=code, reason="the reason"),
        names=[f"p{index}" for index in range(len(center))],
        ellipsoid=ellipsoid(center, np.linalg.inv(covariance)),
        lower=(center - reach).tolist(),
        upper=(center + reach).tolist(),
    )


def vector(message, axes="xyz"):
    return np.array([getattr(message, axis) for axis in axes])


def placed(marker, points):
    turn = Rotation.from_quat(vector(marker.pose.orientation, "xyzw"))
    return turn.apply(points * vector(marker.scale)) + vector(marker.pose.position)


def layer(array, name):
    return [marker for marker in array.markers if marker.ns == name and marker.action == Marker.ADD]


def words(array):
    return "\n".join(marker.text for marker in layer(array, "labels"))


def assert_sane(array):
    serialize_message(array)
    added = [marker for marker in array.markers if marker.action == Marker.ADD]
    assert len({(marker.ns, marker.id) for marker in added}) == len(added)
    for marker in added:
        assert ((vector(marker.scale) > 0) & (vector(marker.scale) <= 100)).all()
        assert (np.abs(vector(marker.pose.position)) <= 10_000).all()
        assert np.linalg.norm(vector(marker.pose.orientation, "xyzw")) == pytest.approx(1)
        assert all((np.abs(vector(point)) <= 100).all() for point in marker.points)
        assert marker.text.isascii()
        assert "nan" not in marker.text.lower()


def test_the_sphere_is_the_translation_ellipsoid():
    (sphere,) = layer(draw_poses(pose_set()), "translation")
    offsets = placed(sphere, DIRECTIONS / 2) - (0.1, 0, 1)  # RViz's sphere has diameter 1.
    assert np.sum(offsets @ SHAPE * offsets, axis=1) == pytest.approx(1)
    assert sphere.header.frame_id == "optical"


@pytest.mark.parametrize("radius", [0.01, 0.2, 2.0])
def test_cones_open_by_the_radius_about_the_turned_axes(radius):
    cones = layer(draw_poses(pose_set(radius=radius)), "rotation")
    for cone, axis in zip(cones, [(0, 1, 0), (-1, 0, 0), (0, 0, 1)], strict=True):
        rim = placed(cone, np.array(list(map(vector, cone.points[1::3])))) - (0.1, 0, 1)
        angles = np.arccos(rim @ axis / np.linalg.norm(rim, axis=1))
        assert ((radius <= angles) & (angles <= radius + math.radians(0.1))).all()


def test_the_label_rounds_up():
    label = words(draw_poses(pose_set(shape=np.eye(3) / 0.012301**2)))
    assert label == "box 0: BOUNDED\nposition +/-12.4 mm\nrotation +/-11.5 deg"


def test_each_mode_is_drawn_and_the_pose_between_them_is_not():
    parts = [pose_set(center=(x, 0, 1), radius=0.05) for x in (0.05, 0.15)]
    modes = [PoseMode(rotation=part.rotation, translation=part.translation) for part in parts]
    array = draw_poses(pose_set(radius=1.0), modes=modes)
    for name in ("modes", "keypoints"):
        assert [marker.pose.position.x for marker in layer(array, name)] == [0.05, 0.15]
    assert layer(array, "translation")[0].color.a < 0.5
    assert "2 separate poses fit" in words(array)


def test_the_label_has_the_flip_the_outliers_and_the_verdict():
    verdict = Verdict(stated=True, axis="z")
    label = words(draw_poses(pose_set(), flip_ruled_out=True, outliers=[3, 5], verdict=verdict))
    assert label.endswith("flip ruled out\nwrong keypoints: 3, 5\nover tolerance in z")


def test_a_mesh_is_drawn_in_its_own_unit():
    model = replace(MODELS["tag"], mesh="package://parts/tag.stl")
    (mesh,) = layer(draw_poses(pose_set(), painter=PoseMarkers({"box": model})), "model")
    assert (mesh.type, mesh.mesh_resource, mesh.scale.x) == (Marker.MESH_RESOURCE, model.mesh, 1e-3)


def test_nothing_stale_stays():
    painter, screen = PoseMarkers(MODELS), {("left", "by an earlier run")}
    lost = pose_set(shape=np.zeros((3, 3)), radius=math.pi, code=Status.EMPTY)
    for objects in ([pose_set()] * 3, [pose_set()], [lost], []):
        for marker in draw_poses(*objects, painter=painter).markers:
            if marker.action == Marker.ADD:
                assert marker.lifetime.sec > 0
                screen.add((marker.ns, marker.id))
            elif marker.action == Marker.DELETE:
                screen.remove((marker.ns, marker.id))
            else:
                screen.clear()
        assert screen == {(marker.ns, marker.id) for marker in draw_poses(*objects).markers[1:]}


@pytest.mark.parametrize(
    ("item", "text"),
    [
        (pose_set(shape=np.diag([1e4, 1e4, 0]), code=Status.UNBOUNDED), "position unbounded"),
        (pose_set(shape=np.zeros((3, 3)), code=Status.INVALID, model="é" * 999), "the reason"),
        (pose_set(shape=1e-200 * np.eye(3)), "e+100 m"),
        (pose_set(center=(0, 0, 1e300)), "BOUNDED"),
    ],
)
def test_what_cannot_be_drawn_is_told(item, text):
    array = draw_poses(item)
    assert_sane(array)
    assert {marker.ns for marker in array.markers[1:]} == {"labels"}
    assert text in words(array)


def test_a_position_is_drawn_without_a_rotation():
    array = draw_poses(pose_set(radius=math.pi, code=Status.UNBOUNDED))
    assert {marker.ns for marker in array.markers[1:]} == {"labels", "translation"}
    assert "rotation unbounded" in words(array)


def test_the_ticks_read_the_ellipsoid_in_each_parameters_own_unit():
    units = np.array([1e-6, 1.0, 1e3])
    center, covariance = units * (3, -2, 7), np.linalg.inv(SHAPE) * np.outer(units, units)
    array = ParameterMarkers().draw(parameter_set(center, covariance))
    (sphere,) = layer(array, "ellipsoid")
    values = placed(sphere, DIRECTIONS / 2)
    for axis, line in enumerate(layer(array, "axes")):
        *ticks, caption = [label for label in layer(array, "labels") if label.color == line.color]
        assert caption.text.startswith(f"p{axis}\n[")
        places = [vector(tick.pose.position)[axis] for tick in ticks]
        fit = np.polyfit(places, [float(tick.text) for tick in ticks], 1)
        values[:, axis] = np.polyval(fit, values[:, axis])
    offsets = (values - center) / units
    assert np.sum(offsets @ SHAPE * offsets, axis=1) == pytest.approx(1)


@pytest.mark.parametrize("count", [1, 2, 4, 16, 50])
def test_any_number_of_parameters_of_any_size(count):
    random = np.random.default_rng(count)
    units, mixing = 10 ** random.uniform(-9, 9, count), random.normal(size=(count, 2 * count))
    message = parameter_set(1e4 * units, mixing @ mixing.T * np.outer(units, units))
    array = ParameterMarkers().draw(message)
    assert_sane(array)
    assert len(layer(array, "ellipsoid")) == min(math.ceil(count / 3), 12)


def test_chosen_axes_and_a_parameter_with_no_bound():
    message = parameter_set(np.ones(4), np.eye(4), Status.UNBOUNDED)
    message.ellipsoid = ellipsoid(np.ones(4), np.diag([1, 0, 1, 1]))
    message.lower[1], message.upper[1] = -math.inf, math.inf
    array = ParameterMarkers("plots", ["p3", "p1", "p0"]).draw(message)
    assert_sane(array)
    assert len(layer(array, "axes")) == 2
    assert "p1 [-inf, inf]" in words(array)
    assert "p2" not in words(array)
    assert {marker.header.frame_id for marker in array.markers} == {"plots"}


def test_a_node_with_no_model_says_so():
    array = ParameterMarkers().draw(ParameterSet(status=Status(reason="set model_file")))
    assert "no model: INVALID" in words(array)
    assert "set model_file" in words(array)
