# Calibrations, published latched (transient local). Each replaces the one held for its model.

std_msgs/Header header  # when they were made; no frame
ConformalBound[] bounds
