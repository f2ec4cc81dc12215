"""A Hamiltonian cut into groups with probabilities: its bounds, circuits and files."""

from qiskit_avgdrift.decomposition.choice import GROUPINGS, clear_cache, group_hamiltonian
from qiskit_avgdrift.decomposition.core import MAX_GATES, Decomposition

__all__ = ["GROUPINGS", "MAX_GATES", "Decomposition", "clear_cache", "group_hamiltonian"]
