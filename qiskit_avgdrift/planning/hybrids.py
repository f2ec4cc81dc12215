"""The split between product formula and sampling that is estimated to cost least."""

import bisect
import dataclasses
import itertools

import numpy as np

from qiskit_avgdrift.circuits.costs import Cost
from qiskit_avgdrift.decomposition import Decomposition
from qiskit_avgdrift.prediction.errors import Target
from qiskit_avgdrift.sampling import Hybrid

_HEADS_TRIED = 8


def best_hybrid(
    decomposition: Decomposition, time: float, target: Target, cost: Cost
) -> Hybrid | None:
    """Search over the head's size, the order and the draws; None if there are too few groups."""
    if decomposition.num_groups < 3:
        return None
    costs, scheduler = decomposition.steps.costs(cost), decomposition.scheduler
    heads = np.unique(np.geomspace(1, max(1, 0.7 * (len(costs) - 1)), _HEADS_TRIED).astype(int))
    options = []
    for head, order in itertools.product(heads.tolist(), (1, 2)):
        split = scheduler.split(Hybrid(head=head, order=order))
        fixed = order * costs[split.head].sum()
        each = scheduler.tail_probabilities(split)[0] @ costs[split.tail]
        for draws in sorted({max(1, split.draws // 3), split.draws, 3 * split.draws}):
            hybrid = Hybrid(head=head, order=order, draws=draws)
            steps = decomposition.steps_for(time, sampling=hybrid, **target.keywords)
            options.append((steps * (fixed + draws * each), steps, hybrid))
    _, steps, hybrid = min(options, key=lambda option: option[0])

    def suffices(draws: int) -> bool:
        trial = dataclasses.replace(hybrid, draws=draws)
        return target.ratio(decomposition.predict(time, steps, trial)) <= 1

    # Whole repetitions overshoot the target, which leaves draws to spare.
    fewest = 1 + bisect.bisect_left(range(1, hybrid.draws or 1), True, key=suffices)
    return dataclasses.replace(hybrid, draws=fewest)
