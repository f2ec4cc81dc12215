"""Operator norms: exact where that is cheap, and otherwise the l1 norm, which is never less."""

import numpy as np
from scipy.sparse.linalg import eigsh

from qiskit_avgdrift.operators.blocks import Blocks
from qiskit_avgdrift.operators.pauli import PauliSum, pack_bits, unpack_bits
from qiskit_avgdrift.operators.pauli.gf2 import structure

#: The most qubits that an operator may act on for its norm to be found by diagonalization.
MAX_EXACT_QUBITS = 14
_MAX_DENSE_QUBITS = 7


def block_norms(blocks: Blocks) -> np.ndarray:
    """Return each block's norm; that of commuting, independent terms is exactly the l1 norm."""
    if not blocks.are_known_to_commute:
        return np.array([operator_norm(blocks[index]) for index in range(len(blocks))])
    return blocks.sum_by_block(np.abs(blocks.coeffs))


def operator_norm(terms: PauliSum) -> float:
    """Return the norm of a sum without its constant."""
    if not terms.l1_norm:
        return 0.0
    support = terms.support()
    if support.sum() > MAX_EXACT_QUBITS or structure(terms) == (len(terms), None):
        return terms.l1_norm
    x, z = (pack_bits(unpack_bits(b, terms.num_qubits)[:, support]) for b in (terms.x, terms.z))
    operator = PauliSum(int(support.sum()), x, z, terms.coeffs / terms.l1_norm).to_sparse_pauli_op()
    if operator.num_qubits <= _MAX_DENSE_QUBITS:
        values = np.linalg.eigvalsh(operator.to_matrix())
    else:
        start = np.random.default_rng(0).normal(size=2**operator.num_qubits)
        values = eigsh(operator.to_matrix(sparse=True), 1, v0=start, return_eigenvectors=False)
    return terms.l1_norm * float(np.abs(values).max())
