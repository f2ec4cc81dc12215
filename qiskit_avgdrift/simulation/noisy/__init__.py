"""Expectation values of transpiled circuits under a device's noise."""
