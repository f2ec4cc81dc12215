"""Clifford+T circuits, with the error budget split between sampling and rotations.

Each rotation's gates are random too, so its error counts in second order and the infidelities add.
"""

from __future__ import annotations

from dataclasses import dataclass

from qiskit.circuit import QuantumCircuit

from qiskit_avgdrift.planning.decomposition import Decomposition
from qiskit_avgdrift.sampling import SamplingLike
from qiskit_avgdrift.support.checks import Seed, generator, positive_number
from qiskit_avgdrift.support.progress import shows_progress
from qiskit_avgdrift.synthesis.expected_resources import MAX_GATES
from qiskit_avgdrift.synthesis.rotations import (
    approximate_rotations,
    estimate_t_count,
    t_count_and_depth,
)

#: A share that suits independent samples.
ROTATION_SHARE = 0.05
_SHARES = (0.02, 0.035, ROTATION_SHARE, 0.08, 0.12, 0.2)


@dataclass(frozen=True)
class CliffordT:
    """A circuit of Clifford and T gates.

    Attributes:
        circuit: The circuit. Any ancillas come after the Hamiltonian's qubits.
        t_count: Its T gates.
        t_depth: Its layers of T gates.
        num_steps: The number of qDRIFT samples or Trotter steps.
        infidelity: The infidelity from sampling and rotations together, averaged over the samples
            of both and over the decomposition's inputs.
        is_bound: Whether that is a proved bound, or an estimate.
    """

    circuit: QuantumCircuit
    t_count: int
    t_depth: int
    num_steps: int
    infidelity: float
    is_bound: bool


@shows_progress("Compiling to Clifford+T")
def clifford_t(
    decomposition: Decomposition,
    time: float,
    infidelity: float,
    *,
    sampling: SamplingLike = "iid",
    rotation_share: float | None = None,
    ancillas: int = 0,
    seed: Seed = None,
    max_gates: int = MAX_GATES,
) -> CliffordT:
    """Compile ``exp(-i * time * H)`` to a random Clifford+T circuit, within a total infidelity.

    The target is met on average over random circuits, so use a new one every few shots.

    Args:
        decomposition: The groups; make them with ``cost="t_count"`` for the fewest T gates, or
            with the default cost for the least T depth.
        time: The time.
        infidelity: The target, for the method and the approximation of rotations together.
        sampling: How the groups are applied; see :meth:`Decomposition.circuit`.
        rotation_share: The part of the target's square root that goes to rotations. By default
            it is the share that is estimated to need the fewest T gates.
        ancillas: Extra qubits, which must start in zero and end there, for Hamming-weight phasing.
            It saves T gates where a layer has many rotations of like size, and adds T depth.
        seed: Fixes the random circuits.
        max_gates: The limit on the circuit's size.

    Raises:
        ImportError: Before Qiskit 2.3, which brought ``gridsynth_rz``.
        TypeError: If ``decomposition`` is of another type.
        ValueError: If an argument is invalid, or the circuit would be over the limit.

    Examples:
        >>> from qiskit.quantum_info import SparsePauliOp
        >>> from qiskit_avgdrift import group_hamiltonian
        >>> groups = group_hamiltonian(SparsePauliOp(["XX", "ZI"], [1, 0.5]), cost="t_count")
        >>> result = clifford_t(groups, time=0.3, infidelity=1e-2, seed=1)
        >>> result.is_bound, result.infidelity <= 1e-2, "rz" in result.circuit.count_ops()
        (True, True, False)
    """
    if not isinstance(decomposition, Decomposition):
        raise TypeError(
            f"clifford_t needs a Decomposition, not {type(decomposition).__name__}: make one with "
            "group_hamiltonian"
        )
    num_steps = steps_within(decomposition, time, infidelity, sampling, rotation_share)
    prediction, rng = decomposition.predict(time, num_steps, sampling), generator(seed)
    circuit = decomposition.circuit(
        time, num_steps, rng, sampling=sampling, max_gates=max_gates, protect=False
    )
    # Rotations take whatever the whole number of steps leaves over.
    left = infidelity - prediction.infidelity
    circuit = approximate_rotations(circuit, left, rng, ancillas=ancillas, max_gates=max_gates)
    t_count, t_depth = t_count_and_depth(circuit)
    return CliffordT(circuit, t_count, t_depth, num_steps, float(infidelity), prediction.is_bound)


def sampling_budget(infidelity: float, rotation_share: float = ROTATION_SHARE) -> float:
    """Return the infidelity left for sampling."""
    if not positive_number("rotation_share", rotation_share) < 1:
        raise ValueError(f"rotation_share must be below 1, not {rotation_share}")
    return (1 - rotation_share) ** 2 * positive_number("infidelity", infidelity)


def steps_within(
    decomposition: Decomposition,
    time: float,
    infidelity: float,
    sampling: SamplingLike = "iid",
    rotation_share: float | None = None,
) -> int:
    """Return the steps that leave the rotations a given share of a target, or the best share."""
    choices = {
        decomposition.steps_for(time, infidelity=sampling_budget(infidelity, s), sampling=sampling)
        for s in (_SHARES if rotation_share is None else [rotation_share])
    }
    # One sample of the rotations in a step is used for all, so that its noise does not decide.
    each = decomposition.resources(min(choices), sampling).rz_count / min(choices)

    def t_gates(num_steps: int) -> float:
        left = infidelity - decomposition.predict(time, num_steps, sampling).infidelity
        return estimate_t_count(each * num_steps, left)

    return min(sorted(choices), key=t_gates)
