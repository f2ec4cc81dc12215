"""The states from which to look for a ground energy, and the least energy known beforehand."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np
from qiskit.circuit import QuantumCircuit

from qiskit_avgdrift.operators.fermions.integrals import Integrals
from qiskit_avgdrift.operators.fermions.inverse_mapping import NotElectronic, split_electronic
from qiskit_avgdrift.operators.fermions.jordan_wigner import spin_orbital_qubits
from qiskit_avgdrift.operators.fermions.mean_field import MeanField, mean_fields
from qiskit_avgdrift.operators.fermions.sectors import Sector
from qiskit_avgdrift.operators.pauli import PauliSum
from qiskit_avgdrift.operators.states import levels
from qiskit_avgdrift.operators.states.determinant_search import (
    Diagonal,
    label_of,
    with_superexchange,
)
from qiskit_avgdrift.operators.states.given import GivenState, smallest_form
from qiskit_avgdrift.operators.states.levels import (
    Level,
    determinants_of,
    index_of,
    is_small,
    lowest_levels,
)
from qiskit_avgdrift.operators.states.preparation import preparation, slater_preparation

#: The widest start that is not one determinant, since such a state is held as a whole vector.
MAX_ENTANGLED_QUBITS = 22
# The simplest start with this weight is taken. An open shell's determinant, which splits evenly
# between a singlet and a triplet that may be too close to tell apart, must fall short of it.
_GOOD_WEIGHT = 2 / 3
# A sum of determinants is cut at the first weight, and at the second if that start fails.
_SUM_WEIGHT, _LAST_WEIGHT, _MOST_DETERMINANTS = 0.9, 0.995, 1024
_MOST_LEVELS = 4


@dataclass(frozen=True, eq=False)
class Start:
    """A state to start from.

    Attributes:
        name: How results call it.
        state: The state.
        weight: Its share in the lowest state found in its symmetry class, if there is one. In a
            sector too large to take whole, the true share can be far less.
        floor: An estimate of the least energy that it can show. A result below makes it needless.
        prepare: Builds its circuit, where a better one is known than its amplitudes give.
    """

    name: str
    state: GivenState
    weight: float | None = None
    floor: float = -math.inf
    prepare: Callable[[], QuantumCircuit] | None = None

    def circuit(self) -> QuantumCircuit:
        """Return a circuit that prepares the state from all zeros."""
        return self.prepare() if self.prepare else preparation(self.state)


class SectorSearch:
    """What a classical search of bounded size finds in a sector; with None, among all states.

    Each part is worked out when it is first needed. The sum must conserve the sector. With
    ``keeps_spin``, its lowest states have the sector's S_z as their total spin, and so has a start.
    """

    def __init__(self, terms: PauliSum, sector: Sector | None, keeps_spin: bool = False) -> None:
        self._keeps_spin = keeps_spin
        self._terms, self._sector, self._width = terms, sector, terms.num_qubits
        self._spin_order = sector.spin_order if sector else "interleaved"
        has_orbitals = sector is not None and self._width % 2 == 0
        self._first_filled = [sector.hartree_fock_bits()] if sector and has_orbitals else []
        self._is_in_reach = self._width <= levels.MAX_QUBITS and len(terms) <= levels.MAX_TERMS
        self._is_exact = self._is_in_reach and is_small(terms, sector)

    @cached_property
    def ceiling(self) -> float:
        """The least energy of any state found. The ground energy is proved to lie no higher."""
        energies = [level.energy for level in self._levels]
        if not self._is_exact:
            energies += [self._diagonal.energy(self._lowest_determinant)]
            energies += [field.energy for field in self._lowest_fields]
        return min(energies)

    @cached_property
    def starts(self) -> list[Start]:
        """The starts worth trying, the best first."""
        starts = [self._simplest(level) for level in self._levels] or self._plain_starts()
        if self._keeps_spin:
            pure = [each for each in starts if self._has_the_spin(each.state.bits)]
            starts = pure or [self._determinant(self._first_filled[0])]
        if self._levels and self._width <= MAX_ENTANGLED_QUBITS:
            # These are reached only by a result that lies above a state already known.
            closest = self._sum(self._levels[0], _LAST_WEIGHT)
            spares = [replace(closest, floor=self._levels[0].energy)]
            spares += [] if self._is_exact else map(self._slater, self._lowest_fields)
            starts += [each for each in spares if each.name not in {s.name for s in starts}]
        return starts

    def _has_the_spin(self, bits: np.ndarray | None) -> bool:
        """Say whether a start is a sum, or a determinant whose beta electrons are all paired."""
        return bits is None or not (bits[self._qubits[1]] & ~bits[self._qubits[0]]).any()

    def _plain_starts(self) -> list[Start]:
        # Exchange alone favours open shells, so Hartree-Fock leads unless it lies far above.
        near = self._ranking.energy(self._minima[0]) + self._ranking.interaction
        order = [*self._first_filled, self._minima[0]]
        order.sort(key=lambda bits: self._ranking.energy(bits) > near)
        return [self._determinant(bits) for bits in {label_of(b): b for b in order}.values()]

    @property
    def determinant(self) -> np.ndarray:
        """The lowest determinant found, with superexchange."""
        return self._minima[0]

    @cached_property
    def _diagonal(self) -> Diagonal:
        return Diagonal(self._terms)

    @cached_property
    def _lowest_determinant(self) -> np.ndarray:
        return self._diagonal.minima(self._first_filled, self._sector)[0]

    @cached_property
    def _effective(self) -> PauliSum:
        """What ranks determinants. Outside a sector, a flip of two qubits need not be a hop."""
        terms = self._terms
        return with_superexchange(terms, self._lowest_determinant) if self._sector else terms

    @cached_property
    def _ranking(self) -> Diagonal:
        return Diagonal(self._effective)

    @cached_property
    def _minima(self) -> list[np.ndarray]:
        return self._ranking.minima([*self._first_filled, self._lowest_determinant], self._sector)

    @cached_property
    def _levels(self) -> list[Level]:
        if not self._is_in_reach:
            return []
        seeds = []
        if not self._is_exact:
            seeds = [*map(self._rounded, self._lowest_fields), *self._first_filled, *self._minima]
        # Begun from one order of the spins, a selection keeps it, which suits only a determinant.
        ranking = self._effective if self._width > MAX_ENTANGLED_QUBITS else self._terms
        found = lowest_levels(self._terms, self._sector, seeds, ranking)
        # Among degenerate levels, that of Hartree-Fock comes first.
        tied, first = found[0].energy + 1e-9 * self._terms.l1_norm, self._first_filled
        found.sort(key=lambda x: x.energy > tied or x.states[0] not in map(index_of, first))
        return found[: 1 if self._is_exact else _MOST_LEVELS]

    def _simplest(self, level: Level) -> Start:
        """Return the first start with a good share of a level, or else that with the most."""
        tried = []
        for start in self._candidates(level):
            tried.append(start := replace(start, floor=level.floor))
            if (start.weight or 0) >= _GOOD_WEIGHT:
                break
        return max(tried, key=lambda start: start.weight or 0)

    def _candidates(self, level: Level) -> Iterator[Start]:
        yield self._sum(level, 0.0)
        if self._width <= MAX_ENTANGLED_QUBITS:
            for start in map(self._slater, self._fields(self._bits(level.states[0]))):
                overlap = np.vdot(start.state.vector()[level.states], level.amplitudes)
                yield replace(start, weight=float(abs(overlap) ** 2))
            yield self._sum(level, _SUM_WEIGHT)

    def _bits(self, index: int) -> np.ndarray:
        return index >> np.arange(self._width) & 1 == 1

    def _determinant(self, bits: np.ndarray) -> Start:
        is_first = any(np.array_equal(bits, first) for first in self._first_filled)
        kind = "Hartree-Fock," if is_first else "the determinant"
        return Start(f"{kind} {label_of(bits)}", GivenState.from_bits(bits))

    def _sum(self, level: Level, weight: float) -> Start:
        """Return the fewest determinants of a level that hold this share of it."""
        sizes, leader = np.abs(level.amplitudes[:_MOST_DETERMINANTS]), self._bits(level.states[0])
        held = np.cumsum(sizes**2)
        count = min(len(sizes), 1 + int(np.searchsorted(held, weight)))
        is_wide = self._width > MAX_ENTANGLED_QUBITS
        if count == 1 and (not self._keeps_spin or is_wide or self._has_the_spin(leader)):
            return replace(self._determinant(leader), weight=float(held[0]))
        # Determinants that a symmetry relates go in together, so that the sum keeps it.
        kept = np.flatnonzero(sizes >= sizes[count - 1] * (1 - 1e-4))
        if self._keeps_spin:
            # So do those of one configuration of orbitals, which is all that S^2 joins.
            occupied = (level.states[:, None, None] >> self._qubits & 1).sum(axis=1)
            configurations = occupied @ 3 ** np.arange(occupied.shape[1])
            kept = np.flatnonzero(np.isin(configurations, configurations[kept]))
        vector, weight = np.zeros(2**self._width, complex), np.sum(abs(level.amplitudes[kept]) ** 2)
        vector[level.states[kept]] = level.amplitudes[kept] / math.sqrt(weight)
        name = f"a sum of {len(kept)} determinants, led by {label_of(leader)}"
        return Start(name, smallest_form(vector), float(weight))

    @cached_property
    def _integrals(self) -> tuple[Integrals, float] | None:
        """The sum's integrals, and the most that the terms which they leave out can add."""
        if not self._first_filled or self._width > levels.MAX_QUBITS:
            return None
        try:
            integrals, rest = split_electronic(self._terms, self._spin_order)
        except NotElectronic:
            return None
        return integrals, rest.l1_norm

    @property
    def _qubits(self) -> np.ndarray:
        return spin_orbital_qubits(self._width // 2, self._spin_order)

    def _fields(self, guess: np.ndarray) -> list[MeanField]:
        """Return the mean fields with the spins of a determinant; none without integrals."""
        if self._integrals is None:
            return []
        integrals, slack = self._integrals
        found = mean_fields(integrals, guess[self._qubits])
        return [field._replace(energy=field.energy + slack) for field in found]

    @cached_property
    def _lowest_fields(self) -> list[MeanField]:
        return self._fields(self._minima[0])

    def _rounded(self, field: MeanField) -> np.ndarray:
        """Return the determinant of the orbitals that a mean field occupies most."""
        bits = np.zeros(self._width, bool)
        for qubits, occupied in zip(self._qubits, field.occupied, strict=True):
            bits[qubits[np.argsort(-np.sum(occupied**2, axis=1))[: occupied.shape[1]]]] = True
        return bits

    def _slater(self, field: MeanField) -> Start:
        """Return a mean field as a start."""
        counts = [occupied.shape[1] for occupied in field.occupied]
        columns = np.zeros((self._width, sum(counts)))
        columns[self._qubits[0], : counts[0]], columns[self._qubits[1], counts[0] :] = (
            field.occupied
        )
        states = np.bitwise_or.outer(*map(determinants_of, self._qubits, counts)).ravel()
        filled = np.nonzero(states[:, None] >> np.arange(self._width) & 1)[1]
        vector = np.zeros(2**self._width)
        for chunk in np.array_split(np.arange(len(states)), 1 + len(states) // 4096):
            vector[states[chunk]] = np.linalg.det(columns[filled.reshape(len(states), -1)[chunk]])
        name = f"the {'' if field.is_restricted else 'un'}restricted mean field"
        return Start(
            name, smallest_form(vector), None, field.energy, partial(slater_preparation, columns)
        )
