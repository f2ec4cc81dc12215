"""Errors of observables, by simulation."""
