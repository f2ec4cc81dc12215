"""Single-ancilla phase estimation, from the signal at times that double."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from qiskit.circuit import QuantumCircuit

from qiskit_avgdrift.experiments.energies.task import MARGIN, Task
from qiskit_avgdrift.experiments.signals.hadamard import Signal, Tests
from qiskit_avgdrift.experiments.user_warnings import warn_user
from qiskit_avgdrift.operators.pauli import PauliSum
from qiskit_avgdrift.operators.states.given import as_state
from qiskit_avgdrift.planning.decomposition import Decomposition
from qiskit_avgdrift.sampling import SamplingLike
from qiskit_avgdrift.support.checks import Seed, positive_number
from qiskit_avgdrift.support.former_names import former_keyword
from qiskit_avgdrift.support.progress import shows_progress
from qiskit_avgdrift.synthesis.expected_resources import MAX_GATES
from qiskit_avgdrift.synthesis.program import Resources

# The phase that an error of `precision` makes at the longest time.
_RESOLVED_PHASE = 0.05
# Earlier times only pick a branch of the phase, so they take few and shallow circuits.
_COARSE_CIRCUITS, _COARSE_SIGNAL_ERROR = 4, 0.03
_MIN_CONTRAST = 0.5


@dataclass(frozen=True)
class EnergyEstimate:
    """The result of :func:`estimate_energy`: an eigenvalue, its standard error and its cost.

    Attributes:
        energy: The eigenvalue, with the constant.
        stderr: Its standard error, from shots and samples. If a fraction w of the state lies in
            other eigenvectors, they add a bias of up to ``asin(w / (1 - w)) / max_time``.
        max_time: The longest evolution.
        num_steps: The steps of its circuits.
        resources: The estimated size of one of those circuits.
        shots: The shots taken at all times together.
        signals: The coarse measurements, and the final one.
    """

    energy: float
    stderr: float
    max_time: float
    num_steps: int
    resources: Resources
    shots: int
    signals: tuple[Signal, Signal]

    def summary(self) -> dict[str, Any]:
        """Return the figures by name, as data that JSON can hold."""
        return {
            **{name: float(getattr(self, name)) for name in ("energy", "stderr", "max_time")},
            "num_steps": int(self.num_steps),
            "resources": self.resources.by_name(),
            "shots": int(self.shots),
            "signals": [each.summary() for each in self.signals],
        }


@former_keyword("num_draws", "circuits")
@shows_progress("Estimating the energy")
def estimate_energy(
    decomposition: Decomposition,
    sampler: Any,
    state_prep: QuantumCircuit | None = None,
    *,
    precision: float = 1.6e-3,
    signal_error: float = 4e-3,
    circuits: int = 32,
    shots: int = 512,
    sampling: SamplingLike = "systematic",
    pass_manager: Any = None,
    seed: Seed = None,
    max_gates: int = MAX_GATES,
) -> EnergyEstimate:
    """Estimate the eigenvalue that dominates a state, by robust phase estimation.

    The phase of the signal at each time narrows the energy enough to unwrap the phase at twice that
    time. Unwrapping succeeds if the state's squared overlap with the eigenvector is above about
    0.6; the defaults reach ``precision`` if it is above about 0.97. For other states, and to have
    the formula's bias counted, use :func:`ground_energy`, whose ``protocol="phase"`` also takes far
    fewer shots. A warning says if a classical search knows a lower state of the sector.

    Args:
        decomposition: The Hamiltonian's groups, which are centred on the state.
        sampler: Any ``SamplerV2``.
        state_prep: Prepares the state, such as :func:`hartree_fock_state`.
        precision: The error aimed at, in the Hamiltonian's unit. The longest time is 0.05 over it.
        signal_error: The target that sets the steps at the longest time.
        circuits: The circuits for each part at the longest time. ``num_draws`` is an alias.
        shots: The shots of each circuit.
        sampling: How the groups are applied; see :meth:`Decomposition.circuit`.
        pass_manager: Transpiles the circuits, if the sampler needs that.
        seed: Fixes the random circuits.
        max_gates: The limit on the gates of all circuits together.

    Raises:
        ValueError: As :func:`estimate_signal` does.
    """
    terms, max_time = (
        decomposition.hamiltonian,
        _RESOLVED_PHASE / positive_number("precision", precision),
    )
    # All eigenvalues lie within the l1 norm of the constant, so the first phase is unambiguous.
    halvings = math.ceil(math.log2(max(1.0, max_time * terms.l1_norm / (math.pi / 2))))
    tests = Tests(decomposition, state_prep, sampling, shots)
    earlier = max_time / 2.0 ** np.arange(halvings, 0, -1)
    series = [
        tests.series(np.array([max_time]), signal_error, circuits),
        tests.series(earlier, _COARSE_SIGNAL_ERROR, _COARSE_CIRCUITS),
    ]
    final, coarse = tests.measure(series, sampler, pass_manager, seed, max_gates)
    energy, values = terms.constant, np.append(coarse.values, final.values)
    for time, value in zip([*coarse.times, max_time], values, strict=True):
        energy -= np.angle(value * np.exp(1j * energy * time)) / time
    if np.abs(values).min() < _MIN_CONTRAST:
        warn_user(
            f"the signal fell to {np.abs(values).min():.2f}, so the energy may be wrong: the state "
            "is far from an eigenvector, or the circuits are too noisy"
        )
    last, num_steps = values[-1], int(final.num_steps[0])
    across = math.hypot(last.imag * final.real_stderr[0], last.real * final.imag_stderr[0])
    stderr = float(across / abs(last) ** 2 / max_time) if last else math.inf
    if energy - (ceiling := _ceiling(terms, state_prep)) > precision + MARGIN * stderr:
        message = f"this is not the ground energy, which is at most {ceiling:.8g}"
        warn_user(message)
    return EnergyEstimate(
        float(energy),
        stderr,
        max_time,
        num_steps,
        tests.decomposition.resources(num_steps, sampling, controlled=True),
        coarse.shots + final.shots,
        (coarse, final),
    )


def _ceiling(terms: PauliSum, state_prep: QuantumCircuit | None) -> float:
    """Return the least energy that a classical search finds in the state's sector."""
    try:
        state = as_state("0" * terms.num_qubits if state_prep is None else state_prep)
    except (ValueError, MemoryError):
        # A device can prepare states that no statevector holds. `Tests` has warned of that.
        return math.inf
    return Task.of(terms, state).survey.ceiling
