# The split conformal calibration of one model's keypoints. With probability `coverage`, every
# keypoint of a frame lies within score / confidence pixels of its true projection.

string model
float64 score     # px times confidence
float64 coverage  # in (0, 1), joint over a frame's keypoints
uint32 samples    # frames in the calibration set
