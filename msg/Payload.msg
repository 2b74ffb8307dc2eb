# What an arm holds beyond its baseline. A bound that was not proved is infinite, as all are with
# EMPTY or INVALID. UNBOUNDED may concern only the inertia, so test the numbers that you need.

std_msgs/Header header      # the stamp of the newest sample used, and the frame of the tool
Status status

float64 mass_lower          # kg
float64 mass_upper
float64[3] center_lower     # m: a box that holds the centre of mass
float64[3] center_upper

uint32 resets               # goes up when a change of payload restarts the set
