"""What the planner returns."""

from __future__ import annotations

import hashlib
import json
import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property, partial
from typing import Any

from qiskit.circuit import QuantumCircuit
from qiskit.circuit.library import PauliEvolutionGate
from qiskit.primitives.containers.estimator_pub import EstimatorPub
from qiskit.primitives.containers.sampler_pub import SamplerPub

from qiskit_avgdrift.errors.estimates import Evidence, Target
from qiskit_avgdrift.errors.problem import Problem
from qiskit_avgdrift.errors.questions import question_of
from qiskit_avgdrift.experiments.experiment import Experiment
from qiskit_avgdrift.experiments.primitives.backends import transpiler_for
from qiskit_avgdrift.experiments.primitives.outcomes import Outcome, require_scatter
from qiskit_avgdrift.experiments.primitives.pubs import (
    DEFAULT_SHOTS,
    Pub,
    observables_array,
    tagged,
)
from qiskit_avgdrift.experiments.printed_plans import (
    FEW_ROWS,
    PrintedPlan,
    dropout_lines,
    rest_note,
)
from qiskit_avgdrift.experiments.user_warnings import warn_user
from qiskit_avgdrift.interfaces.grouping import decomposition_of
from qiskit_avgdrift.interfaces.options import Options
from qiskit_avgdrift.interfaces.transpiler.ensembles import Average, average_of
from qiskit_avgdrift.interfaces.transpiler.synthesis import AvgDrift
from qiskit_avgdrift.methods.fragments import Fragments
from qiskit_avgdrift.operators.pauli import PauliSum
from qiskit_avgdrift.operators.states.preparation import preparation
from qiskit_avgdrift.planning.advice import FRACTIONAL_GATES, Advice, reported
from qiskit_avgdrift.planning.decomposition import Decomposition
from qiskit_avgdrift.planning.search import Dropout
from qiskit_avgdrift.planning.state_noise import RIVALS, Rival, advice_for
from qiskit_avgdrift.simulation.system import System
from qiskit_avgdrift.support.checks import Seed, generator, positive_integer
from qiskit_avgdrift.support.former_names import former_member
from qiskit_avgdrift.support.progress import shows_progress
from qiskit_avgdrift.support.tables import WIDTH, Report, Table
from qiskit_avgdrift.synthesis.calibration import Calibration
from qiskit_avgdrift.synthesis.program import Resources

#: The random circuits that a plan's PUBs are spread over.
DEFAULT_CIRCUITS = 32
# Keys of a circuit's metadata: a hash of the observables, and the circuits that were made with it.
_OBSERVABLES, _CIRCUITS = "avgdrift_observables", "avgdrift_circuits"
_PERMUTED = (
    "The circuits end with a permutation, which is free only at optimization levels 2 and 3, and "
    "where no two-qubit gate follows: otherwise give routing='own'."
)
# The columns of resources. Where a brief table is too wide, those that cost nothing go, last first.
_TITLES = {
    "rz_depth": "Rz depth",
    "rz_count": "Rz count",
    "two_qubit": "two-qubit",
    "two_qubit_depth": "two-qubit depth",
}
_FIGURES = ("name", "num_steps", "resources", "cost", "error", "basis", "evidence", "is_random")


@dataclass(frozen=True)
class Candidate:
    """One row of a :class:`Plan`: a method, with the steps that meet the target or fit the budget.

    Attributes:
        name: Its grouping and sampling.
        synthesis: The method as an :class:`AvgDrift`, for a ``PauliEvolutionGate``. On a gate with
            another Hamiltonian or time, or with controls, it recomputes its steps for the same
            target or budget.
        decomposition: Its groups.
        num_steps: Its qDRIFT samples, or repetitions of a product formula.
        resources: Its estimated depths and counts of Rz and two-qubit gates. Within a budget,
            those of the best method are counted, on its median circuit if it is random.
        cost: The value of the plan's cost function for those resources.
        error: Its predicted error, of the kind that the target names.
        basis: The evidence for that error: a proved ``"bound"``; a ``"simulated estimate"``, from
            simulating these circuits; or an ``"estimate"``, from commutators or a smaller
            simulation.
        request: The problem that it was made for.
        evidence: The same as an :class:`Evidence`, which has more levels than ``basis``.
        is_random: Whether its circuits are random; None if that follows from its sampling.
    """

    name: str
    synthesis: AvgDrift
    decomposition: Decomposition = field(repr=False)
    num_steps: int
    resources: Resources
    cost: float
    error: float
    basis: str
    request: Problem | None = field(default=None, repr=False, compare=False)
    evidence: Evidence | None = field(default=None, repr=False, compare=False)
    is_random: bool | None = field(default=None, repr=False, compare=False)

    without_groups = former_member()
    __setstate__ = former_member()

    @property
    def is_bound(self) -> bool:
        """Whether ``error`` is a proved bound."""
        return self.basis == "bound"

    @property
    def _problem(self) -> Problem:
        if self.request is None:
            raise ValueError(
                "this plan was pickled by a release that kept no Hamiltonian and time with it: "
                "plan again, or give its synthesis to a PauliEvolutionGate"
            )
        return self.request

    @property
    def _is_random(self) -> bool:
        if self.is_random is not None:
            return self.is_random
        return self.decomposition._formula(self.synthesis.sampling).is_random

    @shows_progress("Building the circuits")
    def circuits(self, count: int, seed: Seed = None) -> list[QuantumCircuit]:
        """Return circuits of the evolution on the Hamiltonian's qubits, with no state prepared.

        They are independent if the method is random, and else all equal. They are not transpiled.

        Args:
            count: How many.
            seed: Fixes them; by default the plan's, if it was given one.

        Raises:
            ValueError: If an argument is invalid, or together they would be over ``max_gates``.
        """
        problem, options = self._problem, self.synthesis.options
        rng = generator(options.seed if seed is None else seed)
        if options.budget is not None or (options.planned_for and options.planned_for.family):
            # Groups alone keep to no budget, and a method that is more than groups needs its family
            # to make it.
            gate = PauliEvolutionGate(problem.hamiltonian.to_sparse_pauli_op(), problem.time)
            made, gates = list[QuantumCircuit](), 0
            for left in reversed(range(positive_integer("count", count))):
                made.append(self.synthesis.synthesize(gate, seed=rng))
                gates += len(made[-1])
                if (needed := gates + left * gates / len(made)) > options.max_gates:
                    raise ValueError(
                        f"the circuits together need about {needed:.2g} gates, over the limit of "
                        f"{options.max_gates:,}: raise max_gates, or ask for fewer circuits"
                    )
            return made
        own = {name: getattr(options, name) for name in ("sampling", "max_gates", "protect")}
        arguments = (problem.time, self.num_steps, count, rng)
        return self.decomposition.circuits(*arguments, request=problem, **own)

    def _saved(self) -> dict[str, Any]:
        options, is_held = self.synthesis.options, not isinstance(self, _Ungrouped)
        return {name: getattr(self, name) for name in _FIGURES} | {
            # As a setting, a state would be a long list of numbers.
            "settings": options.replace(state="haar").settings | {"state": options.state},
            "groups": self.decomposition._fragments if is_held else None,
        }

    def _as_rival(self) -> Rival:
        method = self.decomposition._formula(self.synthesis.sampling)
        return Rival(method, self.num_steps, self.resources.two_qubit, self.error)

    def summary(self) -> dict[str, Any]:
        """Return the figures by name."""
        head = {"method": self.name, "num_steps": self.num_steps, **self.resources.by_name()}
        return head | {"cost": self.cost, "error": self.error, "basis": self.basis}


def without_groups(figures: Mapping[str, Any], make: Callable[[], Decomposition]) -> Candidate:
    """Return a candidate whose groups were let go to save memory, and are made when asked for."""
    return _Ungrouped(**{**figures, "decomposition": make})


def _restored_candidate(
    problem: Problem, settings: Mapping[str, Any], groups: Fragments | None, **figures: Any
) -> Candidate:
    options = Options.of(settings)
    figures |= {"synthesis": AvgDrift.from_options(options), "request": problem}
    if groups is None:
        return without_groups(figures, partial(decomposition_of, problem.hamiltonian, options))
    return Candidate(decomposition=Decomposition.of(groups), **figures)


class _Ungrouped(Candidate):
    @property
    def decomposition(self) -> Decomposition:
        """The groups."""
        return vars(self)["decomposition"]()

    @decomposition.setter
    def decomposition(self, make: Any) -> None:
        vars(self)["decomposition"] = make


@dataclass(frozen=True, repr=False)
class Plan(Experiment[Average], PrintedPlan):
    """The result of :func:`plan`: the methods that were compared, best first.

    The best method is the cheapest or, within a budget, the most accurate. Print the plan to see
    the comparison, call :meth:`circuits` for circuits, or give :attr:`synthesis` to a
    ``PauliEvolutionGate``. Methods that were ruled out before they were built are not listed.

    A plan is also an :class:`Experiment`. It evolves its state, or else all zeros, by the best
    method, and the answer is an :class:`Average`. :meth:`pubs`, :meth:`jobs` and :meth:`run` take
    these options:

    - ``observables``: Whatever an estimator takes, on the Hamiltonian's qubits. Without them, the
      PUBs are for a sampler, and bit k is the Hamiltonian's qubit k.
    - ``circuits``: The number of random circuits, 32 by default. A deterministic method has one.
    - ``shots``: The shots of each circuit; by default the sampler's own.
    - ``precision``: An estimator's precision for the average.
    - ``seed``: Equal seeds give equal PUBs. With no seed here or in the plan, a random method
      samples new circuits at each call.

    Attributes:
        candidates: The methods, each a :class:`Candidate`.
        target: The name and value of the error that they meet, or that a budget reached.
        request: The Hamiltonian, the inputs, the time and the question that the plan was made for.
        dropped: The methods that did not apply, each with its ``method`` and ``reason``.
        backend: The ``Target`` or ``CouplingMap`` that PUBs are transpiled for, if there is one.
        preparation: The user's circuit for the state, if there is one.
    """

    candidates: tuple[Candidate, ...]
    target: Target
    request: Problem | None = field(default=None, compare=False)
    dropped: tuple[Dropout, ...] = ()
    backend: Any = field(default=None, compare=False)
    preparation: QuantumCircuit | None = field(default=None, compare=False)

    kind = "plan"

    @property
    def best(self) -> Candidate:
        """The best method."""
        return self.candidates[0]

    @property
    def synthesis(self) -> AvgDrift:
        """The best method, for a ``PauliEvolutionGate``; see :class:`Candidate`."""
        return self.best.synthesis

    @property
    def budget(self) -> float | None:
        """The most that a circuit costs, if the plan was made for a budget."""
        return self.synthesis.options.budget

    @cached_property
    @shows_progress("Preparing the advice")
    def advice(self) -> Advice | None:
        """What to expect on the device, as :class:`Advice`; None unless it has error rates."""
        problem, rivals = self.best.request, self.candidates[:RIVALS]
        device = self.synthesis.options.backend
        if problem is None or device is None or not device.pair_errors:
            return None
        advice = advice_for(problem, device, [each._as_rival() for each in rivals])
        shots = DEFAULT_SHOTS * (DEFAULT_CIRCUITS if self.best._is_random else 1)
        each = Calibration(self.backend).estimated_shot_time(self.best.resources.two_qubit_depth)
        time = each and shots * each
        return advice.completed(shots=shots, machine_time=time, remarks=self._remarks)

    @property
    def _remarks(self) -> tuple[str, ...]:
        steps = self.best.decomposition.steps
        is_pinned = self.budget is not None and steps.placement and steps.placement.needs_router
        return (FRACTIONAL_GATES,) * (steps.native == "rzz") + (_PERMUTED,) * bool(is_pinned)

    def circuits(self, count: int, seed: Seed = None) -> list[QuantumCircuit]:
        """Return circuits of the best method; see :meth:`Candidate.circuits`."""
        return self.best.circuits(count, seed)

    def summary(self) -> dict[str, Any]:
        """Return the best method's figures by name, with those of all under ``candidates``."""
        problem, advice = self.best.request, self.advice
        return {
            **self.best.summary(),
            "num_qubits": self.best.decomposition.num_qubits,
            "time": problem and problem.time,
            "target": self.target.keywords,
            "candidates": [each.summary() for each in self.candidates],
            "dropped": [each._asdict() for each in self.dropped],
            "advice": advice and advice.summary(),
        } | ({} if self.budget is None else {"budget": self.budget})

    def _pubs(
        self,
        observables: Any = None,
        circuits: int = DEFAULT_CIRCUITS,
        shots: int | None = None,
        precision: float | None = None,
        seed: Seed = None,
    ) -> Iterator[Pub]:
        count, width = positive_integer("circuits", circuits), self.best._problem.inputs.num_qubits
        count = require_scatter(count, "circuits") if self.best._is_random else 1
        if observables is None:
            if precision is not None:
                raise ValueError("precision is for an estimator: give observables, or else shots")
            shots = None if shots is None else positive_integer("shots", shots)
            for circuit in self._prepared(count, seed, measures=True):
                yield SamplerPub(tagged(circuit, {_OBSERVABLES: "", _CIRCUITS: count}), None, shots)
            return
        if shots is not None:
            raise ValueError("shots are for a sampler: with observables, give precision")
        if (array := observables_array(observables)).num_qubits != width:
            raise ValueError(
                f"the observables have {array.num_qubits} qubits, and the plan {width}"
            )
        own = precision and precision * math.sqrt(count)
        text = json.dumps(array.tolist(), sort_keys=True)
        tags = {_OBSERVABLES: hashlib.sha256(text.encode()).hexdigest()[:16], _CIRCUITS: count}
        for circuit in self._prepared(count, seed, measures=False):
            yield EstimatorPub(tagged(circuit, tags), array.apply_layout(circuit.layout), None, own)

    def _prepared(self, count: int, seed: Seed, *, measures: bool) -> Iterator[QuantumCircuit]:
        """Yield the circuits with the state in front, transpiled if there is a backend."""
        inputs, options = self.best._problem.inputs, self.synthesis.options
        if self.backend is None and options.backend is not None:
            raise ValueError(
                "this plan was pickled by a release that kept too little of its backend to "
                "transpile for it: plan again, or transpile its circuits yourself"
            )
        if inputs.state is None and inputs.sector is not None:
            warn_user("the plan is for a number of electrons and no state, so all zeros is evolved")
        start = QuantumCircuit(inputs.num_qubits)
        if own := self.preparation or (inputs.state and preparation(inputs.state)):
            start.global_phase = own.global_phase
            for each in own.data:
                start.append(each.operation, [own.find_bit(qubit).index for qubit in each.qubits])
        transpiler = None if self.backend is None else transpiler_for(self.backend, options.seed)
        place = self.best.decomposition.steps.placement
        sites = list(place.sites) if place and place.sites else None
        for evolution in self.circuits(count, seed):
            circuit = start.compose(evolution)
            if measures:
                circuit.measure_all()
            read_later = () if measures else range(inputs.num_qubits)
            yield transpiler.placed(circuit, sites, read_later) if transpiler else circuit

    @property
    def _num_pubs(self) -> int | None:
        return None if self.best._is_random else 1

    def _checked_answer(self, outcomes: Sequence[Outcome]) -> Average:
        for key, name in ((_OBSERVABLES, "observables"), (_CIRCUITS, "numbers of circuits")):
            if len({each.tags[key] for each in outcomes if key in each.tags}) > 1:
                raise ValueError(f"the results are of PUBs that were made with different {name}")
        return super()._checked_answer(outcomes)

    def _answer(self, outcomes: Sequence[Outcome]) -> Average:
        for each in outcomes:
            if (count := each.tags.get(_CIRCUITS, len(outcomes))) != len(outcomes):
                raise ValueError(f"there are {count} circuits, and results of {len(outcomes)}")
        if self.best._is_random:
            require_scatter(len(outcomes))
        return average_of(outcomes)

    def _saved_fields(self) -> dict[str, Any]:
        problem = self.best._problem
        return {
            "hamiltonian": problem.hamiltonian,
            "time": problem.time,
            "target": tuple(self.target),
            "candidates": [each._saved() for each in self.candidates],
            **{name: getattr(self, name) for name in ("dropped", "backend", "preparation")},
        }

    @classmethod
    def _restored(
        cls,
        hamiltonian: PauliSum,
        time: float,
        target: tuple[str, float],
        candidates: list[dict[str, Any]],
        **others: Any,
    ) -> Plan:
        best, aim = Options.of(candidates[0]["settings"]), Target(*target)
        system = System(hamiltonian, best.inputs(hamiltonian.num_qubits), best.spin_order)
        problem = Problem(system, time, question_of(aim))
        made = tuple(_restored_candidate(problem, **each) for each in candidates)
        return cls(made, aim, problem, **others)

    def _table(self, candidates: Sequence[Candidate], resources: Sequence[str]) -> Table:
        # A cost such as T gates is none of the resources, and so needs a column.
        counts = self.best.resources.by_name()
        has_cost = not any(math.isclose(counts[name], self.best.cost) for name in resources)
        header = (
            "method",
            "steps",
            *(_TITLES[name] for name in resources),
            *["cost"] * has_cost,
            self.target.name,
            "basis",
        )
        rows = [
            (
                each.name,
                each.num_steps,
                *(round(each.resources.by_name()[name]) for name in resources),
                *[round(each.cost) if each.cost >= 100 else each.cost] * has_cost,
                each.error,
                each.basis,
            )
            for each in candidates
        ]
        return Table(header, rows)

    def _report(self, is_brief: bool) -> Report:
        shown, resources = self.candidates[: FEW_ROWS if is_brief else None], list(_TITLES)
        unpaid = [name for name in resources if not getattr(self.synthesis.options.unit, name)]
        while (table := self._table(shown, resources)).width > WIDTH and is_brief and unpaid:
            resources.remove(unpaid.pop())
        parts: list[str | Table] = [table, *dropout_lines(self.dropped, is_brief)]
        # Advice has the remarks, but a backend without error rates gives none.
        parts += () if self.advice or self.backend is None else self._remarks
        if len(shown) < len(self.candidates):
            parts.insert(1, rest_note(f"the best {len(shown)} of {len(self.candidates)} methods"))
        elif len(resources) < len(_TITLES):
            parts.insert(1, rest_note("the main columns"))
        return reported(self.advice, *parts)
