"""The design of an energy experiment: its times and its method."""

from __future__ import annotations

import math
from collections.abc import Collection
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from qiskit_avgdrift.algorithms.energies.goal import LineError, planned_for
from qiskit_avgdrift.algorithms.energies.ground_line import GroundLine
from qiskit_avgdrift.algorithms.energies.task import Task
from qiskit_avgdrift.decomposition import Decomposition, decompose
from qiskit_avgdrift.fermions.inverse_mapping import NotElectronic, split_electronic
from qiskit_avgdrift.options import Options
from qiskit_avgdrift.planning.families import HUGE_TERMS
from qiskit_avgdrift.sampling import Hybrid, Split
from qiskit_avgdrift.support.checks import UnsuitableMethod, positive_integer, positive_number

#: The first longest time, times the precision. Lines closer than about twice the precision merge.
RESOLUTION = 0.5
# An interval times the energy's spread. By Cantelli's inequality, under 3.6% of the state then lies
# past each end of the band that the times can tell apart, and folds back into it.
_INTERVAL = 0.6
_MIN_INTERVALS, _MAX_INTERVALS, _MAX_TIMES = 40, 10**7, 80
# The bias of draws follows no one power of the step length, so their error counts double. That
# takes about half as many steps again.
_DRAW_STEPS, _DRAWS_WEIGHT = 1.5, 2.0
# Draws also need twelve times the circuits, and add noise that a target for the mean leaves out.
# At 2, H2O takes a hybrid that needs a second round; at 3, LiH takes a formula of thrice the depth.
_DRAW_HANDICAP = 2.5
# A sweep of first order mixes close lines, and adds false ones between.
_SAMPLINGS = ("iid", "systematic", "hybrid", "trotter2", "trotter4")


class Design(NamedTuple):
    """What an experiment aims at, whichever method it uses.

    Attributes:
        precision: The error aimed at.
        mean: The state's mean energy, which is the middle of the band.
        interval: What all times are multiples of.
        num_intervals: The longest time, in intervals.
        shots: About the shots of all circuits together.
    """

    precision: float
    mean: float
    interval: float
    num_intervals: int
    shots: int

    @classmethod
    def of(cls, task: Task, precision: float, shots: int) -> Design:
        """Return the first round for a state."""
        precision, shots = positive_number("precision", precision), positive_integer("shots", shots)
        (mean, spread), longest = task.energy_moments(), RESOLUTION / precision
        if precision < (finest := RESOLUTION * spread / (_MAX_INTERVALS * _INTERVAL)):
            raise UnsuitableMethod(
                f"precision {precision:g} is too fine for a state whose energy spreads by "
                f"{spread:.3g}: the finest is {finest:.2g}"
            )
        count = max(_MIN_INTERVALS, math.ceil(longest * spread / _INTERVAL))
        return cls(precision, mean, longest / count, count, shots)

    @property
    def max_time(self) -> float:
        """The longest time."""
        return self.interval * self.num_intervals

    @property
    def signal_error(self) -> float:
        """The target for one interval, at which the coarser steps move a line by the precision."""
        return self.precision * self.interval

    def multiples(self, rng: np.random.Generator | None) -> np.ndarray:
        """Return the times in intervals: one from each of equal stretches, or else its middle."""
        count = min(self.num_intervals, _MAX_TIMES)
        ends = np.arange(count + 1) * self.num_intervals // count
        places = 0.5 if rng is None else rng.random(count)
        return 1 + ends[:-1] + (np.diff(ends) * places).astype(int)


class Method(NamedTuple):
    """A way to evolve.

    Attributes:
        name: Its grouping and sampling.
        decomposition: Its groups.
        sampling: How they are applied.
        num_steps: The steps of one segment, which is half an interval.
        basis: Whether the error predicted for those steps is a bound or an estimate.
        price: What a step costs, with the handicap of draws.
        formula: For a method with draws, the cheapest one without.
    """

    name: str
    decomposition: Decomposition
    sampling: str | Hybrid
    num_steps: int
    basis: str
    price: float = 0.0
    formula: Method | None = None

    @classmethod
    def planned(cls, task: Task, design: Design, samplings: Collection[str] = _SAMPLINGS) -> Method:
        """Return the planner's choice for one segment."""
        if len(task.terms) > HUGE_TERMS:
            return cls._for_long_sum(task, design)
        goal = LineError(
            design.signal_error / 2,
            line=GroundLine(task),
            draws_weight=_DRAWS_WEIGHT,
            handicap=_DRAW_HANDICAP,
            extrapolates=True,
        )
        methods = []
        for each in planned_for(task, design.interval / 2, goal, samplings):
            about = each.name, each.decomposition, each.synthesis.sampling, each.num_steps
            methods.append(cls(*about, each.basis, each.cost / each.num_steps))
        formula = next((each for each in methods if not each.is_random), None)
        return methods[0]._replace(formula=formula) if methods[0].is_random else methods[0]

    @classmethod
    def _for_long_sum(cls, task: Task, design: Design) -> Method:
        """Return evenly spread draws of sorted groups, in optimized orbitals for a molecule."""
        options = Options(num_steps=1, **task.options)
        if "orbitals" not in task.options and options.electrons is not None:
            with suppress(NotElectronic):
                split_electronic(task.terms, options.spin_order)
                options = options.replace(orbitals="optimized")
        groups, target = decompose(task.terms, options), design.signal_error
        steps = groups.steps_for(design.interval, signal_error=target, sampling="systematic")
        name = "optimized orbitals" if options.orbitals == "optimized" else "sorted"
        steps = math.ceil(_DRAW_STEPS * steps / 2)
        return cls(f"{name}, systematic", groups, "systematic", steps, "estimate")

    @classmethod
    def of_paper(cls, task: Task, design: Design) -> Method:
        """Return the paper's method: independent draws of packets, at the steps of its bound."""
        groups = decompose(task.terms, Options(num_steps=1, grouping="packets"))
        steps = groups.steps_for(design.interval, signal_error=design.signal_error)
        return cls("packets, iid", groups, "iid", -(-steps // 2), "bound for Haar-random inputs")

    @property
    def cost(self) -> float:
        """The price of a segment."""
        return self.price * self.num_steps

    @property
    def split(self) -> Split:
        """The groups that it applies in turn, and those that it draws."""
        return self.decomposition.scheduler.split(self.sampling)

    @property
    def is_random(self) -> bool:
        """Whether two draws can differ."""
        return len(self.split.tail) > (self.split.order != 4)

    @property
    def is_lopsided(self) -> bool:
        """Whether it is of first order, which mixes close lines and adds false ones between."""
        return self.split.order == 1 and len(self.split.head) > 0 and self.split.length > 1

    @property
    def order(self) -> int:
        """The power of the step length by which lines move."""
        return 4 if self.split.order == 4 and not len(self.split.tail) else 2

    def refined(self, factor: int) -> Method:
        """Return the method with steps that are so many times shorter."""
        return self._replace(num_steps=factor * self.num_steps)

    def improved(self, factor: int) -> Method:
        """Return the method for a further round: refined and symmetric, or the cheaper formula."""
        refined, formula = self.refined(factor), self.formula
        if self.is_lopsided and isinstance(self.sampling, Hybrid):
            name, sampling = f"{self.name}, made symmetric", replace(self.sampling, order=2)
            refined = refined._replace(name=name, sampling=sampling)
        return formula if formula is not None and formula.cost < refined.cost else refined
