r"""The two-body integrals as one symmetric matrix over pairs of orbitals.

With :math:`\bar E_{pq} = a^\dagger_p a_q - \delta_{pq} / 2`, a Hamiltonian is
:math:`c + t \cdot \bar E + \bar E \cdot G \bar E / 2`. Orbitals come in one *species* where both
spins have the same two-body integrals, so that each :math:`\bar E` is summed over spins, and
otherwise in two.
"""

from __future__ import annotations

import numpy as np

from qiskit_avgdrift.operators.fermions.integrals import Integrals, pair_index, unfold
from qiskit_avgdrift.operators.fermions.sectors import Electrons

# Tensors of the two spins that agree to this share of their largest entry differ by rounding.
_SAME = 1e-12


class PairSpace:
    """Symmetric matrices, one for each species, as vectors with the same inner product.

    Attributes:
        size: The number of spatial orbitals.
        species: One or two.
        conserved: A row of zeros and ones, over all species' orbitals, for each fixed number.
        totals: Each fixed number of electrons, less half of its spin orbitals.
    """

    def __init__(self, size: int, species: int, electrons: Electrons | None = None) -> None:
        self.size, self.species = size, species
        self._rows, self._columns = np.tril_indices(size)
        self._scales = np.where(self._rows == self._columns, 1.0, np.sqrt(2))
        self._pairs = pair_index(*np.ogrid[:size, :size])
        counts = np.atleast_1d([] if electrons is None else electrons)
        counts = counts if len(counts) <= species else counts.sum(keepdims=True)
        sets = max(1, len(counts))
        self.conserved = np.repeat(np.eye(sets), species * size // sets, axis=1)[: len(counts)]
        self.totals = counts - size / sets

    @classmethod
    def of(cls, integrals: Integrals, electrons: Electrons | None) -> PairSpace:
        """Return the space with as few species as the integrals allow."""
        aa, ab, bb = integrals.two_body
        tolerance = _SAME * max(ab.max(), -ab.min())
        is_shared = all(each is ab or np.abs(each - ab).max() <= tolerance for each in (aa, bb))
        return cls(integrals.num_orbitals, 1 if is_shared else 2, electrons)

    def entries(self, matrices: np.ndarray) -> np.ndarray:
        """Return the entries of matrices (..., species, size, size) at each pair, unscaled."""
        picked = matrices[..., self._rows, self._columns]
        return picked.reshape(*matrices.shape[:-3], -1)

    def unpack(self, vectors: np.ndarray) -> np.ndarray:
        """Return vectors as matrices (..., species, size, size)."""
        values = vectors.reshape(*vectors.shape[:-1], self.species, len(self._rows)) / self._scales
        return values.take(self._pairs, axis=-1)

    def numbers(self, rotations: np.ndarray) -> np.ndarray:
        """Return the number operator of each orbital of some bases, as (bases, orbitals, pairs)."""
        orbitals = rotations.swapaxes(2, 3)
        own = orbitals.take(self._rows, axis=-1) * orbitals.take(self._columns, axis=-1)
        own *= self._scales
        if self.species == 2:
            own = own[:, :, :, None] * np.eye(2)[:, None, :, None]
        width = self.species * len(self._rows)
        return own.reshape(len(rotations), self.species * self.size, width)

    @property
    def identities(self) -> np.ndarray:
        """The vector of each fixed number."""
        unrotated = np.broadcast_to(np.eye(self.size), (1, self.species, self.size, self.size))
        return self.conserved @ self.numbers(unrotated)[0]

    @property
    def without_numbers(self) -> np.ndarray:
        """The projector that takes the fixed numbers out of a vector over all species' orbitals."""
        means = self.conserved / self.conserved.sum(axis=1, keepdims=True)
        return np.eye(self.species * self.size) - self.conserved.T @ means

    def for_each_spin(self, couplings: np.ndarray) -> np.ndarray:
        """Return Coulomb matrices over all alpha and then all beta orbitals."""
        return np.tile(couplings, (2 // self.species,) * 2)

    def integrals(self, two_body: np.ndarray) -> Integrals:
        """Return the Hamiltonian that has a given matrix G, and no c or t."""
        count = len(self._scales)
        parts = two_body.reshape(self.species, count, self.species, count)
        aa, ab, bb = (
            unfold(parts[first, :, second] / np.outer(self._scales, self._scales), self.size)
            for first, second in ((0, 0), (0, -1), (-1, -1))
        )
        zero = np.zeros((self.size, self.size))
        plain = PairSpace(self.size, self.species)
        constant, one_body, _ = plain.centred(Integrals((zero, zero), (aa, ab, bb)))
        constant -= np.einsum("spp->", one_body) / 2
        return Integrals((-one_body[0], -one_body[1]), (aa, ab, bb), -constant)

    def tensor(self, rotations: np.ndarray, couplings: np.ndarray) -> np.ndarray:
        """Return the matrix G of a sum of blocks."""
        numbers = self.numbers(rotations)
        flat = numbers.reshape(-1, numbers.shape[-1])
        return flat.T @ (couplings @ numbers).reshape(flat.shape)

    def centred(self, integrals: Integrals) -> tuple[float, np.ndarray, np.ndarray]:
        """Return c, the matrix t of each spin, and G with the fixed numbers taken out."""
        aa, ab, bb = integrals.two_body if self.species == 2 else [integrals.two_body[1]] * 3
        constant, one_body = integrals.constant + np.einsum("pprr", ab) / 4, []
        for matrix, same, mixed in zip(integrals.one_body, (aa, bb), ("pqrr", "rrpq"), strict=True):
            kinetic = matrix - np.einsum("prrq", same) / 2
            one_body.append(kinetic + (np.einsum("pqrr", same) + np.einsum(mixed, ab)) / 2)
            constant += np.trace(kinetic) / 2 + np.einsum("pprr", same) / 8

        def packed(tensor: np.ndarray) -> np.ndarray:
            entries = self.entries(tensor[self._rows, self._columns, None])
            return entries * np.outer(self._scales, self._scales)

        two_body, fields = packed(ab), np.array(one_body)
        if self.species == 2:
            two_body = np.block([[packed(aa), two_body], [two_body.T, packed(bb)]])
        for identity, total in zip(self.identities, self.totals, strict=True):
            mean = identity / (identity @ identity)
            two_body, field, energy = substituted(two_body, identity, mean, total)
            constant, fields = constant + energy, fields + self.unpack(field)
        return float(constant), fields, two_body


def substituted(
    matrix: np.ndarray, summed: np.ndarray, along: np.ndarray, total: float
) -> tuple[np.ndarray, np.ndarray, float]:
    """Rewrite ``x @ matrix @ x / 2`` where ``summed @ x == total``, so that ``along`` is null.

    Returns:
        The new matrix, a linear term and a constant. ``summed @ along`` must be one.
    """
    image = matrix @ along
    curvature = float(along @ image)
    image -= curvature * summed
    change = np.outer(summed, image + curvature * summed / 2)
    return matrix - change - change.T, total * image, total * total * curvature / 2
