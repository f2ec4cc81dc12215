"""The ancilla's part of a Hadamard test, and running many tests on a sampler."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from qiskit.circuit import ClassicalRegister, QuantumCircuit, QuantumRegister
from qiskit.primitives.containers.sampler_pub import SamplerPub

from qiskit_avgdrift.experiments.experiment import Experiment
from qiskit_avgdrift.experiments.primitives.jobs import split_into_jobs
from qiskit_avgdrift.experiments.primitives.outcomes import Outcome
from qiskit_avgdrift.planning.decomposition import Decomposition
from qiskit_avgdrift.sampling import SamplingLike, Schedule
from qiskit_avgdrift.support.checks import positive_integer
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


def pubs_of_tests(
    circuits: Iterable[QuantumCircuit], shots: int, pass_manager: Any
) -> Iterator[SamplerPub]:
    """Yield a PUB of each test. A pass manager, if there is one, gets a job's circuits at once."""
    if pass_manager is not None:
        circuits = (each for job in split_into_jobs(circuits) for each in pass_manager.run(job))
    return (SamplerPub(circuit, None, shots) for circuit in circuits)


def mean_outcomes(outcomes: Sequence[Outcome]) -> np.ndarray:
    """Return P(0) - P(1) of each test."""
    return np.array([1 - 2 * each.bits.slice_bits(0).bitcount().mean() for each in outcomes])


def run_tests(
    circuits: Iterable[QuantumCircuit], count: int, shots: int, sampler: Any, pass_manager: Any
) -> np.ndarray:
    """Return the mean outcomes of so many tests, which are built as they are sent."""
    return _SentOnce(circuits, count, shots, pass_manager).run(sampler)


@dataclass
class _SentOnce(Experiment[np.ndarray]):
    """The tests of one call of :func:`run_tests`, which uses up their circuits."""

    circuits: Iterable[QuantumCircuit]
    count: int
    shots: int
    pass_manager: Any

    # Their results never leave the call that runs them.
    _digest = "hadamard"

    def _pubs(self) -> Iterator[SamplerPub]:
        return pubs_of_tests(self.circuits, self.shots, self.pass_manager)

    @property
    def _num_pubs(self) -> int:
        return self.count

    def _answer(self, outcomes: Sequence[Outcome]) -> np.ndarray:
        return mean_outcomes(outcomes)

    def summary(self) -> dict[str, int]:
        """Return the circuits, and the shots of them all."""
        return {"circuits": self.count, "shots": self.count * self.shots}


def require_tests_fit(
    decomposition: Decomposition, sampling: SamplingLike, steps: Sequence[int], max_gates: int
) -> None:
    """Raise ``ValueError`` if tests of so many steps each are over the limit together."""
    max_gates, scheduler = positive_integer("max_gates", max_gates), decomposition.scheduler
    if len(steps):
        mean, split = -(-sum(steps) // len(steps)), scheduler.split(sampling)
        require_fit(decomposition.steps, scheduler, mean, split, len(steps), 1, max_gates)
