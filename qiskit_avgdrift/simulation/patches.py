"""Expectation values by simulation, on a patch of the system or on all of it."""

from __future__ import annotations

import itertools
import math
from collections.abc import Hashable, Iterator
from functools import cached_property, lru_cache

import numpy as np

from qiskit_avgdrift.hamiltonians.quench import Quench
from qiskit_avgdrift.operators.blocks import Blocks
from qiskit_avgdrift.operators.flips import flip_groups
from qiskit_avgdrift.operators.pauli import PauliSum, pack_bits, unpack_bits
from qiskit_avgdrift.operators.pauli.products import count_bits
from qiskit_avgdrift.operators.projectors import LETTERS, Projected
from qiskit_avgdrift.operators.states.circuit_states import CircuitState
from qiskit_avgdrift.operators.states.given import GivenState
from qiskit_avgdrift.sampling import Schedule, Scheduler
from qiskit_avgdrift.simulation.statevectors.native import ExactEvolution, NativeEngine
from qiskit_avgdrift.simulation.statevectors.pair_gates import apply_gates, vector_of
from qiskit_avgdrift.simulation.statevectors.register import SparseState
from qiskit_avgdrift.simulation.subsystems.pieces import frozen_means, restricted
from qiskit_avgdrift.support.compiled import kernel, popcount
from qiskit_avgdrift.synthesis.bonds.bond_gates import BondGates, restricted_steps
from qiskit_avgdrift.synthesis.frames.pauli_steps import PauliSteps
from qiskit_avgdrift.synthesis.steps import Run, Steps
from qiskit_avgdrift.synthesis.timing import TimedSteps

#: The share of the error by which the exact values may be off.
EXACT_SHARE = 0.02
#: The most repetitions of a formula that are simulated.
MAX_STEPS = 200_000
TOO_LONG = f"the time is too long for the error: it needs over {MAX_STEPS:,} steps"
#: Nanoseconds for each amplitude: of a pass of the native engine, and of a bond as a matrix.
PASS_WORK, MATRIX_WORK = 0.6, 2.0
#: Nanoseconds of each block of a run, whether or not it acts on the patch.
BLOCK_WORK = 25.0
# Those of a call of the engine, of a run, of a layer of matrices, and of reading an amplitude.
_CALL_WORK, _RUN_WORK, _LAYER_WORK, _READING_WORK = 2e4, 1.5e5, 4e3, 2.0
# Those of cutting blocks down to a patch: once, and for each letter of their terms.
_CUTTING_WORK, _LETTER_WORK = 1e6, 4.0
# Those of finding how long one block of a driven formula acts.
_TIMING_WORK = 300.0
# A patch with more amplitudes keeps the engine of only one method, since each takes memory.
_FEW_AMPLITUDES, _HELD_AMPLITUDES = 1 << 15, 1 << 23


def reference_formula(quench: Quench) -> TimedSteps:
    """Return the formula of fourth order that gives a driven system's exact values."""
    blocks = flip_groups(quench.hamiltonian.terms)
    scheduler = Scheduler(np.ones(len(blocks)))
    return TimedSteps(
        quench.hamiltonian, PauliSteps(blocks), scheduler, scheduler.split("trotter4")
    )


class _Evolution:
    """What some steps do to the qubits of a patch, while the others stay as they start."""

    def __init__(self, steps: Steps, patch: Patch) -> None:
        quench, blocks, width = patch.quench, steps.blocks, len(patch.qubits)
        self._numbers = np.arange(len(blocks))
        if width < quench.num_qubits:
            blocks, groups = restricted(blocks, patch.qubits, patch.frozen, False)
            self._numbers = np.full(len(self._numbers), -1)
            self._numbers[groups] = np.arange(len(groups))
            steps = restricted_steps(steps, blocks)
        by_matrices = steps.needs_matrices and width > 1
        self._gates = [BondGates.of(blocks[k]) for k in range(len(blocks) * by_matrices)]
        self.size = 2**width
        if len(blocks) and not by_matrices:
            self._engine = NativeEngine(steps)
            self._register = self._engine.register(patch.start.indices)
            self.size = self._register.size

    @property
    def acts_on_patch(self) -> np.ndarray:
        """Whether each block acts on the patch."""
        return self._numbers >= 0

    def _own(self, schedule: Schedule) -> Schedule:
        groups = self._numbers[schedule.groups]
        return Schedule(groups[groups >= 0], schedule.fractions[groups >= 0])

    def work(self, schedule: Schedule) -> float:
        """Return about the nanoseconds that a schedule would take."""
        if not len((own := self._own(schedule)).groups):
            return 0.0
        if self._gates:
            return self._matrix_work(own)
        return float(self._register.work[self._engine.batch([own], 1.0).generators].sum())

    def _matrix_work(self, own: Schedule) -> float:
        sizes = np.array([len(each.pairs) for each in self._gates])
        return float((_LAYER_WORK + MATRIX_WORK * self.size * sizes[own.groups]).sum())

    def __call__(self, state: SparseState, schedule: Schedule) -> tuple[SparseState, float]:
        """Return the evolved state, and its :meth:`work`."""
        if not len((own := self._own(schedule)).groups):
            return state, 0.0
        if self._gates:
            vector = state.vector(self.size).copy()
            # A formula repeats a few durations.
            matrices = [lru_cache(each.matrices) for each in self._gates]
            for group, duration in zip(*(each.tolist() for each in own), strict=True):
                apply_gates(vector, self._gates[group].pairs, matrices[group](duration))
            return SparseState(np.arange(self.size), vector), self._matrix_work(own)
        register, batch = self._register, self._engine.batch([own], 1.0)
        register.run(batch, register.pack(state), end := register.zeros())
        return register.unpack(end), float(register.work[batch.generators].sum())


class Patch:
    """Some qubits in some state, and the terms of the observables that are read from them.

    Args:
        quench: The quench. Its state holds the other qubits still.
        qubits: The qubits, in increasing order.
        state: Their state.
        terms: The terms, which act on no other qubit.
        owners: The observable of each term, numbered from zero. A patch of all qubits also reads
            the quench's long projectors, and numbers the observables as it does.

    Attributes:
        work: About the nanoseconds that its runs have taken.
    """

    def __init__(
        self,
        quench: Quench,
        qubits: np.ndarray,
        state: GivenState | CircuitState,
        terms: PauliSum,
        owners: np.ndarray,
    ) -> None:
        self.quench, self.qubits, self._state, self.work = quench, qubits, state, 0.0
        x, z = (pack_bits(unpack_bits(b, terms.num_qubits)[:, qubits]) for b in (terms.x, terms.z))
        order = np.argsort(x[:, 0], kind="stable")
        self._x, self._z = x[order, 0].astype(np.int64), z[order, 0].astype(np.int64)
        self._coeffs, self._owners = (terms.coeffs * 1j ** count_bits(x & z))[order], owners[order]
        self._evolutions: dict[Steps, _Evolution] = {}
        self._values: dict[Hashable, np.ndarray] = {}
        self._targets: dict[CircuitState, np.ndarray] = {}

    @cached_property
    def start(self) -> SparseState:
        """The state at time zero."""
        if isinstance(self._state, CircuitState) or (bits := self._state.bits) is None:
            return SparseState.of(vector_of(self._state))
        return SparseState(np.array([bits @ (1 << np.arange(len(bits)))]), np.ones(1, complex))

    @cached_property
    def start_values(self) -> np.ndarray:
        """This patch's share of each observable at time zero."""
        return self._measured(self.start)

    def evolution(self, steps: Steps) -> _Evolution:
        """Return what evolves this patch under some steps."""
        if steps not in self._evolutions:
            kept = {
                key: own for key, own in self._evolutions.items() if own.size <= _FEW_AMPLITUDES
            }
            self._evolutions = kept | {steps: _Evolution(steps, self)}
            letters = len(steps.blocks.members) * self.quench.num_qubits
            self.work += _CUTTING_WORK + _LETTER_WORK * letters
        return self._evolutions[steps]

    def end(self, run: Run) -> SparseState:
        """Return the state after a run."""
        state, work = self.evolution(run.steps)(self.start, run.schedule)
        self.work += work + self._work_around(run)
        return state

    def work_of(self, run: Run) -> float:
        """Return about the nanoseconds that :meth:`values` would take."""
        return self.evolution(run.steps).work(run.schedule) + self._work_around(run)

    def _work_around(self, run: Run) -> float:
        reading = self._reading_work(self.evolution(run.steps).size)
        return _RUN_WORK + BLOCK_WORK * len(run.schedule.groups) + reading

    def _reading_work(self, size: int) -> float:
        return _READING_WORK * size * (len(self._x) + 4)

    def exact_work(self, times: np.ndarray) -> float:
        """Return about the nanoseconds that :meth:`exact_values` would take."""
        if (exact := self._exact) is None:
            return 0.0
        register = exact.register(self.start.indices)
        product = _CALL_WORK + register.work.sum() + register.size * (1 + len(times) / 8)
        reading = len(times) * self._reading_work(register.size)
        return _CUTTING_WORK + float(exact.products(np.abs(times).max()) * product) + reading

    def values(self, run: Run, key: Hashable | None = None) -> np.ndarray:
        """Return this patch's share of each observable after a run, whose key may be given."""
        # Multi-product formulas share many of their runs.
        if (key := key or run.key) not in self._values:
            self._values[key] = self._measured(self.end(run))
        return self._values[key]

    def _measured(self, state: SparseState) -> np.ndarray:
        means, products = np.empty(len(self._x), complex), np.empty(len(state.indices), complex)
        _string_means(state.indices, state.amplitudes, self._x, self._z, products, means)
        projected = self.quench.projected or {}
        count = len(self.quench.observables) if projected else 0
        values = np.bincount(self._owners, (means * self._coeffs).real, count).astype(float)
        for number, each in projected.items():
            values[number] += self._mean_of_projectors(each, state)
        return values

    def _mean_of_projectors(self, projected: Projected, state: SparseState) -> float:
        if projected.state is not None:
            if projected.state not in self._targets:
                self._targets[projected.state] = vector_of(projected.state)
            return (
                abs(np.vdot(self._targets[projected.state][state.indices], state.amplitudes)) ** 2
            )
        total, size = 0.0, 2 ** len(self.qubits)
        for letters, coeff in zip(projected.letters, projected.coeffs, strict=True):
            # Diagonal letters only weigh the amplitudes that there are.
            is_diagonal, weighed = LETTERS[letters, 0, 1] == 0, state.amplitudes
            for qubit in np.flatnonzero(is_diagonal & (letters > 0)):
                weighed = weighed * LETTERS[letters[qubit]].diagonal()[state.indices >> qubit & 1]
            if not is_diagonal.all():
                image = state._replace(amplitudes=weighed).vector(size)
                for qubit in np.flatnonzero(~is_diagonal):
                    image = LETTERS[letters[qubit]] @ image.reshape(-1, 2, 1 << qubit)
                weighed = image.ravel()[state.indices]
            total += coeff * np.vdot(state.amplitudes, weighed).real
        return total

    @property
    def _terms(self) -> PauliSum:
        """What is left here of the Hamiltonian's terms."""
        terms = self.quench.hamiltonian.terms
        if len(self.qubits) == terms.num_qubits:
            return terms
        return restricted(Blocks.of_all(terms), self.qubits, self.frozen, False)[0].terms

    def fingerprint(self) -> tuple[bytes, ...]:
        """Return what is equal for patches with the same terms, state and strings to read."""
        arrays = (*self._state.arrays(), self._x, self._z)
        return self._terms.fingerprint(), *(each.tobytes() for each in arrays)

    @cached_property
    def _exact(self) -> ExactEvolution | None:
        """The evolution under the Hamiltonian's terms, if any act here."""
        terms = self._terms
        return ExactEvolution(terms, 0.0) if terms.l1_norm else None

    @property
    def frozen(self) -> np.ndarray:
        """The means of the letters on the qubits that stay as they start."""
        return frozen_means(self.quench.circuit_state, self.quench.num_qubits)

    @property
    def size(self) -> int:
        """The number of amplitudes that the Hamiltonian can reach."""
        return 1 if self._exact is None else self._exact.register(self.start.indices).size

    def exact_end(self, time: float) -> SparseState:
        """Return the state at a time, under a constant Hamiltonian."""
        if self._exact is None:
            return self.start
        least = 0.1 * EXACT_SHARE * self.quench.error / self.quench.scale
        return next(iter(self._exact.evolve_all(self.start, np.array([time]), least)))

    def exact_values(self, times: np.ndarray) -> np.ndarray:
        """Return a row of :meth:`values` for each time, under a constant Hamiltonian."""
        quench, state, now, rows = self.quench, self.start, 0.0, []
        if (exact := self._exact) is None:
            return np.tile(self.start_values, (len(times), 1))
        if exact.products(np.abs(times).max()) > 10 * MAX_STEPS:
            raise ValueError(TOO_LONG)
        # Later states start from earlier ones, so that few are held at once.
        parts = np.array_split(times, -(-len(times) // max(1, _HELD_AMPLITUDES // self.size)))
        least = 0.1 * EXACT_SHARE * quench.error / quench.scale / len(parts)
        for part in parts:
            for end in exact.evolve_all(state, part - now, least):
                rows.append(self._measured(end))
            state, now = end, part[-1]
        del self._exact
        return np.array(rows)

    def driven_values(self, reference: TimedSteps, times: np.ndarray, density: float) -> np.ndarray:
        """Do what :meth:`exact_values` does, by a formula with steps of a density that will do."""
        states = self._states(reference, times, density)
        found = {time: self._measured(state) for time, state in states}
        return np.array([found[time] for time in times.tolist()])

    def driven_work(self, reference: TimedSteps, times: np.ndarray, density: float) -> float:
        """Return about the nanoseconds that :meth:`driven_values` would take."""
        evolve = self.evolution(reference.steps)
        step = reference.only(evolve.acts_on_patch).between(0.0, self.quench.last_time, 1)
        steps = density * np.ptp(self.quench.hamiltonian.progress(np.append(times, 0))) + len(times)
        each = evolve.work(step) + _TIMING_WORK * len(step.groups)
        return steps * each + len(times) * (_RUN_WORK + self._reading_work(evolve.size))

    def density(self, reference: TimedSteps, times: np.ndarray) -> float:
        """Return how many steps of the reference a unit of progress needs, found by doubling them.

        Raises:
            ValueError: If they are too many to simulate.
        """
        quench, ends = self.quench, np.array([min(0, times.min()), max(0, times.max())])
        span = float(np.abs(quench.hamiltonian.progress(np.append(ends, 0)) @ [-1, 1, 0]))
        # Halving the steps leaves a sixteenth of the error, or a quarter where a drive has kinks.
        count, allowed = 2.0, 4 * EXACT_SHARE * quench.error / quench.scale
        while count <= MAX_STEPS:
            both = (self._states(reference, ends, count / span, split) for split in (1, 2))
            distance = max(
                np.linalg.norm(coarse.amplitudes - fine.amplitudes)
                for (_, coarse), (_, fine) in zip(*both, strict=True)
            )
            if distance <= allowed:
                return 2 * count / span
            count = math.ceil(count * np.clip(1.1 * (distance / allowed) ** 0.25, 1.3, 8))
        raise ValueError(TOO_LONG)

    def _states(
        self, reference: TimedSteps, times: np.ndarray, density: float, split: int = 1
    ) -> Iterator[tuple[float, SparseState]]:
        """Yield the state at each time, and at each jump of a drive on the way."""
        hamiltonian, evolve = self.quench.hamiltonian, self.evolution(reference.steps)
        stops = np.union1d(times, hamiltonian.jumps)
        reference = reference.only(evolve.acts_on_patch)
        for side in (stops[stops > 0], stops[stops < 0][::-1]):
            state, edges = self.start, np.append(0.0, side)
            counts = np.ceil(density * np.abs(np.diff(hamiltonian.progress(edges))) - 1e-9)
            for (start, end), count in zip(itertools.pairwise(edges.tolist()), counts, strict=True):
                state, _ = evolve(state, reference.between(start, end, split * max(1, int(count))))
                yield end, state


@kernel
def _string_means(
    indices: np.ndarray,
    amplitudes: np.ndarray,
    x: np.ndarray,
    z: np.ndarray,
    products: np.ndarray,
    means: np.ndarray,
) -> None:
    """Find the mean of each ``X^x Z^z``. Those with one ``x`` come in a row, and share a pass."""
    size = len(indices)
    for term in range(len(x)):
        for at in range(size if term == 0 or x[term] != x[term - 1] else 0):
            wanted, low, high = indices[at] ^ x[term], 0, size - 1
            if x[term] == 0 or indices[high] == high:
                low = high = min(at ^ x[term], high)
            while low < high:
                middle = (low + high) >> 1
                low, high = (middle + 1, high) if indices[middle] < wanted else (low, middle)
            products[at] = amplitudes[low].conjugate() * amplitudes[at] * (indices[low] == wanted)
        total = 0j
        for at in range(size):
            total += products[at] * (1.0 - 2.0 * (popcount(np.uint64(indices[at] & z[term])) & 1))
        means[term] = total
