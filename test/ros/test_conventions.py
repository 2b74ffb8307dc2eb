"""What a ROS engineer expects of any node."""

import signal
from array import array
from contextlib import ExitStack
from itertools import islice
from time import sleep

import pytest

pytest.importorskip("rclpy")
pytest.importorskip("psutil")

from diagnostic_msgs.msg import DiagnosticStatus
from rcl_interfaces.srv import DescribeParameters, GetParameters
from rclpy.qos import DurabilityPolicy, ReliabilityPolicy
from sensor_msgs.msg import CompressedImage, Image
from std_msgs.msg import String
from support.ros import wait_until
from support.ros_rigs import CONFIG, PoseRig, SysidRig, camera_info, detection, pose_rig, status

from sme_ros.demo.scene import simulate_pendulum
from sme_ros.msg import ConformalBounds, Detections
from sme_ros.ros.base.topics import sensor_data
from sme_ros.ros.nodes import NODES
from sme_ros.settings import settings_of

POSE_FILES = {"objects_file": CONFIG / "objects.yaml"}
WORKING = {
    "tag_node": {"tag": "36h11:0.08"},
    "pose_node": POSE_FILES | {"workers": 1},
    "views_node": POSE_FILES | {"frame": "base_link", "position_error": 0, "rotation_error": 0},
    "sysid_node": {"model_file": CONFIG / "pendulum.yaml"},
}


@pytest.fixture(scope="module")
def bare(graph):
    """Every node, started with no parameters."""
    with ExitStack() as stack:
        yield {name: stack.enter_context(graph.start(name)) for name in NODES}


@pytest.fixture(scope="module")
def configured(graph):
    """Every node with what it needs, and with no word from its environment on BLAS threads."""
    with ExitStack() as stack:
        with pytest.MonkeyPatch.context() as patch:
            patch.delenv("OPENBLAS_NUM_THREADS", raising=False)
            nodes = {
                name: stack.enter_context(graph.start(name, **WORKING[name])) for name in NODES
            }
        yield nodes


def requested_qos(node, topic):
    query = node.graph.node.get_subscriptions_info_by_topic
    return wait_until(lambda: query(f"{node.namespace}/{topic}"))[0].qos_profile


@pytest.mark.parametrize(
    ("name", "needs"),
    [
        ("tag_node", ["set the parameter tag", "waiting for Image on {}/image"]),
        ("views_node", ["objects_file", "name the frame of the results"]),
        ("pose_node", ["objects_file", "CameraInfo on {}/camera_info", "{}/detections"]),
        ("sysid_node", ["model_file", "waiting for Sample on {}/samples, which has no publisher"]),
    ],
)
def test_with_no_parameters_a_node_says_what_it_needs(bare, name, needs):
    node = bare[name]
    report = node.diagnosis()
    assert report.level == DiagnosticStatus.ERROR
    for need in needs:
        assert need.format(node.namespace) in report.message
        assert need.format(node.namespace) in node.log


def test_with_no_parameters_the_output_names_the_cause(bare):
    (result,) = PoseRig(bare["pose_node"]).ask([detection()])
    assert (status(result), "objects_file" in result.status.reason) == ("INVALID", True)
    result = SysidRig(bare["sysid_node"]).results.wait()
    assert (status(result), "model_file" in result.status.reason) == ("INVALID", True)
    assert not [node.log for node in bare.values() if "working" in node.log]


@pytest.mark.parametrize("name", NODES)
def test_parameters_are_described_and_only_the_live_ones_can_be_set(bare, name):
    node, settings = bare[name], settings_of(NODES[name].settings)
    described = node.call(DescribeParameters, "describe_parameters", names=list(settings))
    for descriptor, setting in zip(described.descriptors, settings.values(), strict=True):
        assert descriptor.description
        assert bool(descriptor.floating_point_range) == (type(setting.default) is float)
        assert bool(descriptor.integer_range) == (type(setting.default) is int)
        assert descriptor.read_only != setting.live
    path = next(name for name in settings if name.endswith("_file"))
    assert "read-only" in node.set(**{path: "another.yaml"}).reason


@pytest.mark.parametrize(
    ("name", "topics"),
    [
        ("tag_node", ["image", "camera_info"]),
        ("pose_node", ["detections", "camera_info"]),
        ("views_node", ["detections", "camera_info"]),
        ("sysid_node", ["samples"]),
    ],
)
def test_inputs_are_relative_and_have_sensor_qos(configured, name, topics):
    for topic in topics:
        assert requested_qos(configured[name], topic).reliability == ReliabilityPolicy.BEST_EFFORT


def test_every_node_says_that_it_works_once_its_input_comes(configured):
    """pose_node and views_node get frames with no objects, which is no fault."""
    info, image = camera_info(), Image(width=640, height=480, step=640, encoding="mono8")
    image.data = array("B", bytes(640 * 480))
    frame = {"camera_info": info, "detections": Detections(header=info.header)}
    inputs = {"tag_node": {"image": image}, "pose_node": frame, "views_node": frame}
    feeds = [
        (configured[name].publisher(type(message), topic), message)
        for name, messages in inputs.items()
        for topic, message in messages.items()
    ]
    pendulum, samples = SysidRig(configured["sysid_node"]), simulate_pendulum(start_time=1)

    def all_work():
        pendulum.send(islice(samples, 100))
        for publisher, message in feeds:
            publisher.publish(message)
        return all("working: receiving" in node.log for node in configured.values())

    wait_until(all_work, lambda: [node.log for node in configured.values()], lambda _: sleep(0.1))


@pytest.mark.parametrize("name", ["pose_node", "views_node"])
def test_a_calibration_can_be_latched(configured, name):
    durability = requested_qos(configured[name], "conformal_bounds").durability
    assert durability == DurabilityPolicy.TRANSIENT_LOCAL


@pytest.mark.parametrize(
    ("name", "number"), list(zip(NODES, [signal.SIGINT, signal.SIGTERM] * 2, strict=True))
)
def test_workers_have_one_blas_thread_and_end_with_their_node(configured, name, number):
    """This ends the configured nodes, so it comes after their other tests."""
    node = configured[name]
    node.diagnosis()
    workers = node.workers
    assert bool(workers) == (name != "tag_node")
    assert all(worker.environ()["OPENBLAS_NUM_THREADS"] == "1" for worker in workers)
    assert node.interrupt(number) == 0
    assert "Traceback" not in node.log
    assert not any(worker.is_running() for worker in workers)


@pytest.mark.parametrize(
    ("name", "parameters", "words"),
    [
        ("tag_node", {"tag": 36}, "tag must be text"),
        ("views_node", {"max_range": -1}, "max_range must be a number from 0"),
        ("pose_node", {"workers": 1.5}, "workers must be a whole number"),
        ("sysid_node", {"on_empty": "restrat"}, "Did you mean 'restart'?"),
    ],
)
def test_a_bad_parameter_is_named_without_a_traceback(graph, name, parameters, words):
    with graph.start(name, **parameters) as node:
        assert node.process.wait(60) == 2
        assert words in node.log
        assert "Traceback" not in node.log


def test_overrides_mismatches_and_misspellings(graph):
    with pose_rig(graph, reliable=["detections"], max_range=3, max_rnage=3.0) as rig:
        node = rig.node
        (value,) = node.call(GetParameters, "get_parameters", names=["max_range"]).values
        assert value.integer_value == 3
        node.says("unknown parameter 'max_rnage'. Did you mean 'max_range'?")

        node.publisher(Detections, "detections", sensor_data(), matched=False)
        node.publisher(ConformalBounds, "conformal_bounds", matched=False)
        node.says(f"qos_overrides.{node.namespace}/detections.subscription.reliability to best_eff")
        node.says("conformal_bounds: a publisher is volatile")
        assert "QoS mismatch" in node.log
        rig.calibrate_camera()


def test_a_qos_override_needs_no_namespace_and_one_with_no_effect_is_named(graph):
    overrides = {
        "qos_overrides./detections.subscription.reliability": "reliable",
        "qos_overrides.camera_info.subscription.durability": "transient_local",
        "qos_overrides./elsewhere/detections.subscription.depth": 1,
    }
    with graph.start("pose_node", workers=1, publish_rate=1.0, **overrides) as node:
        report = node.says("qos_overrides./elsewhere/detections.subscription.depth has no effect")
        assert (report["QoS overrides unused"], "unknown parameter" in report.message) == (1, False)
        assert requested_qos(node, "detections").reliability == ReliabilityPolicy.RELIABLE
        assert requested_qos(node, "camera_info").durability == DurabilityPolicy.TRANSIENT_LOCAL


def test_an_image_is_taken_reliably_while_its_publishers_allow_that(graph):
    with graph.start("pose_node", workers=1, overlay=True) as node:
        cameras = [node.publisher(CompressedImage, "image")]
        node.wait_until(lambda: "CompressedImage on image, reliable" in node.log)
        cameras.append(node.publisher(CompressedImage, "image", sensor_data()))
        node.wait_until(lambda: "CompressedImage on image, best_effort" in node.log)
        node.wait_until(
            lambda: cameras[1].publish(CompressedImage()) or node.reports[-1]["image received"]
        )


def test_a_topic_of_another_type_is_named(bare):
    bare["pose_node"].publisher(String, "conformal_bounds", matched=False)
    bare["pose_node"].says("it carries std_msgs/msg/String, not ConformalBounds")


@pytest.mark.parametrize("name", NODES)
def test_ctrl_c_during_start_up(graph, name):
    with graph.start(name) as node:
        node.wait_until(lambda: any("numpy" in item.path for item in node.process.memory_maps()))
        assert node.interrupt() == 0
        assert "Traceback" not in node.log
