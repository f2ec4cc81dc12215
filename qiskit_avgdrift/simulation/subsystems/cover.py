"""What is simulated for the observables of a quench: the whole system, or which patches."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np

from qiskit_avgdrift.hamiltonians.quench import Quench
from qiskit_avgdrift.operators.bonds import is_local, is_two_local
from qiskit_avgdrift.operators.pauli.gf2 import structure
from qiskit_avgdrift.simulation.patches import MATRIX_WORK, PASS_WORK, Patch
from qiskit_avgdrift.simulation.subsystems.neighbourhoods import ranked_around
from qiskit_avgdrift.simulation.subsystems.regions import SIZES, Region, Tiling

# The nanoseconds of one pass over all patches, times the length of the evolution. A plan takes
# some hundred times that. Rough estimates rank the methods, and fine ones set their steps.
_BUDGET, _ROUGH_BUDGET = 4e7, 1e6
# The whole system is worth more than patches, and much more where no patch could stand in for it.
_WHOLE_WORTH, _ONLY_WHOLE_WORTH, _WHOLE_QUBITS = 3.0, 30.0, 28
# Any start but a basis state is first made as a vector, which on so many qubits takes a gigabyte.
_PREPARED_QUBITS = 24
# Once a qubit has turned so far, a wave has crossed any patch. One value can then have decayed, and
# have a far smaller error than a patch shows, so the whole system is worth the second figure.
_CROSSING_RADIANS, _CROSSED_WORTH = 8.0, 12.0
# Bonds with fields folded in save gates, which smaller patches would lose again to their margins.
_MATRICES_WORTH = 2.0
#: The qubits of the patches of a fine estimate, unless even those take too long.
FINE_QUBITS = SIZES[2]
# The nanoseconds of all exact values. A region has a disturbed patch too, and smaller ones.
_EXACT_WORK, _PATCHES_OF_A_REGION = 1.2e10, 2.6
#: Poor patches can only add to an error that is found another way, and get this share of the work.
POOR_SHARE = 0.1
# The most that one qubit may turn, where patches have more than so many amplitudes.
_MAX_RADIANS, _FEW_AMPLITUDES = 5000, 256
# An exact step needs no simulation for its error. Its values only help to estimate the noise.
_EXACT_RADIANS = 50


class Reach(NamedTuple):
    """The regions to simulate, and the size of the largest patch that can be afforded."""

    regions: tuple[Region, ...]
    largest: int


NOTHING = Reach((), 0)


class Cover:
    """The regions that hold a quench's observables, and how much of each can be afforded.

    Attributes:
        quench: The quench.
        tiling: What cuts its system into regions, which know their exact values at some times.
    """

    def __init__(self, quench: Quench, times: np.ndarray, effort: float = 1.0) -> None:
        self.quench, self.tiling, self._effort = quench, Tiling(quench, times), effort
        self._terms, self._owners = quench.pauli_terms
        self._reaches: dict[tuple[bool, bool], Reach] = {}

    def place(self, time: float) -> int:
        """Return where one of the times stands among them."""
        return int(np.searchsorted(self.tiling.times, time))

    @cached_property
    def whole(self) -> Region:
        """The region of all qubits."""
        width = self.quench.num_qubits
        return Region(self.tiling, self._terms, self._owners, np.arange(width), width)

    @cached_property
    def regions(self) -> list[Region]:
        """Regions that hold each term once; none if patches cannot stand for the system."""
        quench, terms = self.quench, self.quench.hamiltonian.terms
        is_lattice = is_local(terms) or is_two_local(terms)
        if quench.circuit_state is None or quench.projected or not is_lattice:
            return []
        regions = list(self.tiling.regions(self._terms, self._owners))
        fits = all(each.sizes and each.sizes[0] <= SIZES[-1] for each in regions)
        return regions if fits else []

    def start_values(self) -> np.ndarray | None:
        """Return the observables at time zero, as far as small patches show them."""
        if self.is_blind:
            return None
        values = np.zeros(len(self.quench.observables))
        for region in self.reach(False, False).regions:
            values[region.observables] += region.patch(
                region.sizes_up_to(SIZES[2])[-1]
            ).start_values
        return values

    def patch_around(self, qubit: int | None, size: int) -> Patch:
        """Return a patch around a qubit, or else the observables' middle, with nothing to read."""
        if qubit is None:
            read = np.flatnonzero(self._terms.support())
            qubit = read[len(read) // 2]
        state = self.quench.circuit_state
        assert state is not None
        qubits = np.sort(ranked_around(self.tiling.couplings, np.array([qubit]))[:size])
        nothing = np.empty(0, int)
        return Patch(self.quench, qubits, state.on(qubits), self._terms.take(nothing), nothing)

    @cached_property
    def are_patches_poor(self) -> bool:
        """Whether there are none, or one leaves out much of what acts on its middle."""
        return not self.regions or any(each.cuts_too_much() for each in self.regions)

    @property
    def is_whole(self) -> bool:
        """Whether the errors that count are those of the whole system."""
        return self.reach(False, False).regions == (self.whole,)

    @property
    def is_blind(self) -> bool:
        """Whether the system is too large to simulate, and patches miss too much of it."""
        return not self.is_whole and (self.are_patches_poor or not self.sees_anything)

    @property
    def sees_anything(self) -> bool:
        """Whether the system or any patch of it can be simulated."""
        return bool(self.reach(False, False).regions)

    @cached_property
    def is_exact(self) -> bool:
        """Whether all terms commute, so that one step is exact and nothing need be simulated."""
        return structure(self.quench.hamiltonian.terms)[1] is None

    @cached_property
    def _radians(self) -> float:
        """The last time, times the largest l2 norm of the terms on one qubit."""
        return float(self.quench.rates.max()) * abs(self.quench.last_time)

    @property
    def _length(self) -> float:
        """About how the steps grow with the angle of the fastest qubit, and with the precision."""
        precision = max(1.0, 0.01 * self.quench.scale / self.quench.error)
        return max(1.0, self._radians) ** 1.5 * precision**0.2

    @property
    def is_too_long(self) -> bool:
        """Whether all terms commute, and the time is past what is worth simulating for them."""
        return self.is_exact and self._radians > _EXACT_RADIANS

    def require_short_enough(self) -> None:
        """Raise ``ValueError`` if the last time is too long to find any method's error."""
        if self._radians <= _MAX_RADIANS or self.is_exact:
            return
        regions, largest = self._worthwhile(False, False)
        is_whole = regions == (self.whole,)
        patches = (each.patch(each.sizes_up_to(largest)[-1]) for each in regions)
        # A patch of few particles is small, but those that tile the rest of the cone need not be.
        sizes = (each.size if is_whole else 2 ** len(each.qubits) for each in patches)
        if any(size > _FEW_AMPLITUDES for size in sizes):
            raise ValueError(
                f"the time is too long: a qubit turns by {self._radians:,.0f} radians, and on more "
                f"than {_FEW_AMPLITUDES.bit_length() - 1} qubits the limit is {_MAX_RADIANS:,}"
            )

    def reach(self, is_rough: bool, by_matrices: bool) -> Reach:
        """Return what a rough or a fine estimate simulates, with bonds as matrices or not."""
        if (key := (is_rough, by_matrices)) not in self._reaches:
            self._reaches[key] = self.largest_within(
                self._worthwhile(*key), self._affords_exact_values
            )
        return self._reaches[key]

    def largest_within(self, reach: Reach, is_affordable: Callable[[Reach], bool]) -> Reach:
        """Return the largest patches, up to those of a reach, that can be afforded.

        Under drives there is no other way to state an error, so the smallest always can.
        """
        options = list(self._smaller(reach))
        last_resort = options.pop() if options and self.quench.hamiltonian.drives else NOTHING
        return next(filter(is_affordable, options), last_resort)

    def _smaller(self, reach: Reach) -> Iterator[Reach]:
        """Yield a reach, and then ever smaller patches for as long as they say anything."""
        if not reach.regions:
            return
        yield reach
        is_whole = reach.regions == (self.whole,)
        is_only_way = bool(self.quench.hamiltonian.drives) and not is_whole
        if (self.are_patches_poor and not is_only_way) or self.quench.num_qubits <= FINE_QUBITS:
            return
        sizes = [size for size in SIZES[1:] if size < reach.largest]
        if is_whole:
            sizes = [size for size in sizes if size <= FINE_QUBITS]
        yield from (Reach(tuple(self.regions), size) for size in reversed(sizes))
        if self.are_patches_poor and len(reach.regions) > 1:
            # These only add to the whole state's error. The fastest qubits add the most.
            fastest = max(self.regions, key=lambda each: self.quench.rates[each.core].max())
            yield Reach((fastest,), SIZES[1])

    def _affords_exact_values(self, reach: Reach) -> bool:
        """Count their work on the middle region."""
        middle, is_whole = reach.regions[len(reach.regions) // 2], reach.regions == (self.whole,)
        is_driven = bool(self.quench.hamiltonian.drives)
        if is_whole and is_driven:
            # Its steps are found only by simulating it.
            return True
        work = middle.exact_work(middle.patch(middle.sizes_up_to(reach.largest)[-1]))
        work *= 1 if is_whole else _PATCHES_OF_A_REGION * len(reach.regions)
        is_poor = self.are_patches_poor and not (is_whole or is_driven)
        return work <= self._effort * _EXACT_WORK * (POOR_SHARE if is_poor else 1)

    def _worthwhile(self, is_rough: bool, by_matrices: bool) -> Reach:
        """Return the most that a whole plan is expected to afford, before its steps are known."""
        budget = self._effort * (_ROUGH_BUDGET if is_rough else _BUDGET) / self._length
        width, groups = self.quench.num_qubits, len(self.tiling.reference.steps.blocks)

        def work(size: int, amplitudes: Callable[[], float]) -> float:
            each = MATRIX_WORK * 2**size if by_matrices else PASS_WORK * amplitudes()
            return each * groups * size / width

        def affords_whole(worth: float) -> bool:
            return work(width, lambda: self.whole.patch(width).size) <= worth * budget

        def patches(size: int) -> float:
            states = math.comb(size, size // 2) if self.tiling.keeps_number else 2**size
            return len(self.regions) * work(size, lambda: states)

        least, most, worth = SIZES[1] if is_rough else FINE_QUBITS, SIZES[-1], _WHOLE_WORTH
        if self.are_patches_poor:
            least, most = SIZES[3], _WHOLE_QUBITS
            worth = _ONLY_WHOLE_WORTH * (_BUDGET / _ROUGH_BUDGET if is_rough else 1)
        elif self.quench.is_entangled and not is_rough:
            # A patch cuts the state's gates too, and so stands in less well.
            most, worth = _WHOLE_QUBITS, _ONLY_WHOLE_WORTH
        elif len(self.regions) == 1 and self._radians > _CROSSING_RADIANS and not is_rough:
            worth = _CROSSED_WORTH
        if self.quench.bits is None and self.quench.circuit_state is not None:
            most = min(most, _PREPARED_QUBITS)
        if width <= least or (width <= most and affords_whole(worth)):
            return Reach((self.whole,), width)
        budget *= _MATRICES_WORTH if by_matrices and not is_rough else 1
        largest = max(size for size in SIZES if size <= least or patches(size) <= budget)
        return Reach(tuple(self.regions), largest)
