"""The ``avgdrift`` command."""

from qiskit_avgdrift.interfaces.cli.entry import avgdrift, main

__all__ = ["avgdrift", "main"]
