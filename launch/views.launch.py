"""views_node, and RViz on request.

ros2 launch sme_ros views.launch.py objects_file:=objects.yaml radius:=3 rig_file:=rig.yaml
"""

from sme_ros.ros.launching import Launch
from sme_ros.ros.views_settings import VIEWS_NODE

LAUNCH = Launch(VIEWS_NODE)
generate_launch_description = LAUNCH.describe
