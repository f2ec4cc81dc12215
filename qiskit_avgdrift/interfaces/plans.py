"""What the planner returns."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from html import escape
from typing import Any

from qiskit_avgdrift.errors.estimates import Evidence, Target
from qiskit_avgdrift.errors.problem import Problem
from qiskit_avgdrift.interfaces.transpiler.synthesis import AvgDrift
from qiskit_avgdrift.planning.advice import RIVALS, Advice, Rival, advice_for
from qiskit_avgdrift.planning.decomposition import Decomposition
from qiskit_avgdrift.planning.search import Dropout
from qiskit_avgdrift.support.former_names import former_member
from qiskit_avgdrift.support.tables import Table
from qiskit_avgdrift.synthesis.program import Resources


@dataclass(frozen=True)
class Candidate:
    """One method, at the number of steps that meets the target.

    Attributes:
        name: Its grouping and sampling.
        synthesis: The method, for a ``PauliEvolutionGate``. On a gate of another Hamiltonian or
            time, or with controls, it finds its steps again to meet the same target.
        decomposition: Its groups.
        num_steps: Its draws, or repetitions of a product formula.
        resources: Its estimated depths and counts of Rz and two-qubit gates.
        cost: Their price.
        error: Its predicted error, of the kind that the target names.
        basis: What that figure is: a proved ``"bound"``; a ``"simulated estimate"``, from these
            very circuits; or an ``"estimate"``, from algebra or a smaller simulation.
        request: The problem that it was made for.
        evidence: What the error rests on, in more detail than ``basis``.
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

    without_groups = former_member()
    __setstate__ = former_member()

    @property
    def is_bound(self) -> bool:
        """Whether ``error`` is a proved bound."""
        return self.basis == "bound"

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


class _Ungrouped(Candidate):
    @property
    def decomposition(self) -> Decomposition:
        """The groups."""
        return vars(self)["decomposition"]()

    @decomposition.setter
    def decomposition(self, make: Any) -> None:
        vars(self)["decomposition"] = make


@dataclass(frozen=True, repr=False)
class Plan:
    """The methods that were compared, cheapest first. Those ruled out unbuilt are not among them.

    Attributes:
        candidates: The methods.
        target: The name and value of the error that they meet.
        request: The Hamiltonian, the inputs, the time and the question that the plan was made for.
        dropped: The methods that could not serve it, each with its ``method`` and ``reason``.
    """

    candidates: tuple[Candidate, ...]
    target: Target
    request: Problem | None = field(default=None, compare=False)
    dropped: tuple[Dropout, ...] = ()

    @property
    def best(self) -> Candidate:
        """The cheapest method."""
        return self.candidates[0]

    @property
    def synthesis(self) -> AvgDrift:
        """The cheapest method, for a ``PauliEvolutionGate``; see :class:`Candidate`."""
        return self.best.synthesis

    @cached_property
    def advice(self) -> Advice | None:
        """The noise to expect, and any better target; None unless the backend has error rates."""
        problem, rivals = self.best.request, self.candidates[:RIVALS]
        device = self.synthesis.options.backend
        if problem is None or device is None or not device.pair_errors:
            return None
        return advice_for(problem.question, device, [each._as_rival() for each in rivals])

    def _table(self) -> Table:
        resources = ("Rz depth", "Rz count", "two-qubit", "two-qubit depth")
        header = ("method", "steps", *resources, self.target.name, "basis")
        rows = [
            (
                each.name,
                each.num_steps,
                *map(round, each.resources.by_name().values()),
                each.error,
                each.basis,
            )
            for each in self.candidates
        ]
        return Table(header, rows)

    def _notes(self) -> list[str]:
        return [str(each) for each in (*self.dropped, self.advice) if each]

    def __repr__(self) -> str:
        return "\n".join([str(self._table()), *self._notes()])

    def _repr_html_(self) -> str:
        return self._table().html() + "".join(f"<p>{escape(each)}</p>" for each in self._notes())
