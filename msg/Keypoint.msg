# One detected keypoint, and the region of the image that holds its true projection.

uint8 BOUND_CALIBRATED=0  # a disc of radius score / confidence, from the model's ConformalBound
uint8 BOUND_DISC=1        # radius bound_u
uint8 BOUND_BOX=2         # half width bound_u and half height bound_v, along the image axes
uint8 BOUND_ELLIPSE=3     # semi-axes bound_u and bound_v, turned by bound_angle

uint32 id                 # the keypoint's id in the object model
float64 u                 # px, to the right; 0 is the centre of the top left pixel
float64 v                 # px, down
float64 confidence 1.0    # positive; larger is better. Read only with BOUND_CALIBRATED

uint8 bound_type
float64 bound_u           # px
float64 bound_v           # px
float64 bound_angle       # rad, of the bound_u axis, from +u towards +v
