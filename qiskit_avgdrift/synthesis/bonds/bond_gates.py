"""Layers of bonds as matrices.

A bond whose terms do not commute takes the native engine fifteen passes, and a Cartan decomposition
for each duration. As a matrix it takes one pass.
"""

from typing import NamedTuple

import numpy as np

from qiskit_avgdrift.operators.blocks import Blocks
from qiskit_avgdrift.operators.bonds import places_of
from qiskit_avgdrift.operators.pauli import PauliSum
from qiskit_avgdrift.synthesis.bonds.bond_steps import BondSteps
from qiskit_avgdrift.synthesis.bonds.two_qubit import STRINGS
from qiskit_avgdrift.synthesis.frames.pauli_steps import PauliSteps
from qiskit_avgdrift.synthesis.steps import Steps


class BondGates(NamedTuple):
    """The bonds of a layer, in which the terms commute or the bonds are disjoint.

    Attributes:
        pairs: The qubits of each bond. One that is in no bond is named twice, and is the first.
        energies: The eigenvalues of each bond.
        vectors: Its eigenvectors. The first qubit is the higher bit of their index.
    """

    pairs: np.ndarray
    energies: np.ndarray
    vectors: np.ndarray

    @classmethod
    def of(cls, layer: PauliSum) -> "BondGates":
        """Take terms on one or two qubits. One on a single qubit joins a bond that has it."""
        qubits, letters = places_of(layer)
        is_single = qubits[:, 0] == qubits[:, 1]
        homes = np.repeat(np.arange(layer.num_qubits)[:, None], 2, axis=1)
        homes[qubits[~is_single]] = qubits[~is_single, None]
        own = np.where(is_single[:, None], homes[qubits[:, 0]], qubits)
        letters = np.where(own[:, :1] == qubits[:, :1], letters, letters[:, ::-1])
        pairs, bonds = np.unique(own, axis=0, return_inverse=True)
        matrices = np.zeros((len(pairs), 4, 4), complex)
        np.add.at(matrices, bonds.ravel(), layer.coeffs[:, None, None] * STRINGS[letters @ (4, 1)])
        return cls(pairs, *np.linalg.eigh(matrices))

    def matrices(self, duration: float) -> np.ndarray:
        """Return each bond's evolution."""
        turned = self.vectors * np.exp(-1j * duration * self.energies)[:, None]
        return turned @ self.vectors.conj().transpose(0, 2, 1)


def restricted_steps(steps: Steps, blocks: Blocks) -> Steps:
    """Return the steps that are quickest to simulate, for what a patch leaves of some blocks."""
    is_whole = steps.has_bonds and not blocks.commute_within()
    return BondSteps(blocks) if is_whole else PauliSteps(blocks)
