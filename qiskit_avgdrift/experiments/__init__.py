"""Sweeps that resume, and the paper's figure."""
