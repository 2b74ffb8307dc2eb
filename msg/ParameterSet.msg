# Bounds on a system's parameters. With INVALID or EMPTY they are the whole space.

std_msgs/Header header  # that of the newest sample used
string model
Status status

string[] names       # the order of every vector below
Ellipsoid ellipsoid  # in the parameters' own units
float64[] lower      # an interval for each parameter, verified on its own; -inf and inf where there is none
float64[] upper

uint64 samples_seen           # since the last reset
uint32 constraints_kept
uint64 constraints_discarded  # needed, but forced out by the cap: the set is sound but may be larger
uint32 outliers_tolerated     # the bounds hold even if this many constraints are wrong

builtin_interfaces/Time start_time  # the span of the data that the set rests on
builtin_interfaces/Time end_time
builtin_interfaces/Time empty_time  # when the data were last proved inconsistent; zero if never
uint32 resets

float64 tightness   # mean semi-axis over a proven lower limit on it: at least 1, inf when there is no limit
float64 solve_time  # s
