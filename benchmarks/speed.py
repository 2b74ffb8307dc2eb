"""CPU time and size of the pose calls, beside those of another installation in the same run."""

from benchmarks import common  # isort: skip

import json
import subprocess
from collections.abc import Iterator

import numpy as np

from benchmarks import timed_calls
from benchmarks.pose_cases import FIELDS, Case, simulated

CAMERA_ERRORS = {"position_error": 0.003, "rotation_error": 0.005}


class Beside:
    """Another Python, which makes each call right after this one has."""

    def __init__(self, python: str) -> None:
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
        self._process = subprocess.Popen([python, "-I", timed_calls.__file__], **pipes)

    def measure(self, case: Case, work: str) -> list[float]:
        request = json.dumps([case, work], default=np.ndarray.tolist)
        print(request, file=self._process.stdin, flush=True)
        return json.loads(self._process.stdout.readline())


def workloads() -> Iterator[tuple[str, list[Case], str]]:
    name, singles = "pose_lmo", common.load_cases("pose_lmo")
    if not singles:
        name, singles = "simulated", [simulated(9, seed, radius=10.0) for seed in range(48)]
    yield f"{name}, realtime", singles, "realtime"
    yield f"{name}, tight", singles, "tight"
    yield f"{name}, `in_frame` with a verdict", singles, "verdict"
    alone = [{"views": [{key: case[key] for key in FIELDS} | CAMERA_ERRORS]} for case in singles]
    yield f"{name}, one uncertain camera", alone, "realtime"
    rigs = common.load_cases("views_lmo") + common.load_cases("views_real")
    for rig in dict.fromkeys(case["rig"] for case in rigs):
        yield rig, [case for case in rigs if case["rig"] == rig], "realtime"


def main() -> None:
    parser = common.make_parser(__doc__)
    parser.add_argument("--beside", metavar="PYTHON", help="a Python that has another version")
    arguments = parser.parse_args()
    common.print_machine()
    sides = [timed_calls.measure]
    if arguments.beside:
        sides.append(Beside(arguments.beside).measure)
    rows = []
    for name, cases, work in workloads():
        chosen = cases[:12] if arguments.quick else cases * max(2, 30 // len(cases))
        warm_and_timed = [[side(case, work) for side in sides] for case in [chosen[0], *chosen]]
        ours, *theirs = np.transpose(warm_and_timed[1:], (1, 0, 2))
        row = [name, round(1e3 * np.median(ours[:, 0]), 2)]
        for other in theirs:
            ratio = np.median(ours[:, 0]) / np.median(other[:, 0])
            row += [round(1e3 * np.median(other[:, 0]), 2), round(ratio, 2)]
            row += list(np.median(ours[:, 1:] / other[:, 1:], axis=0))
        rows.append(row)
    header = ["work", "ms", "ms beside", "time ratio", "volume ratio", "radius ratio"]
    common.print_table("CPU time and size (medians)", header[: len(rows[0])], rows)


if __name__ == "__main__":
    main()
