"""How the moments of blocks change as a state evolves: followed where it fits, else modelled."""

from __future__ import annotations

import math
from collections.abc import Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.linalg import eigh_tridiagonal

from qiskit_avgdrift.operators.blocks import Blocks
from qiskit_avgdrift.operators.flips import by_flip
from qiskit_avgdrift.operators.pauli import PauliSum, pack_bits, unpack_bits
from qiskit_avgdrift.operators.pauli.products import count_bits
from qiskit_avgdrift.operators.states.given import GivenState
from qiskit_avgdrift.simulation.moments.evaluation import (
    moments_in_product,
    moments_in_vectors,
    sparse,
)
from qiskit_avgdrift.simulation.moments.pairs import (
    BlockMoments,
    Expectations,
    letters_of,
    pair_moments,
)
from qiskit_avgdrift.simulation.moments.vectors import SparseStates
from qiskit_avgdrift.simulation.statevectors.native import ExactEvolution
from qiskit_avgdrift.simulation.statevectors.register import Register, SparseState

#: A state is followed exactly up to so many qubits and amplitudes.
MAX_QUBITS, MAX_STATES = 24, 2**19
# A basis state with no larger amplitude than this is not counted as reached.
_NEGLIGIBLE = 1e-8
# The terms times basis states that one average over time should take, and the most that it may.
_BUDGET, _LIMIT = 3e8, 3e9
# The most with the blocks' own work: for a long time, and for a finite one. A plan asks for many of
# those, which then follow from the first.
_MOST_SETTLED, _MOST_OF_A_TIME = 4e9, 1e9
# Each block also takes as long as so many terms.
_BLOCK_WORK = 12
_FEWEST_TIMES, _MOST_TIMES, _SETTLED_TIMES = 4, 32, 8
_KRYLOV_AMPLITUDES, _FEWEST_VECTORS, _MOST_VECTORS = 2**23, 64, 200
_GOLDEN = (5**0.5 - 1) / 2
# The model fills qubits independently, where real excitations flip several at once.
_CORRELATION = 1.5
# How far a settled state's variance may pass that of a random state.
_THERMAL = 1.5
# Once any qubit is flipped this often, perturbation theory has failed and the change may spread.
_MELTING = 0.2
_ROWS_AT_ONCE = 1 << 16


class Drift(NamedTuple):
    """Averages over time for each block: of its variance, and of its squared change of mean."""

    variances: np.ndarray
    shifts: np.ndarray


class Trajectory:
    """A state's evolution in a Krylov space.

    It is exact at short times. At long ones it has the right spread of energies, and so gives good
    averages over time.
    """

    def __init__(self, register: Register, start: SparseState, is_real: bool) -> None:
        indices, first = register.unpack(register.pack(start))
        size = int(np.clip(_KRYLOV_AMPLITUDES // len(indices), _FEWEST_VECTORS, _MOST_VECTORS))
        basis = np.zeros((size + 1, len(indices)), float if is_real else complex)
        basis[0] = first.real if is_real else first
        diagonal, beside = [], []
        for step in range(min(size, len(indices))):
            image = ExactEvolution.times_hamiltonian(register, SparseState(indices, basis[step]))
            image = image.real.copy() if is_real else image
            scale = np.linalg.norm(image)
            diagonal.append(np.vdot(basis[step], image).real)
            for earlier in (basis[max(0, step - 1) : step + 1], basis[: step + 1]):
                image -= (earlier @ image.conj()).conj() @ earlier
            beside.append(np.linalg.norm(image))
            if beside[-1] <= 1e-10 * scale:
                break
            basis[step + 1] = image / beside[-1]
        is_reached = np.abs(basis[: len(diagonal)]).max(axis=0) > _NEGLIGIBLE
        self._indices, self._basis = indices[is_reached], basis[: len(diagonal), is_reached]
        self._energies, self._vectors = eigh_tridiagonal(diagonal, beside[:-1])
        self._settling_time, self._is_real = 10 / beside[0] if len(beside) > 1 else 0.0, is_real

    @classmethod
    def of(cls, terms: PauliSum, state: GivenState) -> Trajectory | None:
        """Return the trajectory, or None if the state reaches too many basis states."""
        if terms.num_qubits > MAX_QUBITS:
            return None
        indices, (amplitudes,) = sparse(state)
        register = ExactEvolution(terms, 0.0).register(indices)
        if register.size > MAX_STATES or _FEWEST_VECTORS * register.work.sum() > _LIMIT:
            return None
        is_real = not (amplitudes.imag.any() or (count_bits(terms.x & terms.z) & 1).any())
        return cls(register, SparseState(indices, amplitudes), is_real)

    def lowest(self, least_weight: float) -> tuple[float, SparseStates]:
        """Return the lowest eigenvalue of some weight, without the constant, and its vector."""
        weights = self._vectors[0] ** 2
        place = np.argmax(weights >= min(least_weight, weights.max()))
        vector = self._vectors[:, place] @ self._basis
        return float(self._energies[place]), SparseStates(self._indices, vector[None])

    def drift(self, blocks: Blocks, start: BlockMoments, time: float) -> Drift | None:
        """Average up to a time, which may be infinite; None if that would take too long."""
        # Rotated orbitals have no point-group symmetry to keep the support small.
        rotated = 1 if blocks.bases is None else 4
        work = (len(blocks.members) + _BLOCK_WORK * len(blocks)) * len(self._indices)
        work *= rotated
        most = _SETTLED_TIMES if math.isinf(time) else _MOST_TIMES
        # Their samples are also seldom most of an error, so they get less of the budget.
        count = min(most, int(_BUDGET / rotated / work), _KRYLOV_AMPLITUDES // len(self._indices))
        count = max(count, _FEWEST_TIMES)
        if count * work > (_MOST_SETTLED if math.isinf(time) else rotated * _MOST_OF_A_TIME):
            return None
        if count * len(blocks.members) * len(self._indices) * rotated > _LIMIT:
            return None
        # Unevenly spaced, so that no frequency of the state goes unseen.
        times = (np.arange(count) + (0.5 + _GOLDEN * np.arange(count)) % 1) / count
        times *= self._settling_time if math.isinf(time) else time
        forward = self._average(blocks, start, times)
        if self._is_real:
            return forward
        # A signal also depends on the state run backwards, which a real state mirrors.
        return Drift(*np.maximum(forward, self._average(blocks, start, -times)))

    def _average(self, blocks: Blocks, start: BlockMoments, times: np.ndarray) -> Drift:
        weights = np.exp(-1j * np.outer(times, self._energies)) * self._vectors[0] @ self._vectors.T
        amplitudes = weights.real @ self._basis + 1j * (weights.imag @ self._basis)
        found = np.array(moments_in_vectors(blocks, SparseStates(self._indices, amplitudes)))
        return Drift(found[:, 1].mean(axis=0), np.square(found[:, 0] - start.means).mean(axis=0))


class Relaxation:
    """A model of a state too wide to follow, meant to err on the safe side.

    Each qubit loses part of its polarization: in a basis state as much as second-order perturbation
    theory says, and all of it where that theory fails or the state is of another kind.
    """

    def __init__(self, terms: PauliSum, state: GivenState) -> None:
        self._terms, self._state = terms, state

    @property
    def letters(self) -> np.ndarray:
        """Each qubit's expectations of I, X, Z and Y after a long time."""
        return self._settled[0]

    def drift(self, blocks: Blocks, start: BlockMoments) -> Drift:
        """Return the averages over a long time."""
        settled, random = moments_in_product(blocks, self.letters), blocks.hs_norms**2
        grown = start.variances + _CORRELATION * np.maximum(settled.variances - start.variances, 0)
        variances = _THERMAL * np.maximum(random, start.variances)
        if self.letters[:, 1:].any():
            variances = np.minimum(grown, variances)
        # Energy is conserved, so what the polarization loses goes to the blocks that move it.
        lost = settled.means - start.means
        shares = start.variances / (start.variances.sum() or 1.0)
        return Drift(variances, np.square(np.abs(lost) + abs(lost.sum()) * shares))

    def progress(self, time: float) -> float:
        """Return how far the averages up to a time have come towards those of :meth:`drift`."""
        return 1.0 if math.isinf(time) else min(1.0, abs(time) * self._settled[1] / 2)

    @cached_property
    def _settled(self) -> tuple[np.ndarray, float]:
        """Each qubit's expectations in the end, and the frequency at which they are approached."""
        terms, bits = self._terms, self._state.bits
        if bits is None:
            touching = _sum_by_qubit(terms.x | terms.z, np.abs(terms.coeffs), terms.num_qubits)
            return np.tile([1.0, 0, 0, 0], (terms.num_qubits, 1)), 2 * float(touching.max())
        letters, cells = letters_of(self._state.amplitudes), by_flip(terms)
        couplings = pair_moments(cells, Expectations.of_product(letters)).variances
        flips = terms.x[cells.members[cells.offsets[:-1]]]
        diagonal = terms.take(np.flatnonzero(~terms.x.any(axis=1)))
        parities = np.bitwise_count(diagonal.z & pack_bits(bits[None])).sum(axis=1) & 1
        energies = np.where(parities, -diagonal.coeffs, diagonal.coeffs)
        flip_costs = -2 * _sum_by_qubit(diagonal.z, energies, len(bits))
        gaps = np.concatenate([chunk @ flip_costs for _, chunk in _chunks(flips, len(bits))])
        # Each excitation is taken as a two-level system; the gap is halved for what flips share.
        squared_frequencies = gaps**2 / 4 + 4 * couplings + np.finfo(float).tiny
        flipped = _sum_by_qubit(flips, 2 * couplings / squared_frequencies, len(bits))
        letters[:, 2] *= 1 - 2 * flipped if flipped.max() < _MELTING else 0
        mean_square = couplings @ (gaps**2 + 4 * couplings) / (couplings.sum() or 1.0)
        return letters, math.sqrt(mean_square)


def _chunks(words: np.ndarray, width: int) -> Iterator[tuple[slice, np.ndarray]]:
    for start in range(0, len(words), _ROWS_AT_ONCE):
        rows = slice(start, start + _ROWS_AT_ONCE)
        yield rows, unpack_bits(words[rows], width)


def _sum_by_qubit(words: np.ndarray, values: np.ndarray, width: int) -> np.ndarray:
    """Add each row's value to the qubits that the row has set."""
    return sum((values[rows] @ chunk for rows, chunk in _chunks(words, width)), np.zeros(width))
