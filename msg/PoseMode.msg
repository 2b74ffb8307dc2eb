# One of the separate groups of poses that agree with the keypoints, such as a flat target's
# pose and its mirror image.

RotationBall rotation
Ellipsoid translation  # m
