"""Electronic Hamiltonians as integrals: their mapping to qubits, shifts and rotations."""
