# Whether the published centre is proved to be within the tolerance that the object's model states.

bool stated  # false if the model states none, or the input was refused; nothing below is then set
bool within  # true only when proved: the robot may act on the centre

string point                   # the named point that the tolerance is for; empty for the origin
geometry_msgs/Point center     # m: that point's published position
string axes                    # x, y and z are those of the header's "frame", or of the "object"
float64[3] position_tolerance  # m, along x, y and z; inf for no limit
float64[3] position_error      # m: the truth is proved to be no further than this from the centre
float64 angle_tolerance        # rad; inf for no limit
float64 angle_error            # rad

# Where the bound is the most times over its tolerance, unless `within`.
string axis                      # x, y, z or angle
float64 shortfall                # error less tolerance, in m or rad
geometry_msgs/Vector3 direction  # that axis in the header's frame, or zero: look from across it next
