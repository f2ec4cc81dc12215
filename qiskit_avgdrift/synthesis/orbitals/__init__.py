"""Blocks that are written in orbitals of their own, joined by orbital rotations."""
