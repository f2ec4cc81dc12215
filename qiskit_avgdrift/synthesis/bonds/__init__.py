"""Blocks of terms on one or two qubits, as gates on the bonds of a lattice."""
