"""Makes `python -m cachemu` run the program, even if it is not on the PATH."""

import os
import sys

from .program import find_program

if __name__ == "__main__":
    os.execv(find_program(), ["cachemu", *sys.argv[1:]])
