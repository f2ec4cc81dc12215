"""Errors of the end state or its signal, by simulation."""
