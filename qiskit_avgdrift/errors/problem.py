"""A problem, and the part of it that says what must come out right."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import ClassVar

import numpy as np

from qiskit_avgdrift.errors.allowance import PLAN_WORK, UNSHARED, Allowance
from qiskit_avgdrift.errors.analytic.model import error_model_of
from qiskit_avgdrift.errors.estimates import Estimate, Parts, Prediction, Target
from qiskit_avgdrift.methods.method import Method
from qiskit_avgdrift.operators.pauli import PauliSum
from qiskit_avgdrift.operators.states.inputs import Inputs
from qiskit_avgdrift.sampling import Evolution
from qiskit_avgdrift.simulation.system import System
from qiskit_avgdrift.support.former_names import former_member
from qiskit_avgdrift.synthesis.budgets import shortened
from qiskit_avgdrift.synthesis.costs import Cost
from qiskit_avgdrift.synthesis.program import Resources

# A circuit of more gates is not built to be counted. Its estimate, from a sample, gets a margin.
# Qiskit's router is slower, and scatters more.
_UNCOUNTED, _UNROUTED = (200_000, 1.02), (10_000, 1.15)
# The random circuits of which the median must fit a budget.
_COUNTED_DRAWS = 7
# A rough error, of a draft's order of blocks or from small patches, can be so many times too large.
_ROUGH_DOUBT = 2.0


@dataclass(frozen=True)
class Question(ABC):
    """What is compared with the exact evolution, and how close it must be.

    The estimator and the search know a question by these methods alone. A new one needs a
    ``name`` and :meth:`simulated`; the rest suits an error that grows as the distance between
    the method's end state and the exact one.

    Attributes:
        value: The most that the error may be.
        allowance: The work that its simulations share.
    """

    value: float
    allowance: Allowance = field(default=UNSHARED, kw_only=True, compare=False, repr=False)

    #: What plans call the error.
    name: ClassVar[str]
    #: Whether the device's noise counts too, so that more steps can do worse.
    is_noisy: ClassVar[bool] = False

    @property
    def target(self) -> Target:
        """Its name and value."""
        return Target(self.name, self.value)

    @abstractmethod
    def simulated(
        self, method: Method, time: float, num_steps: int, precision: float
    ) -> Estimate | None:
        """Return the error by simulation, at a relative standard error; None if none fits."""

    def analytic(self, method: Method, evolution: Evolution) -> Parts:
        """Return the model's error, without a margin. It must fall as steps and samples grow.

        The evolution may have another sampling than the method, of the same blocks.
        """
        distances = np.sqrt(error_model_of(method).infidelity(evolution)).tolist()
        return Parts(*(self.widened(0.0, each) for each in distances))

    def of_independent_samples(self, known: Prediction) -> float | None:
        """Return the error, if it follows from those that qDRIFT is known to have."""
        return None

    def widened(self, error: float, distance: float) -> float:
        """Return the most that an error becomes, if the end state moves by a further distance."""
        return error + distance

    def distance_between(self, error: float, limit: float) -> float:
        """Return the distance that widens an error to a limit."""
        return limit - error

    def power(self, method: Method) -> float:
        """Return the power of the number of steps by which the error is expected to fall."""
        return 2.0 if method.is_random else float(method.order)

    def under(self, controls: Mapping[int, int]) -> Question:
        """Return the question for an evolution with controls."""
        return self

    def resources(self, method: Method, time: float, num_steps: int) -> Resources:
        """Return the resources of what is run to answer it."""
        return method.resources(time, num_steps)

    def times_to_recheck(self, rough: Estimate) -> tuple[float, ...]:
        """Return where fine estimates may overturn a rough one that misses; mostly nowhere."""
        return ()

    # The rest is asked only where the error is to be least.

    @property
    def least_error(self) -> float:
        """The error that is lost in rounding, and on which no more of a budget is spent."""
        return 1e-12

    @property
    def useless_error(self) -> float:
        """The error at which circuits say next to nothing of the evolution."""
        return 0.5

    def counted(self, problem: Problem, method: Method, num_steps: int, cost: Cost) -> Resources:
        """Return the resources of the emitted circuit; of the median one, if they are random."""
        expected = self.resources(method, problem.time, num_steps)
        rng, place, found = np.random.default_rng(0), method.fragments.steps.placement, []
        most, margin = _UNROUTED if place and place.needs_router else _UNCOUNTED
        if expected.two_qubit + expected.rz_count > most:
            return Resources(*(margin * each for each in expected.by_name().values()))
        for _ in range(_COUNTED_DRAWS if method.is_random else 1):
            circuit = method.guarded_circuit(problem.time, num_steps, rng, problem.controls)
            found.append(shortened(circuit, cost, problem.budget or 0.0, place)[1])
        return sorted(found, key=cost.of)[len(found) // 2]

    def doubt(self, method: Method, time: float) -> float:
        """Return the factor by which confirming a rough estimate may be hoped to lower it."""
        return _ROUGH_DOUBT

    @property
    def revision(self) -> int:
        """Grows whenever :meth:`with_noise` and :meth:`judged` may have changed."""
        return 0

    def with_noise(
        self, error: float, gates: float, time: float, weights: Mapping[int, float] | None = None
    ) -> float:
        """Predict the total of a method's error and the noise of so many two-qubit gates.

        The ``weights`` are those of a multi-product formula, whose longest circuit has the gates.
        """
        return error

    def judged(
        self, method: Method, time: float, num_steps: int, resources: Resources, found: Estimate
    ) -> float:
        """Return that total for steps whose own error was found."""
        return found.total

    def examine(  # noqa: B027
        self, method: Method, time: float, num_steps: int, resources: Resources
    ) -> None:
        """Learn what is worth learning of the noise, from circuits that could be chosen."""


@dataclass(frozen=True, eq=False, repr=False)
class Problem:
    """An evolution, and what must come out right.

    Attributes:
        system: The Hamiltonian and its inputs, without the qubits of any controls. It keeps what
            is worked out about them.
        time: The time; where there are several, the longest.
        question: What is compared and how close it must be, given the controls.
        controls: The value that each control must have.
        budget: If given, the most that a circuit may cost, which may be infinite. The error is then
            to be least, and the question's value only says about how large it will be.
    """

    system: System
    time: float
    question: Question
    controls: Mapping[int, int] = field(default_factory=dict)
    budget: float | None = None

    goal = former_member()

    def __post_init__(self) -> None:
        object.__setattr__(self, "question", self.question.under(self.controls))

    @property
    def hamiltonian(self) -> PauliSum:
        """The Hamiltonian."""
        return self.system.hamiltonian

    @property
    def inputs(self) -> Inputs:
        """The states that it acts on."""
        return self.system.inputs

    def with_allowance(self) -> Problem:
        """Return the problem with the work of one plan to spend, unless it has that already."""
        if self.question.allowance.total < math.inf:
            return self
        return replace(self, question=replace(self.question, allowance=Allowance(PLAN_WORK)))

    def reaching(self, error: float) -> Problem:
        """Return the problem with the error that its budget reached. One with a target stays."""
        if self.budget is None:
            return self
        value = max(error, self.question.least_error)
        return replace(self, question=replace(self.question, value=value))

    def __repr__(self) -> str:
        name, value = self.question.target
        aim = f"{name} {value:g}" if self.budget is None else f"the least {name} in {self.budget:g}"
        return (
            f"<Problem of {aim} at time {self.time:g}, with {len(self.hamiltonian):,} "
            f"terms and {len(self.controls)} controls on {self.inputs}>"
        )
