"""A problem, and the part of it that says what must come out right."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import ClassVar

import numpy as np

from qiskit_avgdrift.errors.analytic.model import error_model_of
from qiskit_avgdrift.errors.estimates import Estimate, Parts, Prediction, Target
from qiskit_avgdrift.methods.method import Method
from qiskit_avgdrift.operators.pauli import PauliSum
from qiskit_avgdrift.operators.states.inputs import Inputs
from qiskit_avgdrift.sampling import Evolution
from qiskit_avgdrift.simulation.system import System
from qiskit_avgdrift.support.former_names import former_member
from qiskit_avgdrift.synthesis.program import Resources


@dataclass(frozen=True)
class Question(ABC):
    """What is compared with the exact evolution, and how close it must be.

    The estimator and the search know a question by these methods alone. A new one needs a
    ``name`` and :meth:`simulated`; the rest suits an error that grows as the distance between
    the method's end state and the exact one.

    Attributes:
        value: The most that the error may be.
    """

    value: float

    #: What plans call the error.
    name: ClassVar[str]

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


@dataclass(frozen=True, eq=False, repr=False)
class Problem:
    """An evolution, and what must come out right.

    Attributes:
        system: The Hamiltonian and its inputs, without the qubits of any controls. It keeps what
            is worked out about them.
        time: The time; where there are several, the longest.
        question: What is compared and how close it must be, given the controls.
        controls: The value that each control must have.
    """

    system: System
    time: float
    question: Question
    controls: Mapping[int, int] = field(default_factory=dict)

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

    def __repr__(self) -> str:
        name, value = self.question.target
        return (
            f"<Problem of {name} {value:g} at time {self.time:g}, with {len(self.hamiltonian):,} "
            f"terms and {len(self.controls)} controls on {self.inputs}>"
        )
