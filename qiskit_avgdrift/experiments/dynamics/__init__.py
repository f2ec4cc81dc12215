"""Observables over time: the circuits that give them to a stated error."""
