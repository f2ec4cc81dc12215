"""Circuits for lattices whose gates are fitted to the exact evolution."""
