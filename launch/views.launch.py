"""views_node, and RViz on request.

ros2 launch sme_ros views.launch.py objects_file:=objects.yaml radius:=3 rig_file:=rig.yaml
"""

from sme_ros.ros.launches import VIEWS_NODE
from sme_ros.ros.launching import Launch

LAUNCH = Launch(VIEWS_NODE)
generate_launch_description = LAUNCH.describe
