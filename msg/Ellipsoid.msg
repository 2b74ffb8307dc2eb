# The points x with (x - center)' shape (x - center) <= 1.
# A zero eigenvalue of shape is a direction with no bound. All zeros is the whole space.

float64[] center  # n values
float64[] shape   # n x n, row-major, symmetric positive semidefinite
