"""An arm's payload: widths on simulated arms and a real KUKA, and how soon a pick-up is noticed.

With --node, instead: sysid_node on seven joints at 1 kHz, over DDS on loopback. That needs ROS.
"""

from benchmarks import common  # isort: skip

import itertools
import sys
import time
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np

from examples.arm_logs import Block, GearedArm, SimulatedArm, still_poses, sweep, with_pauses
from sme_ros.cli.sysid.inputs import equations_of
from sme_ros.io.sysid.arms import write_baseline
from sme_ros.io.sysid.logs import Record, read_log
from sme_ros.model.arm import Arm, Windows, moving_joints
from sme_ros.model.baseline import Baseline, GainErrors, timing
from sme_ros.model.urdf import Urdf
from sme_ros.sysid import JointSample, Report, Sample, Session, Status
from sme_ros.sysid.arm.fit import WINDOW, fit_baseline
from sme_ros.sysid.arm.gains import calibrate_gains

URDF = (common.ROOT / "config" / "arm.urdf").read_text()
BOX = (-0.15, 0.15, -0.15, 0.15, 0, 0.25)
HEADER = ("truth inside", "median width (kg)", "widest", "centre's box (mm)", "skipped")
Samples = Iterable[Sample | JointSample]


def arm_of(text: str, frame: str) -> Arm:
    urdf = Urdf(text)
    return Arm(urdf, frame, dict.fromkeys(moving_joints(urdf, frame, {}), 1.0))


def windows_of(arm: Arm, samples: Samples, step: float) -> Windows:
    records = (Record(sample.time, sample) for sample in samples)
    equations, _ = equations_of(Path("log"), records, arm.model(**timing(WINDOW, step)))
    return arm.windows(equations.regressors, equations.targets)


def fit(arm: Arm, samples: Samples, step: float) -> Baseline:
    return fit_baseline(arm, windows_of(arm, samples, step), WINDOW).baseline


def after(session: Session, samples: Samples) -> Report:
    for sample in samples:
        session.feed(sample)
    return session.estimate()


def figures(report: Report, block: Block) -> list[float]:
    """Whether the truth is inside, the widths of mass and centre, and the share skipped."""
    assert report.payload is not None
    lower, upper = np.vstack([report.payload.mass, report.payload.center_of_mass]).T
    truth = np.array([block.mass, *block.center])
    inside = report.result.status is not Status.EMPTY and all((lower <= truth) & (truth <= upper))
    skipped, widths = report.skipped.get("out_of_range", 0), upper - lower
    return [
        inside,
        widths[0],
        1e3 * widths[1:].max(),
        skipped / (skipped + report.result.samples_seen),
    ]


def delay(baseline: Baseline, arm: SimulatedArm, seed: int, mass: float) -> float:
    """Seconds from a pick-up to EMPTY, with an estimate every 0.05 s; infinite beyond 2 s."""
    session, motion = Session(baseline.model()), sweep(1000 + seed, amplitude=0.9)
    after(session, arm.log(motion, 5))
    loaded = arm.log(motion, 2, Block(mass), start=5)
    for end in range(5, len(loaded), 5):
        if after(session, loaded[end - 5 : end]).result.status is Status.EMPTY:
            return end / 100
    return np.inf


def simulations(runs: int, further_runs: int) -> None:
    results: dict[str, list[list[float]]] = {}
    delays: dict[float, list[float]] = {0.25: [], 0.5: [], 2.0: []}
    for seed in range(runs):
        rng, arm = np.random.default_rng(seed), SimulatedArm(URDF, "tool0", seed=seed)
        baseline = fit(arm_of(URDF, "tool0"), arm.log(sweep(seed), 40), 0.01)
        block = Block(rng.uniform(0.5, 3), rng.uniform([-0.05, -0.05, 0.05], [0.05, 0.05, 0.15]))
        moving = arm.log(sweep(1000 + seed), 15, block)
        cases: dict[str, tuple[Samples, Any]] = {"15 s of motion": (moving, None)}
        if seed < further_runs:
            poses = enumerate(rng.uniform(-0.7, 0.7, (5, 1, 6)))
            held = [s for k, q in poses for s in arm.log(still_poses(q), 1, block, start=2 * k)]
            cases |= {"the same, with a box": (moving, BOX), "5 still poses of 1 s": (held, BOX)}
            for mass, times in delays.items():
                times.append(delay(baseline, arm, seed, mass))
        for name, (samples, box) in cases.items():
            report = after(Session(baseline.model(box)), samples)
            results.setdefault(name, []).append(figures(report, block))
    rows = [
        [name, f"{sum(inside)} of {len(inside)}", np.median(mass), max(mass), *np.median(rest, 1)]
        for name, table in results.items()
        for inside, mass, *rest in [zip(*table, strict=True)]
    ]
    common.print_table("Simulated six-joint arms", ["log", *HEADER], rows)
    rows = [[mass, np.median(times), max(times)] for mass, times in delays.items()]
    common.print_table("From a pick-up to EMPTY", ["kg", "median (s)", "longest (s)"], rows)


def geared(seeds: range) -> None:
    """Each run has its own arm, baseline, known mass of 3 kg, motions and payloads."""
    results: dict[tuple[str, float], list[list[float]]] = {}
    for seed in seeds:
        rng, simulated = np.random.default_rng(seed), GearedArm(URDF, "tool0", seed=seed)
        arm, motion = arm_of(URDF, "tool0"), with_pauses(sweep(seed))
        empty, known = (
            windows_of(arm, simulated.log(motion, seconds, block, rate=50), 0.02)
            for seconds, block in ((40, None), (40, Block(3.0)))
        )
        trusted = fit_baseline(arm, empty, WINDOW)
        baselines = {"--known": calibrate_gains(trusted, empty, known, 3.0).baseline}
        if seed < 10:
            stated = replace(trusted.baseline, gain_errors=GainErrors(np.zeros((6, 0)), 0.042))
            baselines |= {"--gain-error 0.042": stated, "trusted": trusted.baseline}
        for place, mass in enumerate((2.7, 0.6), 1):
            block = Block(mass, rng.uniform([-0.05, -0.05, 0.05], [0.05, 0.05, 0.15]))
            log = simulated.log(with_pauses(sweep(1000 * place + seed)), 30, block, rate=50)
            for name, baseline in baselines.items():
                report = after(Session(baseline.model()), log)
                best = report.payload and report.payload.least_squares
                row = [*figures(report, block), abs((best or np.inf) - mass)]
                results.setdefault((name, mass), []).append(row)
    rows = [
        [*case, f"{sum(inside)} of {len(inside)}", np.median(mass), max(mass), *np.median(rest, 1)]
        for case, table in sorted(results.items())
        for inside, mass, *rest in [zip(*table, strict=True)]
    ]
    header = ["gains", "kg", *HEADER, "error of least squares (kg)"]
    common.print_table("Simulated geared arms, 30 s with pauses", header, rows)


def kuka(folder: Path) -> None:
    arm = arm_of((folder / "kuka_lwr4.urdf").read_text(), "lwr_7_link")

    def run(number: int) -> Samples:
        log = read_log(folder / f"run{number}.csv", arm.model(**timing(WINDOW, 0.005)))
        return (record.sample for record in log)

    model = fit(arm, run(1), 0.005).model()
    reports = {f"run{number}": after(Session(model), run(number)) for number in (2, 3)}
    rows = [
        [name, *r.result.intervals[0], r.result.samples_seen, r.skipped.get("out_of_range", 0)]
        for name, r in reports.items()
    ]
    header = ["log", "mass from (kg)", "to", "windows used", "out of range"]
    common.print_table("The real KUKA, which holds nothing, against run1", header, rows)


def endless(log: Sequence[JointSample]) -> Iterator[JointSample]:
    """The log over and over, with a gap between."""
    for lap in itertools.count():
        shift = lap * (log[-1].time + 1)
        yield from (replace(sample, time=sample.time + shift) for sample in log)


def node(seconds: float) -> None:
    sys.path.append(str(common.ROOT / "test"))
    from support.ros import Graph
    from support.ros_rigs import sysid_rig

    from benchmarks.nodes import cpu_percent, megabytes, ticks
    from sme_ros.io.sysid.messages import joint_state_message
    from sme_ros.ros.base.topics import make, sensor_data

    tilt = '<joint name="tilt" type="continuous"><parent link="floor"/><child link="base"/></joint>'
    text = URDF.replace("</robot>", f'{tilt}<link name="floor"/></robot>')
    arm = SimulatedArm(text, "tool0")
    baseline = fit(arm_of(text, "tool0"), arm.log(sweep(0, 7), 30, rate=1000), 0.001)
    samples = endless(arm.log(sweep(1, 7, 0.9), min(seconds, 30), Block(2.0), rate=1000))
    cpu: list[float] = []
    with TemporaryDirectory() as folder, Graph() as graph:
        write_baseline(path := Path(folder, "arm.yaml"), baseline, {})
        settings = {"model_file": path, "input": "joint_states", "publish_rate": 2, "reliable": ()}
        with sysid_rig(graph, qos=sensor_data(), **settings) as rig:
            first, memory = joint_state_message(make, next(samples)), []
            seen = rig.results.messages
            rig.node.wait_until(lambda: rig.states.publish(first) or seen[-1].samples_seen)
            since = len(seen)
            with cpu_percent(rig.node, cpu):
                for tick, sample in zip(ticks(1000, seconds), samples, strict=False):
                    rig.states.publish(joint_state_message(make, sample))
                    if (tick + 1) % round(250 * seconds) == 0:
                        memory.append(f"{megabytes(rig.node):.0f}")
            fresh = {result.samples_seen: result.solve_time for result in seen[since:]}
            rates = (len(seen) - since) / seconds, len(fresh) / seconds
            end = time.monotonic()
            while seen[-1].samples_seen < tick + 2 and time.monotonic() < end + 30:
                time.sleep(0.05)
            last, lag = seen[-1], time.monotonic() - end
    row = [f"{tick + 2 - last.samples_seen} of {tick + 1}", *rates, np.median([*fresh.values()])]
    row += [lag, *cpu, ", ".join(memory), f"{last.lower[0]:.3f} to {last.upper[0]:.3f}"]
    header = ["samples lost", "results (Hz)", "new ones (Hz)", "median solve (s)"]
    header += [
        "until the last sample is in (s)",
        "CPU (%)",
        "memory at each quarter (MB)",
        "mass (2 kg)",
    ]
    common.print_table("sysid_node, seven joints at 1 kHz, best effort", header, [row])


def main() -> None:
    parser = common.make_parser(__doc__)
    parser.add_argument("--node", type=float, metavar="SECONDS", help="run the node for so long")
    parser.add_argument("--geared", type=int, metavar="RUNS", help="run only so many geared arms")
    arguments = parser.parse_args()
    common.print_machine()
    if arguments.node:
        node(arguments.node)
        return
    geared(range(arguments.geared or (2 if arguments.quick else 20)))
    if arguments.geared:
        return
    simulations(*((5, 2) if arguments.quick else (50, 5)))
    if folder := common.shared("data/kuka_lwr4"):
        kuka(folder)


if __name__ == "__main__":
    main()
