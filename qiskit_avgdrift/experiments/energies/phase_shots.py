"""The outcomes of the phase protocol's circuits, from the native engine or from a sampler.

Every shot has a circuit of its own, with its own time, angle and samples.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import Any

import numpy as np
from qiskit.circuit import QuantumCircuit

from qiskit_avgdrift.experiments.energies.outcomes import warn_of_wait
from qiskit_avgdrift.experiments.energies.phase_design import PhaseDesign
from qiskit_avgdrift.experiments.signals.ancilla import (
    around_evolution,
    require_tests_fit,
    run_tests,
    two_way_evolution,
)
from qiskit_avgdrift.operators.blocks import Blocks, ranks_within
from qiskit_avgdrift.simulation.overlaps import Branches
from qiskit_avgdrift.simulation.statevectors.kernel import Batch
from qiskit_avgdrift.simulation.statevectors.kernel_groups import Passes
from qiskit_avgdrift.simulation.statevectors.register import Register, SparseState
from qiskit_avgdrift.support.checks import require_memory
from qiskit_avgdrift.support.executors import available_threads, thread_map
from qiskit_avgdrift.support.progress import progress
from qiskit_avgdrift.synthesis.rotations.gradient import phase_by_gradient

_TERMS_AT_ONCE = 1 << 17
# With its adders and their erasure, a step has about so many times the gates.
_ADDER_GATES = 3


class NativeShots:
    """Samples each shot from the exact outcome of its circuit, with the rounding of its angles."""

    def __init__(self, design: PhaseDesign, start: SparseState) -> None:
        self._design, self._steps, self._split = design, design.decomposition.steps, design.split
        self._gradient, width = design.repetition.gradient, design.decomposition.num_qubits
        self._generators = applied = self._steps.generators
        self._is_random = len(self._split.tail) > 1 or self._gradient is not None
        if self._gradient is not None:
            count = len(applied.members)
            applied = Blocks(applied.terms, applied.members, np.arange(count + 1), np.ones(count))
        self._register = Register(Passes.of(applied), start.indices, width)
        require_memory(128 * self._register.size * available_threads(), "simulating the circuits")
        self._start, self._coeffs = start, self._generators.coeffs
        batch, rounds = self._batches(1, np.random.default_rng(0))[0], design.rounds
        self._at_once = max(1, _TERMS_AT_ONCE // (1 + batch.times.size))
        time = rounds.total_time if self._is_random else 4 * rounds.max_time
        warn_of_wait(1e-9 * time / design.step * self._register.work[batch.generators].sum())

    def _batches(self, count: int, rng: np.random.Generator) -> list[Batch]:
        """Sample some repetitions, and return them backward and forward."""
        schedule = self._design.decomposition.scheduler.draw(count, self._split, rng).merged()
        batches, luck, blocks = [], None, self._steps.blocks
        for time in (-count * self._design.step, count * self._design.step):
            groups, times, phase = self._steps.pulses(schedule, time)
            if self._gradient is not None:
                sizes = self._generators.sizes[groups]
                groups = np.repeat(self._generators.offsets[groups], sizes) + ranks_within(sizes)
                luck = rng.random(len(groups)) if luck is None else luck
                angles = 2 * np.repeat(times, sizes) * self._coeffs[groups]
                times = self._gradient.multiples(angles, luck) * self._gradient.spacing / 2
            weights = np.exp([1j * (phase - time * blocks.constant_of(*schedule))])
            batches.append(Batch(groups[None], times[None], weights, is_linear=False))
        return batches

    def signal(self, multiples: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """Return the overlaps of the two branches along one circuit, at increasing multiples."""
        branches, found = Branches(self._register, self._start), []
        for left in np.diff(multiples * self._design.repeats, prepend=0).tolist():
            for done in range(0, left, self._at_once):
                branches.evolve(self._batches(min(self._at_once, left - done), rng))
            found.append(branches.overlap())
        return np.array(found)

    def __call__(
        self, multiples: np.ndarray, angles: np.ndarray, rng: np.random.Generator
    ) -> np.ndarray:
        """Return each shot's outcome, 1 or -1. The multiples must not decrease."""
        runs = np.split(multiples, len(multiples) if self._is_random else 1)
        with progress("Simulating the circuits", len(runs)) as advance:

            def run(job: tuple[np.ndarray, np.random.Generator]) -> np.ndarray:
                values = self.signal(*job)
                advance(1)
                return values

            values = np.concatenate(thread_map(run, zip(runs, rng.spawn(len(runs)), strict=True)))
        means = (values * np.exp(1j * angles)).real
        return np.where(rng.uniform(-1, 1, len(means)) < means, 1.0, -1.0)


def shot_circuit(
    design: PhaseDesign, multiple: int, angle: float, prep: QuantumCircuit, rng: np.random.Generator
) -> QuantumCircuit:
    """Build the test whose first bit is the real part of the signal times ``exp(1j * angle)``."""
    groups, gradient = design.decomposition, design.repetition.gradient
    schedule = groups.scheduler.draw(multiple * design.repeats, design.split, rng)
    time = multiple * design.interval
    evolution = two_way_evolution(groups.steps, schedule.merged(), time, protect=gradient is None)
    evolution.p(angle, groups.num_qubits)
    test = around_evolution(evolution, "real", None)
    test = test if gradient is None else phase_by_gradient(test, gradient, rng)
    return test.compose(prep, range(groups.num_qubits), front=True)


def require_shots_fit(design: PhaseDesign, total_time: float, shots: int, max_gates: int) -> None:
    """Raise ``UnsuitableMethod`` if the circuits of some shots are over a limit together."""
    mean = math.ceil(total_time / shots / (2 * design.step))
    share = 1 if design.repetition.gradient is None else _ADDER_GATES
    require_tests_fit(design.decomposition, design.sampling, [share * mean] * shots, max_gates)


class SamplerShots:
    """Builds each shot's circuit and runs it on a ``SamplerV2``, all within one limit on gates.

    Attributes:
        gates_left: What the circuits so far have left of that limit.

    Raises:
        UnsuitableMethod: If they are expected to be over it.
    """

    def __init__(
        self,
        design: PhaseDesign,
        prep: QuantumCircuit,
        sampler: Any,
        pass_manager: Any,
        max_gates: int,
    ) -> None:
        self._design, self._prep, self.gates_left = design, prep, max_gates
        self._sampler, self._pass_manager, rounds = sampler, pass_manager, design.rounds
        require_shots_fit(design, rounds.total_time, rounds.total_shots, max_gates)

    def __call__(
        self, multiples: np.ndarray, angles: np.ndarray, rng: np.random.Generator
    ) -> np.ndarray:
        """Return each shot's outcome, 1 or -1."""

        def circuits() -> Iterator[QuantumCircuit]:
            for multiple, angle in zip(multiples.tolist(), angles.tolist(), strict=True):
                circuit = shot_circuit(self._design, multiple, angle, self._prep, rng)
                self.gates_left -= len(circuit)
                yield circuit

        return run_tests(circuits(), len(angles), 1, self._sampler, self._pass_manager)
