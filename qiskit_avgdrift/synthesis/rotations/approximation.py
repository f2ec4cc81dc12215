"""Sampling Clifford+T gates for all the rotations of a circuit."""

from __future__ import annotations

import functools
import math
from collections import Counter

import numpy as np
from qiskit.circuit import QuantumCircuit

from qiskit_avgdrift.support.checks import Seed, generator, positive_integer, positive_number
from qiskit_avgdrift.synthesis.expected_resources import MAX_GATES
from qiskit_avgdrift.synthesis.rotations.merging import merge_rotations
from qiskit_avgdrift.synthesis.rotations.mixtures import T_GATES, cheapest_mixtures
from qiskit_avgdrift.synthesis.rotations.phasing import phase_by_weight, round_angles
from qiskit_avgdrift.synthesis.rotations.prices import estimate_t_count

# A T gate comes with an H gate, and about every second one with an S gate.
_GATES_PER_T = 2.6
_ROUNDING_SHARES = (0.0, 0.3, 0.6, 0.85)


def t_count_and_depth(circuit: QuantumCircuit) -> tuple[int, int]:
    """Count a circuit's T gates and their layers."""
    return _t_count(circuit), circuit.depth(lambda each: each.name in T_GATES)


def _t_count(circuit: QuantumCircuit) -> int:
    counts = circuit.count_ops()
    return sum(counts.get(name, 0) for name in T_GATES)


def approximate_rotations(
    circuit: QuantumCircuit,
    infidelity: float,
    seed: Seed = None,
    *,
    ancillas: int = 0,
    max_gates: int = MAX_GATES,
) -> QuantumCircuit:
    """Replace the Rz gates by random Clifford+T gates, with the right global phase.

    Averaged over these random choices, and for any input, it adds at most ``infidelity`` to the
    circuit's infidelity and half as much to the error of its signal.

    Args:
        circuit: H, S, Sdg, CX and Rz gates.
        infidelity: The budget for all rotations together.
        seed: Fixes the random choices, which must not repeat those that made the circuit.
        ancillas: Clean qubits to add after the others, for Hamming-weight phasing.
        max_gates: The limit on the result's size.

    Raises:
        ImportError: Before Qiskit 2.3, which brought ``gridsynth_rz``.
        ValueError: If an argument is invalid, or the circuit would be over the limit.
    """
    budget, rng = positive_number("infidelity", infidelity) / 2, generator(seed)
    circuit = merge_rotations(circuit)
    if (needed := len(circuit) + _GATES_PER_T * _total_t_count(circuit, budget)) > max_gates:
        raise ValueError(
            f"Clifford+T needs about {needed:.2g} gates, over the limit of {max_gates:,}: "
            "raise max_gates, or ask for less time or a looser target"
        )
    if ancillas != 0:
        phased = functools.partial(_phased, circuit, budget, positive_integer("ancillas", ancillas))
        # Trials have their own random numbers: keeping the luckiest would spoil the mean.
        share = min(_ROUNDING_SHARES, key=lambda each: _total_t_count(*phased(each, generator(0))))
        circuit, budget = phased(share, rng)
    return _drawn(circuit, budget, rng)


def _total_t_count(circuit: QuantumCircuit, budget: float) -> float:
    return _t_count(circuit) + estimate_t_count(circuit.count_ops().get("rz", 0), 2 * budget)


def _phased(
    circuit: QuantumCircuit, budget: float, ancillas: int, share: float, rng: np.random.Generator
) -> tuple[QuantumCircuit, float]:
    """Spend a share of the budget on making angles equal, and return what is left of it too."""
    rounded, loss = round_angles(circuit, share * budget, rng)
    return phase_by_weight(rounded, ancillas), budget - loss


def _drawn(circuit: QuantumCircuit, budget: float, rng: np.random.Generator) -> QuantumCircuit:
    angles = [each.params[0] for each in circuit.data if each.name == "rz"]
    rests = [math.remainder(angle, math.pi / 2) for angle in angles]
    mixtures = cheapest_mixtures(Counter(map(abs, rests)), budget)
    choices = zip(angles, rests, rng.random((len(angles), 2)).tolist(), strict=True)
    result, phase = circuit.copy_empty_like(), float(circuit.global_phase)
    for each in circuit.data:
        if each.name != "rz":
            result.append(each, copy=False)
            continue
        (angle, rest, (side, twirl)), (qubit,) = next(choices), each.qubits
        quarters = round((angle - rest) / (math.pi / 2))
        if quarters % 4:
            (result.s, result.z, result.sdg)[quarters % 4 - 1](qubit)
        mixture = mixtures[abs(rest)]
        sequence = mixture.over if side < mixture.chance else mixture.under
        phase = (phase + sequence.circuit.global_phase - quarters % 8 * math.pi / 4) % math.tau
        # X gates around a sequence reverse its angle, and Z gates the sign of its leak.
        wrapping = [result.x] * (rest < 0) + [result.z] * (twirl < 0.5 and sequence.leak > 0)
        if sequence.t_count:
            for gate in wrapping:
                gate(qubit)
            result.compose(sequence.circuit, [qubit], inplace=True, copy=False)
            for gate in reversed(wrapping):
                gate(qubit)
    result.global_phase = phase
    return result
