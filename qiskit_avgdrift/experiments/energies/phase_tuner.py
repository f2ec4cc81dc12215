"""The phase protocol in the one search, where a method costs what all its shots cost together.

Every family of the planner is tuned for one segment of an evolution, and then given its best
rounds. Two more families trade bias, damping and shots against each other from the start, which
needs no simulation and so serves any width.
"""

from __future__ import annotations

import logging
import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cache, cached_property, partial

from qiskit_avgdrift.errors.energies.ground_peak import GroundPeak
from qiskit_avgdrift.errors.energies.plausible import PlausibleStates
from qiskit_avgdrift.errors.estimates import ROUGH, Estimate, Parts
from qiskit_avgdrift.errors.problem import Problem
from qiskit_avgdrift.experiments.energies.phase_design import PhaseDesign
from qiskit_avgdrift.experiments.energies.phase_designer import (
    SHIFT_SHARES,
    Designer,
    least_total_time,
)
from qiskit_avgdrift.experiments.energies.question import (
    PeakError,
    energy_families,
    paper_strategy,
)
from qiskit_avgdrift.experiments.energies.target import EnergyTarget
from qiskit_avgdrift.experiments.energies.task import Task
from qiskit_avgdrift.methods.decomposition.choice import decompose
from qiskit_avgdrift.methods.formula import Formula
from qiskit_avgdrift.methods.strategy import Strategy
from qiskit_avgdrift.operators.fermions.inverse_mapping import NotElectronic, split_electronic
from qiskit_avgdrift.planning.families import HUGE_TERMS
from qiskit_avgdrift.planning.family import Family, tuner_of
from qiskit_avgdrift.planning.search import search
from qiskit_avgdrift.planning.tuners import Choice, Tuner
from qiskit_avgdrift.simulation.system import System
from qiskit_avgdrift.support.checks import UnsuitableMethod
from qiskit_avgdrift.synthesis.costs import Cost, shallower
from qiskit_avgdrift.synthesis.program import Resources

# Groups whose qDRIFT costs so many times the best are not worth the commutators of their formula.
_HOPELESS = 4.0
# The band that the times tell apart reaches at least pi times so many errors from the mean.
_LEAST_BAND = 32
# Past this size of a simulated peak, times the effort, a Toffoli count leaves out the planner's
# usual families, which would then add minutes of planning for a modest saving.
_SLOW_SIZE = 5e7
# The search for orbitals takes dense integrals, however few the terms. It is made for so many of
# them, which take some seconds, or for so many a term, as a molecule has; both times the effort.
_FEW_INTEGRALS, _INTEGRALS_A_TERM = 48**4, 100
_log = logging.getLogger("qiskit_avgdrift.planning")


@dataclass(frozen=True, kw_only=True)
class _PhaseChoice(Choice):
    """A choice with what designs its experiment; and the design, once it has one."""

    designer: Designer | None = None
    design: PhaseDesign | None = None


class PhaseSearch:
    """The search for one task and target. Without ``simulate``, as for a far wider system."""

    def __init__(self, task: Task, target: EnergyTarget, simulate: bool = True) -> None:
        if not len(task.terms):
            raise ValueError("the Hamiltonian is a constant, so there is no phase to estimate")
        self.task, self.target = task, target._replace(overlap=target.overlap_of(task.start))
        self._simulate = simulate
        self.longest = 1 / max(task.energy_moments()[1], _LEAST_BAND * target.stderr)
        self._own = list(_own_strategies(task))
        # The groups of a huge Hamiltonian would leave the recent ones before the search needs them.
        self._groups = cache(partial(decompose, task.system.with_state("haar")))
        forms = [self._groups(strategy).steps.blocks for _, strategy in self._own]
        plausible = PlausibleStates(task.system, forms)
        self.peak = GroundPeak(task.system, simulate, plausible, task.strategy.effort)
        self.bias, time = SHIFT_SHARES[-1] * target.stderr, self.longest / 2
        question = PeakError(
            self.bias * time, peak=self.peak, samples_weight=1.0, handicap=1.0, extrapolates=False
        )
        self._problem = Problem(task.system, time, question)
        #: The designers of the two families that need no simulation.
        self.designers: list[Designer] = []

    def designer(self, method: Formula) -> Designer:
        """Return what designs the experiment for a method's groups."""
        return Designer(
            method, self.peak, self.target, self.task.strategy.device.cost, self.longest
        )

    @cached_property
    def best(self) -> PhaseDesign:
        """The cheapest design. Past two million terms it has no formula, whose bias is unknown."""
        joint, chosen = partial(_JointTuner, self), list[Family]()
        for label, strategy in self._own:
            chosen.append(Family(label, strategy, ("iid",), make=self._centred, tuner=joint))
        if len(self.task.terms) <= HUGE_TERMS:
            chosen += self._usual_families()
        best = search(self._problem, self.task.strategy.device, chosen).best
        assert isinstance(best, _PhaseChoice) and best.designer and best.design
        own = best.designer.finished(best.design)
        if not self.task.strategy.device.cost.is_two_qubit_depth:
            return own
        about = (self.task.for_count(), self.target, self._simulate)
        return shallower(own, lambda: PhaseSearch(*about).best, _depth_of_all_shots)

    def _centred(self, problem: Problem, label: str, strategy: Strategy) -> Formula:
        return Formula(label, self.peak.centred(self._groups(strategy)), strategy, is_named=True)

    def _usual_families(self) -> Iterator[Family]:
        # The usual tuner knows the damping by samples only in the start. Unless the peak can be
        # simulated, that in a plausible ground state can be a hundred times as much.
        samplings = ("trotter2", "trotter4", *["hybrid"] * self.peak.is_simulated)
        is_toffoli, tuner = self.task.strategy.device.cost.is_toffoli, partial(_SegmentTuner, self)
        if is_toffoli and (effort := self.peak.size / _SLOW_SIZE) > self.task.strategy.effort:
            _log.info("left out the usual families: they need an effort of %d", math.ceil(effort))
            return
        for family in energy_families(self.task, self._problem, self.peak, samplings):
            # Factorized blocks take T gates and no phase gradient, which costs 30 times as much.
            if not (is_toffoli and family.strategy.grouping == "factorized"):
                yield family._replace(tuner=tuner)

    @property
    def of_qdrift(self) -> PhaseDesign:
        """The cheapest design of independent samples alone, which move no peak."""
        _ = self.best
        designer = min(self.designers, key=lambda each: each.total_cost(each.of_qdrift))
        return designer.finished(designer.of_qdrift)

    @property
    def of_paper(self) -> PhaseDesign:
        """The cheapest design of independent samples of the paper's packets."""
        strategy = paper_strategy(self.task)
        packets = decompose(System.of(self.task.terms), strategy)
        designer = self.designer(Formula("packets", packets, strategy))
        return designer.finished(designer.of_qdrift)


def _own_strategies(task: Task) -> Iterator[tuple[str, Strategy]]:
    """Yield sorted groups, and for a molecule those in the orbitals of least norm."""
    strategy, is_free = (
        task.strategy,
        task.system.electrons is not None and "orbitals" not in task.fixed,
    )
    try:
        split_electronic(task.terms, task.system.spin_order)
    except NotElectronic:
        is_free = False
    most = max(_FEW_INTEGRALS, _INTEGRALS_A_TERM * len(task.terms))
    if is_free and (effort := (task.terms.num_qubits // 2) ** 4 / most) > strategy.effort:
        _log.info("left out optimized orbitals: they need an effort of %d", math.ceil(effort))
        is_free = False
    if is_free or strategy.orbitals == "optimized":
        yield "optimized orbitals", strategy.replace(orbitals="optimized")
    if strategy.orbitals == "given" and not (is_free and len(task.terms) > HUGE_TERMS):
        yield "sorted", strategy


def _depth_of_all_shots(design: PhaseDesign) -> float:
    return design.resources().two_qubit_depth * design.rounds.total_time / design.rounds.max_time


def _choice_of(designer: Designer, design: PhaseDesign) -> _PhaseChoice:
    method, error = design.method, Parts(design.shift, 0.0)
    return _PhaseChoice(
        design.name,
        method.strategy,
        design.num_steps,
        Resources(0, 0, 0),
        designer.total_cost(design),
        Estimate(error, design.evidence),
        method,
        designer=designer,
        design=design,
    )


class _JointTuner(Tuner):
    """Starts from qDRIFT alone, and in its one trial finds the best formula beside that."""

    def __init__(self, phase: PhaseSearch, problem: Problem, method: Formula, cost: Cost) -> None:
        super().__init__(problem, method, cost)
        self._phase, self._designer = phase, phase.designer(method)
        self._known = _choice_of(self._designer, self._designer.of_qdrift)
        self._is_open, self.expected = len(problem.hamiltonian) <= HUGE_TERMS, self._known.cost
        phase.designers.append(self._designer)

    def hope(self) -> float:
        least = min(each.of_qdrift.total_cost for each in self._phase.designers)
        is_hopeful = self._is_open and self._designer.of_qdrift.total_cost <= _HOPELESS * least
        return 0.0 if is_hopeful else math.inf

    def try_out(self, best: float, precision: float) -> float:
        self._is_open, design = False, self._designer.estimated()
        if design := design and self._designer.checked(design):
            found = _choice_of(self._designer, design)
            self._known = min(self._known, found, key=lambda each: each.cost)
        self.expected = self._known.cost
        return 0.0

    def choice(self, precision: float | None) -> Choice:
        return self._known


class _SegmentTuner(Tuner):
    """The usual tuner of a method, with a segment's cost scaled to that of all shots."""

    _method: Formula

    def __init__(self, phase: PhaseSearch, problem: Problem, method: Formula, cost: Cost) -> None:
        super().__init__(problem, method, cost)
        self._phase, self._inner = phase, tuner_of(problem, method, cost)
        least = least_total_time(phase.target, phase.bias, phase.longest)
        self._segments = least / phase.longest
        self._follow()

    def _follow(self) -> None:
        self.expected = self._segments * self._inner.expected
        self.random_share = self._inner.random_share

    def hope(self) -> float:
        return self._segments * self._inner.hope()

    def try_out(self, best: float, precision: float) -> float:
        work = self._inner.try_out(best / self._segments, precision)
        self._follow()
        return work

    def choice(self, precision: float | None) -> Choice:
        # A simulated peak is measured again below, and the samples are chosen anew.
        found = self._inner.choice(
            precision and (ROUGH if self._phase.peak.is_simulated else precision)
        )
        if precision is None:
            return replace(found, cost=self._segments * found.cost)
        designer, step = self._phase.designer(self._method), self._problem.time / found.num_steps
        design = designer.as_planned(
            found.method.split, step, self._phase.bias, found.estimate.evidence
        )
        if design is None:
            raise UnsuitableMethod("no rounds reach the error with its bias")
        return _choice_of(designer, design)
