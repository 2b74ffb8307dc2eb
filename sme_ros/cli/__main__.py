"""`python -m sme_ros.cli` is `sme`."""

import sys

from sme_ros.cli import main

if __name__ == "__main__":
    sys.exit(main())
