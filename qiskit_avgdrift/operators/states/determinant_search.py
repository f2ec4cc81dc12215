"""Searching for the determinant of least energy, at any width. A determinant is a bit a qubit."""

from __future__ import annotations

import itertools
import warnings
from collections.abc import Sequence

import numpy as np
import scipy

from qiskit_avgdrift.operators.fermions.jordan_wigner import spin_orbital_qubits
from qiskit_avgdrift.operators.fermions.sectors import Sector
from qiskit_avgdrift.operators.pauli import PauliSum
from qiskit_avgdrift.operators.pauli.pauli_sum import pack_bits, unpack_bits
from qiskit_avgdrift.operators.pauli.products import count_bits

# The pairs of qubits that one descent may weigh, over all its moves: a fraction of a second.
_MOST_PAIRS = 2e7
# Degenerate orbitals differ by rounding alone, which is under this share of the l1 norm.
_ROUNDING = 1e-7
_RANDOM_DESCENTS = 8
_CHUNK = 4096
# The most qubits whose matrix of couplings is diagonalized: about a second.
_MOST_DIAGONALIZED = 2048


class Diagonal:
    """The terms of a sum that flip no qubit, which give each determinant its energy.

    Attributes:
        tolerance: The difference of energy under which two determinants are alike.
        interaction: The mean size of a term on several qubits, or zero if there is none.
    """

    def __init__(self, terms: PauliSum) -> None:
        rows = np.flatnonzero(~terms.x.any(axis=1))
        self._coeffs, self._constant = terms.coeffs[rows], terms.constant
        chunks = np.array_split(terms.z[rows], 1 + len(rows) // _CHUNK)
        self._acts = scipy.sparse.vstack(
            [scipy.sparse.csr_array(unpack_bits(each, terms.num_qubits)) for each in chunks]
        ).astype(float)
        self.tolerance = _ROUNDING * float(np.abs(self._coeffs).sum())
        coupled = np.abs(self._coeffs[self._acts.sum(axis=1) > 1])
        self.interaction = float(coupled.mean()) if len(coupled) else 0.0

    def _values(self, bits: np.ndarray) -> np.ndarray:
        return self._coeffs * (1 - 2 * (self._acts @ bits % 2))

    def energy(self, bits: np.ndarray) -> float:
        """Return a determinant's energy, with the constant."""
        return self._constant + float(self._values(bits).sum())

    def descend(self, bits: np.ndarray, sector: Sector | None) -> np.ndarray:
        """Move one electron at a time while that lowers the energy; with no sector, flip a bit."""
        bits, species = bits.copy(), np.zeros(len(bits), bool)
        if sector is not None:
            species[sector.species[0][0]] = True
        for _ in range(int(_MOST_PAIRS // len(bits) ** 2)):
            values = self._values(bits)
            gains, moves = 2 * (values @ self._acts), [np.arange(len(bits))]
            if sector is not None:
                # A term on both qubits keeps its sign.
                shared = (self._acts.T @ self._acts.multiply(values[:, None])).toarray()
                moves = list(np.nonzero(np.outer(bits, ~bits) & (species[:, None] == species)))
                gains = gains[moves[0]] + gains[moves[1]] - 4 * shared[moves[0], moves[1]]
            if gains.max(initial=0.0) <= self.tolerance:
                break
            bits[[qubits[gains.argmax()] for qubits in moves]] ^= True
        return bits

    def minima(self, seeds: Sequence[np.ndarray], sector: Sector | None) -> list[np.ndarray]:
        """Descend from the seeds, and from ordered and random determinants; the lowest first."""
        rng, patterns = np.random.default_rng(0), self._patterns()
        noise = rng.normal(size=(_RANDOM_DESCENTS, patterns.shape[1]))
        scores = np.vstack([patterns, -patterns, noise])
        starts = scores < 0
        for qubits, count in sector.species if sector else ():
            starts[:, qubits] = scores[:, qubits].argsort(kind="stable").argsort() < count
        ends = [self.descend(bits, sector) for bits in (*seeds, *starts)]
        least = min(map(self.energy, ends))
        # Among equals, the earlier seed stays first.
        return sorted(ends, key=lambda bits: self.energy(bits) > least + self.tolerance)

    def _patterns(self) -> np.ndarray:
        """Return rows whose signs suit the couplings of two qubits, since no descent heals domains.

        One satisfies a spanning tree of the strongest, and so all of them unless they are
        frustrated. The other is their lowest eigenvector, as in the method of Luttinger and Tisza.
        """
        rows, width = np.flatnonzero(self._acts.sum(axis=1) == 2), self._acts.shape[1]
        ends, graphs = self._acts[rows].indices.reshape(-1, 2).T, scipy.sparse.csgraph
        couplings = scipy.sparse.csr_matrix((self._coeffs[rows], tuple(ends)), (width, width))
        couplings += couplings.T
        tree = graphs.minimum_spanning_tree(-abs(couplings)).multiply(-couplings)
        # Each qubit has a node for either value, and an edge joins the values that satisfy it.
        values = scipy.sparse.bmat([[tree < 0, tree > 0], [tree > 0, tree < 0]])
        parts = graphs.connected_components(values, directed=False)[1]
        patterns = [np.sign(parts[width:] - parts[:width])]
        if width <= _MOST_DIAGONALIZED:
            patterns.append(scipy.linalg.eigh(couplings.toarray(), subset_by_index=[0, 0])[1][:, 0])
        return np.array(patterns, float)

    def reordered(self, bits: np.ndarray, spin_order: str) -> np.ndarray:
        """Exchange the occupations of two orbitals for as long as that lowers the energy."""
        orbitals = spin_orbital_qubits(len(bits) // 2, spin_order).T
        while True:
            trials = []
            for one, other in itertools.combinations(orbitals, 2):
                if (bits[one] != bits[other]).any():
                    trials.append(trial := bits.copy())
                    trial[one], trial[other] = bits[other], bits[one]
            best = min(trials, key=self.energy, default=bits)
            if self.energy(best) >= self.energy(bits) - self.tolerance:
                return bits
            bits = best


def with_superexchange(terms: PauliSum, bits: np.ndarray) -> PauliSum:
    r"""Return the diagonal terms, with couplings for what hopping gains at second order.

    An electron hops only between qubits that differ, and a hop t across a gap U gains
    :math:`\sqrt{U^2/4 + t^2} - U/2`. U is taken as four times the strongest coupling, which is a
    Hubbard model's own, and t with the other qubits filled as in ``bits``. Without this, all orders
    of a Mott insulator's spins have one energy.
    """
    flips, width = count_bits(terms.x), terms.num_qubits
    diagonal, hops = (terms.take(np.flatnonzero(flips == count)) for count in (0, 2))
    half_gap = 2 * np.abs(diagonal.coeffs[count_bits(diagonal.z) == 2]).max(initial=0.0)
    signs = 1 - 2 * (count_bits(hops.z & ~hops.x & pack_bits(bits[None])) & 1)
    hops = PauliSum.from_terms(width, hops.x, hops.z & hops.x, signs * hops.coeffs)
    unit = hops.l1_norm or 1.0
    squares = PauliSum.from_terms(width, 0 * hops.x, hops.x, (hops.coeffs / unit) ** 2)
    gains = np.hypot(half_gap, unit * np.sqrt(2 * squares.coeffs)) - half_gap
    z, coeffs = np.vstack([diagonal.z, squares.z]), np.append(diagonal.coeffs, gains / 2)
    return PauliSum.from_terms(width, 0 * z, z, coeffs)


def label_of(bits: np.ndarray) -> str:
    """Write a determinant as ``state=`` takes it, with qubit 0 rightmost."""
    return "".join("01"[bit] for bit in bits[::-1].tolist())


def warn_of_lower_determinant(terms: PauliSum, sector: Sector) -> None:
    """Warn if filling the first orbitals lies far above another determinant of the same spins.

    Far is the mean interaction term, which is of order 0.1 Hartree in a molecule and a quarter of U
    in a Hubbard model. Exchange between near-degenerate orbitals gains less.
    """
    diagonal, first = Diagonal(terms), sector.hartree_fock_bits()
    alpha, beta = first[spin_orbital_qubits(len(first) // 2, sector.spin_order)].sum(axis=1)
    lower = diagonal.descend(first, Sector(len(first), (alpha, beta), sector.spin_order))
    gain = diagonal.energy(first) - diagonal.energy(lower)
    if gain > diagonal.interaction:
        warnings.warn(
            f"state='hartree_fock' fills the first orbitals, and the determinant {label_of(lower)} "
            f"lies {gain:.3g} lower. That is normal for stretched bonds. But if the orbitals are "
            "not those of a mean field in order of energy, as on a lattice, give the state that "
            "you mean as a label or a circuit",
            stacklevel=2,
        )
