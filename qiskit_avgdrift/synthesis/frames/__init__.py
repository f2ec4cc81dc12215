"""Blocks of commuting Pauli terms: a Clifford for each, or one frame carried through them."""
