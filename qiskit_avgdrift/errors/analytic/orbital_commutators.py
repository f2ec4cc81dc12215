r"""The leading error of a product formula over factorized blocks, without a statevector.

Let D be a determinant, and Z a random sum of its single excitations. Then
:math:`\langle D | e^{Z^\dagger} A | D \rangle` is a random sum of the amplitudes of
:math:`A | D \rangle`, so its variance estimates that of A. By Wick's theorem it is a function of
the density matrix :math:`\rho = D + Z`, whose gradient is the Fock matrix :math:`F_A`. A commutator
is taken to be :math:`\mathrm{tr}\, \rho [F_A, F_B]`, which is exact if A or B is one-body.

:mod:`~qiskit_avgdrift.errors.analytic.densities` samples the matrices.
"""

from functools import cached_property

import numpy as np

from qiskit_avgdrift.errors.analytic.densities import Densities
from qiskit_avgdrift.operators.fermions.inverse_mapping import split_electronic
from qiskit_avgdrift.simulation.system import System
from qiskit_avgdrift.synthesis.steps import DiagonalFactors

# So many factorized blocks are followed one by one. The lighter ones and any Pauli blocks are one.
_FOLLOWED = 48


class DensitySample:
    """Random density matrices of the inputs, and the Fock matrices of the blocks in them.

    Arrays have the axes (..., dampings, samples, spins, orbitals, orbitals).

    Attributes:
        drawn: The density matrices.
        followed: The blocks that are followed one by one.
        parts: What :class:`OrbitalCommutatorNorm` has worked out so far.
    """

    def __init__(self, factors: DiagonalFactors, system: System) -> None:
        self._couplings, self._bases = factors.couplings, factors.bases
        self.followed = factors.in_order[:_FOLLOWED]
        self.parts: dict[tuple[int, bytes], np.ndarray] = {}
        self._integrals = split_electronic(system.hamiltonian, self._bases.spin_order)[0]
        self.drawn = Densities(system, self._bases.spin_order, self._whole_fock)
        self._excess = self.drawn.matrices - np.eye(self._integrals.num_orbitals) / 2

    @cached_property
    def focks(self) -> np.ndarray:
        """The Fock matrices of the followed blocks, and last those of all the rest."""
        whole = self._whole_fock(self.drawn.matrices)
        own = np.array([self._one_body(j) + self._response(j, self._excess) for j in self.followed])
        return np.concatenate([own, [whole - own.sum(axis=0)]])

    def response(self, is_chosen: np.ndarray, change: np.ndarray) -> np.ndarray:
        """Return how the sum of some of :attr:`focks` follows a change of the density."""
        has_rest = is_chosen[-1]
        blocks = self.followed[is_chosen[:-1] != has_rest]
        total = sum((self._response(block, change) for block in blocks), np.zeros_like(change))
        return self._whole_response(change) - total if has_rest else total

    @cached_property
    def rates(self) -> np.ndarray:
        """For each block, the variance of its commutator with H over its own variance.

        That is the mean squared frequency of its motion. Blocks that are not followed get the
        figure of all of them together.
        """
        densities, focks, excess = self.drawn.matrices[0], self.focks[:, 0], self._excess[0]
        # A quadratic function is its mean slope times the distance, here from half filling.
        total, halves = focks.sum(axis=0), self._whole_fock(densities - excess)
        values = [
            _trace(self._one_body(block) + fock, excess) / 2
            for block, fock in zip(self.followed, focks[:-1], strict=True)
        ]
        values.append(_trace(total + halves, excess) / 2 - np.sum(values, axis=0))
        speeds = _trace(focks, _commutator(densities, total))
        ratios = speeds.var(axis=1) / np.maximum(np.var(values, axis=1), np.finfo(float).tiny)
        rates = np.full(len(self._bases.labels), ratios[-1])
        rates[self.followed] = ratios[:-1]
        return rates

    def _response(self, block: int, change: np.ndarray) -> np.ndarray:
        couplings = np.triu(self._couplings(block), 1)
        rotation, size = self._bases.rotation(self._bases.labels[block]), change.shape[-1]
        coulomb = 4 * (couplings + couplings.T)
        own = rotation.swapaxes(1, 2) @ change @ rotation
        numbers = np.einsum("...aa->...a", own)
        direct = (numbers.reshape(-1, 2 * size) @ coulomb).reshape(numbers.shape)
        own *= -np.einsum("sasb->sab", coulomb.reshape(2, size, 2, size))
        numbers[:] = direct
        return rotation @ own @ rotation.swapaxes(1, 2)

    def _one_body(self, block: int) -> np.ndarray:
        rotation = self._bases.rotation(self._bases.labels[block])
        fields = -2 * self._couplings(block).diagonal().reshape(2, 1, -1)
        return rotation * fields @ rotation.swapaxes(1, 2)

    def _whole_fock(self, densities: np.ndarray) -> np.ndarray:
        return self._whole_response(densities) + np.array(self._integrals.one_body)

    def _whole_response(self, change: np.ndarray) -> np.ndarray:
        (aa, ab, bb), alpha, beta = (
            self._integrals.two_body,
            change[..., 0, :, :],
            change[..., 1, :, :],
        )

        def contracted(matrices: np.ndarray, tensor: np.ndarray, *axes: int) -> np.ndarray:
            return np.tensordot(matrices, tensor, ((-2, -1), axes))

        responses = [
            contracted(own, same, 2, 3) - contracted(own, same, 1, 2) + contracted(other, ab, *axes)
            for own, other, same, axes in ((alpha, beta, aa, (2, 3)), (beta, alpha, bb, (0, 1)))
        ]
        return np.stack(responses, axis=-3)


class OrbitalCommutatorNorm:
    """The leading error of a formula of order 1 or 2, for any arrangement of the blocks."""

    def __init__(self, sample: DensitySample, order: int) -> None:
        self._sample, self._order = sample, order

    def squared(self, positions: np.ndarray, time: float = 0.0) -> float:
        """Estimate the variance of E in the inputs, as :meth:`CommutatorNorm.squared` does.

        Args:
            positions: Each block's place in the formula.
            time: In a state that lasts, what oscillates in E is averaged over so long a time.
        """
        sample = self._sample
        places = np.append(positions[sample.followed], positions.max())
        errors = np.zeros(sample.drawn.matrices.shape[:2])
        for place in np.unique(places):
            # Formulas of different lengths begin alike, so their parts are kept.
            sides = np.sign(places - place)
            if (key := (self._order, sides.tobytes())) not in sample.parts:
                sample.parts[key] = self._part(sides)
            errors += sample.parts[key]
        return float((sample.drawn.weights(time) @ errors).var(ddof=1))

    def _part(self, sides: np.ndarray) -> np.ndarray:
        """Return the terms of the blocks whose side is 0; -1 lies outside them, and 1 inside."""
        sample = self._sample
        outer, here, inner = np.tensordot(1.0 * np.equal.outer((-1, 0, 1), sides), sample.focks, 1)
        at = _commutator(sample.drawn.matrices, here)
        if self._order == 1:
            return _trace(at, inner) / 2
        before, after = (_commutator(sample.drawn.matrices, each) for each in (outer, inner))
        # The error is [S, [S, B]] / 12 - [B, [B, S]] / 24 for each B, where S lies inside B.
        errors = _trace(after / 12 + at / 24, _commutator(inner, here))
        # Those commutators also move the Fock matrices. Such terms are gathered by block.
        errors -= _trace(sample.response(sides == 0, before), before / 24 + at / 12 + after / 12)
        if (sides > 0).any():
            errors += _trace(sample.response(sides == 0, after), at / 24 + after / 12)
        return errors


def _commutator(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    return first @ second - second @ first


def _trace(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    return np.einsum("...spq,...sqp->...", first, second)
