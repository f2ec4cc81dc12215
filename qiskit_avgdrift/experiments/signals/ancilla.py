"""The ancilla's part of a Hadamard test, and running many tests on a sampler."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
from qiskit.circuit import ClassicalRegister, QuantumCircuit, QuantumRegister

from qiskit_avgdrift.experiments.primitives.jobs import sample_in_jobs, split_into_jobs
from qiskit_avgdrift.planning.decomposition import Decomposition
from qiskit_avgdrift.sampling import SamplingLike, Schedule
from qiskit_avgdrift.support.checks import positive_integer
from qiskit_avgdrift.support.progress import progress
from qiskit_avgdrift.synthesis.building import build_circuit
from qiskit_avgdrift.synthesis.control import BOTH_WAYS
from qiskit_avgdrift.synthesis.expected_resources import require_fit
from qiskit_avgdrift.synthesis.steps import Steps

PARTS = ("real", "imag")
# The tiny rotations that Qiskit's optimizer is left to drop move a state by at most this much.
_HARMLESS_DISTANCE = 1e-3


def two_way_evolution(
    steps: Steps, schedule: Schedule, time: float, *, protect: bool = True
) -> QuantumCircuit:
    """Return half of a time forward where a last qubit is 1, and backward where it is 0."""
    steps.require_exact()
    controls = {steps.blocks.terms.num_qubits: BOTH_WAYS}
    spare = (lambda: _HARMLESS_DISTANCE) if protect else None
    # BOTH_WAYS runs the control's 1 backward.
    return build_circuit(steps, schedule, -time / 2, controls, spare)


def around_evolution(
    evolution: QuantumCircuit, part: str, state_prep: QuantumCircuit | None
) -> QuantumCircuit:
    """Return the test of an evolution whose last qubit is the control.

    It measures the overlap of the state that the control's 0 leaves with the one that its 1 does.
    """
    ancilla = evolution.num_qubits - 1
    circuit = QuantumCircuit(QuantumRegister(ancilla + 1, "q"), ClassicalRegister(1, "c"))
    if state_prep is not None:
        circuit.compose(state_prep, range(ancilla), inplace=True)
    circuit.h(ancilla)
    circuit.compose(evolution, inplace=True)
    if part == "imag":
        circuit.sdg(ancilla)
    circuit.h(ancilla)
    circuit.measure(ancilla, 0)
    return circuit


def run_tests(
    circuits: Iterable[QuantumCircuit], count: int, sampler: Any, shots: int, pass_manager: Any
) -> np.ndarray:
    """Return the mean outcome, P(0) - P(1), of each of ``count`` tests, run job by job."""
    if pass_manager is not None:
        circuits = (each for job in split_into_jobs(circuits) for each in pass_manager.run(job))
    means = np.empty(count)
    with progress("Measuring the signal", count) as advance:
        for place, bits in enumerate(sample_in_jobs(sampler, circuits, shots)):
            means[place] = 1 - 2 * bits.slice_bits(0).bitcount().mean()
            advance(1)
    return means


def require_tests_fit(
    decomposition: Decomposition, sampling: SamplingLike, steps: Sequence[int], max_gates: int
) -> None:
    """Raise ``ValueError`` if tests of so many steps each are over the limit together."""
    max_gates, scheduler = positive_integer("max_gates", max_gates), decomposition.scheduler
    if len(steps):
        mean, split = -(-sum(steps) // len(steps)), scheduler.split(sampling)
        require_fit(decomposition.steps, scheduler, mean, split, len(steps), 1, max_gates)
