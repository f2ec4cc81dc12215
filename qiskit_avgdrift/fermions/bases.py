"""The orbitals in which each block is written."""

from dataclasses import dataclass

import numpy as np

#: The label of a block that is written in the user's own orbitals.
GIVEN = -1


@dataclass(frozen=True, eq=False)
class OrbitalBases:
    r"""Real rotations of the orbitals, and which of them each block is written in.

    In basis ``b``, orbital :math:`k` of spin :math:`\sigma` is created by
    :math:`\sum_p R_{pk} a^\dagger_{p\sigma}`, where ``R = rotations[b, sigma]``. A block's Pauli
    terms are the Jordan-Wigner image of operators on those orbitals.

    Attributes:
        rotations: Orthogonal matrices, of shape (bases, 2, orbitals, orbitals).
        labels: The basis of each block, or ``GIVEN``.
        spin_order: How spin orbitals are laid on qubits, in every basis alike.
    """

    rotations: np.ndarray
    labels: np.ndarray
    spin_order: str
