"""The Hamiltonian and the state that an energy experiment starts from."""

from __future__ import annotations

import math
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from qiskit.circuit import QuantumCircuit

from qiskit_avgdrift.methods.strategy import Strategy
from qiskit_avgdrift.operators.blocks import Blocks
from qiskit_avgdrift.operators.fermions.conservation import conserves
from qiskit_avgdrift.operators.fermions.sectors import Electrons, Sector
from qiskit_avgdrift.operators.fermions.total_spin import (
    as_total_spin,
    highest_weight,
    spin_excess,
    spin_free_integrals,
    with_spin_penalty,
)
from qiskit_avgdrift.operators.flips import by_flip
from qiskit_avgdrift.operators.pauli import PauliSum
from qiskit_avgdrift.operators.states.determinant_search import Diagonal, label_of
from qiskit_avgdrift.operators.states.determinants import Determinants
from qiskit_avgdrift.operators.states.given import GivenState
from qiskit_avgdrift.operators.states.inputs import Inputs
from qiskit_avgdrift.operators.states.starts import SectorSearch, Start
from qiskit_avgdrift.simulation.moments.evaluation import moments_in
from qiskit_avgdrift.simulation.system import System
from qiskit_avgdrift.support.progress import shows_progress
from qiskit_avgdrift.synthesis.costs import GATE_COUNT

#: The standard errors that must fit within the precision.
MARGIN = 4
# The mean square by which S^2 may be off in a start. Other spins then hold under 1% of it.
_SPIN_SCATTER = 0.04


def slack(stderr: float, precision: float) -> float:
    """Return by how much a sound result may lie above the true energy."""
    return min(precision, MARGIN * stderr + precision / MARGIN)


@dataclass(frozen=True, eq=False)
class Task:
    """A system whose ground energy is wanted, with the state to start from.

    Attributes:
        system: The Hamiltonian and the state, with its sector if the user gave one.
        start: The state's name and circuit.
        survey: What is known classically of the sector.
        named: What the user named: ``"hartree_fock"``, a state, or None to have one found.
        strategy: What the user has asked of the method.
        fixed: The fields of that strategy that a plan may not change.
        total_spin: The spin S whose lowest energy is wanted; None for the lowest of any.
    """

    system: System
    start: Start
    survey: SectorSearch
    named: str | GivenState | None
    strategy: Strategy = field(default_factory=Strategy)
    fixed: tuple[str, ...] = ()
    total_spin: float | None = None

    def for_count(self) -> Task:
        """Return the task with the number of two-qubit gates as its cost."""
        return replace(self, strategy=self.strategy.replace(cost=GATE_COUNT))

    @classmethod
    @shows_progress("Looking for a state to start from")
    def of(
        cls,
        terms: PauliSum,
        named: str | GivenState | None,
        electrons: Electrons | None = None,
        spin_order: str = "interleaved",
        circuit: QuantumCircuit | None = None,
        **planning: Any,
    ) -> Task:
        """Return the task for a state, which a ``circuit`` may prepare; for None, the best found.

        The further keywords are ``strategy``, ``fixed`` and ``total_spin``.

        Raises:
            ValueError: If the state is random, or it does not fit the electrons or the spin.
        """
        system = System.of(terms, named or "haar", electrons, spin_order)
        inputs, spin = system.inputs, planning.get("total_spin")
        if named is None:
            survey = _survey(terms, inputs.sector, spin)
            return cls(system, survey.starts[0], survey, None, **planning)._from(survey.starts[0])
        if inputs.state is None:
            raise ValueError("an energy needs a state to start from, and 'haar' is none")
        kind = "Hartree-Fock" if named == "hartree_fock" else "the given state"
        label = inputs.state.settings if inputs.state.is_product else None
        start = Start(f"{kind}, {label}" if isinstance(label, str) else kind, inputs.state)
        if circuit is not None:
            start = replace(start, prepare=circuit.copy().copy)
        sector = inputs.sector or _sector_of(terms, inputs.state, spin_order)
        if spin is not None:
            _require_spin(terms, inputs.state, spin, spin_order)
        return cls(system, start, _survey(terms, sector, spin), named, **planning)

    @property
    def arguments(self) -> dict[str, Any]:
        """What :meth:`of` makes the same task from."""
        has_circuit = self.is_named and self.start.prepare is not None
        return {
            "terms": self.terms,
            "named": self.named,
            "electrons": self.system.electrons,
            "spin_order": self.system.spin_order,
            "circuit": self.start.circuit() if has_circuit else None,
            "strategy": self.strategy,
            "fixed": self.fixed,
        } | ({} if self.total_spin is None else {"total_spin": self.total_spin})

    def require_room(self, ancillas: int = 0) -> None:
        """Raise ``ValueError`` unless the device holds the control too, and any ancillas."""
        device, width = self.strategy.device.backend, self.terms.num_qubits
        if device is not None and device.num_qubits < width + 1 + ancillas:
            raise ValueError(
                f"the device has {device.num_qubits} qubits, and an energy needs "
                f"{width + 1 + ancillas}: the Hamiltonian's {width} and a control"
                + f", with {ancillas} ancillas that the option ancillas can limit"
                * (ancillas > 0)
            )

    def _from(self, start: Start) -> Task:
        return replace(self, system=self.system.with_state(start.state), start=start)

    @property
    def terms(self) -> PauliSum:
        """The Hamiltonian."""
        return self.system.hamiltonian

    @property
    def inputs(self) -> Inputs:
        """The state, with its sector if the user gave one."""
        return self.system.inputs

    @property
    def is_named(self) -> bool:
        """Whether the user chose the state."""
        return self.named is not None

    @property
    def state(self) -> GivenState:
        """The state."""
        return self.start.state

    def trials(self) -> list[Task]:
        """Return the task for each start worth trying, the best first.

        A state that the user named stands alone, except Hartree-Fock where the orbitals are listed
        out of order. At stretched bonds the lower determinant can be the worse start, so both run.
        """
        if not self.is_named:
            return [self._from(start) for start in self.survey.starts]
        sector, bits = self.inputs.sector, self.state.bits
        if self.named != "hartree_fock" or sector is None or bits is None:
            return [self]
        lower = Diagonal(self.terms).reordered(bits, sector.spin_order)
        if np.array_equal(lower, bits):
            return [self]
        name, state = f"the determinant {label_of(lower)}", GivenState.from_bits(lower)
        return [self, self._from(Start(name, state))]

    def doubts(self, energy: float, stderr: float, precision: float) -> tuple[str, ...]:
        """Return the warning on a ground energy that lies above a known state of the sector."""
        if energy - self.survey.ceiling <= slack(stderr, precision):
            return ()
        advice = ", which leaving out the state lets a search look for" if self.is_named else ""
        kind = "state" if self.total_spin is None else f"spin-{self.total_spin:g} state"
        return (
            f"it is not the lowest: a {kind} of energy {self.survey.ceiling:.8g} exists{advice}",
        )

    def energy_moments(self) -> tuple[float, float]:
        """Return the mean and the standard deviation of the state's energy."""
        if not len(self.terms):
            return self.terms.constant, 0.0
        # In a basis state, terms that flip different qubits are uncorrelated.
        blocks = Blocks.of_all(self.terms) if self.state.bits is None else by_flip(self.terms)
        means, variances = moments_in(blocks, self.inputs)
        return self.terms.constant + float(means.sum()), math.sqrt(max(0.0, variances.sum()))


def _survey(terms: PauliSum, sector: Sector | None, spin: float | None) -> SectorSearch:
    """Return the search of a sector; with a total spin, of the states that have it."""
    if spin is None or sector is None:
        return SectorSearch(terms, sector)
    own = replace(sector, electrons=highest_weight(sector.electrons, spin))
    return SectorSearch(with_spin_penalty(terms, own.spin_order), own, keeps_spin=True)


def _require_spin(terms: PauliSum, state: GivenState, spin: float, spin_order: str) -> None:
    """Raise ``ValueError`` unless a state has a total spin, as nearly as a cut CI vector does."""
    size = spin_free_integrals(terms, spin_order, "total_spin")[0].num_orbitals
    listed = Determinants.of_state(state)
    electrons: Any = listed and listed.electrons_in(Sector(2 * size, (0, 0), spin_order))
    if electrons is None:
        raise ValueError("total_spin needs a state with fixed electrons of each spin")
    spin, along_z = as_total_spin(spin, size, electrons), (electrons[0] - electrons[1]) / 2
    excess = spin_excess(size, spin_order)
    means, variances = moments_in(Blocks.of_all(excess), Inputs(2 * size, state))
    square = excess.constant + float(means.sum()) + along_z * (along_z + 1)
    if (square - spin * (spin + 1)) ** 2 + variances.sum() > _SPIN_SCATTER:
        raise ValueError(
            f"the state is not of total_spin {spin:g} alone: its mean of S^2 is {square:.3g}. "
            "Leave the state out, and one of that spin is searched for"
        )


def _sector_of(terms: PauliSum, state: GivenState, spin_order: str) -> Sector | None:
    """Return the sector of a state's number of electrons, if it has one and the sum keeps it."""
    if state.is_product:
        counts = [] if state.bits is None else [state.bits.sum()]
    else:
        counts = list(np.unique(np.bitwise_count(np.flatnonzero(np.abs(state.amplitudes) > 1e-7))))
    if len(counts) != 1:
        return None
    sector = Sector(terms.num_qubits, counts[0], spin_order)
    return sector if conserves(terms, sector) else None
