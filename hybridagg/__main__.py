"""`python -m hybridagg` is the command."""

import sys

from hybridagg.cli import main

if __name__ == "__main__":
    sys.exit(main())
