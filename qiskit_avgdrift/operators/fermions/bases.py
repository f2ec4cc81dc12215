"""The orbitals in which each block is written."""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from qiskit_avgdrift.operators.fermions.jordan_wigner import (
    CUTOFF,
    from_majoranas,
    spin_orbital_qubits,
)
from qiskit_avgdrift.operators.pauli import PauliSum
from qiskit_avgdrift.operators.pauli.majorana import majorana_factors, majorana_products
from qiskit_avgdrift.operators.pauli.pauli_sum import unpack_bits
from qiskit_avgdrift.support.checks import UnsuitableMethod

#: The label of a block that is written in the user's own orbitals.
GIVEN = -1
_MAX_DEGREE = 4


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

    def rotation(self, label: int) -> np.ndarray:
        """Return the matrices of one basis, for alpha and for beta electrons."""
        if label == GIVEN:
            return np.stack([np.eye(self.rotations.shape[-1])] * 2)
        return self.rotations[label]

    def in_given_orbitals(self, terms: PauliSum, label: int) -> PauliSum:
        """Rewrite an operator on the orbitals of one basis in the user's orbitals.

        Raises:
            ValueError: If a term is a product of more than four Majorana operators.
        """
        if label == GIVEN:
            return terms
        # The even and the odd Majoranas of each spin are four families that a real rotation keeps.
        even = 2 * spin_orbital_qubits(terms.num_qubits // 2, self.spin_order)
        families, size = np.concatenate([even, even + 1]), even.shape[1]
        floor, batches = CUTOFF * np.abs(terms.coeffs).max(initial=0.0) / 100, []
        for kinds, tensor in _majorana_tensors(terms, families):
            for kind in kinds:
                tensor = np.tensordot(tensor, self.rotations[label, kind % 2], (0, 1))
            kept = np.abs(tensor) > floor
            for axis in np.flatnonzero(np.diff(kinds) == 0):
                grid = np.ogrid[(slice(size),) * len(kinds)]
                kept &= grid[axis] < grid[axis + 1]
            places = np.nonzero(kept)
            columns = [families[kind, place] for kind, place in zip(kinds, places, strict=True)]
            batches.append((np.stack(columns, axis=1), tensor[places]))
        count = sum(len(values) for _, values in batches)
        return from_majoranas(terms.num_qubits, count, lambda: iter(batches), terms.constant)


def _majorana_tensors(
    terms: PauliSum, families: np.ndarray
) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Yield the family of each axis, and the coefficients, antisymmetric within a family."""
    width, size = terms.num_qubits, families.shape[1]
    factors = np.stack([unpack_bits(bits, width) for bits in majorana_factors(terms.x, terms.z)], 2)
    factors = factors.reshape(len(terms), 2 * width)[:, families.ravel()]
    degrees = factors.sum(axis=1)
    if degrees.max(initial=0) > _MAX_DEGREE:
        raise UnsuitableMethod(f"{terms.label(int(degrees.argmax()))} is more than a two-body term")
    for degree in np.unique(degrees).tolist():
        places = np.nonzero(factors[degrees == degree])[1].reshape(-1, degree)
        powers = majorana_products(families.ravel()[places], width)[2]
        values = terms.coeffs[degrees == degree] * (1 - ((powers + degree // 2) & 2))
        for kinds in np.unique(places // size, axis=0):
            rows = (places // size == kinds).all(axis=1)
            tensor = np.zeros((size,) * degree)
            for order in map(np.array, itertools.permutations(range(degree))):
                if (kinds[order] == kinds).all():
                    sign = (-1) ** np.triu(order[:, None] > order).sum()
                    tensor[tuple(places[rows][:, order].T % size)] = sign * values[rows]
            yield kinds, tensor
