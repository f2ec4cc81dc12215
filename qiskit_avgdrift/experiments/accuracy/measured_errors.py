"""The paper's two error estimators, by statevector simulation."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import psutil

from qiskit_avgdrift.errors.estimates import Prediction
from qiskit_avgdrift.experiments.accuracy.inputs import inputs_to_measure
from qiskit_avgdrift.experiments.accuracy.measurement import Measurement, variance
from qiskit_avgdrift.operators.fermions.sectors import Electrons
from qiskit_avgdrift.planning.decomposition import Decomposition
from qiskit_avgdrift.sampling import SamplingLike, Schedule
from qiskit_avgdrift.simulation.statevectors.aer import AerEngine
from qiskit_avgdrift.simulation.statevectors.native import ExactEvolution, NativeEngine
from qiskit_avgdrift.support.checks import (
    Seed,
    finite_number,
    generator,
    one_of,
    positive_integer,
    require_memory,
)
from qiskit_avgdrift.support.executors import available_threads
from qiskit_avgdrift.support.former_names import former_keyword
from qiskit_avgdrift.support.progress import shows_progress

ENGINES = ("native", "aer")
# A thread holds this many states at once, at 16 bytes an amplitude.
_STATES_HELD = 8
_BYTES_PER_STEP = 80


@dataclass(frozen=True)
class ErrorEstimate:
    """The result of :func:`estimate_errors`. With a single sample, standard errors are NaN.

    Attributes:
        infidelity: The mean over inputs and trajectories of ``1 - |<exact|end>|^2``.
        infidelity_stderr: Its standard error.
        signal_error: The mean over inputs of ``|<input|exact> - mean of <input|end>|``.
        signal_error_stderr: Its standard error.
        exact_mean: Whether that inner mean is exact. If it is sampled, its noise biases the
            signal error upwards, by about ``sqrt(infidelity / (2^n circuits))`` for Haar
            inputs and up to ``sqrt(infidelity / circuits)`` for others.
        prediction: What the decomposition predicts for the inputs that it was made for.
        bound_applies: Whether that is a proved bound, and on the inputs that were measured.
    """

    infidelity: float
    infidelity_stderr: float
    signal_error: float
    signal_error_stderr: float
    exact_mean: bool
    prediction: Prediction
    bound_applies: bool


@former_keyword("num_trajectories", "circuits")
@shows_progress("Estimating the errors")
def estimate_errors(
    decomposition: Decomposition,
    time: float,
    num_steps: int,
    num_states: int = 100,
    circuits: int = 1000,
    sampling: SamplingLike = "iid",
    engine: str = "native",
    seed: Seed = None,
    *,
    states: Any = None,
    electrons: Electrons | None = None,
    spin_order: str | None = None,
    mean_signal: str = "auto",
    threads: int | None = None,
    client: Any = None,
) -> ErrorEstimate:
    """Measure a method's infidelity and signal error, by simulation against the exact evolution.

    Calls with one integer seed share their input states, whatever the decomposition or sampling,
    and sample the same circuits on either engine and on any number of threads or workers.

    Args:
        decomposition: The groups, which must each commute.
        time: The evolution time.
        num_steps: The number of qDRIFT samples or Trotter steps.
        num_states: The number of random inputs.
        circuits: The random circuits, or trajectories, for each input. ``num_trajectories`` is an
            alias.
        sampling: How the groups are applied; see :meth:`Decomposition.circuit`.
        engine: ``"native"`` applies the groups directly; ``"aer"`` runs their circuits.
        seed: Fixes the inputs and the random circuits.
        states: By default, the inputs that the decomposition was made for. Or ``"haar"``;
            ``"hartree_fock"``; ``"fixed_number"``, for random states of one particle number; or
            labels, vectors, ``Statevector`` objects or circuits, one or a list. All must lie in
            the decomposition's sector, if it has one, and random ones are sampled there.
        electrons: For the two named kinds that need it, as in :func:`hartree_fock_state`; by
            default the decomposition's.
        spin_order: As in :func:`hartree_fock_state`; by default the decomposition's.
        mean_signal: ``"exact"`` averages the one-step operator, which needs independent samples and
            the native engine; ``"sampled"`` averages the trajectories; ``"auto"`` is exact where
            that is possible and cheaper than the trajectories.
        threads: The threads to use, by default one for each processor.
        client: A Dask client or a scheduler's address, to run on instead.

    Raises:
        ValueError: If an argument is invalid, or a group does not commute.
        MemoryError: At once, with the size needed, if the states would not fit.

    Examples:
        >>> from qiskit_avgdrift import group_hamiltonian
        >>> from qiskit_avgdrift.hamiltonians import ising
        >>> errors = estimate_errors(group_hamiltonian(ising(4)), 0.3, 100, 4, 50, seed=1)
        >>> errors.bound_applies, bool(errors.infidelity < errors.prediction.infidelity)
        (True, True)
    """
    time, num_steps = finite_number("time", time), positive_integer("num_steps", num_steps)
    positive_integer("num_states", num_states)
    positive_integer("circuits", circuits)
    one_of("engine", engine, ENGINES)
    one_of("mean_signal", mean_signal, ("auto", "exact", "sampled"))
    split = decomposition.scheduler.split(sampling)
    threads = available_threads() if threads is None else positive_integer("threads", threads)
    length = num_steps * split.length if decomposition.num_groups > 1 else 1
    threads = min(threads, require_room(decomposition.num_qubits, length))
    decomposition.steps.require_exact()
    inputs = inputs_to_measure(decomposition.inputs, states, electrons, spin_order)
    runner: Any = NativeEngine(decomposition.steps) if engine == "native" else None
    is_drawn = split.is_iid and not len(split.head) and decomposition.steps.miss is None
    exact_mean = runner is not None and is_drawn
    if mean_signal == "exact" and not exact_mean:
        raise ValueError("mean_signal='exact' needs sampling='iid' and engine='native'")
    if exact_mean and mean_signal != "exact":
        groups = np.arange(decomposition.num_groups)[:, None]
        passes = np.array([runner.pass_count(Schedule(each, np.ones(1))) for each in groups])
        is_cheaper = (passes + 1).sum() <= circuits * (decomposition.probabilities @ passes)
        exact_mean = mean_signal == "auto" and bool(is_cheaper)

    is_random = split.is_random
    task = Measurement(
        decomposition,
        runner or AerEngine(decomposition.steps),
        ExactEvolution(decomposition.hamiltonian, time),
        inputs,
        (time, num_steps, split),
        circuits if is_random else 1,
        exact_mean,
        int(generator(seed).integers(2**63)),
    )
    rows = task.of_all(num_states if inputs[0].is_random else len(inputs), client, threads)
    # The spread between random inputs includes the noise of their trajectories.
    noise = rows[:, 2:].mean(axis=0) if is_random else np.zeros(2)
    variances = variance(rows[:, :2]) if inputs[0].is_random else noise
    means, errors = rows[:, :2].mean(axis=0).tolist(), np.sqrt(variances / len(rows)).tolist()
    prediction = decomposition.predict(time, num_steps, sampling)
    applies = prediction.is_bound and all(map(decomposition.inputs.is_like, inputs))
    return ErrorEstimate(means[0], errors[0], means[1], errors[1], exact_mean, prediction, applies)


def require_room(num_qubits: int, length: int = 0) -> int:
    """Return how many threads have room to simulate, or raise ``MemoryError`` if not one has."""
    each = _STATES_HELD * 16 * 2**num_qubits + _BYTES_PER_STEP * length
    require_memory(
        each, f"simulating {num_qubits} qubits" + f" for {length:,} steps" * (length > 0)
    )
    return max(1, psutil.virtual_memory().available // each)
