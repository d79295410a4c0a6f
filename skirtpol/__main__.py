"""`python -m skirtpol` is the `skirtpol` command."""

import sys

from skirtpol.cli import main

if __name__ == "__main__":
    sys.exit(main())
