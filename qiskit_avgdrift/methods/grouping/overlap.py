r"""Groups that share terms, found by column generation.

If the groups that hold term l have total probability :math:`q_l`, and group j takes the share
:math:`c_l p_j / q_l` of it, the variance is :math:`\sum_l c_l^2 (1 / q_l - 1)`, which is convex in
p. A group lowers it when its members' :math:`c_l^2 / q_l^2` add up to more than
:math:`\sum_l c_l^2 / q_l`, so new groups are built greedily by that weight.
"""

import numpy as np
from scipy.sparse import csr_array, vstack

from qiskit_avgdrift.methods.grouping.sorted import sorted_groups
from qiskit_avgdrift.operators.blocks import Blocks, heaviest_first, offsets_of
from qiskit_avgdrift.operators.pauli import PauliSum
from qiskit_avgdrift.support.progress import progress

# Light terms gain next to nothing from a second group.
_HEAVY_TERMS = 4096
_ROUNDS = 200
_TRIES_PER_ROUND = 4
_UPDATES_PER_ROUND = 7
# Work stops when this many rounds have lowered the variance by less than this fraction.
_PATIENCE, _MIN_GAIN = 20, 2e-3


def overlap_groups(partition: Blocks, *, effort: float = 1.0) -> Blocks:
    """Improve a partition into independent groups; the variance never rises."""
    if len(partition) < 2:
        return partition
    terms, sizes = partition.terms, partition.sizes
    order = heaviest_first(partition.hs_norms)
    is_heavy = np.zeros(len(partition), bool)
    is_heavy[order[np.cumsum(sizes[order]) <= max(effort * _HEAVY_TERMS, 2 * sizes.max())]] = True
    in_heavy = np.repeat(is_heavy, sizes)
    rows = partition.members[in_heavy]
    scale = partition.hs_norms.max()
    magnitudes = np.maximum(np.abs(terms.coeffs[rows]) / scale, 1e-60)
    cover, probabilities = _generate_columns(
        terms.take(rows, magnitudes),
        _incidence(np.arange(len(rows)), offsets_of(sizes[is_heavy]), len(rows)),
        partition.hs_norms[~is_heavy].sum() / scale,
        effort,
    )
    new_sizes, members = np.diff(cover.indptr), rows[cover.indices]
    fractions = np.repeat(probabilities, new_sizes) / (probabilities @ cover)[cover.indices]
    members = np.concatenate([members, partition.members[~in_heavy]])
    shares = terms.coeffs[members]
    shares[: len(fractions)] *= fractions
    return Blocks(terms, members, offsets_of(np.append(new_sizes, sizes[~is_heavy])), shares)


def _incidence(members: np.ndarray, offsets: np.ndarray, num_terms: int) -> csr_array:
    return csr_array((np.ones(len(members)), members, offsets), (len(offsets) - 1, num_terms))


def _generate_columns(
    heavy: PauliSum, cover: csr_array, light_norms: float, effort: float
) -> tuple[csr_array, np.ndarray]:
    """Return the best groups found, as rows of a 0/1 matrix, and their probabilities."""
    rng, squares = np.random.default_rng(0), heavy.coeffs**2
    probabilities = np.sqrt(cover @ squares)
    probabilities /= probabilities.sum()
    best, history = (cover, probabilities), []
    rounds = max(1, round(effort * _ROUNDS))
    with progress("Overlapping groups", rounds) as advance:
        for _ in range(rounds + 1):
            coverage = probabilities @ cover
            moment = (squares / coverage).sum()
            history.append((np.sqrt(moment) + light_norms) ** 2 - squares.sum())
            if history[-1] <= min(history):
                best = cover, probabilities
            if min(history) >= (1 - _MIN_GAIN) * min(history[:-_PATIENCE], default=np.inf):
                break
            new = _propose(heavy, heavy.coeffs / coverage, moment, rng)
            seeds = np.full(new.shape[0], 0.005 / max(1, new.shape[0]))
            cover, probabilities = vstack([cover, new], "csr"), np.append(probabilities, seeds)
            cover, probabilities = _rebalance(cover, probabilities, squares)
            advance(1)
    return best


def _propose(
    heavy: PauliSum, urgencies: np.ndarray, moment: float, rng: np.random.Generator
) -> csr_array:
    """Return new groups that would lower the variance, from greedy runs with noisy weights."""
    found = []
    for noise in np.linspace(0, 0.15, _TRIES_PER_ROUND):
        noisy = urgencies * rng.lognormal(0, noise, len(heavy))
        groups = sorted_groups(PauliSum(heavy.num_qubits, heavy.x, heavy.z, noisy))
        found.append(_incidence(groups.members, groups.offsets, len(heavy)))
    proposals = vstack(found, "csr")
    gains = proposals @ urgencies**2
    # Equal gains mark a group that several runs found.
    distinct = np.unique(gains.astype(np.float32), return_index=True)[1]
    return proposals[distinct[gains[distinct] > (1 + 1e-6) * moment]]


def _rebalance(
    cover: csr_array, probabilities: np.ndarray, squares: np.ndarray
) -> tuple[csr_array, np.ndarray]:
    """Update the probabilities multiplicatively, then drop the groups that no term relies on."""
    transposed = cover.T.tocsr()
    for _ in range(_UPDATES_PER_ROUND):
        gains = cover @ (squares / (transposed @ probabilities) ** 2)
        probabilities = probabilities * np.sqrt(gains)
        probabilities /= probabilities.sum()
    coverage = (transposed @ probabilities)[cover.indices]
    reliance = probabilities / np.minimum.reduceat(coverage, cover.indptr[:-1])
    # Below this no term loses all its groups, since its shares add up to one.
    keep = reliance > min(0.02, 0.9 / np.diff(transposed.indptr).max())
    return cover[np.flatnonzero(keep)], probabilities[keep] / probabilities[keep].sum()
