"""Molecules: geometries, and their integrals from PySCF."""
