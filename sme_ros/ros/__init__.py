"""The nodes, and all else that imports ROS."""
