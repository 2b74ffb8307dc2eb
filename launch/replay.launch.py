"""A bag, played on simulated time into both nodes, with an RViz for each.

ros2 launch sme_ros replay.launch.py bag:=out/demo \\
    objects_file:=config/objects.yaml model_file:=config/pendulum.yaml

The arguments of pose.launch.py and sysid.launch.py apply here too.
"""

from dataclasses import replace

from sme_ros.ros.launches import POSE_NODE, SYSID_NODE, ReplayLaunch

LAUNCH = ReplayLaunch(
    replace(POSE_NODE, switch="pose"),
    replace(SYSID_NODE, switch="sysid"),
    defaults={"use_sim_time": "true", "rviz": "true"},
    base_file="replay.yaml",
)
generate_launch_description = LAUNCH.describe
