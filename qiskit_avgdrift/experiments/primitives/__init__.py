"""PUBs, jobs and seeds for Qiskit's samplers and estimators."""
