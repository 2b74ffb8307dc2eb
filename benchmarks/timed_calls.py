"""The calls that `benchmarks.speed` times, by public names alone so that any version can run them.

Run as a script, it answers each line of JSON on its input with one on its output.
"""

import json
import sys
import time

from sme_ros.pose import FrameTransform, PoseBound, Tolerance, View, enclose_pose, enclose_views

MOUNT = FrameTransform((0.3, 0, 0.8), (-2.0, 0, -1.57), 0.003, 0.005)


def measure(case: dict, work: str) -> tuple[float, float, float]:
    """Return the CPU seconds of the work, and the sizes that it gives to position and rotation."""
    effort, start = "tight" if work == "tight" else "realtime", time.process_time()
    if "views" in case:
        result = enclose_views([View(**view) for view in case["views"]], effort)
    else:
        keys = "model_points", "pixels", "radii", "camera_matrix"
        result = enclose_pose(*map(case.get, keys), effort)
    if work != "verdict":
        return time.process_time() - start, result.translation.volume, result.rotation.radius
    start = time.process_time()
    verdict = PoseBound(result).in_frame(MOUNT).judge(Tolerance(0.01))
    return time.process_time() - start, float(verdict.errors.prod()), verdict.angle_error


if __name__ == "__main__":
    for line in sys.stdin:
        print(json.dumps(measure(*json.loads(line))), flush=True)
