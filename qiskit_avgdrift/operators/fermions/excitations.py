r"""A two-body Hamiltonian as excitations of a determinant, each of which conserves the electrons.

Let :math:`f_p` be the projector on mode p differing from the determinant. Up to a constant,

.. math:: H = \sum_p e_p f_p + \sum_j H_j,

where each :math:`H_j` is a double excitation :math:`h a^\dagger_p a^\dagger_q a_r a_s`, a hop
:math:`h a^\dagger_p a_q`, or a controlled hop :math:`h f_r a^\dagger_p a_q`, each with its adjoint;
or it is a coupling :math:`h f_p f_q`. The energies and the hops make the determinant's Fock matrix.
"""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from qiskit_avgdrift.operators.blocks import Blocks
from qiskit_avgdrift.operators.fermions.conservation import describe_term
from qiskit_avgdrift.operators.fermions.sectors import Sector
from qiskit_avgdrift.operators.pauli import PauliSum, pack_bits
from qiskit_avgdrift.operators.pauli.incidence import incidence
from qiskit_avgdrift.operators.pauli.pauli_sum import distinct_strings
from qiskit_avgdrift.operators.pauli.products import count_bits
from qiskit_avgdrift.support.checks import UnsuitableMethod

#: Pads a row of fewer than four modes.
NO_MODE = -1
# By the number of flipped modes, which of them may lose an electron. The adjoints are the rest.
_SOURCES = {2: [(1, 0, 0, 0)], 4: [(1, 1, 0, 0), (1, 0, 1, 0), (0, 1, 1, 0)]}
# An element under this share of the largest coefficient is what is left where terms cancel.
_ROUNDING = 1e-12
_POWERS_OF_I = np.array([1, 1j, -1, -1j])


class Excitations(NamedTuple):
    """Terms :math:`H_j`, one in each row.

    Attributes:
        modes: Up to four: those that it flips, ascending, and then those that control it.
        flips: Which of them it flips.
        before: The occupation of each where it acts. Its adjoint acts where the flipped are not so.
        amplitudes: The real or imaginary h, for the ladder operators in the order of ``modes``.
    """

    modes: np.ndarray
    flips: np.ndarray
    before: np.ndarray
    amplitudes: np.ndarray

    def take(self, rows: np.ndarray) -> Excitations:
        """Return some of the terms."""
        return Excitations(*(each[rows] for each in self))

    def chances(self, occupations: np.ndarray) -> np.ndarray:
        """Return the chance that each term acts, if modes are filled independently."""
        filled, is_used = occupations[self.modes], self.modes != NO_MODE
        forth, back = (
            np.where(pattern, filled, 1 - filled).prod(axis=1, where=is_used)
            for pattern in (self.before, self.before ^ self.flips)
        )
        return forth + back * self.flips[:, 0]

    def gaps(self, energies: np.ndarray) -> np.ndarray:
        """Return what each term adds to the sum of the occupied modes' energies."""
        return (energies[self.modes] * np.where(self.before, -1, 1)).sum(axis=1, where=self.flips)


class NormalForm(NamedTuple):
    """A Hamiltonian about a determinant.

    Attributes:
        bits: The determinant.
        energies: The energy of an electron in each mode, in the field of that determinant.
        excitations: All else, but for a constant.
    """

    bits: np.ndarray
    energies: np.ndarray
    excitations: Excitations


class TwoBodyTerms:
    """A Jordan-Wigner sum, read once so that it can be written about any determinant.

    What breaks the sector's numbers is left out, so the sum must conserve them up to rounding.

    Raises:
        UnsuitableMethod: If a term acts on more than two fermions.
    """

    def __init__(self, terms: PauliSum, sector: Sector) -> None:
        self._width, self._least = terms.num_qubits, _ROUNDING * np.abs(terms.coeffs).max(initial=0)
        self._is_first = np.isin(np.arange(self._width), sector.species[0][0])
        flips = count_bits(terms.x)
        flipped = _listed(terms.x * (flips <= 4)[:, None], self._width)
        further = (terms.z ^ _strings(flipped, self._width)) & ~terms.x
        if (is_wide := flips + 2 * count_bits(further) > 4).any():
            raise UnsuitableMethod(
                f"its term {describe_term(terms, int(is_wide.argmax()))} acts on more than two "
                "fermions under the Jordan-Wigner mapping"
            )
        controls = _listed(further, self._width)
        self._diagonal = controls[flips == 0, :2], terms.coeffs[flips == 0]
        moves = {
            count: self._moves(terms.take(rows), flipped[rows], further[rows], count)
            for count in _SOURCES
            for rows in [np.flatnonzero(flips == count)]
        }
        self._hops, self._doubles = moves[2], self._split(moves[4])

    def _moves(
        self, terms: PauliSum, flipped: np.ndarray, further: np.ndarray, count: int
    ) -> Excitations:
        """Add up the strings of each move. A hop's third mode stands for a factor of Z there."""
        first, labels = distinct_strings(terms.x, further)
        modes, flips = flipped[first], np.broadcast_to(np.arange(4) < count, (len(first), 4))
        if count == 2:
            modes[:, 2] = _listed(further[first], self._width)[:, 0]
        words = np.take_along_axis(terms.z, flipped[:, :count] // 64, axis=1)
        has_z = (words >> (flipped[:, :count] % 64).astype(np.uint64) & np.uint64(1)).astype(int)
        values, parts = terms.coeffs * _POWERS_OF_I[has_z.sum(axis=1) % 4], []
        for source in _SOURCES[count]:
            before, sums = (
                np.broadcast_to(np.array(source, bool), flips.shape),
                np.zeros(len(first), complex),
            )
            np.add.at(sums, labels, values * (-1.0) ** (has_z @ source[:count]))
            own = Excitations(modes, flips, before, sums * ladder_sign(range(count), source))
            kept = (self._is_first[modes] * (2 * before - 1)).sum(axis=1, where=flips) == 0
            parts.append(own.take(np.flatnonzero(kept)))
        return _joined(parts)

    def _split(self, own: Excitations) -> Excitations:
        """Part real from imaginary amplitudes, whose strings do not commute, and drop rounding."""
        parts = own.amplitudes.real.astype(complex), 1j * own.amplitudes.imag
        return _joined([own._replace(amplitudes=h).take(np.abs(h) > self._least) for h in parts])

    def about(self, bits: np.ndarray) -> NormalForm:
        """Return the Hamiltonian about a determinant, through Z = (its sign there) (1 - 2 f)."""
        signs, hops = np.append(1.0 - 2 * bits, 1.0), self._hops
        values = hops.amplitudes * signs[hops.modes[:, 2]]
        _, first, labels = np.unique(hops.modes[:, :2], True, True, axis=0)
        fock = np.zeros(len(first), complex)
        np.add.at(fock, labels.ravel(), values)
        plain = hops.take(first)._replace(amplitudes=fock)
        plain.modes[:, 2] = NO_MODE
        controlled = hops._replace(amplitudes=-2 * values).take(hops.modes[:, 2] != NO_MODE)
        controlled.before[:, 2] = ~bits[controlled.modes[:, 2]]

        pairs, coeffs = self._diagonal
        values, fields = coeffs * signs[pairs].prod(axis=1), np.zeros(self._width + 1)
        np.add.at(fields, pairs, -2 * values[:, None])
        modes = np.pad(pairs, ((0, 0), (0, 2)), constant_values=NO_MODE)
        before = ~bits[modes] & (modes != NO_MODE)
        couplings = Excitations(modes, np.zeros_like(before), before, 4 * values + 0j)
        own = map(self._split, (plain, controlled, couplings.take(pairs[:, 1] != NO_MODE)))
        return NormalForm(bits, (fields * signs)[:-1], _joined([*own, self._doubles]))


def ladder_sign(flipped: Sequence[int], occupations: Sequence[int]) -> int:
    """Return the sign that a product of ladder operators gives a basis state of some modes.

    Args:
        flipped: The place of each operator's mode in the Jordan-Wigner order, from left to right.
        occupations: Those of the modes, in that order.
    """
    state, passed = list(occupations), 0
    for place in reversed(flipped):
        passed += sum(state[:place])
        state[place] ^= 1
    return -1 if passed % 2 else 1


def blocks_of(form: NormalForm) -> Blocks:
    """Return a block of Pauli terms for each excitation, and last one for the energies."""
    (modes, flips, before, amplitudes), width = form.excitations, len(form.bits)
    is_used, counts = modes != NO_MODE, flips.sum(axis=1)
    flipped = np.where(flips, modes, NO_MODE)
    x, strings = _masks(flipped, width), _strings(flipped, width)
    # Operator k of an ascending product is passed by each later one.
    passes = (before * flips * (counts[:, None] - 1 - np.arange(4))).sum(axis=1)
    elements = amplitudes * (-1.0) ** passes * np.where(counts, 2, 1) / 2 ** is_used.sum(axis=1)
    parts = []
    for letters in map(np.array, itertools.product((False, True), repeat=4)):
        # |b'><b| is the mean over all z of (-1)^(z.b) X^x Z^z, and XZ = -iY.
        turns = 2 * (before & letters).sum(axis=1) - (flips & letters).sum(axis=1)
        coeffs = (elements * _POWERS_OF_I[turns % 4]).real
        z = strings ^ _masks(np.where(letters, modes, NO_MODE), width)
        rows = np.flatnonzero(
            (coeffs != 0) & ~(letters & ~is_used).any(axis=1) & (x | z).any(axis=1)
        )
        parts.append((rows, x[rows], z[rows], coeffs[rows]))
    z = pack_bits(np.eye(width, dtype=bool))
    parts.append((np.full(width, len(modes)), np.zeros_like(z), z, -form.energies / 2))
    owners, x, z, coeffs = map(np.concatenate, zip(*parts, strict=True))
    order, (first, labels) = np.argsort(owners, kind="stable"), distinct_strings(x, z)
    terms = PauliSum(width, x[first], z[first], np.bincount(labels, coeffs))
    offsets = np.searchsorted(owners[order], np.arange(len(modes) + 2))
    return Blocks(terms, labels[order], offsets, coeffs[order], kind="commuting")


def _joined(parts: Sequence[Excitations]) -> Excitations:
    return Excitations(*map(np.concatenate, zip(*parts, strict=True)))


def _listed(words: np.ndarray, width: int) -> np.ndarray:
    """Return the up to four set bits of each row, ascending."""
    found, table = incidence(words, width), np.full((len(words), 4), NO_MODE)
    found.sort_indices()
    table[np.arange(4) < np.diff(found.indptr)[:, None]] = found.indices
    return table


def _masks(modes: np.ndarray, width: int) -> np.ndarray:
    """Undo :func:`_listed`."""
    return np.bitwise_xor.reduce(pack_bits(np.eye(width + 1, width, dtype=bool))[modes], axis=1)


def _strings(flipped: np.ndarray, width: int) -> np.ndarray:
    """Return the Jordan-Wigner string of each row's modes, without those modes."""
    below = pack_bits(np.tri(width + 1, width, -1, dtype=bool))
    below[NO_MODE] = 0
    return np.bitwise_xor.reduce(below[flipped], axis=1) & ~_masks(flipped, width)
