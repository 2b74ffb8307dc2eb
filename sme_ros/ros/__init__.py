"""The nodes, and all else that imports ROS."""

import os

# The matrices are small, so BLAS threads would only spin. This must precede NumPy's import.
for _variable in ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS"):
    os.environ.setdefault(_variable, "1")
