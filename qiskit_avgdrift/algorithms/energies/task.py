"""The Hamiltonian and the state that an energy experiment starts from."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from qiskit.circuit import QuantumCircuit

from qiskit_avgdrift.decomposition.choice import read_request
from qiskit_avgdrift.fermions.conservation import conserves, require_conserved
from qiskit_avgdrift.fermions.sectors import Sector
from qiskit_avgdrift.grouping.blocks import Blocks
from qiskit_avgdrift.pauli import PauliSum
from qiskit_avgdrift.states.evaluation import by_flip, moments_in
from qiskit_avgdrift.states.fillings import Diagonal, label_of
from qiskit_avgdrift.states.given import GivenState
from qiskit_avgdrift.states.inputs import Inputs
from qiskit_avgdrift.states.starts import Start, Survey

#: The options of :func:`plan` that an experiment takes.
PLANNER_OPTIONS = ("state", "electrons", "spin_order", "cost", "effort", "shift", "orbitals")
#: The standard errors that must fit within the precision.
MARGIN = 4


def slack(stderr: float, precision: float) -> float:
    """Return by how much a sound result may lie above the true energy."""
    return min(precision, MARGIN * stderr + precision / MARGIN)


@dataclass(frozen=True, eq=False)
class Task:
    """A Hamiltonian and a state to start from.

    Attributes:
        terms: The Hamiltonian.
        inputs: The state, with its sector if the user gave one.
        options: The keywords that tell the planner of them.
        start: The state's name and circuit.
        survey: What is known classically of the sector.
        is_named: Whether the user chose the state.
    """

    terms: PauliSum
    inputs: Inputs
    options: dict[str, Any]
    start: Start
    survey: Survey
    is_named: bool

    @classmethod
    def of(cls, hamiltonian: Any, given: Mapping[str, Any]) -> Task:
        """Read a user's arguments. A state of None stands for the best that a search finds.

        Raises:
            ValueError: If they name neither a state nor electrons, or the two do not fit.
        """
        named = given.get("state")
        # Hartree-Fock stands in for no state, since it too takes the electrons from the source.
        stand_in = {"state": "hartree_fock"} if named is None else {}
        try:
            terms, record = read_request(hamiltonian, {**given, **stand_in}, PLANNER_OPTIONS)
        except ValueError as error:
            if stand_in and "needs the number of electrons" in str(error):
                raise ValueError("give electrons, to search that sector, or a state") from None
            raise
        options = {**given, "state": record.state, "electrons": record.electrons}
        inputs = Inputs.of(
            terms.num_qubits,
            "haar" if stand_in else record.state,
            record.electrons,
            record.spin_order,
        )
        if inputs.sector is not None:
            require_conserved(terms, inputs.sector)
        if named is None:
            survey = Survey(terms, inputs.sector)
            return cls(terms, inputs, options, survey.starts[0], survey, False)._from(
                survey.starts[0]
            )
        if inputs.state is None:
            raise ValueError("an energy needs a state to start from, and 'haar' is none")
        kind = "Hartree-Fock" if record.state == "hartree_fock" else "the given state"
        label = inputs.state.settings if inputs.state.is_product else None
        start = Start(f"{kind}, {label}" if isinstance(label, str) else kind, inputs.state)
        if isinstance(named, QuantumCircuit):
            start = replace(start, prepare=named.copy().copy)
        sector = inputs.sector or _sector_of(terms, inputs.state, record.spin_order)
        return cls(terms, inputs, options, start, Survey(terms, sector), True)

    def _from(self, start: Start) -> Task:
        inputs, options = replace(self.inputs, state=start.state), {"state": start.state}
        return replace(self, inputs=inputs, options=self.options | options, start=start)

    @property
    def state(self) -> GivenState:
        """The state."""
        return self.start.state

    def trials(self) -> list[Task]:
        """Return the task for each start worth trying, the best first.

        A state that the user named stands alone, except Hartree-Fock where the orbitals are listed
        out of order. At stretched bonds the lower filling can be the worse start, so both are run.
        """
        if not self.is_named:
            return [self._from(start) for start in self.survey.starts]
        sector, bits = self.inputs.sector, self.state.bits
        if self.options["state"] != "hartree_fock" or sector is None or bits is None:
            return [self]
        lower = Diagonal(self.terms).reordered(bits, sector.spin_order)
        if np.array_equal(lower, bits):
            return [self]
        name, state = f"the determinant {label_of(lower)}", GivenState.from_bits(lower)
        return [self, self._from(Start(name, state))]

    def doubts(self, energy: float, stderr: float, precision: float) -> tuple[str, ...]:
        """Return the doubt on a ground energy that lies above a known state of the sector."""
        if energy - self.survey.ceiling <= slack(stderr, precision):
            return ()
        advice = ", which leaving out the state lets a search look for" if self.is_named else ""
        return (
            f"it is not the lowest: a state of energy {self.survey.ceiling:.8g} exists{advice}",
        )

    def energy_moments(self) -> tuple[float, float]:
        """Return the mean and the standard deviation of the state's energy."""
        if not len(self.terms):
            return self.terms.constant, 0.0
        # In a basis state, terms that flip different qubits are uncorrelated.
        blocks = Blocks.of_all(self.terms) if self.state.bits is None else by_flip(self.terms)
        means, variances = moments_in(blocks, self.inputs)
        return self.terms.constant + float(means.sum()), math.sqrt(max(0.0, variances.sum()))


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
