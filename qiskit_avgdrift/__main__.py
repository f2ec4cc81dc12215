"""Runs the command as ``python -m qiskit_avgdrift``."""

import sys

from qiskit_avgdrift.interfaces.cli import main

if __name__ == "__main__":
    sys.exit(main())
