# The points x with normals x <= offsets, row by row. With no rows it is the whole space.

float64[] normals  # m x n, row-major: the outward normal of each half-space
float64[] offsets  # m values
