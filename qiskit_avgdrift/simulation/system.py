"""A Hamiltonian with its inputs, and all that is worked out once for the two."""

from __future__ import annotations

import hashlib
import math
from functools import cached_property
from typing import Any

from qiskit_avgdrift.operators.fermions.conservation import (
    leak_rate,
    require_conserved,
    require_spin_order,
)
from qiskit_avgdrift.operators.fermions.sectors import Electrons
from qiskit_avgdrift.operators.pauli import PauliSum
from qiskit_avgdrift.operators.states.determinant_search import warn_of_lower_determinant
from qiskit_avgdrift.operators.states.given import GivenState
from qiskit_avgdrift.operators.states.inputs import Inputs
from qiskit_avgdrift.simulation.moments.evaluation import whole_variance
from qiskit_avgdrift.simulation.moments.motion import Relaxation, Trajectory
from qiskit_avgdrift.simulation.reference import Reference
from qiskit_avgdrift.support.caches import Cache, OwnsCache

# A state whose energy spreads by less than this fraction of the l1 norm counts as an eigenstate.
_EIGENSTATE = 1e-7
# As many as there are recent fragments, which hold their systems anyway.
_recent: Cache[System] = Cache(32)


class System(OwnsCache):
    """The part of a problem that all its times, targets and methods share, with their caches.

    Attributes:
        hamiltonian: The Hamiltonian; under drives, with each term at its mean strength.
        inputs: The states that it acts on.
        spin_order: How spin orbitals are laid on qubits, should the Hamiltonian be electronic.
    """

    def __init__(
        self, hamiltonian: PauliSum, inputs: Inputs, spin_order: str = "interleaved"
    ) -> None:
        self.hamiltonian, self.inputs, self.spin_order = hamiltonian, inputs, spin_order

    @staticmethod
    def of(
        terms: PauliSum,
        state: str | GivenState = "haar",
        electrons: Electrons | None = None,
        spin_order: str = "interleaved",
    ) -> System:
        """Return the system, from the recent ones if it is among them.

        Raises:
            ValueError: If the state or the electrons do not fit the Hamiltonian.
        """
        inputs = Inputs.of(terms.num_qubits, state, electrons, spin_order)
        system, is_hartree_fock = (
            System(terms.without_zeros(), inputs, spin_order),
            state == "hartree_fock",
        )

        def checked() -> System:
            if inputs.sector is not None:
                require_conserved(system.hamiltonian, inputs.sector)
                if is_hartree_fock:
                    require_spin_order(system.hamiltonian, spin_order, "its Hartree-Fock state")
                    warn_of_lower_determinant(system.hamiltonian, inputs.sector)
            return system

        return _recent.get((system.key, is_hartree_fock), len(terms), checked)

    def with_state(self, state: str | GivenState) -> System:
        """Return the same Hamiltonian and sector with another state, or with ``"haar"``."""
        return System.of(self.hamiltonian, state, self.electrons, self.spin_order)

    def __reduce__(self) -> tuple[Any, ...]:
        return System, (self.hamiltonian, self.inputs, self.spin_order)

    @cached_property
    def key(self) -> tuple:
        """A hashable value that equal systems share."""
        state = self.inputs.state
        digest = state and (
            state.amplitudes.shape,
            hashlib.sha256(state.amplitudes.tobytes()).digest(),
        )
        return self.hamiltonian.fingerprint(), digest, self.electrons, self.spin_order

    @property
    def electrons(self) -> Electrons | None:
        """The electrons that the inputs are promised to have."""
        return None if self.inputs.sector is None else self.inputs.sector.electrons

    @cached_property
    def reference(self) -> Reference:
        """Seeded inputs and their exact evolutions, which methods are compared with."""
        return Reference(self.hamiltonian, self.inputs)

    def leakage(self, time: float) -> float:
        """Return how far the end state can be off, under a sum that equals H only in the sector."""
        return 2 * abs(time) * self.leak

    @cached_property
    def energy_variance(self) -> float | None:
        """The variance of the Hamiltonian, unless it is too costly to find."""
        return whole_variance(self.hamiltonian, self.inputs)

    @cached_property
    def leak(self) -> float:
        """How fast the inputs can leave their sector, if small terms break its symmetry."""
        sector = self.inputs.sector
        return 0.0 if sector is None else leak_rate(self.hamiltonian, sector)

    @cached_property
    def energy_spread(self) -> float | None:
        """How fast the inputs move, if they stand still: random ones, or an eigenstate."""
        if self.inputs.is_random:
            return self.leak
        spread = math.inf if self.energy_variance is None else math.sqrt(self.energy_variance)
        return spread if spread <= _EIGENSTATE * self.hamiltonian.l1_norm else None

    @cached_property
    def trajectory(self) -> Trajectory | None:
        """The state's evolution, where it can be followed."""
        state = self.inputs.state
        return None if state is None else Trajectory.of(self.hamiltonian, state)

    @cached_property
    def relaxation(self) -> Relaxation:
        """The model of the state's evolution."""
        assert self.inputs.state is not None
        return Relaxation(self.hamiltonian, self.inputs.state)
