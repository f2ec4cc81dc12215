"""Runs the command as ``python -m qiskit_avgdrift``."""

import sys

from qiskit_avgdrift.cli import main

if __name__ == "__main__":
    sys.exit(main())
