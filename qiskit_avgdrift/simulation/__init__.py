"""Statevector engines, error estimators, Hadamard tests and sweeps."""
