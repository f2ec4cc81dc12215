"""Experiments as files of plain data."""
