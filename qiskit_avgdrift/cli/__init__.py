"""The ``avgdrift`` command."""

from qiskit_avgdrift.cli.entry import avgdrift, main

__all__ = ["avgdrift", "main"]
