"""Hadamard tests, and the signal that they measure."""
