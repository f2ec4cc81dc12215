"""States that stand in for a ground state that is too large to simulate.

qDRIFT samples damp a spectral peak by their groups' second moments about their centres, in its own
eigenvector. Under strong correlation those are several times what the start shows, mostly since the
means move.
"""

from __future__ import annotations

import dataclasses
from collections.abc import Sequence
from functools import cached_property

import numpy as np

from qiskit_avgdrift.errors.energies.trotter_bias import StateOrDensity, leading
from qiskit_avgdrift.operators.blocks import Blocks
from qiskit_avgdrift.operators.fermions.inverse_mapping import NotElectronic, split_electronic
from qiskit_avgdrift.operators.fermions.jordan_wigner import spin_orbital_qubits
from qiskit_avgdrift.operators.fermions.mean_field import mean_fields
from qiskit_avgdrift.operators.fermions.sectors import Sector
from qiskit_avgdrift.operators.pauli import PauliSum, pack_bits
from qiskit_avgdrift.operators.states.given import GivenState
from qiskit_avgdrift.operators.states.inputs import Inputs
from qiskit_avgdrift.operators.states.starts import SectorSearch
from qiskit_avgdrift.simulation.moments.evaluation import moments_in, moments_in_density
from qiskit_avgdrift.simulation.moments.motion import Relaxation
from qiskit_avgdrift.simulation.moments.pairs import BlockMoments, letters_of
from qiskit_avgdrift.simulation.system import System
from qiskit_avgdrift.support.progress import shows_progress

# A mean field takes dense integrals, which for so many orbitals fill 330 MB.
_MOST_ORBITALS = 80
# The direction of a mean field's spin density, as a Pauli matrix. A singlet has no preferred one,
# and each group that flips spins has a mean only along x.
_ALONG_Z = np.diag([1, -1])
_SPIN_AXES = {
    "the unrestricted mean field": _ALONG_Z,
    "that field with spins along x": 1 - np.eye(2),
    "that field with random spins": np.zeros((2, 2)),
}


class PlausibleStates:
    """The start, and what correlation may make of it.

    For electrons that is an unrestricted mean field. Other sums have only the model of relaxation,
    which errs high.

    Args:
        system: The Hamiltonian and the start.
        forms: The Hamiltonian's blocks in other orbitals, from which to look for a mean field too.
    """

    def __init__(self, system: System, forms: Sequence[Blocks] = ()) -> None:
        assert system.inputs.state is not None
        self._terms, self._state = system.hamiltonian, system.inputs.state
        self._spin_order, self._forms = system.spin_order, forms

    def moments(self, whole: Blocks, groups: np.ndarray) -> dict[str, BlockMoments]:
        """Return the moments of some of the Hamiltonian's blocks in each state, by its name."""
        inputs, blocks = Inputs(self._terms.num_qubits, self._state), part_of(whole, groups)
        found = {"the start": moments_in(blocks, inputs)}
        if self._densities is None:
            start, state = moments_in(whole, inputs), self._state
            if whole.bases is None:
                whole, state = _along_z(whole, state)
            terms = self._terms if state is self._state else whole.terms
            variances, shifts = Relaxation(terms, state).drift(whole, start)
            means = start.means + np.copysign(np.sqrt(shifts), start.means)
            return found | {"the relaxed start": BlockMoments(means[groups], variances[groups])}
        return found | {
            name: moments_in_density(blocks, self._density(axis))
            for name, axis in _SPIN_AXES.items()
        }

    def pure_states(self) -> list[StateOrDensity]:
        """Return the start and any mean field, in which to estimate the Trotter energy bias."""
        return [self._state] if self._densities is None else [self._state, self._density(_ALONG_Z)]

    def _density(self, axis: np.ndarray) -> np.ndarray:
        """Return the mean field's density matrix between the qubits, with its spins on an axis."""
        assert self._densities is not None
        up, down = self._densities
        order = np.argsort(spin_orbital_qubits(len(up), self._spin_order), axis=None)
        return (np.kron(np.eye(2), up + down) + np.kron(axis, up - down))[np.ix_(order, order)] / 2

    @cached_property
    @shows_progress("Finding the mean field")
    def _densities(self) -> np.ndarray | None:
        """Each spin's density matrix in the lowest mean field found with the start's spins."""
        bits, order, width = leading(self._state).bits, self._spin_order, self._terms.num_qubits
        if bits is None or width > 2 * _MOST_ORBITALS:
            return None
        forms = [(self._terms, np.eye(width // 2))]
        for each in self._forms:
            if each.bases is not None and not np.ptp(each.bases.labels):
                rotation = each.bases.rotation(each.bases.labels[0])
                forms += [(each.terms, rotation)] if (rotation != forms[0][1]).any() else []
        found = []
        for terms, rotation in forms:
            try:
                integrals = split_electronic(terms, order)[0]
            except NotElectronic:
                return None
            qubits = spin_orbital_qubits(width // 2, order)
            # In localized orbitals the lowest determinant has the atoms' own spins, which a
            # descent from delocalized ones can miss when bonds are stretched.
            guess = SectorSearch(
                terms, Sector(width, tuple(bits[qubits].sum(axis=1)), order)
            ).determinant
            field = mean_fields(integrals, guess[qubits])[1]
            densities = np.array([occupied @ occupied.T for occupied in field.occupied])
            found.append((field.energy, rotation @ densities @ rotation.mT))
        return min(found, key=lambda each: each[0])[1]


def _along_z(blocks: Blocks, state: GivenState) -> tuple[Blocks, GivenState]:
    """Turn a state of the letters 0 1 + - r l into a basis state, and the blocks with it.

    Any other than a basis state is taken to relax completely. Cycling X, Y and Z changes no sign.
    """
    if not state.is_product or state.bits is not None:
        return blocks, state
    axes, terms = letters_of(state.amplitudes)[:, 1:], blocks.terms
    if (np.abs(axes).max(axis=1) < 1).any():
        return blocks, state
    (on_x, _, on_y), x, z = pack_bits(axes.T != 0), terms.x, terms.z
    turned = x & ~on_x ^ z & (on_x | on_y), z & ~on_y ^ x & (on_x | on_y)
    terms = PauliSum(terms.num_qubits, *turned, terms.coeffs)
    return dataclasses.replace(blocks, terms=terms), GivenState.from_bits(axes.sum(axis=1) < 0)


def part_of(whole: Blocks, groups: np.ndarray) -> Blocks:
    """Return some blocks, each in its own orbitals."""
    bases = whole.bases and dataclasses.replace(whole.bases, labels=whole.bases.labels[groups])
    return dataclasses.replace(whole.subset(groups), bases=bases)
