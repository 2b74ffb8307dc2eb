"""Write three logs of a simulated arm into the current folder, for docs/arm.md.

empty.csv    40 s with nothing in the hand
loaded.csv   15 s with a block of 2 kg, whose centre is at (0.03, -0.02, 0.08) m in tool0
pick_up.csv  20 s, in which the arm takes on that block after 10 s
"""

import numpy as np

from sme_ros.demo.arm import Block, SimulatedArm, sweep
from sme_ros.share import share_directory
from sme_ros.sysid import JointSample


def write_log(path: str, samples: list[JointSample]) -> None:
    fields = ("position", "velocity", "effort")
    header = ["time", *(f"{joint}/{field}" for field in fields for joint in samples[0].name)]
    rows = [[s.time, *s.position, *s.velocity, *s.effort] for s in samples]
    np.savetxt(path, rows, fmt="%.6f", delimiter=",", header=",".join(header), comments="")
    print(f"Wrote {path}")


def main() -> None:
    arm = SimulatedArm((share_directory() / "config" / "arm.urdf").read_text(), "tool0")
    work, block = sweep(seed=1, amplitude=0.9), Block(mass=2.0)
    write_log("empty.csv", arm.log(sweep(seed=0), 40))
    write_log("loaded.csv", arm.log(work, 15, block))
    write_log("pick_up.csv", arm.log(work, 10) + arm.log(work, 10, block, start=10))


if __name__ == "__main__":
    main()
