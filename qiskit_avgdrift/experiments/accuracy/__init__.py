"""Measuring a method's errors by simulation, and sweeps of such measurements."""
