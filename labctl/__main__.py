"""`python -m labctl` is the `labctl` command."""

import sys

from labctl.cli import main

if __name__ == "__main__":
    sys.exit(main())
