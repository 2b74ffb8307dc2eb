# The results for one Detections message, in the order of its objects.

std_msgs/Header header  # the input's
PoseSet[] objects
