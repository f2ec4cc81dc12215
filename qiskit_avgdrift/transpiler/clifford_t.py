r"""Clifford+T circuits, with the error budget split between sampling and rotations.

The square root of the averaged infidelity obeys the triangle inequality, and replacing a gate moves
it by at most the operator-norm error of that gate. So
:math:`\sqrt{r} \le \sqrt{r_\mathrm{sampling}} + \sum_k \epsilon_k` over the rotations.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
import qiskit.synthesis
from qiskit.circuit import QuantumCircuit
from qiskit.circuit.library import RZGate
from qiskit.quantum_info import Operator

from qiskit_avgdrift.decomposition import MAX_GATES, Decomposition
from qiskit_avgdrift.sampling import SamplingLike
from qiskit_avgdrift.support.checks import Seed, positive_number
from qiskit_avgdrift.support.progress import progress

ROTATION_SHARE = 0.04
_T_GATES = ("t", "tdg")
# Below this, a rotation's error cannot be checked in double precision.
_MIN_ERROR = 1e-13
_GATES_PER_ROTATION = 150


@dataclass(frozen=True)
class CliffordT:
    """A circuit of Clifford and T gates.

    Attributes:
        circuit: The circuit.
        t_count: Its T gates.
        t_depth: Its layers of T gates.
        num_steps: The steps that were drawn.
        infidelity: The Haar-averaged infidelity, from sampling and rotations together.
        is_bound: Whether that is a proved bound, or an estimate.
    """

    circuit: QuantumCircuit
    t_count: int
    t_depth: int
    num_steps: int
    infidelity: float
    is_bound: bool


def clifford_t(
    decomposition: Decomposition,
    time: float,
    infidelity: float,
    *,
    sampling: SamplingLike = "iid",
    rotation_share: float = ROTATION_SHARE,
    seed: Seed = None,
    max_gates: int = MAX_GATES,
) -> CliffordT:
    """Draw a Clifford+T circuit for ``exp(-i * time * H)`` that meets a target in all.

    Args:
        decomposition: The groups; make them with ``cost="t_count"`` for the fewest T gates, or
            with the default cost for the least T depth.
        time: The time.
        infidelity: The target.
        sampling: As in :meth:`Decomposition.circuit`.
        rotation_share: The part of the target's square root that goes to rotations. T gates grow
            only with its logarithm, so a small share is best.
        seed: Fixes the draws.
        max_gates: The limit on the circuit's size.

    Raises:
        ImportError: Before Qiskit 2.3, which brought ``gridsynth_rz``.
        ValueError: If an argument is invalid, or the circuit would be over the limit.
    """
    for_sampling, rotation_error = split_budget(infidelity, rotation_share)
    num_steps = decomposition.steps_for(time, infidelity=for_sampling, sampling=sampling)
    circuit = decomposition.circuit(
        time, num_steps, seed, sampling=sampling, max_gates=max_gates, protect=False
    )
    circuit = approximate_rotations(circuit, rotation_error, max_gates)
    prediction = decomposition.predict(time, num_steps, sampling)
    total = combined_infidelity(prediction.infidelity, rotation_error)
    return CliffordT(circuit, *t_count_and_depth(circuit), num_steps, total, prediction.is_bound)


def split_budget(infidelity: float, rotation_share: float = ROTATION_SHARE) -> tuple[float, float]:
    """Return the infidelity left for sampling, and the summed error allowed to rotations."""
    if not positive_number("rotation_share", rotation_share) < 1:
        raise ValueError(f"rotation_share must be below 1, not {rotation_share}")
    distance = math.sqrt(positive_number("infidelity", infidelity))
    return ((1 - rotation_share) * distance) ** 2, rotation_share * distance


def combined_infidelity(from_sampling: float, rotation_error: float) -> float:
    """Return the infidelity of sampling and rotations together."""
    return from_sampling + rotation_error * (2 * math.sqrt(from_sampling) + rotation_error)


def t_count_and_depth(circuit: QuantumCircuit) -> tuple[int, int]:
    """Count a circuit's T gates and their layers."""
    counts = circuit.count_ops()
    return sum(counts.get(name, 0) for name in _T_GATES), circuit.depth(
        lambda i: i.name in _T_GATES
    )


def approximate_rotations(
    circuit: QuantumCircuit, distance: float, max_gates: int = MAX_GATES
) -> QuantumCircuit:
    """Replace each Rz by Clifford+T gates, moving the circuit by at most ``distance`` in all."""
    if not hasattr(qiskit.synthesis, "gridsynth_rz"):
        raise ImportError("Clifford+T needs Qiskit 2.3 or later: pip install -U qiskit")
    count = circuit.count_ops().get("rz", 0)
    if (needed := len(circuit) + _GATES_PER_ROTATION * count) > max_gates:
        raise ValueError(
            f"Clifford+T needs about {needed:.2g} gates, over the limit of {max_gates:,}: "
            "raise max_gates, or ask for less time or a looser target"
        )
    result, sequences = circuit.copy_empty_like(), {}
    with progress("Approximating rotations", count) as advance:
        for instruction in circuit.data:
            if instruction.name != "rz":
                result.append(instruction, copy=False)
                continue
            angle = float(instruction.params[0])
            if abs(angle) not in sequences:
                sequence = rotation_sequence(abs(angle), distance / count)
                sequences[abs(angle)] = (sequence, sequence.inverse())
            sequence = sequences[abs(angle)][angle < 0]
            result.compose(sequence, instruction.qubits, inplace=True, copy=False)
            advance(1)
    return result


def rotation_sequence(angle: float, error: float) -> QuantumCircuit:
    """Return gates within ``error`` of a rotation, which is checked and not taken on trust."""
    if error < _MIN_ERROR:
        raise ValueError(f"each rotation would need an error below {_MIN_ERROR}: loosen the target")
    error = min(error, 0.1)
    # Qiskit mostly delivers half of what it is asked for, and now and then misses.
    for asked in error * np.array([2, 1, 0.1, 1e-3]):
        sequence = qiskit.synthesis.gridsynth_rz(angle, asked)
        if np.linalg.norm(Operator(sequence).data - RZGate(angle).to_matrix(), 2) <= error:
            return sequence
    raise RuntimeError(f"Qiskit's gridsynth_rz could not reach {error:.2g} for the angle {angle}")
