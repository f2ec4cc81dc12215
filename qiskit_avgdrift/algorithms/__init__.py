"""Algorithms on primitives: Hadamard tests, energies and their costs."""
