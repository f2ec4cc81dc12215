"""Regions of a system: a few terms to read, and ever larger patches around them to simulate.

A patch stands for the system for as long as its boundary is outside its terms' light cone. That is
tested by disturbing the qubits on the boundary at the start, before any gates of the state. A patch
has those of the gates that lie inside it.
"""

from __future__ import annotations

import math
from collections.abc import Hashable, Iterator
from functools import cached_property

import numpy as np
from scipy.sparse import csr_array

from qiskit_avgdrift.hamiltonians.quench import Quench
from qiskit_avgdrift.operators.fermions.conservation import conserves
from qiskit_avgdrift.operators.fermions.sectors import Sector
from qiskit_avgdrift.operators.pauli import PauliSum, pack_bits
from qiskit_avgdrift.operators.pauli.incidence import incidence
from qiskit_avgdrift.operators.pauli.products import count_bits
from qiskit_avgdrift.operators.states.given import GivenState
from qiskit_avgdrift.simulation.patches import Patch, reference_formula
from qiskit_avgdrift.simulation.subsystems.neighbourhoods import (
    WIDEST_SUBSYSTEM,
    couplings_of,
    ranked_around,
)
from qiskit_avgdrift.synthesis.steps import Run

#: The numbers of qubits that a patch may have.
SIZES = (6, 8, 12, 14, 16, 18, 20, WIDEST_SUBSYSTEM)
#: The boundary is outside the light cone while it moves a value by under this share of its l1 norm.
QUIET_BOUNDARY = 0.02
#: A formula's leading error on some terms lies within so many couplings of them.
NEAR = 2
# Terms within so many qubits of each other share their patches.
_CORE = 4
# A patch says too little if it cuts this share of the couplings of its middle qubits.
_MOST_CUT = 0.25
# The qubits of a tile: enough for a region and its strongest couplings, and cheap in their dozens.
_TILE_QUBITS = 8

#: Runs with their keys, which are slow to find for each patch anew.
KeyedRuns = list[tuple[Run, Hashable]]


class Tiling:
    """Cuts the system of a quench into regions.

    Attributes:
        quench: The quench.
        times: The times, in increasing order, at which regions know their exact values.
        reference: The formula that gives those values under a drive.
        exact_work: About the nanoseconds that they have taken.
    """

    def __init__(self, quench: Quench, times: np.ndarray) -> None:
        self.quench, self.times, self.reference = quench, times, reference_formula(quench)
        self.exact_work = 0.0

    @cached_property
    def keeps_number(self) -> bool:
        """Whether the state is a basis state, whose number of ones the Hamiltonian keeps."""
        quench, sector = self.quench, Sector(self.quench.num_qubits, 0)
        return quench.bits is not None and conserves(quench.hamiltonian.terms, sector)

    @cached_property
    def couplings(self) -> csr_array:
        """How strongly each two qubits are coupled. A gate of the state counts as a radian."""
        terms, state = self.quench.hamiltonian.terms, self.quench.circuit_state
        support = terms.x | terms.z
        # The Zs of a long hop only give a sign, which the qubits that stay still supply.
        is_hop = (count_bits(terms.x) == 2) & (count_bits(support) > _CORE)
        touched = incidence(np.where(is_hop[:, None], terms.x, support), terms.num_qubits)
        couplings = couplings_of(touched, np.abs(terms.coeffs))
        if state is None or not len(state.pairs):
            return couplings
        gates = csr_array((np.ones(len(state.pairs)), tuple(state.pairs.T)), couplings.shape)
        return csr_array(couplings + (gates + gates.T > 0) / abs(self.quench.last_time))

    @cached_property
    def _passages(self) -> csr_array:
        """The couplings, with all that turn by over a radian about alike: a wave passes each."""
        return (self.couplings * abs(self.quench.last_time)).tanh()

    def regions(self, terms: PauliSum, owners: np.ndarray) -> Iterator[Region]:
        """Yield regions that hold each term once, each around the first term that is left.

        An ancilla is in no region's middle. A patch that is too far from it reads a term without
        its letter, and so has the error of the states that the ancilla's values stand for.
        """
        words = terms.x | terms.z
        if self.quench.ancilla is not None:
            others = words & ~pack_bits(np.arange(terms.num_qubits)[None] == self.quench.ancilla)
            words = np.where(others.any(axis=1, keepdims=True), others, words)
        support = incidence(words, terms.num_qubits)
        by_qubit, sizes = csr_array(support.T), np.diff(support.indptr)
        is_left = np.ones(len(terms), bool)
        while is_left.any():
            seed = support[[is_left.argmax()]].indices
            near = ranked_around(self._passages, seed)[: len(seed) + 2 * _CORE - 2]
            near = near[by_qubit[near] @ is_left > 0][: max(_CORE, len(seed))]
            rows, counts = np.unique(by_qubit[near].indices, return_counts=True)
            rows = rows[is_left[rows] & (counts == sizes[rows])]
            core, is_left[rows] = np.unique(support[rows].indices), False
            yield Region(
                self, terms.take(rows), owners[rows], ranked_around(self._passages, core), len(core)
            )


class Region:
    """Some terms of some observables, and ever larger patches around them.

    Args:
        tiling: The system.
        terms: The terms.
        owners: The observable of each term.
        ranked: The qubits of the terms, and then the others in the order that patches take them.
        core: How many of those the terms act on.

    Attributes:
        core: The qubits of the terms.
        observables: The numbers of the observables, in the order of every row of values.
        norms: The l1 norm of each one's terms here.
        sizes: The sizes of the patches.
    """

    def __init__(
        self, tiling: Tiling, terms: PauliSum, owners: np.ndarray, ranked: np.ndarray, core: int
    ) -> None:
        self._tiling, self._terms, self._ranked, self.core = tiling, terms, ranked, ranked[:core]
        self.observables, self._owners = np.unique(owners, return_inverse=True)
        self.norms = np.bincount(self._owners, np.abs(terms.coeffs))
        if tiling.quench.projected:
            # Only the whole system reads long projectors.
            self._owners, self.norms = owners, tiling.quench.norms[0]
            self.observables = np.arange(len(self.norms))
        self.sizes = [size for size in SIZES if core < size < len(ranked)]
        if len(ranked) <= SIZES[-1] or core == len(ranked):
            self.sizes.append(len(ranked))
        self._patches: dict[tuple[int, bool], Patch] = {}
        self._exact: dict[Patch, np.ndarray] = {}
        self._effects: dict[int, tuple[np.ndarray, np.ndarray]] = {}

    def sizes_up_to(self, largest: int) -> list[int]:
        """Return the sizes within a limit, or else the least."""
        return [size for size in self.sizes if size <= largest] or self.sizes[:1]

    def patch(self, size: int, is_disturbed: bool = False) -> Patch:
        """Return the patch of a size, as it is or with its boundary disturbed."""
        # A patch that holds all that can act on its terms has no boundary.
        key = (size, is_disturbed and size < len(self._ranked))
        if key not in self._patches:
            quench, qubits = self._tiling.quench, np.sort(self._ranked[:size])
            state = quench.state
            if size < quench.num_qubits:
                assert quench.circuit_state is not None
                own = quench.circuit_state.on(qubits, self._disturbed(qubits) if key[1] else None)
                state = own if len(own.pairs) else GivenState(own.factors)
            self._patches[key] = Patch(quench, qubits, state, self._terms, self._owners)
        return self._patches[key]

    def _cut(self, qubits: np.ndarray) -> np.ndarray:
        """Return the couplings of a patch's qubits, as rows, to their neighbours outside it."""
        rows = self._tiling.couplings[qubits]
        return rows[:, np.setdiff1d(rows.indices[rows.data > 0], qubits)].toarray()

    def cuts_too_much(self) -> bool:
        """Say whether a patch of the usual size leaves out much of what acts on its middle."""
        whole = self._tiling.couplings[self.core].sum()
        size = min((size for size in self.sizes if size >= SIZES[-3]), default=self.sizes[-1])
        return bool(self._cut(self._ranked[:size])[: len(self.core)].sum() > _MOST_CUT * whole)

    def _disturbed(self, qubits: np.ndarray) -> np.ndarray:
        state = self._tiling.quench.circuit_state
        assert state is not None
        factors, cut = state.factors[qubits], self._cut(qubits)
        cut[np.isin(qubits, self.core)] = 0
        strengths = cut.sum(axis=1)
        is_boundary = strengths >= strengths.max() / 4
        # A wave comes in by the strongest coupling of a qubit outside, however weak that is.
        is_boundary[cut.argmax(axis=0)] = True
        is_boundary &= strengths > 0
        opposite = factors[is_boundary, ::-1].conj() * [-1, 1]
        # A symmetry could hide a flip. But a flip is all that can arrive where a number is kept.
        mixed = 0.45 * factors[is_boundary] + np.exp(0.7j) * math.sqrt(1 - 0.45**2) * opposite
        factors[is_boundary] = opposite if self._tiling.keeps_number else mixed
        return factors

    @cached_property
    def _density(self) -> float:
        size = self.sizes[min(1, len(self.sizes) - 1)]
        patches = {self.patch(size), self.patch(size, True)}
        return max(each.density(self._tiling.reference, self._tiling.times) for each in patches)

    def exact_work(self, patch: Patch) -> float:
        """Return about the nanoseconds that :meth:`exact_values` would take."""
        tiling = self._tiling
        if tiling.quench.hamiltonian.drives:
            return patch.driven_work(tiling.reference, tiling.times, self._density)
        return patch.exact_work(tiling.times)

    def exact_values(self, patch: Patch) -> np.ndarray:
        """Return a patch's exact values, with a row for each time of the tiling."""
        if patch not in self._exact:
            tiling, times = self._tiling, self._tiling.times
            tiling.exact_work += self.exact_work(patch)
            if tiling.quench.hamiltonian.drives:
                self._exact[patch] = patch.driven_values(tiling.reference, times, self._density)
            else:
                self._exact[patch] = patch.exact_values(times)
        return self._exact[patch]

    def gaps(self, patch: Patch, runs: KeyedRuns, at: int) -> np.ndarray:
        """Return, for each run, how far a patch's values are from those of the time at a place."""
        return np.array([patch.values(*each) for each in runs]) - self.exact_values(patch)[at]

    def tile(self, is_disturbed: bool = False) -> Patch:
        """Return the small patch that tiles a causal cone."""
        return self.patch(self.sizes_up_to(_TILE_QUBITS)[-1], is_disturbed)

    def patches(self, at: int, largest: int) -> list[Patch]:
        """Return the distinct patches of :meth:`samples`."""
        return list(dict.fromkeys(self.samples(at, largest)[0]))

    def _effect(self, size: int) -> tuple[np.ndarray, np.ndarray]:
        """Return the most that values have moved by each time: by the disturbance, and alone."""
        if size not in self._effects:
            own, twin = (self.exact_values(self.patch(size, each)) for each in (False, True))
            changes = np.abs([own - twin, own - self.patch(size).start_values])
            zero = np.searchsorted(self._tiling.times, 0)
            for side in (changes[:, zero:], changes[:, :zero][:, ::-1]):
                side[...] = np.maximum.accumulate(side, axis=1)
            self._effects[size] = changes[0], changes[1]
        return self._effects[size]

    def samples(self, at: int, largest: int) -> tuple[list[Patch], np.ndarray, np.ndarray]:
        """Return a patch for a time, a disturbed one and a smaller one.

        Also return how far each value is moved by then: by disturbing the boundary, and by itself.
        """
        sizes, quench = self.sizes_up_to(largest), self._tiling.quench
        for size in [size for size in sizes if size >= self._near] or sizes[-1:]:
            disturbance, moved = (each[at] for each in self._effect(size))
            # A larger patch is worth its time while the disturbance is large beside the error.
            if (
                disturbance <= min(QUIET_BOUNDARY, 2 * quench.error / quench.scale) * self.norms
            ).all():
                break
        own = self.patch(size)
        if (disturbance <= QUIET_BOUNDARY * self.norms).all():
            return [own, self.patch(size, True), own], disturbance, moved
        smaller = sizes[-2:][0]
        return [own, self.patch(smaller, True), self.patch(smaller)], disturbance, moved

    @cached_property
    def _near(self) -> int:
        """The number of qubits within ``NEAR`` couplings of the middle."""
        is_near = np.isin(np.arange(self._tiling.quench.num_qubits), self.core)
        for _ in range(NEAR * (len(self.core) < len(self._ranked))):
            is_near |= self._tiling.couplings @ is_near > 0
        return int(is_near.sum())
