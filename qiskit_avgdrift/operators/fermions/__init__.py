"""Electronic Hamiltonians as integrals: their mapping to qubits, symmetry shifts and rotations."""
