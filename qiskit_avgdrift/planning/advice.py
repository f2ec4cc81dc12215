"""The noise to expect on a device, and the target at which it and the method's error sum least."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from qiskit_avgdrift.errors.problem import Question
from qiskit_avgdrift.methods.method import Method
from qiskit_avgdrift.sampling import Schedule
from qiskit_avgdrift.synthesis.hardware import BROKEN, Hardware
from qiskit_avgdrift.synthesis.routing.placement import along_a_path
from qiskit_avgdrift.synthesis.routing.router import overheads
from qiskit_avgdrift.synthesis.steps import Steps

# What a gate takes from an entangled state's fidelity, over its own average infidelity: 1 + 1 / d.
_ON_TWO_QUBITS, _ON_ONE_QUBIT = 1.25, 1.5
# Transpiled circuits have about this many pulses on one qubit for each gate on two.
_PULSES_A_GATE = 2
# The blocks that show which couplers are used.
_SAMPLED_BLOCKS = 32
#: The methods of a plan that are tried with fewer steps.
RIVALS = 4
# Past this error, it no longer follows a power of the steps.
_LOOSEST = 0.3
# A looser target is named only if it leaves less than this share of the loss.
_WORTH_SAYING = 0.9


class Advice(NamedTuple):
    """What a plan's cheapest method will give on the device. All figures are estimates.

    They count the errors that the backend states for its gates, and not those of idle qubits,
    crosstalk or readout.

    Attributes:
        noise: The infidelity that the gates' errors cause.
        total: That and the method's own error together.
        looser_target: A target that would give a lower total; None if the plan's is about the best.
        looser_total: That total, or None.
    """

    noise: float
    total: float
    looser_target: float | None = None
    looser_total: float | None = None

    def __str__(self) -> str:
        text = f"Expect an error of {self.noise:.2g} from the device, and {self.total:.2g} in all."
        if self.looser_target is None:
            return text
        return f"{text} A target of {self.looser_target:.2g} would give {self.looser_total:.2g}."


class Rival(NamedTuple):
    """A method of a plan, with its steps, their two-qubit gates and their error."""

    method: Method
    num_steps: int
    two_qubit: float
    error: float


def advice_for(question: Question, device: Hardware, rivals: Sequence[Rival]) -> Advice:
    """Return the advice on a plan's methods, given cheapest first, on a device with error rates."""
    best = rivals[0]
    rate = _loss_a_gate(best.method.fragments.steps, device)
    # Losses are minus the logarithm of a fidelity, so that they add.
    noise = rate * best.two_qubit
    present, options = noise + best.error, [(noise + best.error, best.error)]
    for method, num_steps, two_qubit, error in rivals:
        steps = np.unique(np.geomspace(1, num_steps, 200).round())
        errors = error * (num_steps / steps) ** question.power(method)
        # A circuit also pays for its two ends, so its gates are not proportional to its steps.
        gates = np.interp(steps, [1, num_steps], [method.resources(1.0, 1).two_qubit, two_qubit])
        losses = errors + rate * gates
        is_looser = (errors > question.value) & (errors <= _LOOSEST)
        options += zip(losses[is_looser].tolist(), errors[is_looser].tolist(), strict=True)
    least, error = min(options)
    advice = Advice(_infidelity(noise), _infidelity(present))
    if _infidelity(least) >= _WORTH_SAYING * advice.total:
        return advice
    # A little room, so that a plan for this target can take those steps.
    return advice._replace(
        looser_target=float(f"{1.2 * error:.2g}"), looser_total=_infidelity(least)
    )


def _infidelity(loss: float) -> float:
    return float(-np.expm1(-loss))


def _loss_a_gate(steps: Steps, device: Hardware) -> float:
    """Return the mean loss for each two-qubit gate that the steps' resources count."""
    width, place, count = steps.blocks.terms.num_qubits, steps.placement, len(steps.blocks)
    groups = np.arange(min(count, _SAMPLED_BLOCKS))
    sample = steps.to_count(Schedule(groups, np.full(len(groups), 0.1)), {})
    pairs, factor = sample.ops[~sample.is_rotation, :2], 1.0
    if not len(pairs):
        return 0.0
    errors, pulses = np.array(device.pair_errors), np.array(device.qubit_errors or [0.0])
    if device.pairs is not None:
        known = dict(zip(device.pairs, device.pair_errors, strict=True))
        if place is not None and place.hardware == device and place.sites is not None:
            used = np.sort(np.array(place.sites)[pairs]).tolist()
            errors = np.array([known.get((a, b), np.median(errors)) for a, b in used])
        else:
            # Qiskit will choose qubits about as good as those of the best line.
            sites = set(along_a_path(device, width).sites or ())
            errors = np.array(
                [e for pair, e in known.items() if {*pair} <= sites and e < BROKEN] or errors
            )
            factor = overheads(sample, width, device)[0] if place is None else 1.0
    on_two = -np.log1p(-np.minimum(_ON_TWO_QUBITS * errors, 15 / 16)).mean()
    return float(factor * (on_two + _PULSES_A_GATE * _ON_ONE_QUBIT * np.median(pulses)))
