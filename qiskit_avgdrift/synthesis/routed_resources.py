"""The resources of circuits that are left to Qiskit's router."""

import math
from collections.abc import Hashable, Mapping
from weakref import WeakKeyDictionary

import numpy as np

from qiskit_avgdrift.operators.blocks import Blocks
from qiskit_avgdrift.sampling import Hybrid, Schedule, Scheduler, Split
from qiskit_avgdrift.support.caches import register
from qiskit_avgdrift.synthesis.program import Resources
from qiskit_avgdrift.synthesis.routing.router import overheads, sampled_gates
from qiskit_avgdrift.synthesis.steps import Steps

_MOST_STEPS = 2048
# By the blocks, which steps share with their draft.
_known: WeakKeyDictionary[Blocks, dict[Hashable, tuple[float, float]]] = WeakKeyDictionary()
register(_known.clear)


def routed(
    resources: Resources,
    steps: Steps,
    scheduler: Scheduler,
    num_steps: int,
    split: Split,
    controls: Mapping[int, int],
) -> Resources:
    """Add the swaps that Qiskit will need, as measured on a sample of a like circuit."""
    if steps.placement is None or not steps.placement.needs_router or not resources.two_qubit:
        return resources
    # Routing is slow, so circuits of one kind and of about one length share a sample.
    width = steps.width(controls)
    length = min(num_steps, math.ceil(num_steps * sampled_gates(width) / resources.two_qubit))
    if split.draws and len(split.head):
        split, length = scheduler.split(Hybrid()), 4
    elif len(split.head) and split.order > 2:
        split, length = split._replace(order=2), length * split.passes // 2
    length = 1 << (length - 1).bit_length()
    known = _known.setdefault(steps.blocks, {})
    key = (steps.kind, len(split.head), split.order, length, tuple(controls.items()))
    if key not in known:
        drawn = scheduler.draw(length, split._replace(is_iid=True), np.random.default_rng(0))
        sample = Schedule(
            *(part[: max(_MOST_STEPS, 2 * len(split.head))] for part in drawn.merged())
        )
        program = steps.to_count(sample.with_head(split.head), controls)
        known[key] = overheads(program, width, steps.placement.hardware)
    gates, depth = known[key]
    return resources._replace(
        two_qubit=gates * resources.two_qubit, two_qubit_depth=depth * resources.two_qubit_depth
    )
