"""Which qubits each string acts on, as a sparse matrix."""

import numpy as np
from scipy.sparse import csr_array

from qiskit_avgdrift.operators.pauli.pauli_sum import unpack_bits


def incidence(words: np.ndarray, num_qubits: int) -> csr_array:
    """Return rows of packed bits as a sparse matrix, with a column for each qubit."""
    rows, places = np.nonzero(words)
    at, bits = np.nonzero(unpack_bits(words[rows, places][:, None], 64))
    entries = (rows[at], 64 * places[at] + bits)
    return csr_array((np.ones(len(at)), entries), (len(words), num_qubits))
