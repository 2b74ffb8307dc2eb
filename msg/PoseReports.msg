# The objects of a PoseSets message, with all else that was proved about them.

std_msgs/Header header
PoseReport[] objects
