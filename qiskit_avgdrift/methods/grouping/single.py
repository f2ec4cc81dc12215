"""One term a group: conventional qDRIFT."""

import numpy as np

from qiskit_avgdrift.operators.blocks import Blocks
from qiskit_avgdrift.operators.pauli import PauliSum


def single_groups(terms: PauliSum) -> Blocks:
    """Put each term in a block of its own."""
    offsets = np.arange(len(terms) + 1)
    return Blocks(terms, offsets[:-1], offsets)
