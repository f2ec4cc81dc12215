"""A family of methods, as the search is told of it."""

from __future__ import annotations

from collections.abc import Callable, Collection, Iterable, Iterator
from dataclasses import replace
from typing import Any, NamedTuple

from qiskit_avgdrift.errors.problem import Problem
from qiskit_avgdrift.methods.decomposition.candidates import routings
from qiskit_avgdrift.methods.decomposition.choice import decompose
from qiskit_avgdrift.methods.formula import Formula
from qiskit_avgdrift.methods.method import Method
from qiskit_avgdrift.methods.strategy import Strategy
from qiskit_avgdrift.operators.pauli import PauliSum
from qiskit_avgdrift.planning.hybrids import HybridTuner
from qiskit_avgdrift.planning.least_error import LeastErrorTuner
from qiskit_avgdrift.planning.least_error_hybrids import LeastErrorHybridTuner
from qiskit_avgdrift.planning.tuners import StepsTuner, Tuner
from qiskit_avgdrift.sampling import Hybrid
from qiskit_avgdrift.synthesis.costs import Cost


def formula_of(problem: Problem, label: str, strategy: Strategy) -> Formula:
    """Return the formula on the blocks that a strategy gives."""
    return Formula(label, decompose(problem.system, strategy), strategy)


def named_formula_of(problem: Problem, label: str, strategy: Strategy) -> Formula:
    """Return :func:`formula_of`, with the label as its whole name."""
    return replace(formula_of(problem, label, strategy), is_named=True)


def tuner_of(problem: Problem, method: Method, cost: Cost) -> Tuner:
    """Return the tuner of the steps, and for the sampling ``"hybrid"`` of all that is open."""
    has_target = problem.budget is None
    if isinstance(method, Formula) and method.sampling == Hybrid():
        return (HybridTuner if has_target else LeastErrorHybridTuner)(problem, method, cost)
    return (StepsTuner if has_target else LeastErrorTuner)(problem, method, cost)


class Varies(NamedTuple):
    """Another family, and the most that a variation of it is expected to divide its costs by.

    The variation is built only if that would beat the best cost. There is a factor for the share
    of a cost that goes to a product formula, and one for the share that goes to qDRIFT samples.
    """

    label: str
    on_formula: float
    on_samples: float


class Family(NamedTuple):
    """Methods that differ only in their sampling. The search builds each when it could win.

    Attributes:
        label: Its name.
        strategy: What its blocks are made from.
        samplings: The names of the samplings, the likeliest first.
        varies: The family that it differs little from, if it is not always worth building.
        make: Returns the method, given the problem, the label, and the strategy with one of the
            samplings. It raises ``UnsuitableMethod`` to drop out.
        tuner: Returns what tunes that method.
    """

    label: str
    strategy: Strategy
    samplings: tuple[str, ...]
    varies: Varies | None = None
    make: Callable[[Problem, str, Strategy], Method] = formula_of
    tuner: Callable[[Problem, Any, Cost], Tuner] = tuner_of

    @property
    def is_of_strategy(self) -> bool:
        """Whether its methods follow from their strategies alone, as those of ``AvgDrift`` do."""
        return self.make in (formula_of, named_formula_of)

    def only(self, samplings: Collection[str]) -> Family:
        """Return the family without any other samplings."""
        return self._replace(samplings=tuple(each for each in self.samplings if each in samplings))


def for_each_routing(terms: PauliSum, families: Iterable[Family]) -> Iterator[Family]:
    """Yield each family once for each way to route it that can be the cheapest."""
    for family in families:
        for rank, strategy in enumerate(routings(terms, family.strategy)):
            suffix, varies = f", routed by {strategy.device.routing}" if rank else "", family.varies
            varies = varies and varies._replace(label=varies.label + suffix)
            yield family._replace(label=family.label + suffix, strategy=strategy, varies=varies)
