"""A quench on a whole chain, simulated beside a cruder twin, within a limit on the work.

A truncated state can show any error, so no value counts by itself. Each comes with how far it
changes in a twin of half the bond dimension.
"""

from __future__ import annotations

from collections.abc import Hashable
from functools import cached_property
from typing import NamedTuple

import numpy as np

from qiskit_avgdrift.hamiltonians.quench import Quench
from qiskit_avgdrift.operators.states.circuit_states import CircuitState
from qiskit_avgdrift.simulation.chains.engine import (
    Chain,
    Gates,
    MatrixProduct,
    SimulatorFailure,
    Truncation,
    work_of,
)
from qiskit_avgdrift.simulation.chains.reading import Reader, fidelity
from qiskit_avgdrift.synthesis.steps import Run

# The nanoseconds of all simulations of one plan, for each unit of effort, and the share of them
# that one evolution may take.
_WORK, _SHARE_OF_ONE = 3e10, 0.25
# The weight that a gate may discard, in units of the squared relative error; and a twin's multiple.
_CUTOFF, _CRUDER_CUTOFF = 1e-5, 16.0
# Values can agree by chance, so the two states must also have this fidelity.
_LEAST_FIDELITY = 0.7
# The most for the state that a projector is on. Only one that needs half of it is taken as exact.
_TARGET_BOND = 64
# The work is counted after so many gates for each site, which take far longer than a call of Aer.
_GATES_A_SITE = 12


class Checked(NamedTuple):
    """The observables without their constants, how far a twin's differ, and the work."""

    values: np.ndarray
    changes: np.ndarray
    work: float = 0.0


class Twins:
    """Evolves and reads the states of a quench.

    Args:
        quench: The quench.
        order: The qubit on each site.
        effort: Scales the work that may be spent.

    Attributes:
        quench: The quench.
        chain: Its row of sites.
        work_spent: The nanoseconds that its simulations have taken.
        most_work: The nanoseconds that one evolution may take.
    """

    def __init__(self, quench: Quench, order: np.ndarray, effort: float) -> None:
        self.quench, self.chain, self.work_spent = quench, Chain(order), 0.0
        self._limit, self.most_work = _WORK * effort, _SHARE_OF_ONE * _WORK * effort
        self._starts, self._runs = dict[Truncation, MatrixProduct](), dict[Hashable, Checked]()

    def truncations(self, bond: int) -> tuple[Truncation, Truncation]:
        """Return that of a bond dimension, and its twin's."""
        cutoff = _CUTOFF * min(self.quench.error / self.quench.scale, 0.01) ** 2
        return Truncation(bond, cutoff), Truncation(bond // 2, _CRUDER_CUTOFF * cutoff)

    def start(self, truncation: Truncation) -> MatrixProduct:
        """Return the state at time zero."""
        if truncation not in self._starts:
            assert self.quench.circuit_state is not None
            self._starts[truncation] = self._prepared(self.quench.circuit_state, truncation)
        return self._starts[truncation]

    def _prepared(self, state: CircuitState, truncation: Truncation) -> MatrixProduct:
        return self.evolved(self.chain.product(state), self.chain.preparation(state), truncation)

    def evolved(self, state: MatrixProduct, gates: Gates, truncation: Truncation) -> MatrixProduct:
        """Return where some gates take a state, and count the work.

        Raises:
            SimulatorFailure: If Aer fails, or all the work has been spent.
        """
        size = _GATES_A_SITE * self.quench.num_qubits
        for first in range(0, len(gates), size):
            if self.work_spent > self._limit:
                raise SimulatorFailure("all the work has been spent")
            state = self.chain.evolved(state, part := gates[first : first + size], truncation)
            self.work_spent += work_of(len(part), state.bonds)
        return state

    @cached_property
    def read(self) -> Reader:
        """What gives the observables in a state."""
        targets = {}
        for number, each in (self.quench.projected or {}).items():
            if each.state is not None:
                targets[number] = self._prepared(each.state, self.truncations(_TARGET_BOND)[0])
                if targets[number].bonds.max() > _TARGET_BOND // 2:
                    raise SimulatorFailure("the state of a projector is too entangled")
        return Reader(self.quench, self.chain.order, targets)

    def changes(self, state: MatrixProduct, twin: MatrixProduct, values: np.ndarray) -> np.ndarray:
        """Return how far a twin's values are from a state's; infinity if it is another state."""
        if not fidelity(state, twin) >= _LEAST_FIDELITY:
            return np.full(len(values), np.inf)
        return np.abs(values - self.read(twin))

    def after(self, run: Run, bond: int) -> Checked | None:
        """Return the values after a run, if it can be simulated at a bond dimension."""
        # Multi-product formulas share many of their runs.
        if (key := (run.key, bond)) in self._runs:
            return self._runs[key]._replace(work=0.0)
        if not self.chain.takes(run.steps):
            return None
        gates = self.chain.gates(run.steps, run.schedule)
        if work_of(len(gates), 2) > self.most_work:
            return None
        try:
            self._runs[key] = self._after(gates, bond)
        except SimulatorFailure:
            return None
        return self._runs[key]

    def _after(self, gates: Gates, bond: int) -> Checked:
        (fine, crude), before = self.truncations(bond), self.work_spent
        state = self.evolved(self.start(fine), gates, fine)
        values = self.read(state)
        changes = np.zeros(len(values))
        # Bonds can be twice as wide between swaps, so only far narrower ones were never cut off.
        if max(state.bonds.max(), self.start(fine).bonds.max()) > bond // 4:
            changes = self.changes(state, self.evolved(self.start(crude), gates, crude), values)
        return Checked(values, changes, self.work_spent - before)
