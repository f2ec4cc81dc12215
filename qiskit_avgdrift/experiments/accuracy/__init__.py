"""Measuring a method's errors by simulation, and parameter sweeps of such measurements."""
