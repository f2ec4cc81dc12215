r"""An electronic Hamiltonian as a sum of blocks, each diagonal in orbitals of its own.

A block is :math:`f \cdot \bar n + \bar n \cdot J \bar n / 2`, with :math:`\bar n = n - 1/2` for
each spin orbital of its orbital basis.
"""

from __future__ import annotations

import dataclasses
from collections.abc import Mapping
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from qiskit_avgdrift.operators.fermions.compression import Fit, Metric, compress
from qiskit_avgdrift.operators.fermions.integrals import Integrals
from qiskit_avgdrift.operators.fermions.jordan_wigner import CUTOFF, jordan_wigner
from qiskit_avgdrift.operators.fermions.pair_space import PairSpace, substituted
from qiskit_avgdrift.operators.fermions.sectors import Electrons
from qiskit_avgdrift.operators.pauli import PauliSum
from qiskit_avgdrift.support.checks import one_of, positive_integer, require_memory

REMAINDERS = ("cheaper", "factorized", "pauli")
# What is this small beside the largest integral is rounding error.
_ROUNDING = 1e-14
# The usual number of compressed factors, and the most that are quick to fit to many orbitals.
_BLOCKS_PER_ORBITAL, _MOST_DEFAULT_BLOCKS = 0.85, 32


@dataclasses.dataclass(frozen=True, kw_only=True)
class Factorization:
    """Settings of the double factorization that ``grouping="factorized"`` makes.

    No part of the Hamiltonian is dropped, whatever the settings.

    Attributes:
        fitted: The number of compressed factors: blocks with full Coulomb matrices that are
            optimized to match the two-body integrals. Zero gives the plain double factorization;
            None, a few fewer than there are orbitals.
        mean_field: Whether to use the occupations of ``state``. The compression then favours what
            acts on that state, and each block's mean field moves into the one-body part.
        remainder: What the compressed factors leave becomes ``"factorized"`` blocks of rank one,
            ``"pauli"`` groups, or whichever is ``"cheaper"`` to sample.

    Examples:
        >>> Factorization.of({"fitted": 4}).settings
        {'fitted': 4, 'mean_field': True, 'remainder': 'cheaper'}
    """

    fitted: int | None = None
    mean_field: bool = True
    remainder: str = "cheaper"

    def __post_init__(self) -> None:
        if self.fitted is not None:
            fitted = 0 if self.fitted == 0 else positive_integer("fitted", self.fitted)
            object.__setattr__(self, "fitted", fitted)
        if not isinstance(self.mean_field, bool):
            raise ValueError(f"mean_field must be True or False, not {self.mean_field!r}")
        one_of("remainder", self.remainder, REMAINDERS)

    @classmethod
    def of(cls, given: FactorizationLike) -> Factorization:
        """Read a record or a mapping of its fields; raise ``ValueError`` for anything else."""
        if isinstance(given, cls):
            return given
        if not isinstance(given, Mapping):
            raise ValueError(f"factorization must be a Factorization or a mapping, not {given!r}")
        for key in given:
            one_of("each key of factorization", key, list(cls().settings))
        return cls(**given)

    @property
    def settings(self) -> dict[str, Any]:
        """The fields, as data that JSON can hold."""
        return dataclasses.asdict(self)

    def num_fitted(self, num_orbitals: int) -> int:
        """Return the number of compressed factors; never more than the plain factorization has."""
        usual = min(round(_BLOCKS_PER_ORBITAL * num_orbitals), _MOST_DEFAULT_BLOCKS)
        fitted = usual if self.fitted is None else self.fitted
        return min(fitted, num_orbitals * (num_orbitals + 1) // 2)


FactorizationLike: TypeAlias = Factorization | Mapping[str, Any]


class Factors(NamedTuple):
    r"""Blocks :math:`\sum_a C_{aa} Z_a + \sum_{a<b} C_{ab} Z_a Z_b`, in a product formula's order.

    Attributes:
        constant: The energy that the blocks lack.
        rotations: The orbitals of each block, as in :class:`OrbitalBases`.
        couplings: Each upper triangular C, over all alpha and then all beta orbitals.
        num_leading: How many blocks are one-body or fitted. The others make up the remainder.
    """

    constant: float
    rotations: np.ndarray
    couplings: np.ndarray
    num_leading: int


class Factorizer:
    """Fits the leading blocks once, and gives what they leave in either form.

    Args:
        integrals: The Hamiltonian.
        num_fitted: The most blocks to fit.
        occupations: The mean occupation of each spin orbital, of shape (2, orbitals), strictly
            between zero and one. Blocks are made to vary least in a state of such occupations.
        electrons: If given, the blocks add up to the Hamiltonian only on that sector.
        effort: Scales the iterations of the fit.
    """

    def __init__(
        self,
        integrals: Integrals,
        num_fitted: int,
        occupations: np.ndarray,
        electrons: Electrons | None = None,
        effort: float = 1.0,
    ) -> None:
        # A symmetry shift would only fill in the couplings of a lattice model, diagonal already.
        space = PairSpace.of(integrals, None if _is_diagonal(integrals) else electrons)
        pairs = space.species * space.size * (space.size + 1) // 2
        require_memory(200 * pairs * space.size**2, f"factorizing {space.size} orbitals")
        self._space, self._occupations = space, occupations
        self._constant, self._one_body, two_body = space.centred(integrals)
        self._floor = _ROUNDING * max(np.abs(part).max() for part in (two_body, self._one_body))

        # A hop between two orbitals acts as often as one of them is full and the other empty.
        full = occupations.reshape(space.species, -1, space.size).mean(axis=1)
        hops = full[:, :, None] * (1 - full[:, None, :])
        self._metric = Metric(space, np.sqrt(space.entries(hops + hops.swapaxes(1, 2))))
        self._fit = Fit(
            np.empty((0, space.species, space.size, space.size)),
            np.empty((0, *[space.species * space.size] * 2)),
        )
        if num_fitted:
            self._fit = self._ordered(compress(self._metric, two_body, num_fitted, effort))
        self._left = two_body - space.tensor(*self._fit)

    def _ordered(self, fit: Fit) -> Fit:
        """Return blocks with the fixed numbers taken out, and the heavier ones further out."""
        numbers = self._metric.numbers(fit.rotations)
        products = fit.couplings @ numbers @ numbers.swapaxes(1, 2)
        order = np.append(0, 1 + np.argsort(-np.einsum("lab,lba->l", products, products)[1:]))
        rest = self._space.without_numbers
        return Fit(fit.rotations[order], rest @ fit.couplings[order] @ rest)

    def remainder(self, spin_order: str) -> PauliSum:
        """Return what ``factors(whole=False)`` lacks."""
        # In this unit, the cutoff is the level of rounding of the whole Hamiltonian.
        unit = self._floor / CUTOFF or 1.0
        terms = jordan_wigner(self._space.integrals(self._left / unit), spin_order, CUTOFF)
        return dataclasses.replace(
            terms, coeffs=unit * terms.coeffs, constant=unit * terms.constant
        )

    def factors(self, *, whole: bool = True) -> Factors:
        """Return the leading blocks and, if ``whole``, the remainder as blocks of rank one."""
        space, num_fitted = self._space, len(self._fit.rotations)
        parts = [self._fit, self._rank_one()] if whole else [self._fit]
        rotations, couplings = map(np.concatenate, zip(*parts, strict=True))
        rotations = np.repeat(rotations, 2 // space.species, axis=1)
        fields = -_mean_fields(rotations, space.for_each_spin(couplings), self._occupations)
        one_body = self._one_body - np.einsum("lspa,lsa,lsqa->spq", rotations, fields, rotations)

        constant = self._constant
        if num_fitted and np.abs(couplings[0]).max() > self._floor:
            # With half of the orbital energies at each end, a pass is nearly symmetric by itself.
            own = one_body * np.eye(space.size)
            if num_fitted > 1 or np.abs(one_body - own).max() > self._floor:
                own /= 2
            fields[0], one_body = fields[0] + own.sum(axis=2), one_body - own
        energies, orbitals = np.linalg.eigh(one_body)
        place = num_fitted
        rotations = np.insert(rotations, place, orbitals, axis=0)
        fields = np.insert(fields, place, energies, axis=0)
        couplings = np.insert(couplings, place, 0, axis=0)

        for summed, total in zip(space.conserved, space.totals, strict=True):
            # The last orbital's number follows from the others', so it needs no gate.
            last = np.arange(len(summed)) == np.flatnonzero(summed)[-1]
            for block, matrix in enumerate(couplings):
                couplings[block], field, energy = substituted(matrix, summed, 1.0 * last, total)
                fields[block] += field.reshape(space.species, -1)
                constant += energy
            mask = np.broadcast_to(summed.reshape(space.species, -1), (2, space.size))
            level = (fields * mask).sum(axis=(1, 2)) / mask.sum()
            fields -= level[:, None, None] * mask
            constant += total * level.sum()

        # With n - 1/2 = -Z/2, the diagonal of J is a constant.
        couplings = space.for_each_spin(couplings)
        constant += np.einsum("laa->", couplings) / 8
        couplings = np.triu(couplings, 1) / 4
        np.einsum("laa->la", couplings)[:] = -fields.reshape(len(fields), -1) / 2
        couplings[np.abs(couplings) <= self._floor] = 0
        kept = couplings.any(axis=(1, 2))
        rotations[..., -1] *= np.sign(np.linalg.det(rotations))[..., None]
        return Factors(
            float(constant), rotations[kept], couplings[kept], int(kept[: place + 1].sum())
        )

    def _rank_one(self) -> Fit:
        """Return the eigenvectors of what the fit leaves, heaviest first."""
        space, metric = self._space, self._metric
        strengths, vectors = np.linalg.eigh(metric.matrix(self._left))
        order = np.argsort(-np.abs(strengths))
        order = order[np.abs(strengths[order]) > self._floor]
        values, rotations = np.linalg.eigh(space.unpack(vectors.T[order] / metric.weights))
        # The symmetry shift frees the last orbital of gates, with all that share its value.
        middle = values[..., [space.size // 2]]
        columns = np.argsort(np.abs(values - middle) < 1e-12, axis=2, kind="stable")
        rotations = np.take_along_axis(rotations, columns[:, :, None], 3)
        values = np.take_along_axis(values, columns, 2).reshape(-1, space.species * space.size)
        values = values @ space.without_numbers
        return Fit(rotations, strengths[order, None, None] * values[:, :, None] * values[:, None])


def _is_diagonal(integrals: Integrals) -> bool:
    """Say whether electrons interact only through the numbers in the given orbitals."""
    return all(
        np.count_nonzero(tensor) == np.count_nonzero(np.einsum("ppqq->pq", tensor))
        for tensor in integrals.two_body
    )


def _mean_fields(
    rotations: np.ndarray, couplings: np.ndarray, occupations: np.ndarray
) -> np.ndarray:
    r"""Return, for each block, the f for which :math:`\bar n J \bar n / 2 - f \bar n` varies least.

    By Wick's theorem, the part of the variance that depends on f is that of the block's Fock
    matrix F less f, which is :math:`\mathrm{tr}[(F - f) D (F - f) (1 - D)]` for the density D.
    """
    count, _, size, _ = rotations.shape
    ones = np.eye(size)
    density = rotations.swapaxes(2, 3) * occupations[:, None] @ rotations
    excess = density - ones / 2
    couplings = couplings.reshape(count, 2, size, 2, size)
    hartree = np.einsum("lsatb,ltbb->lsa", couplings, excess)
    exchange = np.einsum("lsasb->lsab", couplings) * excess
    pull = np.einsum("lsaa->lsa", density @ exchange @ (ones - density))
    return hartree - np.linalg.solve(density * (ones - density), pull[..., None])[..., 0]
