# One image's part in a result that rests on several.

std_msgs/Header header          # the image's stamp, and the camera's optical frame
geometry_msgs/Pose camera_pose  # as stated, in the frame of the result

float64 activity   # its share of the proofs; 0 if the bounds do not rest on it. This claims nothing
bool bad           # proved wrong, given that no more views are wrong than were tolerated
bool conflicting   # with EMPTY: one of a few views that contradict each other
uint32[] outliers  # as in PoseReport, for this view
uint32[] conflict
