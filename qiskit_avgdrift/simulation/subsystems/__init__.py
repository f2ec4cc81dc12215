"""Choosing the parts of a system that are simulated where the whole is too large."""
