"""Make a bag for sysid_node from a table or a MATLAB file of states and inputs.

The model says which columns to take. A log that starts before 1 s is moved to start there, since
ROS reads a stamp of zero as none.
"""

import argparse
import dataclasses
import math
from collections.abc import Callable
from typing import Any

from sme_ros.cli.options import add_column_option, input_path, output_path
from sme_ros.cli.sysid.inputs import skipped_lines
from sme_ros.io.bag_writer import make, write_bag
from sme_ros.io.summary import CommandReport, progress
from sme_ros.io.sysid.log_files import read_rows
from sme_ros.io.sysid.messages import joint_state_message, sample_message, sample_ns
from sme_ros.io.sysid.models import read_system
from sme_ros.io.tables.times import SECOND
from sme_ros.io.text import located
from sme_ros.model.samples import JointSample, Sample, Tally
from sme_ros.model.signals import whole_samples
from sme_ros.model.system import SystemModel
from sme_ros.status import InputError

EXAMPLES = """\
sme bag log data_measured.csv --model config/dfki_pendulum.yaml -o swing_up
sme bag log log.csv --model robot.yaml --column angle=q1 --joint-states -o robot.mcap
"""


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("log", type=input_path, help="a table or a MATLAB file")
    add("--model", type=input_path, required=True, metavar="YAML", help="the system's model")
    add("-o", "--output", type=output_path, required=True, metavar="BAG", help="the bag to write")
    add("--joint-states", action="store_true", help="write JointState messages, not Samples")
    add("--topic", help="the topic to write (default: /samples, or /joint_states)")
    add_column_option(parser)


def run(arguments: argparse.Namespace) -> CommandReport:
    model = read_system(arguments.model)
    with located(arguments.model):
        convert = _to_joint_state(model) if arguments.joint_states else _to_sample(model)
    topic = arguments.topic or ("/joint_states" if arguments.joint_states else "/samples")
    tally = Tally()
    samples = whole_samples(read_rows(arguments.log, model, dict(arguments.columns)), model, tally)
    count = shift_ns = recorded_ns = 0
    with write_bag(arguments.output) as bag, located(arguments.log):
        for count, sample in enumerate(progress(samples, "writing", unit="sample"), 1):
            time_ns = sample_ns(sample)
            if count == 1:
                shift_ns = max(SECOND - time_ns, 0)
            time_ns += shift_ns
            recorded_ns = max(recorded_ns + 1, time_ns)  # Keeps the log's order.
            shifted = dataclasses.replace(sample, time=time_ns / SECOND, time_ns=time_ns)
            bag.write(topic, recorded_ns, convert(shifted))
    shift = shift_ns / SECOND
    data = {"path": arguments.output, "topic": topic, "samples": count, "shift": shift}
    moved = f", {shift:g} s later than in the log" if shift else ""
    lines = skipped_lines(tally.counts, tally.details)
    lines.append(f"Wrote {arguments.output}: {count} samples on {topic}{moved}")
    return CommandReport("\n".join(lines), data | {"skipped": dict(tally.counts)})


def _to_sample(model: SystemModel) -> Callable[[Sample], Any]:
    return lambda sample: sample_message(
        make, dataclasses.replace(sample, state_names=model.states, input_names=model.inputs)
    )


def _to_joint_state(model: SystemModel) -> Callable[[Sample], Any]:
    """A field that the model does not use is empty. Other values that it does not use are NaN."""
    sources = model.joint_fields(model.signals)
    joints = list(dict.fromkeys(joint for joint, _ in sources))

    def convert(sample: Sample) -> Any:
        if sample.bound:
            raise InputError("a JointState cannot carry the log's bounds")
        arrays = {quantity: [math.nan] * len(joints) for _, quantity in sources}
        for (joint, quantity), value in zip(sources, [*sample.state, *sample.input], strict=True):
            arrays[quantity][joints.index(joint)] = value
        return joint_state_message(
            make, JointSample(sample.time, joints, time_ns=sample.time_ns, **arrays)
        )

    return convert
