"""What a node's script does before its imports."""

import os
import signal
from importlib import import_module


def start(node: str) -> int:
    """Run the `main` of the module of this name, and return its exit code."""
    # The imports take a while. Until the node handles Ctrl-C itself, there is nothing to clean up.
    signal.signal(signal.SIGINT, lambda *_: os._exit(0))
    # The matrices are small, so BLAS threads would only spin. This must precede NumPy's import.
    for variable in ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS"):
        os.environ.setdefault(variable, "1")
    return int(import_module(f"sme_ros.ros.{node}").main())
