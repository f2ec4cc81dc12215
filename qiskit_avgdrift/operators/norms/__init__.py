"""Norms of blocks and of their commutators."""
