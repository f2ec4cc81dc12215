"""The blocks that serve a product formula best, where two-qubit gates are the cost."""

from collections.abc import Iterable

import numpy as np

from qiskit_avgdrift.circuits.costs import Cost
from qiskit_avgdrift.circuits.steps import Steps
from qiskit_avgdrift.decomposition.resources import expected_resources
from qiskit_avgdrift.grouping.blocks import Blocks
from qiskit_avgdrift.grouping.flips import flip_groups, with_first_halved
from qiskit_avgdrift.pauli import PauliSum
from qiskit_avgdrift.pauli.products import count_bits
from qiskit_avgdrift.prediction.commutators import CommutatorNorm
from qiskit_avgdrift.prediction.term_sample import TermSample
from qiskit_avgdrift.sampling import Scheduler

# A later candidate must be this much cheaper, since errors are only estimated.
_MARGIN = 0.95
_REPETITIONS = 8


def excitations(terms: PauliSum, *, is_symmetric: bool) -> Blocks:
    """Group terms by the qubits they flip. For a symmetric formula, halve a heavy diagonal."""
    blocks = flip_groups(terms)
    first = blocks[0]
    if not is_symmetric or len(blocks) < 3 or first.x.any():
        return blocks
    weights = (blocks.hs_norms / blocks.hs_norms.max()) ** 2
    is_cheap = 3 * np.count_nonzero(count_bits(first.z) > 1) <= len(terms) - len(first)
    return with_first_halved(blocks) if is_cheap and 5 * weights[0] > weights.sum() else blocks


def best_for_formula(candidates: Iterable[Steps], cost: Cost, *, is_symmetric: bool) -> Steps:
    """Return the cheapest at equal estimated error of second order, or else for one sweep."""
    best, *others = candidates
    least = _price(best, cost, is_symmetric) if others else 0.0
    for steps in others:
        price = _price(steps, cost, is_symmetric)
        if price < (_MARGIN if is_symmetric else 1) * least:
            best, least = steps, price
    return best


def _price(steps: Steps, cost: Cost, is_symmetric: bool) -> float:
    norms = steps.blocks.hs_norms
    scheduler = Scheduler(norms / norms.sum(), steps.arrange)
    split = scheduler.split("trotter2" if is_symmetric else "trotter1")
    repetitions = _REPETITIONS if is_symmetric else 1
    price = cost.of(expected_resources(steps, scheduler, repetitions, split, {}, 4096))
    if not is_symmetric:
        return price
    if len(norms) < 2:
        return 0.0
    # The steps that meet a target grow as the square root of one step's error.
    return (
        price * CommutatorNorm(TermSample(steps.blocks), 2).squared(np.argsort(split.head)) ** 0.25
    )
