"""Bitstrings of an evolving state: for sample-based diagonalization, and counting statistics."""
