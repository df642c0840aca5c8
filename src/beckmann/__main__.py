"""`python -m beckmann`."""

import sys

from beckmann._cli import main

if __name__ == "__main__":
    sys.exit(main())
