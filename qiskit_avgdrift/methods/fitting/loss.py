"""The infidelity of some layers on one patch, with its exact gradient and its curvature."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from qiskit_avgdrift.methods.fitting.ansatz import Blueprint, Layers
from qiskit_avgdrift.methods.fitting.lattice import Lattice
from qiskit_avgdrift.simulation.statevectors.adjoint import (
    FEWEST_QUBITS,
    MatrixCircuit,
    table_of,
    times_i,
)
from qiskit_avgdrift.simulation.statevectors.native import ExactEvolution
from qiskit_avgdrift.simulation.statevectors.pair_gates import PairGates
from qiskit_avgdrift.synthesis.bonds.two_qubit import STRINGS

# Random inputs have at least so many qubits' amplitudes in all, far more than there are angles.
_SAMPLE_QUBITS = 12
# As a stack of one matrix.
_CZ = np.diag([1, 1, 1, -1])[None]
_FLAT = STRINGS.reshape(16, 16)
_FLIPS_PARITY = STRINGS[:, 0, 1:3].any(axis=1)
# The work of one gate's matrix and its derivative, and of one call.
_MATRIX_WORK, _CALL_WORK = 8e3, 2e5
# The step of the differences that give the curvature, which only guides the search.
_STEP = 1e-6
# The most floats of derivatives that it holds, and the amplitudes that it leaves out.
_MOST_HELD, _ROUNDING = 1e8, 1e-13


class Sample(NamedTuple):
    """Inputs side by side, as one state of more qubits, and their exact evolution."""

    start: np.ndarray
    end: np.ndarray

    @classmethod
    def of(cls, lattice: Lattice, time: float) -> Sample:
        """Return a lattice's state, or seeded random inputs that no confirmation uses."""
        inputs, rng = lattice.inputs, np.random.default_rng(0xF17)
        spare = max(0, (_SAMPLE_QUBITS if inputs.is_random else FEWEST_QUBITS) - lattice.width)
        count = int(min(2**spare, inputs.dimension or 1))
        rows = np.linalg.qr(np.transpose([inputs.draw(rng) for _ in range(count)]))[0].T
        exact = ExactEvolution(lattice.hamiltonian, time)
        both = np.zeros((2, 2**spare, rows.shape[1]), complex)
        both[:, :count] = rows, [exact(row.copy()) for row in rows]
        return cls(*both.reshape(2, -1) / count**0.5)


def exponentials(exponents: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return exp(-iG) for rows of 16 coefficients, and the eigenvalues and vectors of each G."""
    values, vectors = np.linalg.eigh((exponents @ _FLAT).reshape(-1, 4, 4))
    return vectors * np.exp(-1j * values)[:, None] @ vectors.conj().mT, values, vectors


def matrix_gates(
    blueprint: Blueprint, layers: Layers, has_strings: np.ndarray
) -> list[tuple[int, int, int]]:
    """Return the qubits and the row of each gate. The row after the last is a CZ.

    A hop past other qubits is one between neighbours, with a CZ from each on both sides.
    """
    (pairs, rows, _), gates = blueprint.in_order(layers), []
    for (a, b), row in zip(pairs.tolist(), rows.tolist(), strict=True):
        is_hop = blueprint.lattice.is_fermionic and has_strings[row, 5]
        signs = [(a, q, len(has_strings)) for q in range(min(a, b) + 1, max(a, b)) if is_hop]
        gates += [*signs, (a, b, row), *signs]
    return gates


def layer_gates(blueprint: Blueprint, layers: Layers) -> PairGates:
    """Return what some layers stand for, with no swaps and before any synthesis."""
    exponents = blueprint.distinct(layers)
    gates = np.array(matrix_gates(blueprint, layers, exponents != 0))
    matrices = np.concatenate([exponentials(exponents)[0], _CZ])
    return PairGates(gates[:, :2].copy(), matrices[gates[:, 2]])


class Loss:
    """Minus the logarithm of the fidelity, as a function of all angles in one row.

    Attributes:
        used: The places of the angles that it depends on.
        work: That of one value and gradient, in units of about a nanosecond.
    """

    def __init__(self, blueprint: Blueprint, sample: Sample, layers: Layers) -> None:
        self._plain, slopes = blueprint.affine(layers)
        self.used = np.unique(slopes.indices)
        self._slopes = slopes[:, self.used].tocsc()
        is_moved = (abs(self._slopes).sum(axis=1) > 0).reshape(-1, 16) | (self._plain != 0)
        keeps_parity = np.append(~is_moved[:, _FLIPS_PARITY].any(axis=1), True)
        gates = matrix_gates(blueprint, layers, is_moved)
        self._firsts = np.zeros(len(self._plain) + 1, int)
        rows, firsts = np.unique([row for _, _, row in gates], return_index=True)
        self._firsts[rows] = firsts
        # A gate on one qubit takes any other as its second.
        gates = [(a, b if a != b else int(not a), row) for a, b, row in gates]
        self._circuit = MatrixCircuit(len(sample.start).bit_length() - 1, gates, keeps_parity)
        self._start = self._circuit.pack(sample.start)
        self._wanted = self._circuit.pack(sample.end, is_end=True)
        self._turned = times_i(self._wanted)
        self._ket, self._bra = (self._circuit.pack(sample.start) for _ in range(2))
        self._support = int(np.count_nonzero(self._wanted))
        self.work = 4 * self._circuit.work + _MATRIX_WORK * len(self._plain) + _CALL_WORK

    def _exponents(self, angles: np.ndarray) -> np.ndarray:
        return self._plain + (self._slopes @ angles[self.used]).reshape(-1, 16)

    def __call__(self, angles: np.ndarray) -> tuple[float, np.ndarray]:
        """Return the loss, and its derivatives by the angles that it uses."""
        matrices, values, vectors = exponentials(self._exponents(angles))
        matrices, ket, bra = np.concatenate([matrices, _CZ]), self._ket, self._bra
        ket[:], bra[:] = self._start, self._wanted
        self._circuit.run(table_of(matrices), ket)
        overlap = complex(self._wanted @ ket, self._turned @ ket)
        by_element = self._circuit.derivatives(table_of(matrices.conj().mT), ket, bra)[:-1]
        # In the basis of G, the derivative of exp(-iG) is a divided difference of its eigenvalues.
        halves, gaps = np.exp(-0.5j * values), values[:, :, None] - values[:, None]
        divided = -1j * halves[:, :, None] * halves[:, None] * np.sinc(gaps / (2 * np.pi))
        inner = divided * (vectors.mT @ by_element @ vectors.conj())
        by_string = (vectors.conj() @ inner @ vectors.mT).reshape(-1, 16) @ _FLAT.T
        return -2 * np.log(abs(overlap)), -2 * (by_string / overlap).real.ravel() @ self._slopes

    @property
    def curvature_work(self) -> float:
        """That of :meth:`curvature`; infinite if it would take too much memory."""
        held = len(self.used) * self._support
        each = 0.6 * self._circuit.work + 0.01 * held + _CALL_WORK / 2
        return len(self.used) * each if held <= _MOST_HELD else np.inf

    def curvature(self, angles: np.ndarray) -> np.ndarray:
        """Return Gauss and Newton's half Hessian: the overlaps of the end state's derivatives."""
        exponents, circuit, slopes = self._exponents(angles), self._circuit, self._slopes
        table = table_of(np.concatenate([exponentials(exponents)[0], _CZ]))
        rows, before, end = table.reshape(len(exponents) + 1, -1), self._bra, self._start.copy()
        circuit.run(table, end)
        reached = np.flatnonzero(np.abs(end) + np.abs(times_i(end)) > _ROUNDING)
        tangents = np.empty((len(self.used), len(reached)), np.float32)
        # Each angle moves a few of the matrices, which are all found at once.
        columns = np.repeat(np.arange(len(self.used)), np.diff(slopes.indptr))
        keys, places = np.unique(columns * len(rows) + slopes.indices // 16, return_inverse=True)
        owners, gates = divmod(keys, len(rows))
        moved = exponents[gates]
        moved[places, slopes.indices % 16] += _STEP * slopes.data
        others = table_of(exponentials(moved)[0]).reshape(len(gates), -1)
        bounds = np.searchsorted(owners, np.arange(len(self.used) + 1))
        firsts = np.minimum.reduceat(self._firsts[gates], bounds[:-1])
        before[:], done = self._start, 0
        for column in np.argsort(firsts).tolist():
            circuit.run(table, before, done, firsts[column])
            own, done = slice(*bounds[column : column + 2]), firsts[column]
            kept, rows[gates[own]], self._ket[:] = rows[gates[own]], others[own], before
            circuit.run(table, self._ket, done)
            rows[gates[own]], tangents[column] = kept, (self._ket - end)[reached] / _STEP
        # A change of the global phase is no error.
        phase = times_i(end)[reached].astype(np.float32)
        tangents -= np.outer(tangents @ phase, phase)
        return (tangents @ tangents.T).astype(float)
