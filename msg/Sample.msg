# A system's state at one time, and the input applied from then until the next sample. SI units.

std_msgs/Header header  # when the state was measured

string[] state_names    # as in the system's model, in any order; empty for the model's own order
float64[] state
string[] input_names
float64[] input

# Replaces the model's noise bound for an equation that ends at this sample.
# Empty for the model's own; otherwise one value, or one for each row of the dynamics.
float64[] bound
