"""Strategies that cut a Pauli sum into blocks, one to a module."""
