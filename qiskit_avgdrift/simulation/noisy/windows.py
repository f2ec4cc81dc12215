"""Observables under noise, from the density matrix of a window of wires around each.

A circuit that is narrow enough is one window, and the values are then exact. Otherwise a gate that
crosses a window's edge takes the wire outside in its mean-field state.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np
from qiskit.circuit import QuantumCircuit
from qiskit.quantum_info import SparsePauliOp
from scipy.sparse import csr_array

from qiskit_avgdrift.simulation.noisy.channels import Channels, exchanged, side_by_side
from qiskit_avgdrift.simulation.subsystems.neighbourhoods import ranked_around
from qiskit_avgdrift.synthesis.calibration import Calibration

# The wires that a window may have, and of how many in its middle the terms are read.
_CORES = {10: 4, 8: 4, 6: 2, 4: 2}
# Nanoseconds that one run of gates takes: for each entry of a density matrix, and besides.
_ENTRY_WORK, _RUN_WORK = 2.2, 3e4
# After so many errors on each wire, nothing is left to simulate.
_HOPELESS_LOSS = 3.0
#: A value is taken to decay by the errors on so many wires around it. The number is empirical: it
#: matches noisy simulations of chains, ladders and molecules to within a factor of 1.4.
FELT_WIRES = 3
_LETTER_OF_BITS = np.array([0, 3, 1, 2])


class NoisyValues(NamedTuple):
    """What windows show of each observable. A term that is in no window counts as zero.

    Attributes:
        ideal: Its value without noise.
        noisy: Its value with the noise of gates and of waiting.
        losses: The expected number of errors on the wires nearest to its terms.
        wider_losses: The same for the inside of their windows. Only strings that are about so long
            can carry a part of a value that the windows miss.
        contrasts: The share of a term's mean that readout leaves.
        is_whole: Whether one window held the whole circuit.
        work: About the nanoseconds that the simulations took.
    """

    ideal: np.ndarray
    noisy: np.ndarray
    losses: np.ndarray
    wider_losses: np.ndarray
    contrasts: np.ndarray
    is_whole: bool
    work: float


def noisy_values(
    circuit: QuantumCircuit,
    observables: Sequence[SparsePauliOp],
    calibration: Calibration,
    work: float,
    ideal: np.ndarray | None = None,
) -> NoisyValues:
    """Simulate a transpiled circuit, in about so many nanoseconds at most.

    If its ``ideal`` values are known, a window that holds all of it takes half the time.
    """
    channels = Channels.of(circuit, calibration)
    x, z = (np.vstack([getattr(each.paulis, bits) for each in observables]) for bits in "xz")
    coeffs = np.concatenate([each.coeffs.real for each in observables])
    owners = np.repeat(np.arange(len(observables)), [len(each) for each in observables])
    wrong = np.array([calibration.error("measure", (k,)) for k in range(circuit.num_qubits)])
    contrasts = np.where(x | z, np.maximum(0, 1 - 2 * wrong), 1).prod(axis=1)
    letters = _LETTER_OF_BITS.astype(np.int8)[(2 * x.astype(np.int8) + z)]
    letters = letters[:, np.argsort(channels.ends)]
    windows = _Windows(channels)
    means, losses, is_whole = windows.means(letters, np.abs(coeffs), work, ideal is None)
    shares = np.abs(coeffs) / np.maximum(np.bincount(owners, np.abs(coeffs)), 1e-300)[owners]
    by_term = (*coeffs * means, *shares * losses, shares * contrasts)
    noisy, shown, near, wider, contrasts = (np.bincount(owners, each) for each in by_term)
    shown = ideal if is_whole and ideal is not None else shown
    return NoisyValues(shown, noisy, near, wider, contrasts, is_whole, windows.work)


class _Windows:
    def __init__(self, channels: Channels) -> None:
        self._channels, self._losses, width = channels, channels.losses, len(channels.ends)
        ties = csr_array((channels.strengths + 1e-9, tuple(channels.pairs.T)), (width, width))
        self._couplings, self.work = ties + ties.T, 0.0
        self._wire_losses = np.bincount(channels.pairs.ravel(), self._losses.repeat(2) / 2, width)

    def means(
        self, letters: np.ndarray, sizes: np.ndarray, work: float, needs_ideal: bool
    ) -> tuple[np.ndarray, np.ndarray, bool]:
        """Return the noisy and ideal means of some strings, their two losses, and ``is_whole``."""
        support, pairs = letters > 0, self._channels.pairs
        means, losses = np.zeros((2, 2, len(letters)))
        used = np.union1d(pairs, np.flatnonzero(support.any(axis=0)))
        runs_a_wire = len(pairs) / len(used)

        def work_of(width: int, copies: int = 2) -> float:
            return runs_a_wire * width * (_RUN_WORK + _ENTRY_WORK * copies * 4**width)

        def simulate(wires: np.ndarray, rows: np.ndarray, copies: int = 2) -> bool:
            if self._wire_losses[wires].mean() > _HOPELESS_LOSS:
                return False
            state, order = self._evolved(wires.tolist(), copies)
            digits = 4 ** np.arange(len(order))[::-1]
            means[:copies, rows] = state[:, letters[rows][:, order] @ digits]
            self.work += work_of(len(wires), copies)
            return True

        # The narrowest windows are worth their time in any case, once for each wire that is read.
        read = int(support.any(axis=0).sum())
        work = max(work, read * work_of(min(_CORES)))
        is_narrow = len(used) <= max(_CORES) and work_of(len(used), 1 + needs_ideal) <= work
        is_whole = is_narrow and simulate(used, np.arange(len(letters)), 1 + needs_ideal)
        fitting = (
            each for each, core in _CORES.items() if -(-read // core) * work_of(each) <= work
        )
        width = max(fitting, default=min(_CORES))
        for rows, ranked, length in self._neighbourhoods(support, sizes, _CORES[width]):
            inside = FELT_WIRES
            is_wanted = not is_whole and length <= width and self.work < work
            if is_wanted and simulate(ranked[:width], rows):
                inside = max(FELT_WIRES, width - 2)
            near = (ranked[: max(length, count)] for count in (FELT_WIRES, inside))
            losses[:, rows] = [[self._wire_losses[wires].sum()] for wires in near]
        return means, losses, is_whole

    def _neighbourhoods(
        self, support: np.ndarray, sizes: np.ndarray, core_size: int
    ) -> Iterator[tuple[np.ndarray, np.ndarray, int]]:
        """Yield strings that lie together, the wires by their nearness, and the first's length.

        The largest strings come first. Their own wires lead the ranking.
        """
        is_left, lengths = np.ones(len(support), bool), support.sum(axis=1)
        for row in np.argsort(-sizes, kind="stable").tolist():
            if not is_left[row]:
                continue
            seed = np.flatnonzero(support[row])
            near = ranked_around(self._couplings, seed)[: max(len(seed), 2 * core_size - 1)]
            core = near[support[np.ix_(is_left, near)].any(axis=0)][: max(len(seed), core_size)]
            rows = np.flatnonzero(is_left & (support[:, core].sum(axis=1) == lengths))
            is_left[rows] = False
            yield rows, ranked_around(self._couplings, core), len(seed)

    @cached_property
    def _against_mean_fields(self) -> np.ndarray:
        """For each run and each of its wires, its channel if the other is in its mean field."""
        starts, pairs, matrices, _ = self._channels
        means, found = starts.copy(), np.empty((len(pairs), 2, 2, 4, 4))
        by_wire = matrices.reshape(-1, 2, 4, 4, 4, 4)
        on_first, on_second = by_wire[:, :, :, 0], by_wire[:, :, 0].swapaxes(3, 4)
        for at, (a, b) in enumerate(pairs.tolist()):
            found[at, 0] = (on_first[at] @ means[b][:, None, :, None])[..., 0]
            found[at, 1] = (on_second[at] @ means[a][:, None, :, None])[..., 0]
            means[[a, b]] = (found[at] @ means[[a, b]][..., None])[..., 0]
            # Each trace is the product of two, so rounding in them would grow without limit.
            means[[a, b], :, 0] = 1
        return found

    def _evolved(self, wires: list[int], copies: int) -> tuple[np.ndarray, list[int]]:
        """Return the means of all strings on some wires, and the wire of each digit.

        With one copy, there are only the noisy means.
        """
        starts, pairs, matrices, _ = self._channels
        is_inside, order = np.isin(pairs, wires), sorted(wires)
        waiting, state = dict[int, np.ndarray](), np.ones((2, 1), np.float32)
        for wire in order:
            state = (state[:, :, None] * starts[wire][:, None].astype(np.float32)).reshape(2, -1)
        state, unchanged = state[:copies], np.array([np.eye(4)] * 2)
        for at in np.flatnonzero(is_inside.any(axis=1)).tolist():
            (a, b), matrix = pairs[at].tolist(), matrices[at]
            if not is_inside[at].all():
                side = int(is_inside[at, 1])
                own = self._against_mean_fields[at, side]
                waiting[(a, b)[side]] = own @ waiting.get((a, b)[side], unchanged)
                continue
            if a in waiting or b in waiting:
                matrix = matrix @ side_by_side(*(waiting.pop(w, unchanged) for w in (a, b)))
            if order.index(a) > order.index(b):
                a, b, matrix = b, a, exchanged(matrix)
            first, second = order.index(a), order.index(b)
            if second > first + 1:
                shape = (copies * 4**first, 4, 4 ** (second - first - 1), -1)
                state = state.reshape(shape).swapaxes(1, 2).reshape(copies, -1)
                order.insert(second - 1, order.pop(first))
            state = _applied(matrix, state, second - 1)
        for wire, matrix in waiting.items():
            state = _applied(matrix, state, order.index(wire))
        return state, order


def _applied(matrix: np.ndarray, state: np.ndarray, digit: int) -> np.ndarray:
    """Apply a channel to the digits from one on. Single precision is ample, and twice as fast."""
    copies, size = len(state), matrix.shape[1]
    matrix, state = matrix[:copies].astype(np.float32), state.reshape(copies, 4**digit, size, -1)
    if (rest := state.shape[3]) > 4:
        return (matrix[:, None] @ state).reshape(copies, -1)
    # Many products with so few columns would be slow.
    widened = matrix[:, :, None, :, None] * np.eye(rest, dtype=np.float32)[:, None]
    widened = widened.reshape(copies, size * rest, size * rest)
    return (state.reshape(copies, -1, size * rest) @ widened.mT).reshape(copies, -1)
