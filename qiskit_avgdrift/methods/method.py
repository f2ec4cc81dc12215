"""A way to evolve, which gives weighted schedules for a time and a number of steps."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
from qiskit.circuit import QuantumCircuit

from qiskit_avgdrift.methods.fragments import Fragments
from qiskit_avgdrift.methods.strategy import Strategy
from qiskit_avgdrift.sampling import Evolution, Hybrid, Split
from qiskit_avgdrift.synthesis.building import build_circuit
from qiskit_avgdrift.synthesis.program import Resources
from qiskit_avgdrift.synthesis.steps import Run

# Two random schedules of so many steps are all but sure to differ.
_TELLING_STEPS = 32


@dataclass(frozen=True)
class Method(ABC):
    """A way to evolve, complete but for its number of steps.

    The circuits that users get and the simulations that state their error are both derived from
    :meth:`runs`, so a subclass need give nothing else.

    Attributes:
        label: The name of its family.
        fragments: The blocks that it starts from.
        strategy: What those were made from.
        circuits: If it is random, the number of runs at each time.
        seed: Fixes those runs. A random method must take all its randomness from this.
        sampling: That of the strategy. For any method but a :class:`Formula`, it only names a
            formula that is like it, from which the search takes its first guess.
    """

    label: str = field(compare=False)
    fragments: Fragments
    strategy: Strategy = field(compare=False)
    circuits: int = 1
    seed: int = 0
    sampling: str | Hybrid = field(init=False)

    def __post_init__(self) -> None:
        object.__setattr__(self, "sampling", self.strategy.sampling)

    @abstractmethod
    def runs(self, time: float, num_steps: int) -> list[Run]:
        """Return the evolutions for a time, the longest first. Their weights add up to one."""

    @property
    def name(self) -> str:
        """What plans call it."""
        return self.label

    @cached_property
    def split(self) -> Split:
        """Which blocks its sampling applies in turn, and which it samples."""
        return self.fragments.scheduler.split(self.sampling)

    @cached_property
    def is_random(self) -> bool:
        """Whether its runs are random samples of one evolution, which another seed changes."""
        first, second = (replace(self, seed=seed).runs(1.0, _TELLING_STEPS)[0] for seed in (0, 1))
        return not all(map(np.array_equal, first.schedule, second.schedule))

    @property
    def order(self) -> float:
        """The power of the length of a step by which the error of a state is expected to grow."""
        return 1 if self.is_random else self.split.order

    @property
    def draft(self) -> Method:
        """The method for a first look, if it has a form that is quicker to arrange and count."""
        return self

    @property
    def for_counting(self) -> Method:
        """The method with the very gates that are counted for it."""
        return self

    def circuit(
        self, time: float, num_steps: int, rng: np.random.Generator, controls: Mapping[int, int]
    ) -> QuantumCircuit:
        """Return the circuit of one run, sampled by its weight."""
        runs = replace(self, seed=int(rng.integers(2**63))).runs(time, num_steps)
        run = runs[rng.choice(len(runs), p=[each.weight for each in runs])]
        return build_circuit(run.steps, run.fractions_of(time or 1.0), time, controls)

    def guarded_circuit(
        self, time: float, num_steps: int, rng: np.random.Generator, controls: Mapping[int, int]
    ) -> QuantumCircuit:
        """Return :meth:`circuit` with every barrier that a synthesis might give it."""
        return self.circuit(time, num_steps, rng, controls)

    def evolution(self, time: float, num_steps: int) -> Evolution:
        """Return what the analytic model takes the method for."""
        return Evolution(time, self.split, num_steps)

    def resources(self, time: float, num_steps: int) -> Resources:
        """Return the resources of the longest circuit."""
        steps, schedule, _ = self.runs(time, num_steps)[0]
        return steps.joined(schedule, {}).resources(steps.width({}), steps.native)
