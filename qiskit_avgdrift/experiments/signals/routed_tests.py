"""The resources of a Hadamard test's evolution, once its control is routed on the device."""

from __future__ import annotations

import math

import numpy as np

from qiskit_avgdrift.methods.formula import Formula
from qiskit_avgdrift.methods.fragments import Fragments
from qiskit_avgdrift.planning.decomposition import Decomposition
from qiskit_avgdrift.sampling import Hybrid, Schedule
from qiskit_avgdrift.synthesis.control import BOTH_WAYS
from qiskit_avgdrift.synthesis.hardware import Hardware
from qiskit_avgdrift.synthesis.program import Resources
from qiskit_avgdrift.synthesis.routing.router import overheads, sampled_gates

# The most blocks in the sample that is routed.
_MOST_BLOCKS = 2048


def two_way_resources(method: Formula, num_steps: int, sampling: str | Hybrid) -> Resources:
    """Estimate the resources of a method's blocks under a control that runs them both ways.

    Blocks that were placed on a device keep to its couplers, but the control must reach them all.
    Its swaps are counted by routing a sample of the circuit.
    """
    fragments, hardware = method.fragments, method.strategy.device.backend
    found = Decomposition.of(fragments).resources(num_steps, sampling, controlled=BOTH_WAYS)
    place = fragments.steps.placement
    is_counted = place is not None and place.needs_router
    if hardware is None or hardware.pairs is None or is_counted or not found.two_qubit:
        return found
    wanted = num_steps * sampled_gates(fragments.steps.width({}) + 1) / found.two_qubit
    # Routing is slow, so circuits of about one length share a sample.
    length = 1 << (min(num_steps, math.ceil(wanted)) - 1).bit_length()
    gates, depth = fragments.cached(_overheads, hardware, sampling, length)
    return found._replace(
        two_qubit=gates * found.two_qubit, two_qubit_depth=depth * found.two_qubit_depth
    )


def _overheads(
    fragments: Fragments, hardware: Hardware, sampling: str | Hybrid, num_steps: int
) -> tuple[float, float]:
    split, width = fragments.scheduler.split(sampling), fragments.steps.width({})
    drawn = fragments.scheduler.draw(num_steps, split, np.random.default_rng(0)).merged()
    sample = Schedule(*(part[: max(_MOST_BLOCKS, 2 * len(split.head))] for part in drawn))
    program = fragments.steps.to_count(sample.with_head(split.head), {width: BOTH_WAYS})
    return overheads(program, width + 1, hardware)
