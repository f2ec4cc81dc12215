"""The error estimator under release 0.3's names, which ``Decomposition.judge`` returns."""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from qiskit_avgdrift.errors.analytic.model import ErrorModel
from qiskit_avgdrift.errors.estimates import NO_SIMULATION, Parts
from qiskit_avgdrift.errors.estimator import ErrorEstimator
from qiskit_avgdrift.errors.problem import Problem
from qiskit_avgdrift.errors.questions import Infidelity
from qiskit_avgdrift.methods.formula import Formula
from qiskit_avgdrift.methods.fragments import Fragments
from qiskit_avgdrift.methods.strategy import Strategy
from qiskit_avgdrift.sampling import Split
from qiskit_avgdrift.simulation.system import System

ALGEBRA = NO_SIMULATION


class Request(Problem):
    """What a pickled plan of release 0.3 holds. It opens as a :class:`Problem`."""

    def __setstate__(self, state: dict[str, Any]) -> None:
        system = System(state["hamiltonian"], state["inputs"])
        vars(self).update(vars(Problem(system, state["time"], state["goal"], state["controls"])))
        object.__setattr__(self, "__class__", Problem)


class Verdict(NamedTuple):
    """An error, what a plan prints of its evidence, and the work of its simulation."""

    parts: Parts
    basis: str
    work: float


@dataclass(frozen=True, kw_only=True)
class _WithSplit(Formula):
    """A formula whose sampling is resolved already."""

    given: Split = field(compare=False)

    @property
    def split(self) -> Split:
        return self.given


class Judge:
    """States the errors of one decomposition, for a problem and a split of its groups."""

    def __init__(self, fragments: Fragments) -> None:
        self._fragments, self.model = fragments, fragments.cached(ErrorModel.of)
        self.steps, self.scheduler = fragments.steps, fragments.scheduler
        self.moments, self.inputs = fragments.moments, fragments.moments.inputs

    def _estimator(self, request: Problem, split: Split) -> ErrorEstimator:
        return ErrorEstimator(request, _WithSplit("", self._fragments, Strategy(), given=split))

    def _any(self, time: float, split: Split) -> ErrorEstimator:
        return self._estimator(Problem(self.moments.system, time, Infidelity(math.inf)), split)

    def verdict(
        self, request: Problem, split: Split, steps: int, precision: float | None = None
    ) -> Verdict:
        """Return :meth:`ErrorEstimator.estimate`."""
        parts, evidence, work = self._estimator(request, split).estimate(steps, precision)
        return Verdict(parts, evidence.basis, work)

    def steps_for(
        self,
        request: Problem,
        split: Split,
        precision: float | None = None,
        guess: int | None = None,
    ) -> int:
        """Return :meth:`ErrorEstimator.fewest_steps`."""
        return self._estimator(request, split).fewest_steps(precision, guess)

    def spare_distance(self, request: Problem, split: Split, steps: int) -> float:
        """Return :meth:`ErrorEstimator.spare_distance`."""
        return self._estimator(request, split).spare_distance(steps)

    def has_closed_form(self, request: Problem, split: Split) -> bool:
        """Return :attr:`ErrorEstimator.has_closed_form`."""
        return self._estimator(request, split).has_closed_form

    def usual_precision(self, split: Split) -> float:
        """Return :attr:`ErrorEstimator.usual_precision`."""
        return self._any(1.0, split).usual_precision

    def leakage(self, time: float) -> float:
        """Return :attr:`ErrorEstimator.leakage`."""
        return self._any(time, self.scheduler.split("iid")).leakage
