"""`python -m coneopf`."""

import sys

from coneopf.cli import main

if __name__ == "__main__":
    sys.exit(main())
