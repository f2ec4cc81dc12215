"""Labels such as ``IZX``, in Qiskit's order, packed into a Pauli sum."""

import re
from collections.abc import Sequence

import numpy as np

from qiskit_avgdrift.operators.pauli import PauliSum, pack_bits
from qiskit_avgdrift.support.checks import require_memory

LABEL = re.compile("[IXYZixyz]+")
#: A label such as ``X0 Z1``, where each number is a qubit.
NUMBERED_LABEL = re.compile(r"(?i)(?:\s*[ixyz]_?\d+)+\s*")


def sum_labels(labels: Sequence[str] | np.ndarray, coeffs: np.ndarray, width: int) -> PauliSum:
    """Add up labels with their coefficients.

    Raises:
        ValueError: If a label is not ``width`` of I, X, Y and Z, or the sum is not Hermitian.
    """
    require_memory(8 * len(labels) * (width + 1), f"reading {len(labels):,} labels")
    if not isinstance(labels, np.ndarray):
        labels = np.array([label.strip().encode() for label in labels], f"S{width + 1}")
    # Room for one more letter than fits shows a label that is too long.
    letters = labels.astype(f"S{width + 1}").view(np.uint8).reshape(len(labels), -1)
    lower_case = letters[:, width - 1 :: -1] | 0x20
    is_x, is_y, is_z, is_i = (lower_case == ord(letter) for letter in "xyzi")
    faulty = ~(is_x | is_y | is_z | is_i).all(axis=1) | (letters[:, -1] != 0)
    if faulty.any():
        row = int(faulty.argmax())
        label = labels[row].decode(errors="replace")
        raise ValueError(f"term {row + 1}: {label_fault(label, width)}")
    return PauliSum.from_terms(width, pack_bits(is_x | is_y), pack_bits(is_z | is_y), coeffs)


def label_fault(label: str, width: int) -> str:
    """Word the complaint about a label that does not match the others."""
    return f"the label {label[:60]!r} is not {width} of the letters I, X, Y and Z"
