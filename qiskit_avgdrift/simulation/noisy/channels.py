r"""A transpiled circuit as Pauli transfer matrices on pairs of qubits, with noise and without.

The transfer matrix of a channel is :math:`R_{PQ} = \mathrm{tr}(P\,\mathcal{E}(Q)) / d`, with the
letters I, X, Y, Z in that order. Arrays here have a first axis of two: noisy, then ideal.
"""

from __future__ import annotations

import math
from collections.abc import Hashable
from typing import NamedTuple

import numpy as np
from qiskit.circuit import CircuitInstruction, QuantumCircuit

from qiskit_avgdrift.synthesis.bonds.two_qubit import STRINGS
from qiskit_avgdrift.synthesis.calibration import Calibration

#: The index of each two-qubit string, once its letters are exchanged.
EXCHANGED = np.arange(16).reshape(4, 4).T.ravel()
_PAULIS = {1: STRINGS[:4, :2, :2], 2: STRINGS}
_UNCHANGED, _ZERO_STATE = np.array([np.eye(4)] * 2), np.array([1.0, 0, 0, 1])
_RESET = np.outer(_ZERO_STATE, [1, 0, 0, 0])
# A gate counts as a swap if it moves this many times the weight that it leaves in place. A long
# step of an exchange coupling also moves some, and its qubits should keep their neighbours.
_SWAP_LIKE = 4.0


class Channels(NamedTuple):
    """A circuit on *wires*, which follow the qubits' contents through any swaps.

    Attributes:
        starts: The means of I, X, Y and Z on each wire before its first two-qubit gate.
        pairs: The wires of each run of gates on one pair, in order of time.
        matrices: The transfer matrix of each run. The first wire is the higher digit of its index.
        ends: The wire that each of the device's qubits holds at the end.
    """

    starts: np.ndarray
    pairs: np.ndarray
    matrices: np.ndarray
    ends: np.ndarray

    @classmethod
    def of(cls, circuit: QuantumCircuit, calibration: Calibration) -> Channels:
        """Add each gate's noise, and relaxation where a qubit waits.

        Gates are scheduled as late as possible, as IBM's devices do, so this goes backwards.
        """
        numbers = {qubit: number for number, qubit in enumerate(circuit.qubits)}
        later, latest = [_UNCHANGED] * len(numbers), [-1] * len(numbers)
        before_end, noise = [0.0] * len(numbers), _GateNoise(calibration)
        pairs, matrices = list[tuple[int, int]](), list[np.ndarray]()
        for gate in reversed(circuit.data):
            if not (qubits := tuple(map(numbers.__getitem__, gate.qubits))):
                continue
            matrix, duration = noise.of(gate, qubits)
            end = max(map(before_end.__getitem__, qubits))
            for qubit in qubits:
                if end > before_end[qubit]:
                    later[qubit] = later[qubit] @ noise.of_waiting(qubit, end - before_end[qubit])
                before_end[qubit] = end + duration
            if matrix is None:
                continue
            if len(qubits) == 1:
                later[qubits[0]] = later[qubits[0]] @ matrix
                continue
            # Qiskit's first qubit is the lower digit.
            b, a = qubits
            matrix = side_by_side(later[a], later[b]) @ matrix
            later[a] = later[b] = _UNCHANGED
            if (at := latest[a]) == latest[b] >= 0:
                matrices[at] = matrices[at] @ (matrix if pairs[at] == (a, b) else exchanged(matrix))
            else:
                latest[a] = latest[b] = len(pairs)
                pairs.append((a, b))
                matrices.append(matrix)
        starts, ordered = np.array(later) @ _ZERO_STATE, np.reshape(matrices[::-1], (-1, 2, 16, 16))
        on_qubits = np.array(pairs[::-1], int).reshape(-1, 2)
        return cls(starts, *_without_swaps(on_qubits, ordered, len(numbers)))

    @property
    def losses(self) -> np.ndarray:
        """For each run, minus the logarithm of its process fidelity."""
        fidelities = (self.matrices[:, 0] * self.matrices[:, 1]).sum(axis=(1, 2)) / 16
        ideal = (self.matrices[:, 1] ** 2).sum(axis=(1, 2)) / 16
        return -np.log(np.clip(fidelities / ideal, 1 / 16, 1))

    @property
    def strengths(self) -> np.ndarray:
        """For each run, about the angle by which it entangles its wires."""
        return np.sqrt(np.maximum(0, 1 - _kept_weight(self.matrices[:, 1])))


def side_by_side(high: np.ndarray, low: np.ndarray) -> np.ndarray:
    """Return the Kronecker products of two stacks of one-qubit transfer matrices."""
    return (high[:, :, None, :, None] * low[:, None, :, None]).reshape(-1, 16, 16)


def exchanged(matrices: np.ndarray) -> np.ndarray:
    """Return two-qubit transfer matrices with their qubits in the other order."""
    return matrices[..., EXCHANGED[:, None], EXCHANGED]


def _kept_weight(matrices: np.ndarray) -> np.ndarray:
    """Return the share of the first wire's Paulis that stays on that wire alone."""
    return (matrices[:, 4::4, 4::4] ** 2).sum(axis=(1, 2)) / 3


def _without_swaps(
    pairs: np.ndarray, matrices: np.ndarray, width: int
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Take the swap out of each run that is like one, and rename the wires after it instead."""
    unswapped = matrices[:, :, EXCHANGED]
    is_swap = _kept_weight(unswapped[:, 1]) > _SWAP_LIKE * _kept_weight(matrices[:, 1]) + 1e-9
    matrices[is_swap], wires = unswapped[is_swap], np.arange(width)
    for pair, swaps in zip(pairs, is_swap.tolist(), strict=True):
        held = wires[pair]
        if swaps:
            wires[pair] = held[::-1]
        pair[:] = held
    return pairs, matrices, wires


class _GateNoise:
    """Gives each gate relaxation for its duration, and depolarizes it up to its stated error."""

    def __init__(self, calibration: Calibration) -> None:
        self._calibration = calibration
        self._known: dict[Hashable, tuple[np.ndarray | None, float]] = {}
        self._ideal: dict[Hashable, np.ndarray] = {}

    def of_waiting(self, qubit: int, seconds: float) -> np.ndarray:
        t1, t2 = self._calibration.coherence_times(qubit)
        both, kept = _UNCHANGED.copy(), math.exp(-seconds / t1)
        both[0, 1, 1] = both[0, 2, 2] = math.exp(-seconds / t2)
        both[0, 3, 0], both[0, 3, 3] = 1 - kept, kept
        return both

    def of(
        self, gate: CircuitInstruction, qubits: tuple[int, ...]
    ) -> tuple[np.ndarray | None, float]:
        """Return an instruction's transfer matrices, or None for a barrier, and its duration."""
        if gate.name == "barrier":
            return None, 0.0
        kind = (gate.name, *gate.params)
        if (found := self._known.get((kind, qubits))) is None:
            duration = self._calibration.duration(gate, qubits)
            if kind not in self._ideal:
                self._ideal[kind] = _transfer_matrix(gate)
            noise = self._after(gate.name, qubits, duration)
            found = self._known[kind, qubits] = noise @ self._ideal[kind], duration
        return found

    def _after(self, name: str, qubits: tuple[int, ...], duration: float) -> np.ndarray:
        r"""Return the noise that follows a gate.

        An average infidelity r in d dimensions is a transfer matrix of trace
        :math:`d^2 - r d (d + 1)` (Nielsen, Phys. Lett. A 303, 249).
        """
        parts = [self.of_waiting(qubit, duration) for qubit in qubits[::-1]]
        noise, size = parts[0] if len(parts) == 1 else side_by_side(*parts), 2 ** len(qubits)
        trace = size**2 - self._calibration.error(name, qubits) * size * (size + 1)
        noise[0, :, 1:] *= min(1.0, max(0.0, trace - 1) / max(np.trace(noise[0]) - 1, 1e-300))
        return noise


def _transfer_matrix(gate: CircuitInstruction) -> np.ndarray:
    if gate.name in ("reset", "delay"):
        return _RESET if gate.name == "reset" else _UNCHANGED[1]
    paulis, unitary = _PAULIS[len(gate.qubits)], gate.matrix
    images = (unitary @ paulis @ unitary.conj().T).reshape(len(paulis), -1)
    return (paulis.reshape(len(paulis), -1).conj() @ images.T).real / len(unitary)
