"""What the nodes published, read back from the demo's bag and compared with the truth."""

import math
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from sme_ros.arrays import Floats
from sme_ros.demo import scene
from sme_ros.demo.recording import PARAMETER_SET, POSE_SETS
from sme_ros.demo.scene import PENDULUM_BOUND, PENDULUM_TRUTH
from sme_ros.geometry import Ellipsoid, RotationBall
from sme_ros.geometry.rotation import angle_between
from sme_ros.io.bags import open_bag
from sme_ros.io.drawing import interval_text, rounded_up
from sme_ros.io.messages import stamp_ns, status_name, to_ellipsoid
from sme_ros.io.pose.frames import TOPIC
from sme_ros.io.pose.messages import to_rotation_ball
from sme_ros.io.summary import CommandReport, Exit, aligned
from sme_ros.io.tables.times import SECOND

_FRAMES_LISTED = 6


@dataclass(frozen=True, eq=False)
class PoseResult:
    time: float
    status: str
    translation: Ellipsoid
    rotation: RotationBall
    true_position: Floats
    true_xyzw: Floats

    @property
    def holds_truth(self) -> bool:
        return bool(
            self.status in ("BOUNDED", "UNBOUNDED")
            and self.translation.contains(self.true_position)
            and self.rotation.contains(self.true_xyzw)
        )

    @property
    def millimetres(self) -> tuple[float, float]:
        """The longest semi-axis, and the centre's true error."""
        error = np.linalg.norm(self.translation.center - self.true_position)
        return 1000 * self.translation.principal_axes()[0][0], 1000 * float(error)

    @property
    def degrees(self) -> tuple[float, float]:
        """The radius, and the centre's true error."""
        error = angle_between(self.rotation.center_xyzw, self.true_xyzw)
        return math.degrees(self.rotation.radius), math.degrees(error)


@dataclass(frozen=True, eq=False)
class ParameterResult:
    status: str
    ellipsoid: Ellipsoid
    lower: Floats
    upper: Floats

    @property
    def holds_truth(self) -> bool:
        return bool(
            self.status in ("BOUNDED", "UNBOUNDED")
            and self.ellipsoid.contains(PENDULUM_TRUTH)
            and ((self.lower <= PENDULUM_TRUTH) & (self.upper >= PENDULUM_TRUTH)).all()
        )


@dataclass(frozen=True, eq=False)
class DemoOutcome:
    frames_sent: int
    poses: list[PoseResult]
    samples_sent: int
    constraints_kept: int
    names: list[str]
    parameters: list[ParameterResult]


def read_outcome(path: Path) -> DemoOutcome:
    with open_bag(path) as bag:

        def read(name: str) -> dict[int, Any]:
            messages = (message for _, _, message in bag.messages([bag.topics[name]]))
            return {stamp_ns(message.header.stamp): message for message in messages}

        truth, sets = read(f"/{TOPIC}"), read(PARAMETER_SET.name)
        poses = [_pose_result(t, m.objects[0], truth[t]) for t, m in read(POSE_SETS.name).items()]
        last = sets[max(sets)]
        return DemoOutcome(
            frames_sent=len(truth),
            poses=poses,
            samples_sent=bag.topics["/samples"].count,
            constraints_kept=last.constraints_kept,
            names=list(last.names),
            parameters=[_parameter_result(message) for t, message in sets.items() if t],
        )


def summarize(outcome: DemoOutcome) -> CommandReport:
    """The demo fails if any set misses the truth, or if the last ones are not BOUNDED."""
    poses, sets = outcome.poses, outcome.parameters
    data: dict[str, Any] = {
        "pose": {"frames": outcome.frames_sent, **_counts(poses)},
        "parameters": {"samples": outcome.samples_sent, **_counts(sets)},
    }
    intervals = list(
        zip(outcome.names, PENDULUM_TRUTH, sets[-1].lower, sets[-1].upper, strict=True)
    )
    data["parameters"]["intervals"] = {
        name: {"truth": truth, "lower": lower, "upper": upper}
        for name, truth, lower, upper in intervals
    }
    skipped = outcome.frames_sent - len(poses)
    listed = [poses[i] for i in np.linspace(0, len(poses) - 1, _FRAMES_LISTED).astype(int)]
    pose_header = "time", "range", "position bound", "true error", "rotation bound", "true error"
    interval_rows = [(name, interval_text(low, high), x) for name, x, low, high in intervals]
    lines = [
        f"\nA simulated box, whose corners are detected to within {scene.RADIUS:g} px\n",
        aligned([pose_header, *map(_pose_row, listed)]),
        f"\nThe true pose is inside {_tally(data['pose'])}.",
        f"The node skipped {skipped} of {outcome.frames_sent} frames to keep up.\n",
        f"\nA simulated pendulum, disturbed by up to {PENDULUM_BOUND:g} at each step\n",
        aligned([("parameter", "bound", "truth"), *interval_rows]),
        f"\nThe true parameters are inside {_tally(data['parameters'])}.",
        f"The last rests on {outcome.constraints_kept} constraints, "
        f"from {outcome.samples_sent} samples.",
    ]
    results: list[PoseResult | ParameterResult] = [*poses, *sets]
    passed = (
        all(r.holds_truth for r in results) and poses[-1].status == sets[-1].status == "BOUNDED"
    )
    return CommandReport("\n".join(lines), data, Exit.OK if passed else Exit.FAILED)


def _pose_result(time_ns: int, item: Any, truth: Any) -> PoseResult:
    position, turn = truth.poses[0].position, truth.poses[0].orientation
    return PoseResult(
        time_ns / SECOND - scene.START,
        status_name(item.status),
        to_ellipsoid(item.translation),
        to_rotation_ball(item.rotation),
        np.array([position.x, position.y, position.z]),
        np.array([turn.x, turn.y, turn.z, turn.w]),
    )


def _parameter_result(message: Any) -> ParameterResult:
    ellipsoid = to_ellipsoid(message.ellipsoid)
    return ParameterResult(status_name(message.status), ellipsoid, message.lower, message.upper)


def _counts(results: list[PoseResult] | list[ParameterResult]) -> dict[str, int]:
    return {
        "results": len(results),
        "bounded": sum(result.status == "BOUNDED" for result in results),
        "truth_inside": sum(result.holds_truth for result in results),
    }


def _tally(counts: dict[str, int]) -> str:
    return "{truth_inside} of {results} published sets ({bounded} BOUNDED)".format(**counts)


def _pose_row(pose: PoseResult) -> list[str]:
    (reach, miss), (radius, turn) = pose.millimetres, pose.degrees
    return [
        f"{pose.time:.1f} s",
        f"{np.linalg.norm(pose.true_position):.2f} m",
        *(f"{rounded_up(reach)} mm", f"{miss:.1f} mm"),
        *(f"{rounded_up(radius)} deg", f"{turn:.1f} deg"),
    ]
