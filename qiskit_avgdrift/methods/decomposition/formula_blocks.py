"""The blocks that serve a product formula best, where two-qubit gates are the cost."""

from collections.abc import Iterable, Iterator
from functools import cache, partial

import numpy as np

from qiskit_avgdrift.operators.blocks import Blocks
from qiskit_avgdrift.operators.fermions.conservation import conserves
from qiskit_avgdrift.operators.fermions.sectors import Sector
from qiskit_avgdrift.operators.flips import flip_groups, taken_apart, with_first_halved
from qiskit_avgdrift.operators.norms.commutators import CommutatorNorm
from qiskit_avgdrift.operators.norms.term_sample import TermSample
from qiskit_avgdrift.operators.pauli import PauliSum
from qiskit_avgdrift.operators.pauli.products import count_bits
from qiskit_avgdrift.sampling import Scheduler
from qiskit_avgdrift.synthesis.costs import GATE_COUNT, Cost
from qiskit_avgdrift.synthesis.expected_resources import expected_resources
from qiskit_avgdrift.synthesis.program import Resources
from qiskit_avgdrift.synthesis.steps import Steps

# A later candidate must be this much cheaper, since errors are only estimated.
_MARGIN = 0.95
_REPETITIONS = 8
_FEW_TERMS = 20_000


def blocks_for_formula(terms: PauliSum, *, is_symmetric: bool) -> Iterator[Blocks]:
    """Yield groups of terms that flip the same qubits, and single terms where those do no harm.

    Single terms, free to go in any order, take fewer gates. But they would not conserve a number
    of particles, and from Hartree-Fock the error that this adds mostly outweighs the saving.
    """
    blocks = flip_groups(terms)
    yield _halved(blocks) if is_symmetric else blocks
    singles = taken_apart(blocks)
    if len(blocks) < len(singles) <= _FEW_TERMS and not conserves(
        terms, Sector(terms.num_qubits, 0)
    ):
        yield _halved(singles) if is_symmetric else singles


def _halved(blocks: Blocks) -> Blocks:
    """Halve a diagonal block that is heavy and cheap."""
    first = blocks[0]
    if len(blocks) < 3 or first.x.any():
        return blocks
    weights = (blocks.hs_norms / blocks.hs_norms.max()) ** 2
    is_cheap = 3 * np.count_nonzero(count_bits(first.z) > 1) <= len(blocks.terms) - len(first)
    return with_first_halved(blocks) if is_cheap and 5 * weights[0] > weights.sum() else blocks


def best_for_formula(candidates: Iterable[Steps], cost: Cost, *, is_symmetric: bool) -> Steps:
    """Return the cheapest at equal estimated error of second order, or else for one pass.

    Where depth is the cost, a step is also no deeper than the one that the count would choose.
    """
    found, total = list(candidates), cache(partial(_resources, is_symmetric=is_symmetric))
    error = cache(_error_factor) if is_symmetric else lambda _: 1.0

    def cheapest(among: list[Steps], cost: Cost) -> Steps:
        best, *others = among
        for steps in others:
            score, least = (cost.of(total(each)) * error(each) for each in (steps, best))
            best = steps if score < (_MARGIN if is_symmetric else 1) * least else best
        return best

    best = cheapest(found, cost)
    if not is_symmetric or len(found) == 1 or not cost.is_two_qubit_depth:
        return best
    rivals, depth = [each.for_count for each in found], total(best).two_qubit_depth
    if all(depth <= total(each).two_qubit_depth for each in rivals):
        return best
    rival = cheapest(rivals, GATE_COUNT)
    limit = total(rival).two_qubit_depth
    allowed = [e for e in found if e.for_count is rival or total(e).two_qubit_depth <= limit]
    return cheapest(allowed, cost)


def _scheduler(steps: Steps) -> Scheduler:
    norms = steps.blocks.hs_norms
    return Scheduler(norms / norms.sum(), steps.arrange)


def _resources(steps: Steps, is_symmetric: bool) -> Resources:
    scheduler = _scheduler(steps)
    split = scheduler.split("trotter2" if is_symmetric else "trotter1")
    return expected_resources(
        steps, scheduler, _REPETITIONS if is_symmetric else 1, split, {}, 4096
    )


def _error_factor(steps: Steps) -> float:
    """Return what the steps that meet a target grow as: the square root of one step's error."""
    if len(steps.blocks) < 2:
        return 0.0
    places = np.argsort(_scheduler(steps).split("trotter2").head)
    return CommutatorNorm(TermSample(steps.blocks), 2).squared(places) ** 0.25
