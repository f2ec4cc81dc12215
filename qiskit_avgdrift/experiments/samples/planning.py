"""Planning bitstrings: the search chooses a method, and then each time gets its circuits."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from qiskit_avgdrift.errors.estimates import FINE, Estimate, Evidence, Parts
from qiskit_avgdrift.errors.estimator import ErrorEstimator
from qiskit_avgdrift.errors.problem import Problem
from qiskit_avgdrift.experiments.dynamics.on_device import Emitter, RunSettings
from qiskit_avgdrift.experiments.samples.circuits import (
    LineEmitter,
    PlannedCircuit,
    measured_part,
    num_gates,
)
from qiskit_avgdrift.experiments.samples.families import formula_families, sampled_family
from qiskit_avgdrift.experiments.samples.question import Bitstrings
from qiskit_avgdrift.hamiltonians.drives import Driven
from qiskit_avgdrift.hamiltonians.quench import Quench
from qiskit_avgdrift.methods.excitations import SampledExcitations
from qiskit_avgdrift.methods.fragments import Fragments
from qiskit_avgdrift.methods.method import Method
from qiskit_avgdrift.methods.strategy import Strategy
from qiskit_avgdrift.operators.blocks import Blocks
from qiskit_avgdrift.operators.bonds import Bonds
from qiskit_avgdrift.operators.fermions.excitations import TwoBodyTerms
from qiskit_avgdrift.operators.fermions.sectors import Sector
from qiskit_avgdrift.operators.pauli import PauliSum, pack_bits
from qiskit_avgdrift.operators.states.circuit_states import CircuitState
from qiskit_avgdrift.operators.states.determinants import Determinants
from qiskit_avgdrift.operators.states.given import GivenState
from qiskit_avgdrift.planning.search import Dropout, search, with_safe_shift
from qiskit_avgdrift.planning.tuners import Choice
from qiskit_avgdrift.sampling import Schedule
from qiskit_avgdrift.simulation.system import System
from qiskit_avgdrift.support.checks import UnsuitableMethod
from qiskit_avgdrift.support.progress import progress
from qiskit_avgdrift.synthesis.budgets import OverBudget
from qiskit_avgdrift.synthesis.costs import FOR_THE_COUNT, GATE_COUNT, shallower
from qiskit_avgdrift.synthesis.frames.pauli_steps import PauliSteps
from qiskit_avgdrift.synthesis.steps import Run

#: Unless the user says: the circuits of sampled excitations, of a Trotter series, and of a
#: partially randomized formula at each time.
SAMPLED_CIRCUITS, SERIES_CIRCUITS, CIRCUITS_A_TIME = 120, 8, 32
#: A series takes Trotter steps in which the fastest qubit turns by this angle.
STEP_ANGLE = 1.0
#: A series is tried only if the exact evolution leaves so many excitations in a shot. With fewer it
#: shows too few determinants, where the long angles of sampled excitations show many.
LIVELY = 0.25
# A formula takes a gate for every few terms, so with more terms for each gate none is built.
_TERMS_A_GATE = 2
_EXACT = Estimate(Parts(0.0, 0.0), Evidence.PROVED)


class Planned(NamedTuple):
    """A method's name and circuits, the infidelity at each time that has one, and the dropouts."""

    method: str
    circuits: list[PlannedCircuit]
    estimates: dict[float, Estimate]
    dropped: tuple[Dropout, ...] = ()


@dataclass(frozen=True, kw_only=True)
class SampleTask:
    """What bitstrings are wanted of, and on which device.

    Attributes:
        system: The Hamiltonian, with the state as the analytic model takes it.
        start: The state as circuits prepare it; None if its determinants are to be shared out.
        determinants: Its determinants, unless there are too many to list.
        sector: What the Hamiltonian conserves, if anything. Its numbers of electrons do not matter.
        times: The times, or None for the plan to choose.
        error: The target for the total variation distance, unless the settings have a budget.
        circuits: How many circuits the user asked for, if any number.
        strategy: What blocks are made from.
        target: The backend's target, if there is one.
        settings: What the circuits must keep to.
    """

    system: System
    start: GivenState | CircuitState | None
    determinants: Determinants | None
    sector: Sector | None
    times: np.ndarray | None
    error: float
    circuits: int | None
    strategy: Strategy
    target: Any
    settings: RunSettings

    def planned(self) -> Planned:
        """Return the circuits of the best method; for depth, those for the count if shallower.

        Raises:
            OverBudget: If nothing fits the budget.
        """
        own = self._searched()
        if not self.settings.cost.is_two_qubit_depth or self.settings.budget is not None:
            return own
        return shallower(
            own, self._for_count, lambda e: max(c.resources.two_qubit_depth for c in e.circuits)
        )

    def _for_count(self) -> Planned:
        strategy = self.strategy.replace(cost=GATE_COUNT)
        settings = self.settings._replace(cost=GATE_COUNT)
        found = replace(self, strategy=strategy, settings=settings)._searched()
        return found._replace(method=f"{found.method}, {FOR_THE_COUNT}")

    def _searched(self) -> Planned:
        times, budget = self.times, self.settings.budget
        is_free = times is None
        if self._is_at_rest and self._sampled is not None and len(self._sampled.start) > 1:
            bare = self._sampled.random_circuits(
                np.zeros(self.circuits or SAMPLED_CIRCUITS), 1, self._rng
            )
            return Planned("no evolution", [self._line.filled(each, 1)[0] for each in bare], {})
        if self._is_at_rest or not (is_free or self._quench.last_time):
            own = np.zeros(1) if times is None else np.unique(times)
            starts = [self._unevolved(time) for time in own.tolist()]
            return Planned("no evolution", starts, dict.fromkeys(own.tolist(), _EXACT))
        time = STEP_ANGLE / self._quench.rates.max() if is_free else self._quench.last_time
        is_blind = isinstance(self.start, CircuitState) and self.system.inputs.state is None
        prepared: Any = self.start if is_blind else None
        question = Bitstrings(self.error**2, 0.0, prepared, is_free, emitter=self._emitter)
        problem, offered = Problem(self.system, time, question, budget=budget), []
        if self._sampled is not None:
            offered.append(sampled_family(self._sampled, self._line))
        if self._tries_formulas:
            strategy = with_safe_shift(problem, self.strategy)
            offered += formula_families(problem, strategy, self.sector, is_series=is_free)
        found = search(problem, self.strategy.device, offered)
        estimates: dict[float, Estimate] = {}
        if found.best.method is self._sampled:
            made = self._of_excitations(found.best.num_steps)
        elif is_free:
            made = self._of_series(found.best, time)
        else:
            made = self._of_times(problem, found.best, estimates)
        return Planned(found.best.name, self._within_limit(made), estimates, found.dropped)

    @cached_property
    def _quench(self) -> Quench:
        """The quench of the sum of all Z, whose light cone is that of the bitstrings."""
        terms = self.system.hamiltonian
        z = pack_bits(np.eye(terms.num_qubits, dtype=bool))
        every_z = PauliSum(terms.num_qubits, np.zeros_like(z), z, np.ones(len(z)))
        state, times = self.start or self.system.inputs.state, self.times
        assert state is not None
        times = np.zeros(1) if times is None else times
        return Quench(Driven([terms]), state, times, (every_z,), self.error * len(z))

    @cached_property
    def _emitter(self) -> Emitter:
        return Emitter(self._quench, self.target, self.settings)

    @cached_property
    def _line(self) -> LineEmitter:
        width, budget = self.system.hamiltonian.num_qubits, self.settings.budget or 0.0
        return LineEmitter(width, self.strategy.device, self.target, budget)

    @cached_property
    def _rng(self) -> np.random.Generator:
        return np.random.default_rng(self.settings.seed)

    @cached_property
    def _nothing(self) -> PauliSteps:
        return PauliSteps(Blocks.of_all(self.system.hamiltonian))

    @cached_property
    def _sampled(self) -> SampledExcitations | None:
        """Sampled excitations, where they can serve. They would lose the phases of a quench."""
        start, terms = self.determinants, self.system.hamiltonian
        if self.settings.budget is None or self.sector is None or start is None or not len(terms):
            return None
        if len(start) > 1 and self.times is not None:
            return None
        try:
            own = TwoBodyTerms(terms, self.sector)
        except UnsuitableMethod as error:
            if self.start is None:
                raise ValueError(
                    f"the state's {len(start):,} determinants are too many to prepare, and sampled "
                    f"excitations do not suit the Hamiltonian, since {error}. Give fewer"
                ) from None
            return None
        whole = Fragments.of(self._nothing, "excitations")
        return SampledExcitations(
            "sampled excitations",
            whole,
            self.strategy,
            terms=own,
            start=start,
            is_series=self.times is None,
        )

    @property
    def _tries_formulas(self) -> bool:
        """Whether product formulas are worth building beside any sampled excitations."""
        terms, sampled = self.system.hamiltonian, self._sampled
        if self.start is None or sampled is None:
            return self.start is not None
        if self.times is not None:
            return bool(Bonds.of(terms)) or len(terms) <= _TERMS_A_GATE * self._line.budget
        return bool(Bonds.of(terms)) and sampled.weights.natural_excitations >= LIVELY

    @property
    def _is_at_rest(self) -> bool:
        """Whether the bitstrings are known not to change."""
        if self._sampled is not None:
            return self._sampled.weights.is_at_rest
        return not self.system.hamiltonian.x.any()

    def _within_limit(self, circuits: Iterator[PlannedCircuit]) -> list[PlannedCircuit]:
        found, gates = [], 0
        with progress("Building the circuits", self.circuits or SAMPLED_CIRCUITS) as advance:
            for each in circuits:
                found.append(each)
                advance(1)
                self._require_room(gates := gates + num_gates(each))
        return found

    def _require_room(self, gates: float) -> None:
        if gates > (limit := self.settings.max_gates):
            raise UnsuitableMethod(
                f"the circuits need more than {limit:,} gates: raise max_gates, or ask for "
                "fewer or shorter circuits"
            )

    def _of_excitations(self, num_samples: int) -> Iterator[PlannedCircuit]:
        method, count = self._sampled, self.circuits or SAMPLED_CIRCUITS
        assert method is not None
        if self.times is None:
            shares = method.shares_of_a_series(count)
            groups = [method.weights.free_time(num_samples) * shares]
        else:
            groups = [np.full(size, time) for time, size in self._shared_out(count)]
        for times in groups:
            sampled = method.random_circuits(
                times if times.any() else times[:1], num_samples, self._rng
            )
            yield from (self._line.filled(each, num_samples)[0] for each in sampled)

    def _shared_out(self, count: int) -> list[tuple[float, int]]:
        """Return each time with its share of the circuits. Time zero needs but one."""
        times = np.unique(self._quench.times).tolist()
        moving, sizes = [time for time in times if time], dict.fromkeys(times, 1)
        each, extra = divmod(count - (0.0 in sizes), len(moving))
        for rank, time in enumerate(reversed(moving)):
            sizes[time] = max(1, each + (rank < extra))
        return list(sizes.items())

    def _of_series(self, best: Choice, step_time: float) -> Iterator[PlannedCircuit]:
        count = self.circuits or SERIES_CIRCUITS
        for number in range(1, count + 1):
            steps = best.num_steps * number / count
            yield from self._fitted(best.method, steps * step_time, math.ceil(steps))

    def _of_times(
        self, problem: Problem, best: Choice, estimates: dict[float, Estimate]
    ) -> Iterator[PlannedCircuit]:
        """Yield each time's circuits, and note their error."""
        count = self.circuits or CIRCUITS_A_TIME * len(np.unique(self._quench.times))
        for time, size in self._shared_out(count):
            if not time:
                estimates[time] = _EXACT
                yield self._unevolved(time)
                continue
            method = replace(best.method, circuits=size, seed=self.settings.seed or 0)
            estimator = ErrorEstimator(replace(problem, time=time), best.method)
            steps = best.num_steps
            if problem.budget is None and time != problem.time:
                steps = estimator.fewest_steps(FINE, math.ceil(steps * abs(time / problem.time)))
            made = self._fitted(method, time, steps)
            estimates[time] = estimator.estimate(made[0].steps, FINE)
            yield from made

    def _fitted(self, method: Method, time: float, steps: int) -> list[PlannedCircuit]:
        """Return a formula's circuits, with fewer steps if one is over the budget."""
        budget, cost = self.settings.budget or math.inf, self.settings.cost
        if budget == math.inf:
            # A two-qubit gate comes with at least one change of basis.
            expected, count = method.resources(time, steps), method.circuits**method.is_random
            self._require_room(count * (2 * expected.two_qubit + expected.rz_count))
        while True:
            made = [self._measured(run, time, steps) for run in method.runs(time, steps)]
            if (spent := max(cost.of(each.resources) for each in made)) <= budget:
                return made
            if steps == 1:
                raise OverBudget(budget, spent)
            steps = max(1, int(steps * budget / spent))

    def _measured(self, run: Run, time: float, steps: int) -> PlannedCircuit:
        (part,) = self._emitter.parts(run)
        return measured_part(self._emitter, part, time, steps)

    def _unevolved(self, time: float) -> PlannedCircuit:
        made = self._measured(
            Run(self._nothing, Schedule(np.empty(0, int), np.empty(0)), 1), time, 0
        )
        if (spent := self.settings.cost.of(made.resources)) > (self.settings.budget or math.inf):
            raise OverBudget(self.settings.budget or 0.0, spent)
        return made
