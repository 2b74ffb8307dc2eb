# Bounds on one object's pose (R, t), where x_camera = R x_model + t.
# With INVALID or EMPTY they are the whole space.

string model
uint32 instance
Status status

RotationBall rotation  # holds R
Ellipsoid translation  # holds t; m, in the camera frame
PointSet[] points      # the model's named points

float64 coverage           # the calibrated probability that the pixel bounds hold; NaN if any was given directly
uint32 keypoints_used
uint32 outliers_tolerated  # the bounds hold even if this many keypoints are wrong

# Size over a proven lower limit on the size of any sound bound: at least 1, inf when there is no limit.
float64 translation_tightness  # a ratio of volumes
float64 rotation_tightness     # a ratio of radii

float64 solve_time  # s
