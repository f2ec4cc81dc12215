"""A family of methods, as the search is told of it."""

from __future__ import annotations

import math
from collections.abc import Callable, Collection, Iterable, Iterator
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from qiskit_avgdrift.errors.problem import Problem
from qiskit_avgdrift.methods.decomposition.candidates import routings
from qiskit_avgdrift.methods.decomposition.choice import decompose
from qiskit_avgdrift.methods.formula import Formula
from qiskit_avgdrift.methods.method import Method
from qiskit_avgdrift.methods.strategy import Strategy
from qiskit_avgdrift.operators.bonds import has_long_strings
from qiskit_avgdrift.operators.pauli import PauliSum
from qiskit_avgdrift.planning.hybrids import HybridTuner
from qiskit_avgdrift.planning.least_error import LeastErrorTuner
from qiskit_avgdrift.planning.least_error_hybrids import LeastErrorHybridTuner
from qiskit_avgdrift.planning.tuners import StepsTuner, Tuner
from qiskit_avgdrift.sampling import Hybrid
from qiskit_avgdrift.synthesis.costs import Cost
from qiskit_avgdrift.synthesis.device import Device

# An empirical limit on the factor that Qiskit's router saves. On a graph as thin as heavy hexagons,
# long strings run along a linear chain in any case.
_ROUTER_GAIN, _ROUTER_ON_LONG_STRINGS = 4.0, 1.2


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
    Each sampling is compared with the same one of the other family, unless ``sampling`` names one.
    Whatever that costs, the variation is hoped to cost no more than ``at_most``.
    """

    label: str
    on_formula: float
    on_samples: float
    sampling: str | None = None
    at_most: float = math.inf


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
    """Yield each family once for each way to route it that can be the cheapest.

    Qiskit's router is slow, so the second way is a variation of the first.
    """
    for family in families:
        first, *others = routings(terms, family.strategy)
        yield family._replace(strategy=first)
        for strategy in others:
            label = f"{family.label}, routed by {strategy.device.routing}"
            gain = _router_gain(terms, strategy.device)
            varies = Varies(family.label, gain, gain)
            yield family._replace(label=label, strategy=strategy, varies=varies)


def _router_gain(terms: PauliSum, device: Device) -> float:
    hardware = device.hardware(terms.num_qubits)
    is_thin = hardware is not None and np.bincount(hardware.edges.ravel()).max() <= 3
    return _ROUTER_ON_LONG_STRINGS if is_thin and has_long_strings(terms) else _ROUTER_GAIN
