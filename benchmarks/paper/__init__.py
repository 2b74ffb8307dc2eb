"""The experiments of Tang, Lasserre and Yang (L4DC 2024). Run `python -m benchmarks.paper`."""

import benchmarks.common  # noqa: F401 (before NumPy, to limit its threads)
