"""Hadamard tests, and the signal that they measure on any sampler."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from qiskit.circuit import QuantumCircuit

from qiskit_avgdrift.experiments.primitives.outcomes import require_scatter
from qiskit_avgdrift.experiments.primitives.seeds import reseeded
from qiskit_avgdrift.experiments.signals.ancilla import (
    PARTS,
    around_evolution,
    require_tests_fit,
    run_tests,
)
from qiskit_avgdrift.experiments.user_warnings import warn_user
from qiskit_avgdrift.operators.states.given import NoSingleState, as_state
from qiskit_avgdrift.planning.decomposition import Decomposition
from qiskit_avgdrift.sampling import SamplingLike
from qiskit_avgdrift.support.checks import Seed, finite_number, generator, one_of, positive_integer
from qiskit_avgdrift.support.former_names import former_keyword
from qiskit_avgdrift.support.progress import shows_progress
from qiskit_avgdrift.synthesis.building import Time
from qiskit_avgdrift.synthesis.expected_resources import MAX_GATES

_DEFAULT_SIGNAL_ERROR = 1e-2


@shows_progress("Building the test")
def hadamard_test(
    decomposition: Decomposition,
    time: Time,
    num_steps: int,
    part: str = "real",
    state_prep: QuantumCircuit | None = None,
    seed: Seed = None,
    *,
    sampling: SamplingLike = "iid",
    max_gates: int = MAX_GATES,
) -> QuantumCircuit:
    r"""Return a Hadamard test for the real or imaginary part of :math:`\langle e^{-iHt} \rangle`.

    That part is P(0) - P(1), averaged over samples. The ancilla is the last qubit. It controls only
    the rotations, so each Rz layer becomes two, and it carries the phase of the constant.

    Args:
        decomposition: The Hamiltonian's groups.
        time: The time, a number or a parameter.
        num_steps: The number of qDRIFT samples or Trotter steps.
        part: ``"real"`` or ``"imag"``.
        state_prep: A circuit that prepares the state from all zeros.
        seed: Fixes the random circuits.
        sampling: How the groups are applied; see :meth:`Decomposition.circuit`.
        max_gates: The limit on the circuit's gates.

    Raises:
        ValueError: If ``state_prep`` has another width or classical bits, or as
            :meth:`Decomposition.circuit` does.

    Examples:
        >>> from qiskit.quantum_info import SparsePauliOp
        >>> groups = Decomposition.from_groups([SparsePauliOp("ZZ"), SparsePauliOp("XI")])
        >>> circuit = hadamard_test(groups, 0.5, 10, seed=1)
        >>> circuit.num_qubits, circuit.num_clbits
        (3, 1)
    """
    one_of("part", part, PARTS)
    _check_preparation(state_prep, decomposition.num_qubits)
    controls = {decomposition.num_qubits: 1}
    evolution = decomposition.circuit(
        time, num_steps, seed, sampling=sampling, controls=controls, max_gates=max_gates
    )
    return around_evolution(evolution, part, state_prep)


def _check_preparation(state_prep: QuantumCircuit | None, num_qubits: int) -> None:
    if state_prep is not None and (state_prep.num_qubits != num_qubits or state_prep.num_clbits):
        raise ValueError(f"state_prep must have {num_qubits} qubits and no classical bits")


@dataclass(frozen=True)
class Signal:
    """The result of :func:`estimate_signal`: ``<exp(-iHt)>`` as measured at several times.

    Attributes:
        times: The times.
        values: The complex signal at each.
        real_stderr: The standard error of the real part, from shots and samples together. It leaves
            out the bias of a finite number of steps, and a device's noise.
        imag_stderr: The same for the imaginary part.
        num_steps: The steps used at each time.
        shots: The shots taken in all.
    """

    times: np.ndarray
    values: np.ndarray
    real_stderr: np.ndarray
    imag_stderr: np.ndarray
    num_steps: np.ndarray
    shots: int

    @classmethod
    def from_means(
        cls, times: np.ndarray, means: np.ndarray, num_steps: np.ndarray, shots: int
    ) -> Signal:
        """Average the outcomes ``means[time, part, circuit]`` of ``shots`` shots each."""
        circuits = means.shape[2]
        values, total = means.mean(axis=2), circuits * shots
        # A few circuits can agree by luck, but the error is never below that of the shots.
        variances = (1 - values**2 + 1 / total) / total
        if circuits > 1:
            variances = np.maximum(variances, means.var(axis=2, ddof=1) / circuits)
        real, imag = np.sqrt(variances).T
        return cls(times, values @ [1, 1j], real, imag, num_steps, means.size * shots)

    def summary(self) -> dict[str, Any]:
        """Return the figures by name, as data that JSON can hold. Values come in two parts."""
        figures = {"real": self.values.real, "imag": self.values.imag, **vars(self)}
        del figures["values"]
        return {name: np.asarray(each).tolist() for name, each in figures.items()}


@former_keyword("num_draws", "circuits")
@shows_progress("Estimating the signal")
def estimate_signal(
    decomposition: Decomposition,
    times: Sequence[float] | np.ndarray,
    sampler: Any,
    *,
    num_steps: int | None = None,
    signal_error: float | None = None,
    state_prep: QuantumCircuit | None = None,
    circuits: int = 16,
    shots: int = 256,
    sampling: SamplingLike = "iid",
    pass_manager: Any = None,
    seed: Seed = None,
    max_gates: int = MAX_GATES,
) -> Signal:
    r"""Measure :math:`g(t) = \langle\psi| e^{-iHt} |\psi\rangle` by Hadamard tests.

    The groups are adapted to the state by :meth:`Decomposition.for_state`, so ``signal_error``
    applies to that state. Circuits are built and sent one job at a time.

    Args:
        decomposition: The Hamiltonian's groups.
        times: The times.
        sampler: Any ``SamplerV2``. If it has a seed, each circuit gets its own from that.
        num_steps: The steps at every time.
        signal_error: Or a target that sets them at each; 0.01 if neither is given.
        state_prep: A circuit that prepares the state; all zeros without one.
        circuits: The random circuits for each time and part, at least 2. ``num_draws`` is an alias.
        shots: The shots of each circuit.
        sampling: How the groups are applied; see :meth:`Decomposition.circuit`.
        pass_manager: Turns the circuits into a backend's, where the sampler needs that.
        seed: Fixes the random circuits.
        max_gates: The limit on the gates of all circuits together.

    Raises:
        ValueError: If an argument is invalid, the state lies outside the decomposition's sector, or
            the circuits would be over the limit.

    Examples:
        >>> from qiskit.primitives import StatevectorSampler
        >>> from qiskit.quantum_info import SparsePauliOp
        >>> groups = Decomposition.from_groups([SparsePauliOp("Z")])
        >>> estimate_signal(groups, [np.pi], StatevectorSampler(), circuits=2).values.real
        array([-1.])
    """
    times = np.array([finite_number("each time", time) for time in np.ravel(times)])
    if num_steps is not None and signal_error is not None:
        raise ValueError("give only one of num_steps and signal_error")
    tests = Tests(decomposition, state_prep, sampling, shots)
    if num_steps is None:
        target = _DEFAULT_SIGNAL_ERROR if signal_error is None else signal_error
        series = tests.series(times, target, circuits)
    else:
        steps = [positive_integer("num_steps", num_steps)] * len(times)
        series = Series(times, steps, _checked_circuits(circuits))
    return tests.measure([series], sampler, pass_manager, seed, max_gates)[0]


class Series(NamedTuple):
    """Times to measure at, the steps at each, and the circuits for each time and part."""

    times: np.ndarray
    steps: list[int]
    circuits: int


def _checked_circuits(circuits: int) -> int:
    return require_scatter(positive_integer("circuits", circuits), "circuits (num_draws)")


class Tests:
    """Independently sampled tests of one state, which are held to one limit on their gates.

    Attributes:
        decomposition: The groups, centred on the state.
    """

    def __init__(
        self,
        decomposition: Decomposition,
        state_prep: QuantumCircuit | None,
        sampling: SamplingLike,
        shots: int,
    ) -> None:
        _check_preparation(state_prep, decomposition.num_qubits)
        self._state_prep, self._sampling = state_prep, sampling
        self._shots, self.decomposition = positive_integer("shots", shots), decomposition
        try:
            state = as_state("0" * decomposition.num_qubits if state_prep is None else state_prep)
        except (NoSingleState, MemoryError) as error:
            # A device can prepare states that no statevector holds.
            message = f"errors are predicted for {decomposition.inputs} inputs, since {error}"
            warn_user(message)
        else:
            self.decomposition = decomposition.for_state(state)

    def series(self, times: np.ndarray, signal_error: float, circuits: int) -> Series:
        """Return the series that meets a target at each time."""
        steps = [
            self.decomposition.steps_for(time, signal_error=signal_error, sampling=self._sampling)
            for time in times
        ]
        return Series(times, steps, _checked_circuits(circuits))

    def measure(
        self, series: Sequence[Series], sampler: Any, pass_manager: Any, seed: Seed, max_gates: int
    ) -> list[Signal]:
        """Return the signal of each series; raise before any job if they are over the limit."""
        groups, rng, signals = self.decomposition, generator(seed), []
        steps = [count for each in series for count in each.steps * (2 * each.circuits)]
        require_tests_fit(groups, self._sampling, steps, max_gates)
        sampler = reseeded(sampler)
        options: dict[str, Any] = {"sampling": self._sampling, "max_gates": max_gates}
        for times, counts, circuits in series:
            built = (
                hadamard_test(groups, time, count, part, self._state_prep, rng, **options)
                for time, count in zip(times, counts, strict=True)
                for part in PARTS
                for _ in range(circuits)
            )
            shape = (len(times), len(PARTS), circuits)
            means = run_tests(built, math.prod(shape), self._shots, sampler, pass_manager)
            signal = Signal.from_means(times, means.reshape(shape), np.array(counts), self._shots)
            signals.append(signal)
        return signals
