# What a controller takes from a set of parameters θ. With EMPTY or INVALID every bound is infinite.

std_msgs/Header header  # as in the ParameterSet of the same estimate
string model
Status status
string[] names          # the order of θ

string[] functions      # linear in θ, as the node's parameter `functions` gives them
float64[] lower         # an interval for each
float64[] upper

float64[] normals       # row-major, with a row for each of the node's `normals`
float64[] offsets       # the polytope normals θ <= offsets holds θ; inf where nothing was proved

# With `predict`: the left side of each equation, such as next(speed), at the newest sample.
string[] predicted
float64[] predicted_lower
float64[] predicted_upper
