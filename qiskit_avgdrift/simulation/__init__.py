"""Errors measured by running the drawn evolutions, on the native engine or on Aer."""
