"""Bit-packed Pauli sums, their GF(2) algebra, and conversion from and to Qiskit."""

from qiskit_avgdrift.operators.pauli.convert import OperatorLike, as_pauli_sum, split_controls
from qiskit_avgdrift.operators.pauli.pauli_sum import PauliSum, num_words, pack_bits, unpack_bits

__all__ = [
    "OperatorLike",
    "PauliSum",
    "as_pauli_sum",
    "num_words",
    "pack_bits",
    "split_controls",
    "unpack_bits",
]
