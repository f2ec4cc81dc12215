"""Errors by algebra: variances, commutators and norms."""
