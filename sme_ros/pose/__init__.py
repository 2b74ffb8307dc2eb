"""Bounds on the pose of an object, from its keypoints."""
