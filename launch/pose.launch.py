"""pose_node, and RViz on request.

ros2 launch sme_ros pose.launch.py objects_file:=objects.yaml radius:=3 rviz:=true
"""

from sme_ros.ros.launches import POSE_NODE
from sme_ros.ros.launching import Launch

LAUNCH = Launch(POSE_NODE)
generate_launch_description = LAUNCH.describe
