# All that was proved about one object. Positions are in m, in the frame of the header.

PoseSet bounds
Verdict verdict

Polytope polytope           # holds the translation, as the ellipsoid does
Polytope[] point_polytopes  # one for each of bounds.points, or none

PoseMode[] modes     # none, or two or more with no pose between them. One of them holds the truth
bool flip_ruled_out  # the target is flat, and its mirror pose is proved not to fit

# Ids of keypoints. With several views they are given for each view instead.
uint32[] outliers  # proved wrong, given that no more are wrong than bounds.outliers_tolerated
uint32[] conflict  # with EMPTY: a few that contradict each other

# The pose of the header's frame in the object's, for a robot that localises from a landmark.
# The whole space unless the node was asked for it.
RotationBall inverse_rotation
Ellipsoid inverse_translation

ViewReport[] views  # none for a single image
uint32 restarts     # how often a still object was proved to have moved, and its views were forgotten
