"""The moments of blocks in any kind of input, whichever orbitals the blocks are written in."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from qiskit_avgdrift.operators.blocks import Blocks
from qiskit_avgdrift.operators.fermions.bases import GIVEN, OrbitalBases
from qiskit_avgdrift.operators.flips import by_flip
from qiskit_avgdrift.operators.pauli import PauliSum
from qiskit_avgdrift.operators.states.given import GivenState
from qiskit_avgdrift.operators.states.inputs import Inputs
from qiskit_avgdrift.simulation.moments.determinants import determinant_moments
from qiskit_avgdrift.simulation.moments.pairs import (
    BlockMoments,
    Expectations,
    letters_of,
    pair_moments,
)
from qiskit_avgdrift.simulation.moments.vectors import (
    SparseStates,
    in_rotated_orbitals,
    vector_moments,
)
from qiskit_avgdrift.support.executors import thread_map

# The variance of the whole Hamiltonian only lowers a bound, so it is left out past these sizes.
_MAX_WHOLE_TERMS, _MAX_WHOLE_PAIRS = 2_000_000, 2e8


def moments_in(blocks: Blocks, inputs: Inputs) -> BlockMoments:
    """Return the exact mean and variance of each block; for random inputs, in their mixture."""
    state = inputs.state
    if state is None and inputs.sector is None:
        return BlockMoments(np.zeros(len(blocks)), blocks.hs_norms**2)
    if state is None:
        # A sector's mixture is the same in every basis of orbitals.
        return pair_moments(blocks, Expectations.of_sector(inputs.sector))  # type: ignore[arg-type]
    if state.is_product and (blocks.bases is None or state.bits is not None):
        return moments_in_product(blocks, letters_of(state.amplitudes))
    return moments_in_vectors(blocks, sparse(state))[0]


def moments_in_product(blocks: Blocks, letters: np.ndarray) -> BlockMoments:
    """Return the moments in a product of mixed qubits: a diagonal one, if orbitals are rotated."""

    def evaluate(part: Blocks, bases: OrbitalBases | None, label: int) -> list[BlockMoments]:
        if bases is None:
            return [pair_moments(part, Expectations.of_product(letters))]
        return [determinant_moments(part, bases, label, np.diag(1 - letters[:, 2]) / 2)]

    return _basis_by_basis(blocks, evaluate)[0]


def moments_in_density(blocks: Blocks, density: np.ndarray) -> BlockMoments:
    """Return the moments of two-body blocks in the Gaussian state of a real density matrix."""

    def evaluate(part: Blocks, bases: OrbitalBases | None, label: int) -> list[BlockMoments]:
        return [determinant_moments(part, bases, label, density)]

    return _basis_by_basis(blocks, evaluate)[0]


def moments_in_vectors(blocks: Blocks, states: SparseStates) -> list[BlockMoments]:
    """Return the moments in each of some states."""

    def evaluate(part: Blocks, bases: OrbitalBases | None, label: int) -> list[BlockMoments]:
        if bases is None:
            return vector_moments(part, states)
        rotated = in_rotated_orbitals(states, bases.rotations[label], bases.spin_order)
        return vector_moments(part, rotated)

    return _basis_by_basis(blocks, evaluate)


def _basis_by_basis(
    blocks: Blocks, evaluate: Callable[[Blocks, OrbitalBases | None, int], list[BlockMoments]]
) -> list[BlockMoments]:
    bases = blocks.bases
    if bases is None or not len(blocks):
        return evaluate(blocks, None, GIVEN)
    labels = np.unique(bases.labels).tolist()
    chosen = [np.flatnonzero(bases.labels == label) for label in labels]
    parts = thread_map(
        lambda own: evaluate(blocks.subset(own[1]), None if own[0] == GIVEN else bases, own[0]),
        zip(labels, chosen, strict=True),
    )
    joined = np.concatenate(parts, axis=-1)[..., np.argsort(np.concatenate(chosen))]
    return [BlockMoments(*each) for each in joined]


def sparse(state: GivenState) -> SparseStates:
    """Return a state by its nonzero amplitudes."""
    if (bits := state.bits) is not None:
        return SparseStates((1 << np.flatnonzero(bits)).sum(keepdims=True), np.ones((1, 1)))
    vector = state.vector()
    indices = np.flatnonzero(np.abs(vector) > 1e-14)
    return SparseStates(indices, vector[None, indices])


def whole_variance(terms: PauliSum, inputs: Inputs) -> float | None:
    """Return the variance of a whole sum in the inputs, or None if that would take too long."""
    state, blocks = inputs.state, Blocks.of_all(terms)
    if inputs.is_haar or not len(terms):
        return float(terms.coeffs @ terms.coeffs)
    if state is None or state.is_product:
        if len(terms) > _MAX_WHOLE_TERMS:
            return None
        # Terms are uncorrelated unless they agree on every qubit that has a definite bit.
        coherent = Expectations.of_product(letters_of(state.amplitudes)).coherent if state else None
        blocks = by_flip(terms, coherent)
        if np.square(blocks.sizes, dtype=float).sum() > 2 * _MAX_WHOLE_PAIRS:
            return None
    return float(moments_in(blocks, inputs).variances.sum())
