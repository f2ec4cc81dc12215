"""Hadamard tests, and the signal that they measure on any sampler."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from qiskit.circuit import ClassicalRegister, QuantumCircuit, QuantumRegister

from qiskit_avgdrift.circuits.building import Time
from qiskit_avgdrift.decomposition import MAX_GATES, Decomposition
from qiskit_avgdrift.sampling import SamplingLike
from qiskit_avgdrift.support.checks import Seed, finite_number, generator, one_of, positive_integer
from qiskit_avgdrift.support.progress import progress

_PARTS = ("real", "imag")
_DEFAULT_SIGNAL_ERROR = 1e-2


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
    r"""Draw a circuit whose one measured bit gives a part of :math:`\langle e^{-iHt} \rangle`.

    That part is P(0) - P(1), averaged over draws. The ancilla is the last qubit. It controls only
    the rotations, so each Rz layer becomes two, and it carries the phase of the constant.

    Args:
        decomposition: The Hamiltonian's groups.
        time: The time, a number or a parameter.
        num_steps: As in :meth:`Decomposition.circuit`.
        part: ``"real"`` or ``"imag"``.
        state_prep: A circuit that prepares the state from all zeros.
        seed: Fixes the draws.
        sampling: As in :meth:`Decomposition.circuit`.
        max_gates: As in :meth:`Decomposition.circuit`.

    Raises:
        ValueError: If ``state_prep`` has another width or classical bits, or as
            :meth:`Decomposition.circuit` does.
    """
    one_of("part", part, _PARTS)
    ancilla = decomposition.num_qubits
    circuit = QuantumCircuit(QuantumRegister(ancilla + 1, "q"), ClassicalRegister(1, "c"))
    if state_prep is not None:
        if state_prep.num_qubits != ancilla or state_prep.num_clbits:
            raise ValueError(f"state_prep must have {ancilla} qubits and no classical bits")
        circuit.compose(state_prep, range(ancilla), inplace=True)
    evolution = decomposition.circuit(
        time, num_steps, seed, sampling=sampling, controls={ancilla: 1}, max_gates=max_gates
    )
    circuit.h(ancilla)
    circuit.compose(evolution, inplace=True, copy=False)
    if part == "imag":
        circuit.sdg(ancilla)
    circuit.h(ancilla)
    circuit.measure(ancilla, 0)
    return circuit


@dataclass(frozen=True)
class Signal:
    """A measured signal.

    Attributes:
        times: The times.
        values: The complex signal at each.
        real_stderr: The standard error of the real part, from shots and draws together. It leaves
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


def estimate_signal(
    decomposition: Decomposition,
    times: Sequence[float] | np.ndarray,
    sampler: Any,
    *,
    num_steps: int | None = None,
    signal_error: float | None = None,
    state_prep: QuantumCircuit | None = None,
    num_draws: int = 16,
    shots: int = 256,
    sampling: SamplingLike = "iid",
    pass_manager: Any = None,
    seed: Seed = None,
) -> Signal:
    r"""Measure :math:`g(t) = \langle\psi| e^{-iHt} |\psi\rangle` by Hadamard tests.

    Args:
        decomposition: The Hamiltonian's groups.
        times: The times; each is one job.
        sampler: Any ``SamplerV2``. Seed a ``StatevectorSampler`` with a generator: given an
            integer, it repeats its shots' luck in every circuit.
        num_steps: The steps at every time.
        signal_error: Or a target that sets them at each; 0.01 if neither is given.
        state_prep: A circuit that prepares the state.
        num_draws: The fresh circuits for each time and part, at least 2.
        shots: The shots of each circuit.
        sampling: As in :meth:`Decomposition.circuit`.
        pass_manager: Turns the circuits into a backend's, where the sampler needs that.
        seed: Fixes the draws.

    Raises:
        ValueError: If an argument is invalid.
    """
    times = np.array([finite_number("each time", time) for time in np.ravel(times)])
    if num_steps is not None and signal_error is not None:
        raise ValueError("give only one of num_steps and signal_error")
    if positive_integer("num_draws", num_draws) < 2:
        raise ValueError("num_draws must be at least 2, for the error bar to cover the draws")
    shots, rng = positive_integer("shots", shots), generator(seed)
    target = _DEFAULT_SIGNAL_ERROR if signal_error is None else signal_error
    steps = [
        decomposition.steps_for(time, signal_error=target, sampling=sampling)
        if num_steps is None
        else num_steps
        for time in times
    ]
    means = np.empty((len(times), 2, num_draws))
    with progress("Measuring the signal", len(times)) as advance:
        for time, count, row in zip(times, steps, means, strict=True):
            circuits = [
                hadamard_test(decomposition, time, count, part, state_prep, rng, sampling=sampling)
                for part in _PARTS
                for _ in range(num_draws)
            ]
            circuits = circuits if pass_manager is None else pass_manager.run(circuits)
            results = sampler.run(circuits, shots=shots).result()
            ones = [result.data.c.bitcount().mean() for result in results]
            row[:] = 1 - 2 * np.reshape(ones, row.shape)
            advance(1)
    values, total = means.mean(axis=2), num_draws * shots
    # A few draws can agree by luck, but the error is never below that of the shots.
    shot_noise = (1 - values**2 + 1 / total) / total
    errors = np.sqrt(np.maximum(means.var(axis=2, ddof=1) / num_draws, shot_noise))
    signal = values[:, 0] + 1j * values[:, 1]
    return Signal(times, signal, errors[:, 0], errors[:, 1], np.array(steps), means.size * shots)
