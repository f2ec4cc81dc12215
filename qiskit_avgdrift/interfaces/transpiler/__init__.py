"""Qiskit's side: the synthesis object, a pass, ensembles for backends, and Clifford+T."""
