import sys

from onboard.cli import main

if __name__ == "__main__":
    sys.exit(main())
