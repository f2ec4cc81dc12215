r"""Whether a Pauli sum conserves the numbers of electrons.

The commutator with :math:`\sum_q Z_q` turns one X of a term into Y, or one Y into -X. Its strings
are too many to keep, so each is added to a hashed bucket with a hashed weight. Every bucket cancels
if the commutator vanishes, and distinct strings cancel only by an accident of their weights.
"""

import math
from typing import NamedTuple

import numpy as np

from qiskit_avgdrift.operators.fermions.sectors import Sector
from qiskit_avgdrift.operators.pauli import PauliSum, pack_bits
from qiskit_avgdrift.support.compiled import ONE, ZERO, kernel, lowest_bit

_FEWEST_BUCKETS, _MOST_BUCKETS = 1 << 16, 1 << 22
_ROUNDING = 1e-14


class _Buckets(NamedTuple):
    """The commutator's sums, and the row of the largest term that went into each."""

    sums: np.ndarray
    rows: np.ndarray


def chopping_tolerance(terms: PauliSum) -> float:
    """Return how far coefficients may break a symmetry because small ones were dropped.

    That is 1e-6, well above the usual cut of 1e-8, unless the operator's unit is an odd one: it is
    kept between 1e-8 and 1e-6 of the largest coefficient.
    """
    largest = float(np.abs(terms.coeffs).max(initial=0.0))
    return float(np.clip(1e-6, 1e-8 * largest, 1e-6 * largest))


def conserves(terms: PauliSum, sector: Sector) -> bool:
    """Say whether an operator commutes with each number that the sector fixes.

    Examples:
        >>> from qiskit_avgdrift.hamiltonians import heisenberg, ising
        >>> conserves(heisenberg(4, packed=True), Sector(4, 2))
        True
        >>> conserves(ising(4, packed=True), Sector(4, 2))
        False
    """
    return terms.num_qubits == sector.num_qubits and _offender(terms, sector) is None


def require_conserved(terms: PauliSum, sector: Sector) -> None:
    """Check that an operator commutes with each number that the sector fixes.

    Raises:
        ValueError: If it does not, to within :func:`chopping_tolerance`. The message names a term.
    """
    width = terms.num_qubits
    if width != sector.num_qubits:
        raise ValueError(f"the operator has {width} qubits, but the sector {sector.num_qubits}")
    row = _offender(terms, sector)
    if row is None:
        return
    what, hint = "the number of electrons", "; is it a Jordan-Wigner sum?"
    if not isinstance(sector.electrons, int):
        other = other_spin_order(sector.spin_order)
        total_row = _offender(terms, Sector(width, 0))
        if total_row is not None:
            row = total_row
        else:
            what = f"the number of electrons of each spin with spin_order={sector.spin_order!r}"
            hint = "; it conserves their total, so give electrons as one number"
            if conserves(terms, Sector(width, sector.electrons, other)):
                hint = f"; it does with spin_order={other!r}"
    raise ValueError(
        f"electrons={sector.electrons} cannot apply: the operator does not conserve {what}, "
        f"as its term {describe_term(terms, row)} shows{hint}"
    )


def require_spin_order(terms: PauliSum, order: str, state: str) -> None:
    """Refuse an order under which a state that is given by spin would silently be another."""
    other = other_spin_order(order)

    def fits(name: str) -> bool:
        return conserves(terms, Sector(terms.num_qubits, (0, 0), name))

    if not fits(order) and fits(other):
        raise ValueError(
            f"the Hamiltonian conserves spin only if its qubits are {other}, and not {order}: "
            f"give spin_order={other!r} for {state}"
        )


def other_spin_order(spin_order: str) -> str:
    """Return the spin order that is not the given one."""
    return "blocked" if spin_order == "interleaved" else "interleaved"


def describe_term(terms: PauliSum, row: int) -> str:
    """Write a term briefly, for a message."""
    letters = terms.label(row).split()
    shown = letters if len(letters) <= 10 else [*letters[:4], "...", *letters[-4:]]
    return f"{terms.coeffs[row]:.3g} [{' '.join(shown)}]"


def leak_rate(terms: PauliSum, sector: Sector) -> float:
    """Return a bound on the norm of the part of an operator that changes the sector's numbers.

    By the inequality of Bohr and Favard, that is at most pi / 2 times the norm of the commutator
    with the number. The buckets hold the commutator's coefficients, each at least halved; those at
    the level of rounding count as zero.
    """
    sums = np.abs(_commutator(terms, sector, note_rows=False).sums)
    return math.pi * float(sums[sums > _ROUNDING * np.abs(terms.coeffs).max(initial=0.0)].sum())


def _commutator(terms: PauliSum, sector: Sector, *, note_rows: bool) -> _Buckets:
    first_species = np.zeros((1, terms.num_qubits), bool)
    first_species[0, sector.species[0][0]] = True
    size = int(np.clip(1 << (8 * len(terms)).bit_length(), _FEWEST_BUCKETS, _MOST_BUCKETS))
    buckets = _Buckets(np.zeros(size), np.full(size, -1, np.int64))
    mask = pack_bits(first_species)[0]
    _add_commutator(terms.x, terms.z, terms.coeffs, mask, buckets, note_rows)
    return buckets


def _offender(terms: PauliSum, sector: Sector) -> int | None:
    """Return the row of a term that changes one of the sector's numbers, if there is one."""
    sums = np.abs(_commutator(terms, sector, note_rows=False).sums)
    if sums.max() <= chopping_tolerance(terms):
        return None
    return int(_commutator(terms, sector, note_rows=True).rows[sums.argmax()])


@kernel
def _add_commutator(
    x: np.ndarray,
    z: np.ndarray,
    coeffs: np.ndarray,
    first_species: np.ndarray,
    buckets: _Buckets,
    note_rows: bool,
) -> None:
    mixer, half = np.uint64(0x9E3779B97F4A7C15), np.uint64(32)
    for row in range(len(x)):
        for word in range(x.shape[1]):
            flips = x[row, word]
            while flips:
                bit = ONE << np.uint64(lowest_bit(flips))
                flips ^= bit
                key = mixer if first_species[word] & bit else ZERO
                for other in range(x.shape[1]):
                    key = (key ^ x[row, other]) * mixer
                    key = (key ^ (key >> half)) * mixer
                    key = (key ^ z[row, other] ^ (bit if other == word else ZERO)) * mixer
                    key = (key ^ (key >> half)) * mixer
                slot = np.int64(key >> half) & (len(buckets.sums) - 1)
                weight = 0.5 + np.int64(key & np.uint64(0xFFFFFFFF)) * 2.0**-33
                buckets.sums[slot] += coeffs[row] * (-weight if z[row, word] & bit else weight)
                if note_rows:
                    held = buckets.rows[slot]
                    if held < 0 or abs(coeffs[row]) > abs(coeffs[held]):
                        buckets.rows[slot] = row
