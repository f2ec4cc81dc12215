"""Fitted gates as one more family for observables. Its steps are single sweeps.

The gates are fitted to the state, and the survey judges them by the observables as it does any run.
A fit that passes is then confirmed on the gates that are emitted.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np
from qiskit.quantum_info import Statevector

from qiskit_avgdrift.algorithms.dynamics.circuits import built, cuts_of
from qiskit_avgdrift.algorithms.dynamics.formulas import Run, Source
from qiskit_avgdrift.algorithms.dynamics.goal import CONE_SWEEPS, Observables
from qiskit_avgdrift.algorithms.dynamics.question import Question
from qiskit_avgdrift.circuits.bonds.bond_steps import BondSteps
from qiskit_avgdrift.circuits.building import circuit_of
from qiskit_avgdrift.circuits.costs import Cost
from qiskit_avgdrift.circuits.program import Resources
from qiskit_avgdrift.circuits.steps import Steps
from qiskit_avgdrift.decomposition import Decomposition
from qiskit_avgdrift.decomposition.candidates import bond_steps
from qiskit_avgdrift.decomposition.probabilities import normalized
from qiskit_avgdrift.fitting.ansatz import Layers
from qiskit_avgdrift.fitting.emission import emission_error
from qiskit_avgdrift.fitting.fitter import LARGE_PATCH, CannotFit, Fitter
from qiskit_avgdrift.fitting.lattice import Lattice
from qiskit_avgdrift.fitting.search import MOST_SWEEPS, NAMES, POWER
from qiskit_avgdrift.options import Options
from qiskit_avgdrift.planning.families import Family, refused
from qiskit_avgdrift.prediction import errors
from qiskit_avgdrift.prediction.judge import Judge
from qiskit_avgdrift.prediction.model import ErrorModel
from qiskit_avgdrift.prediction.simulated_system import ROUGH
from qiskit_avgdrift.sampling import Schedule, Scheduler, Split
from qiskit_avgdrift.statevectors.native import ExactEvolution
from qiskit_avgdrift.statevectors.pair_gates import PairGates

# The work of one fit, in units of about a nanosecond. A plan takes some ten for each time.
_BUDGET = 6e8
# Algebra takes a fitted sweep for so many steps of second order. A first try had best be too short.
_WORTH = 4


class Fits(Source):
    """One fit for each time and number of sweeps."""

    order = POWER / 2

    def __init__(self, fitter: Fitter, aim: float, budget: float) -> None:
        self._fitter, self._limits = fitter, (aim, budget)
        self._runs: dict[tuple[float, int], Run] = {}
        self._layers: dict[tuple[float, int], Layers] = {}

    def runs(self, time: float, count: int) -> list[Run]:
        """Return the one run. Past the sweeps that are worth fitting, it is a plain formula."""
        if (time, count) not in self._runs:
            layers = self._fitter.formula(time, count, 4)
            if count <= MOST_SWEEPS:
                layers = self._fitter.fit(time, count, *self._limits, lambda _work: None)[0]
            steps = self._fitter.steps(layers, time)
            schedule = Schedule(np.arange(len(steps.blocks)), np.full(len(steps.blocks), time))
            self._runs[time, count], self._layers[time, count] = Run(steps, schedule, 1.0), layers
        return [self._runs[time, count]]

    def emission_error(self, time: float, count: int) -> float:
        """Return the distance of a run's emitted gates from the layers that the survey takes."""
        return emission_error(self._fitter, self._layers[time, count], time)


def _error_of_circuits(question: Question, run: Run, time: float, cost: Cost) -> float:
    """Return the largest error of an observable in the very circuits of a run."""
    start, native = question.state.vector(), run.steps.native
    exact, worst = Statevector(ExactEvolution(question.hamiltonian.terms, time)(start)), 0.0
    for cut in cuts_of(question, run, cost):
        circuit, observables, qubits = built(question, cut, native)
        if question.state.is_product:
            end = PairGates.of(circuit).evolve(np.eye(1, 2 ** len(qubits))[0])
        else:
            # A user's own preparation may hold any gate.
            end = PairGates.of(circuit_of(cut.program, len(qubits), native)).evolve(start)
        for number, narrowed in zip(cut.observables, observables, strict=True):
            whole = question.observables[number]
            wanted = exact.expectation_value(whole.to_sparse_pauli_op()) - whole.constant
            worst = max(worst, abs(Statevector(end).expectation_value(narrowed) - wanted))
    return worst


@dataclass(frozen=True, kw_only=True)
class _OnFits(Observables):
    """The goal for a family whose runs are fits."""

    fits: Fits
    _confirmed: dict[tuple[float, int], float] = field(default_factory=dict, compare=False)

    def source(self, steps: Steps, scheduler: Scheduler, split: Split) -> Source:
        return self.fits

    def modelled(self, model: ErrorModel, run: errors.Run) -> errors.Parts:
        alike = errors.Run(run.time, run.split._replace(order=2), _WORTH * run.steps)
        return super().modelled(model, alike)

    def simulated(self, judge: Judge, run: errors.Run, precision: float) -> errors.Verdict | None:
        found, question = super().simulated(judge, run, precision), self.survey.question
        if found is None or precision >= ROUGH or found.parts.total > self.value:
            return found
        if (key := (run.time, run.steps)) not in self._confirmed:
            if question.num_qubits <= LARGE_PATCH:
                (own,) = self.fits.runs(*key)
                squared = _error_of_circuits(question, own, run.time, self.cost) ** 2
            else:
                squared = self.widened(found.parts.total, self.fits.emission_error(*key))
            self._confirmed[key] = squared
        return found._replace(parts=errors.Parts(max(found.parts.total, self._confirmed[key]), 0.0))

    def power(self, split: Split) -> float:
        return POWER

    def resources(self, steps: Steps, scheduler: Scheduler, run: errors.Run) -> Resources:
        if run.steps <= CONE_SWEEPS:
            return super().resources(steps, scheduler, run)
        in_pairs = errors.Run(run.time, run.split._replace(order=2), -(-run.steps // 2))
        return super().resources(steps, scheduler, in_pairs)


def fitted_families(goal: Observables, options: Options) -> Iterator[Family]:
    """Yield the family, which drops out unless the lattice can be fitted."""
    options = options.replace(num_steps=1, routing="own")
    try:
        family = _family(goal, options)
    except CannotFit as error:
        family = refused(NAMES[False], options, str(error))
    yield family


def _family(goal: Observables, options: Options) -> Family:
    survey, question = goal.survey, goal.survey.question
    if question.hamiltonian.drives:
        raise CannotFit("a driven system is not fitted")
    if survey.is_blind:
        raise CannotFit("the system is too large to simulate, and patches miss too much of it")
    base = bond_steps(question.hamiltonian.terms, options.replace(fold=True))
    if type(base) is not BondSteps or len(base.blocks) < 2 or base.blocks.all_commute:
        raise CannotFit("only a lattice of coupled bonds whose layers do not commute is fitted")
    whole = Lattice.of(base, options.inputs(question.num_qubits))
    fitter = Fitter(base, whole, options.cost, is_whole=True, is_quick=True)
    fits = Fits(fitter, (question.error / question.scale / 2) ** 2, _BUDGET * options.effort)
    own = _OnFits(goal.value, survey, goal.cost, goal.variant, fits=fits)
    groups = Decomposition(base, normalized(base.blocks.hs_norms), "layers")
    return Family(NAMES[True], options, ("trotter1",), goal=own, groups=lambda _: groups)
