"""Circuits of sampled excitations, which are right where only bitstrings are read."""
