"""Randomized Hamiltonian simulation by sampling groups of commuting Pauli terms."""

__version__ = "0.1.0"
