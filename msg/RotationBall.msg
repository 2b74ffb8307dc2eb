# The rotations whose angle from center is at most radius.

geometry_msgs/Quaternion center
float64 radius  # rad; pi is every rotation
