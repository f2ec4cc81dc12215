"""A Hamiltonian cut into groups with probabilities: its bounds, circuits and files."""

from qiskit_avgdrift.decomposition.choice import clear_cache, decompose, group_hamiltonian
from qiskit_avgdrift.decomposition.core import Decomposition
from qiskit_avgdrift.options import GROUPINGS, MAX_GATES

__all__ = [
    "GROUPINGS",
    "MAX_GATES",
    "Decomposition",
    "clear_cache",
    "decompose",
    "group_hamiltonian",
]
