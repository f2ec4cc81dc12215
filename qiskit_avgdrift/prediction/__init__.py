"""Errors predicted without a statevector: the proved variance bound, and estimates beyond it."""
