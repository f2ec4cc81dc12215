"""What a device's noise takes from the fidelity of a state, and the target that loses least."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from qiskit_avgdrift.errors.problem import Problem
from qiskit_avgdrift.methods.method import Method
from qiskit_avgdrift.planning.advice import LOST_LOSS, Advice
from qiskit_avgdrift.sampling import Schedule
from qiskit_avgdrift.synthesis.calibration import PULSES_A_GATE
from qiskit_avgdrift.synthesis.hardware import BROKEN, Hardware
from qiskit_avgdrift.synthesis.routing.placement import along_a_path
from qiskit_avgdrift.synthesis.routing.router import overheads
from qiskit_avgdrift.synthesis.steps import Steps

#: What a gate takes from an entangled state's fidelity, over its own average infidelity: 1 + 1 / d.
ON_TWO_QUBITS, _ON_ONE_QUBIT = 1.25, 1.5
# The blocks that show which couplers are used.
_SAMPLED_BLOCKS = 32
#: The methods of a plan that are tried with fewer steps.
RIVALS = 4
# Past this error, it no longer follows a power of the steps.
_LOOSEST = 0.3
# A looser target is named only if it leaves less than this share of the loss.
_WORTH_SAYING = 0.9


class Rival(NamedTuple):
    """A method of a plan, with its steps, their two-qubit gates and their error."""

    method: Method
    num_steps: int
    two_qubit: float
    error: float


def advice_for(problem: Problem, device: Hardware, rivals: Sequence[Rival]) -> Advice:
    """Return the advice on a plan's methods, given cheapest first, on a device with error rates."""
    best, question = rivals[0], problem.question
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
    if _infidelity(least) < _WORTH_SAYING * advice.total:
        # A little room, so that a plan for this target can take those steps.
        advice = Advice(*advice[:2], float(f"{1.2 * error:.2g}"), _infidelity(least))
    if noise < LOST_LOSS:
        return advice
    lost_from = problem.time * LOST_LOSS / noise
    warning = (
        f"This plan cannot run usefully on the device: its {best.two_qubit:,.0f} two-qubit gates "
        f"are too many, and the state is lost in noise from about t = {lost_from:.2g}."
    )
    remark = "A local observable suffers less than the state: try plan_dynamics with error='auto'."
    outlook = f"Expect noise to leave {math.exp(-noise):.1%} of the state's fidelity."
    return advice.completed(outlook, lost_from=lost_from, warning=warning, remarks=(remark,))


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
            # Qiskit will choose qubits about as good as those of the best linear chain.
            sites = set(along_a_path(device, width).sites or ())
            errors = np.array(
                [e for pair, e in known.items() if {*pair} <= sites and e < BROKEN] or errors
            )
            factor = overheads(sample, width, device)[0] if place is None else 1.0
    on_two = -np.log1p(-np.minimum(ON_TWO_QUBITS * errors, 15 / 16)).mean()
    return float(factor * (on_two + PULSES_A_GATE * _ON_ONE_QUBIT * np.median(pulses)))
