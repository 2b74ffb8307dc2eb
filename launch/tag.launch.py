"""From a camera's images to bounds on the poses of its tags.

ros2 launch sme_ros tag.launch.py image_topic:=/camera/image_raw tag:=36h11:0.08 radius:=1

Add frame:=base_link position_error:=0.002 rotation_error:=0.005 for results in that frame.
"""

from sme_ros.ros.launches import TagLaunch

LAUNCH = TagLaunch()
generate_launch_description = LAUNCH.describe
