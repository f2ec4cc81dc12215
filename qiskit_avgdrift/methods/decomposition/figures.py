"""Figures of merit of a decomposition, beside term-by-term qDRIFT and in the worst case."""

from __future__ import annotations

import math

import numpy as np

from qiskit_avgdrift.operators.blocks import Blocks
from qiskit_avgdrift.operators.norms.operator_norms import block_norms, operator_norm
from qiskit_avgdrift.operators.norms.variance import least_variance, partition_variance
from qiskit_avgdrift.operators.pauli import PauliSum, as_pauli_sum
from qiskit_avgdrift.simulation.moments.block_moments import Moments


def improvement_factor(moments: Moments, variance: float) -> float:
    """Return qDRIFT's variance in the same inputs, over a given one."""
    terms = moments.blocks.hamiltonian
    if moments.inputs.is_haar:
        return _ratio(_single_variance(terms), variance)
    energy = moments.blocks.terms.constant + moments.start.means.sum() - terms.constant
    square = energy**2 + (moments.system.energy_variance or 0.0)
    return _ratio(max(0.0, float(terms.l1_norm**2 - square)), variance)


def improvement_limit(blocks: Blocks) -> float:
    """Return the factor that no groups of Rz depth one can pass, for Haar inputs."""
    least = least_variance(blocks.hamiltonian, overlap=blocks.shares is not None)
    return _ratio(_single_variance(blocks.hamiltonian), least)


def worst_case_moment(blocks: Blocks, probabilities: np.ndarray) -> float:
    """Return the bracket of :meth:`Decomposition.diamond_bound`."""
    norms = block_norms(blocks)
    whole = norms.sum()
    if blocks.bases is None:
        whole = min(operator_norm(blocks.terms), whole)
    return float(norms @ (norms / probabilities) + whole**2)


def departure(blocks: Blocks) -> float:
    """Return the l1 norm of what the sum of the blocks differs by from H, constants aside."""
    if not blocks.is_rewritten:
        return 0.0
    parts = [blocks.terms]
    if blocks.bases is not None:
        parts = [blocks.in_given_orbitals(index) for index in range(len(blocks))]
    given = blocks.hamiltonian
    return as_pauli_sum(
        [*parts, PauliSum(given.num_qubits, given.x, given.z, -given.coeffs)]
    ).l1_norm


def _single_variance(terms: PauliSum) -> float:
    return partition_variance(np.abs(terms.coeffs[terms.coeffs != 0]))


def _ratio(theirs: float, ours: float) -> float:
    return theirs / ours if ours else math.inf if theirs else 1.0
