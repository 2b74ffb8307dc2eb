"""sysid_node, and RViz on request.

ros2 launch sme_ros sysid.launch.py model_file:=pendulum.yaml rviz:=true
"""

from sme_ros.ros.launches import SYSID_NODE
from sme_ros.ros.launching import Launch

LAUNCH = Launch(SYSID_NODE)
generate_launch_description = LAUNCH.describe
