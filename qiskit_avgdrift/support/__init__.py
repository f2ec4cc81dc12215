"""Plumbing with no physics in it: checks, files, progress, optional imports."""
