r"""The leading error of a product formula over factorized blocks, without a statevector.

Let D be a determinant, and Z a random sum of its single excitations. Then
:math:`\langle D | e^{Z^\dagger} A | D \rangle` is a random sum of the amplitudes of
:math:`A | D \rangle`, so its variance estimates that of A. By Wick's theorem it is a function of
the density matrix :math:`\rho = D + Z`, whose gradient is the Fock matrix :math:`F_A`. A commutator
is taken to be :math:`\mathrm{tr}\, \rho [F_A, F_B]`, which is exact if A or B is one-body.
"""

from functools import cached_property

import numpy as np

from qiskit_avgdrift.circuits.orbital_steps import OrbitalSteps
from qiskit_avgdrift.circuits.steps import Steps
from qiskit_avgdrift.fermions.inverse_mapping import split_electronic
from qiskit_avgdrift.fermions.jordan_wigner import spin_orbital_qubits
from qiskit_avgdrift.prediction.moments import Evolving

# So many factorized blocks are followed one by one. The lighter ones and any Pauli blocks are one.
_FOLLOWED = 48
# The matrices of all samples have about this many entries for each spin, within these counts.
_ENTRIES, _FEWEST_SAMPLES, _MOST_SAMPLES = 4000, 16, 128
# The share of each orbital of a lasting state that is turned at random into the others.
_MOVED = 0.03


def is_factorized(steps: Steps) -> bool:
    """Say whether steps have blocks in several bases, whose Pauli strings cannot be compared."""
    return isinstance(steps, OrbitalSteps) and len(steps.ranks) > 0


class DensitySample:
    """Random density matrices of the inputs, and the Fock matrices of the blocks in them.

    Arrays have the axes (..., samples, spins, orbitals, orbitals).

    Attributes:
        densities: The density matrices.
        followed: The blocks that are followed one by one.
    """

    def __init__(self, steps: Steps, evolving: Evolving) -> None:
        assert isinstance(steps, OrbitalSteps) and steps.blocks.bases is not None
        self._steps, self._bases, self._first = steps, steps.blocks.bases, len(steps.inner.blocks)
        self.followed = self._first + np.argsort(steps.ranks, kind="stable")[:_FOLLOWED]
        self.densities = _densities(evolving, self._bases.spin_order)
        self._excess = self.densities - np.eye(self.densities.shape[-1]) / 2
        self._integrals = split_electronic(steps.blocks.hamiltonian, self._bases.spin_order)[0]

    @cached_property
    def focks(self) -> np.ndarray:
        """The Fock matrices of the followed blocks, and last those of all the rest."""
        whole = self._whole_response(self.densities) + np.array(self._integrals.one_body)
        own = np.array([self._fock(block)[0] for block in self.followed])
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
        blocks, values = self._steps.blocks, [self._fock(block)[1] for block in self.followed]
        fields = np.array(self._integrals.one_body) + self._whole_response(self.densities) / 2
        values.append(_trace(fields, self.densities) - np.sum(values, axis=0))
        speeds = _trace(self.focks, _commutator(self.densities, self.focks.sum(axis=0)))
        ratios = speeds.var(axis=1) / np.maximum(np.var(values, axis=1), np.finfo(float).tiny)
        # Where nothing is left over, the last ratio is one of rounding errors.
        rates = np.full(len(blocks), ratios[-1])
        rates[self.followed] = ratios[:-1]
        return rates

    def _response(self, block: int, change: np.ndarray) -> np.ndarray:
        couplings = np.triu(self._steps.diagonal.couplings(block), 1)
        rotation, size = self._bases.rotation(self._bases.labels[block]), change.shape[-1]
        coulomb = 4 * (couplings + couplings.T)
        own = rotation.swapaxes(1, 2) @ change @ rotation
        numbers = np.einsum("...aa->...a", own)
        direct = (numbers.reshape(-1, 2 * size) @ coulomb).reshape(numbers.shape)
        own *= -np.einsum("sasb->sab", coulomb.reshape(2, size, 2, size))
        numbers[:] = direct
        return rotation @ own @ rotation.swapaxes(1, 2)

    def _fock(self, block: int) -> tuple[np.ndarray, np.ndarray]:
        """Return a block's Fock matrices and its values."""
        rotation = self._bases.rotation(self._bases.labels[block])
        fields = -2 * self._steps.diagonal.couplings(block).diagonal().reshape(2, 1, -1)
        one_body = rotation * fields @ rotation.swapaxes(1, 2)
        response = self._response(block, self._excess)
        return one_body + response, _trace(one_body + response / 2, self._excess)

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

    def squared(self, positions: np.ndarray) -> float:
        """Estimate the variance of E in the inputs; arguments as in :class:`CommutatorNorm`."""
        sample, densities = self._sample, self._sample.densities
        places = np.append(positions[sample.followed], positions.max())
        total, errors = sample.focks.sum(axis=0), np.zeros(len(densities))
        outer = np.zeros_like(total)
        for place in np.unique(places):
            here = sample.focks[places == place].sum(axis=0)
            inner = total - outer - here
            before, at, after = (_commutator(densities, each) for each in (outer, here, inner))
            outer += here
            if self._order == 1:
                errors += _trace(at, inner) / 2
                continue
            # The error is [S, [S, B]] / 12 - [B, [B, S]] / 24 for each B, where S lies inside B.
            errors += _trace(after / 12 + at / 24, _commutator(inner, here))
            # Those commutators also move the Fock matrices. Such terms are gathered by block.
            pulls = sample.response(places == place, np.array([before, after]))
            errors -= _trace(pulls[0], before / 24 + at / 12 + after / 12)
            errors += _trace(pulls[1], at / 24 + after / 12)
        return float(errors.var(ddof=1))


def _commutator(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    return first @ second - second @ first


def _trace(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    return np.einsum("...spq,...sqp->...", first, second)


def _densities(evolving: Evolving, spin_order: str) -> np.ndarray:
    """Draw basis states as a measurement of the inputs would, and add random excitations."""
    inputs, rng = evolving.inputs, np.random.default_rng(0)
    width, size, state = inputs.num_qubits, inputs.num_qubits // 2, inputs.state
    count = int(np.clip(_ENTRIES // size**2, _FEWEST_SAMPLES, _MOST_SAMPLES))
    chances = np.abs(state.amplitudes) ** 2 if state else np.full((width, 2), 0.5)
    if chances.ndim == 2:
        bits = rng.random((count, width)) < chances[:, 1]
    else:
        bits = (
            rng.choice(len(chances), (count, 1), p=chances / chances.sum()) >> np.arange(width) & 1
        )
    for qubits, electrons in inputs.sector.species if inputs.sector and not state else []:
        bits[:, qubits] = rng.random((count, len(qubits))).argsort() < electrons
    full = bits[:, spin_orbital_qubits(size, spin_order), None].astype(float)
    signs = rng.choice([-1.0, 1.0], (count, 2, size, size))
    densities = full * (np.eye(size) + signs * (1 - full.swapaxes(2, 3)))
    # Random inputs look alike in all orbitals, and so does a state that melts as it evolves.
    orbitals = rng.normal(size=densities.shape)
    if state and evolving.relaxation.letters[:, 1:].any():
        orbitals = np.eye(size) + np.sqrt(_MOVED / size) * orbitals
    orbitals = np.linalg.qr(orbitals)[0]
    return orbitals @ densities @ orbitals.swapaxes(2, 3)
