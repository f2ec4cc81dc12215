"""The errors of observables on a whole chain or ladder, where matrix product states converge."""

from __future__ import annotations

import itertools
import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from qiskit_avgdrift.errors.observables.probes import MANY_VALUES, PROBE_WEIGHT, probed
from qiskit_avgdrift.hamiltonians.quench import Quench
from qiskit_avgdrift.methods.method import Method
from qiskit_avgdrift.simulation.chains.engine import has_simulator, row_of
from qiskit_avgdrift.simulation.chains.exact import ExactChain
from qiskit_avgdrift.simulation.chains.twins import Twins

# A cruder twin may move the exact values by this share of the error that is at stake, and all twins
# together by the second. What they move is added to the error.
_EXACT_CHANGE, _ALL_CHANGES = 0.2, 0.5
# Aer drops singular values under 1e-8, so a smaller relative error than this cannot be seen.
_LEAST_ERROR = 1e-6
# More terms take longer to read than the state takes to evolve.
_MOST_TERMS = 20_000


class OnChain(NamedTuple):
    """What a converged simulation shows.

    Attributes:
        errors: That of each observable, with what a cruder simulation changes.
        runs: The observables without their constants, with a row for each run.
        exact: Their exact values.
        work: About the nanoseconds that the runs took.
    """

    errors: np.ndarray
    runs: np.ndarray
    exact: np.ndarray
    work: float


def chain_of(quench: Quench, times: np.ndarray, effort: float) -> ExactChain | None:
    """Return what simulates a quench as a whole, if its lattice is thin and Aer is installed."""
    is_readable = len(quench.pauli_terms[0]) <= _MOST_TERMS
    if not is_readable or quench.error < _LEAST_ERROR * quench.scale or not has_simulator():
        return None
    order = row_of(quench)
    return None if order is None else ExactChain(Twins(quench, order, effort), times)


class ChainErrors:
    """Finds the errors of any method on a whole chain.

    Args:
        chain: The chain, which knows the times and their probes.
        probes: For each time, those of its probes that are made.
    """

    def __init__(self, chain: ExactChain, probes: Mapping[float, list[float]]) -> None:
        self._chain, self._probes, self._quench = chain, probes, chain.twins.quench
        self._found: dict[tuple, OnChain | None] = {}

    @classmethod
    def of(
        cls, quench: Quench, probes: Mapping[float, list[float]], effort: float
    ) -> ChainErrors | None:
        """Take each time with its probes; return None if the quench is on no chain."""
        # These simulations are slow, so one probe is made, and among many values none.
        is_probed = len(quench.observables) < MANY_VALUES
        made = {time: own[-1:] * is_probed for time, own in probes.items()}
        chain = chain_of(quench, np.unique([*made, *itertools.chain(*made.values())]), effort)
        return None if chain is None else cls(chain, made)

    @property
    def work(self) -> float:
        """About the nanoseconds that all its simulations have taken."""
        return self._chain.twins.work_spent

    def find(
        self, method: Method, time: float, count: int, at_stake: float, clear: float = 0.0
    ) -> OnChain | None:
        """Return the errors of some steps; None unless all simulations have converged.

        They must do so to a share of the error that is ``at_stake``, or of the one that they show.
        An error over ``clear`` is not probed.
        """
        found = self._at(method, time, count, at_stake)
        if found is None or method.is_random or self._quench.overall(found.errors) > clear:
            return found
        for probe, own, weight in probed(self._probes[time], time, count, method.order):
            if (near := self._at(method, probe, own, at_stake)) is not None:
                errors = np.maximum(found.errors, PROBE_WEIGHT * weight * near.errors)
                found = found._replace(errors=errors, work=found.work + near.work)
        return found

    def _at(self, method: Method, time: float, count: int, at_stake: float) -> OnChain | None:
        if (key := (method, time, count)) not in self._found:
            self._found[key] = self._simulated(*key, at_stake)
        return self._found[key]

    def _simulated(
        self, method: Method, time: float, count: int, at_stake: float
    ) -> OnChain | None:
        if (converged := self._chain.at(time, _EXACT_CHANGE * at_stake)) is None:
            return None
        (exact, changes, work), rows, overall = converged[0], [], self._quench.overall
        for run in (runs := method.runs(time, count)):
            if (found := self._chain.twins.after(run, converged[1])) is None:
                return None
            rows.append(found.values)
            changes, work = changes + abs(run.weight) * found.changes, work + found.work
        gaps = np.abs(np.array([run.weight for run in runs]) @ rows - exact)
        if not overall(changes) <= _ALL_CHANGES * max(self._quench.error, overall(gaps)):
            return None
        if method.is_random:
            # These are the very circuits, but one standard error keeps luck from choosing them.
            gaps += np.std(rows, axis=0) / math.sqrt(len(rows))
        return OnChain(gaps + changes, np.array(rows), exact, work)
