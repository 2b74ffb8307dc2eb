# One object in one image.

string model          # a name in the object models file
uint32 instance       # tells objects of the same model apart; copied to the result
Keypoint[] keypoints  # in any order; leave out those not seen
