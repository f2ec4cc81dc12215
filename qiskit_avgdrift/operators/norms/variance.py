r"""The variance :math:`V = \sum_j \|H_j\|^2 / p_j - \|H\|^2`, and how low a grouping can take it.

The two parts of V nearly cancel when one group dominates, so it is summed from non-negative pieces.
"""

import numpy as np

from qiskit_avgdrift.operators.blocks import Blocks, capped_proportions
from qiskit_avgdrift.operators.pauli import PauliSum
from qiskit_avgdrift.support.executors import thread_sort


def variance(blocks: Blocks, probabilities: np.ndarray) -> float:
    """Return V for any blocks and probabilities."""
    if blocks.shares is None:
        return partition_variance(blocks.hs_norms, probabilities)
    coeffs, members = blocks.terms.coeffs, blocks.members
    missed = sum(
        part.sum() - np.bincount(members, np.repeat(part, blocks.sizes), len(coeffs))
        for part in _exact_and_rest(probabilities)
    )
    roots = np.repeat(np.sqrt(probabilities), blocks.sizes)
    when_drawn = np.square(blocks.shares / roots - roots * coeffs[members]).sum()
    return float(when_drawn + np.maximum(missed, 0) @ coeffs**2)


def partition_variance(norms: np.ndarray, probabilities: np.ndarray | None = None) -> float:
    """Return V for blocks that share no term; by default at probabilities that follow the norms."""
    if len(norms) < 2:
        return 0.0
    if probabilities is None:
        probabilities = norms / norms.sum()
    others, largest = 1 - probabilities, int(probabilities.argmax())
    others[largest] = probabilities[:largest].sum() + probabilities[largest + 1 :].sum()
    others *= norms / np.maximum(probabilities, np.finfo(float).tiny)
    return float(others @ norms)


def least_variance(terms: PauliSum, *, overlap: bool) -> float:
    """Return a V that no groups of at most one term for each qubit can go below."""
    magnitudes, width = np.abs(terms.coeffs[terms.coeffs != 0]), terms.num_qubits
    if len(magnitudes) <= width:
        return 0.0
    if overlap:
        coverage = capped_proportions(magnitudes, width)
        return float((magnitudes / coverage * (1 - coverage)) @ magnitudes)
    thread_sort(magnitudes)
    runs = np.hypot.reduceat(magnitudes[::-1], np.arange(0, len(magnitudes), width))
    return partition_variance(runs)


def _exact_and_rest(probabilities: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Split probabilities into multiples of 2^-50, whose sums have no rounding, and the rest."""
    exact = np.floor(probabilities * 2.0**50) / 2.0**50
    return exact, probabilities - exact
