"""The design of an energy experiment: its times and its method."""

from __future__ import annotations

import math
from collections.abc import Collection
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from qiskit_avgdrift.errors.energies.ground_peak import GroundPeak
from qiskit_avgdrift.errors.estimator import ErrorEstimator
from qiskit_avgdrift.errors.problem import Problem
from qiskit_avgdrift.errors.questions import SignalError
from qiskit_avgdrift.experiments.energies.question import PeakError, energy_families, paper_strategy
from qiskit_avgdrift.experiments.energies.task import Task
from qiskit_avgdrift.experiments.signals.routed_tests import two_way_resources
from qiskit_avgdrift.methods.formula import Formula
from qiskit_avgdrift.planning.decomposition import Decomposition
from qiskit_avgdrift.planning.families import HUGE_TERMS
from qiskit_avgdrift.planning.family import formula_of
from qiskit_avgdrift.planning.search import search
from qiskit_avgdrift.planning.tuners import Choice
from qiskit_avgdrift.sampling import Hybrid, Split
from qiskit_avgdrift.simulation.system import System
from qiskit_avgdrift.support.checks import UnsuitableMethod, positive_integer, positive_number
from qiskit_avgdrift.synthesis.costs import shallower

#: The first longest time, times the precision. Peaks closer than about twice the precision merge.
RESOLUTION = 0.5
# An interval times the energy's spread. By Cantelli's inequality, under 3.6% of the state then lies
# past each end of the band that the times can tell apart, and folds back into it.
_INTERVAL = 0.6
_MIN_INTERVALS, _MAX_INTERVALS, _MAX_TIMES = 40, 10**7, 80
# The bias of samples follows no one power of the step length, so their error counts double.
_SAMPLES_WEIGHT = 2.0
# Samples also need twelve times the circuits, and add noise that a target for the mean leaves out.
# A lower factor risks a second round, and a higher one picks needlessly deep formulas.
_RANDOM_HANDICAP = 2.5
# A formula of first order mixes close peaks, and adds false ones between.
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
        """The target for one interval, at which the coarser steps move a peak by the precision."""
        return self.precision * self.interval

    def multiples(self, rng: np.random.Generator | None) -> np.ndarray:
        """Return the times in intervals: one from each of equal stretches, or else its middle."""
        count = min(self.num_intervals, _MAX_TIMES)
        ends = np.arange(count + 1) * self.num_intervals // count
        places = 0.5 if rng is None else rng.random(count)
        return 1 + ends[:-1] + (np.diff(ends) * places).astype(int)


class Segment(NamedTuple):
    """A method with its steps for half an interval, of which every circuit repeats some.

    Attributes:
        method: The method.
        name: Its grouping and sampling.
        num_steps: The steps.
        basis: The evidence for the error predicted for those steps: a bound or an estimate.
        step_cost: What a step costs, with the handicap of random circuits.
        formula: For a method with qDRIFT samples, the cheapest one without.
    """

    method: Formula
    name: str
    num_steps: int
    basis: str
    step_cost: float = 0.0
    formula: Segment | None = None

    @classmethod
    def planned(
        cls, task: Task, design: Design, samplings: Collection[str] = _SAMPLINGS
    ) -> Segment:
        """Return the search's choice; for depth, that for the count if it is the shallower."""
        own = cls._searched(task, design, samplings)
        if not task.strategy.device.cost.is_two_qubit_depth:
            return own

        def depth(each: Segment) -> float:
            steps = 2 * design.num_intervals * each.num_steps
            about = (each.method, each.sampling, steps, design.max_time / steps)
            return two_way_resources(*about, is_joined=True).two_qubit_depth

        return shallower(own, lambda: cls._searched(task.for_count(), design, samplings), depth)

    @classmethod
    def _searched(cls, task: Task, design: Design, samplings: Collection[str]) -> Segment:
        peak = GroundPeak(task.system, effort=task.strategy.effort)
        question = PeakError(
            design.signal_error / 2,
            peak=peak,
            samples_weight=_SAMPLES_WEIGHT,
            handicap=_RANDOM_HANDICAP,
            extrapolates=True,
        )
        problem = Problem(task.system, design.interval / 2, question)
        chosen = list(energy_families(task, problem, peak, samplings))
        if len(task.terms) > HUGE_TERMS:
            # Each family takes minutes here, so only the likeliest is built.
            by_label = {each.label: each for each in chosen}
            likeliest = by_label.get("optimized orbitals") or by_label.get("sorted") or chosen[-1]
            chosen = [likeliest._replace(samplings=("systematic",), varies=None)]
        choices = search(problem, task.strategy.device, chosen).choices
        best, *others = (cls._of(each) for each in choices if each.held)
        formula = next((each for each in others if not each.is_random), None)
        return best._replace(formula=formula) if best.is_random else best

    @classmethod
    def _of(cls, choice: Choice) -> Segment:
        assert isinstance(choice.method, Formula)
        method, basis = replace(choice.method, is_draft=False), choice.estimate.evidence.basis
        return cls(method, choice.name, choice.num_steps, basis, choice.cost / choice.num_steps)

    @classmethod
    def of_paper(cls, task: Task, design: Design) -> Segment:
        """Return the paper's method: qDRIFT of packets, at the steps of its bound."""
        problem = Problem(System.of(task.terms), design.interval, SignalError(design.signal_error))
        method = formula_of(problem, "packets", paper_strategy(task))
        steps = ErrorEstimator(problem, method).fewest_steps()
        return cls(method, method.name, -(-steps // 2), "bound for Haar-random inputs")

    @property
    def decomposition(self) -> Decomposition:
        """Its groups."""
        return Decomposition.of(self.method.fragments)

    @property
    def sampling(self) -> str | Hybrid:
        """How they are applied."""
        return self.method.sampling

    @property
    def cost(self) -> float:
        """The cost of all its steps."""
        return self.step_cost * self.num_steps

    @property
    def split(self) -> Split:
        """The groups that it applies in turn, and those that it samples."""
        return self.method.split

    @property
    def is_random(self) -> bool:
        """Whether two circuits can differ."""
        return len(self.split.tail) > (self.split.order != 4)

    @property
    def is_lopsided(self) -> bool:
        """Whether it is of first order, which mixes close peaks and adds false ones between."""
        return self.split.order == 1 and len(self.split.head) > 0 and self.split.length > 1

    @property
    def order(self) -> int:
        """The power of the step length by which peaks move."""
        return 4 if self.split.order == 4 and not len(self.split.tail) else 2

    def refined(self, factor: int) -> Segment:
        """Return the method with steps that are so many times shorter."""
        return self._replace(num_steps=factor * self.num_steps)

    def improved(self, factor: int) -> Segment:
        """Return the method for a further round: refined and symmetric, or the cheaper formula."""
        refined, formula = self.refined(factor), self.formula
        if self.is_lopsided and isinstance(self.sampling, Hybrid):
            name, sampling = f"{self.name}, made symmetric", replace(self.sampling, order=2)
            refined = refined._replace(name=name, method=self.method.with_sampling(sampling))
        return formula if formula is not None and formula.cost < refined.cost else refined
