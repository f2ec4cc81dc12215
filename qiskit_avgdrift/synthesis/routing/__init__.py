"""Following a device: where qubits lie on it, and the swaps that bring them together."""
