"""A system that can be simulated, whole or a piece, beside its analytic model."""

from __future__ import annotations

import math

import numpy as np

from qiskit_avgdrift.errors.analytic.model import ErrorModel
from qiskit_avgdrift.errors.estimates import ROUGH, Parts
from qiskit_avgdrift.errors.states.trials import Figure, Simulator
from qiskit_avgdrift.sampling import Evolution, Scheduler, Split
from qiskit_avgdrift.simulation.reference import Reference
from qiskit_avgdrift.synthesis.steps import Steps

# A mean signal needs many circuits, so a rough one stops at this work.
_ROUGH_SIGNAL_WORK = 3e7


class SimulatedSystem:
    """Blocks with their inputs.

    Attributes:
        model: The analytic model of their errors.
        copies: How many regions they stand for.
        reference: Their inputs and exact evolutions.
    """

    def __init__(
        self,
        steps: Steps,
        scheduler: Scheduler,
        reference: Reference,
        model: ErrorModel,
        groups: np.ndarray | None = None,
        copies: int = 1,
    ) -> None:
        """For a piece, ``groups`` holds the number of each block in the whole system."""
        self._simulator, self._groups = Simulator(steps, scheduler, reference), groups
        self.model, self.copies, self.reference = model, copies, reference

    def share_of(self, run: Evolution, whole: Scheduler) -> Evolution:
        """Return what a run of the whole system does here: the same order, and as many samples."""
        if self._groups is None:
            return run
        (split, share), steps = self._split(run.split, whole), run.steps
        if not len(split.head):
            count = max(1, round(steps * run.split.draws * share))
            return Evolution(run.time, split._replace(draws=1), count)
        samples = max(1, round(split.draws * share)) if len(split.tail) else 0
        return Evolution(run.time, split._replace(draws=samples), steps)

    def _split(self, split: Split, whole: Scheduler) -> tuple[Split, float]:
        """Return a split of the blocks that are here, and their share of the qDRIFT samples."""
        if self._groups is None:
            return split, 1.0
        own = np.full(len(whole.probabilities), -1)
        own[self._groups] = np.arange(len(self._groups))
        fixed, drawn = own[split.head], own[split.tail]
        share = whole.tail_probabilities(split)[0][drawn >= 0].sum() if len(drawn) else 0.0
        return split._replace(head=fixed[fixed >= 0], tail=drawn[drawn >= 0]), float(share)

    def work(self, split: Split, whole: Scheduler) -> tuple[float, float]:
        """Return the work here of one step of the whole's deterministic part, and of one sample."""
        split, share = self._split(split, whole)
        fixed, each = self._simulator.work(split)
        return fixed, each * share

    def infidelity(
        self, run: Evolution, precision: float, budget: float, phase_weight: float = 0.0
    ) -> tuple[Parts, float]:
        """Return the simulated infidelity, with a share of the squared phase; and the work."""
        return self._simulator.trial(*run).infidelity(precision, budget, phase_weight)

    def signal_error(
        self, run: Evolution, precision: float, budget: float, is_direct: bool
    ) -> tuple[Parts, float]:
        """Return the simulated error of the mean signal, and the work.

        Unless the figure ``is_direct``, it will stand for another time or system. It is then at
        least the error of the overlap with the exact state, which does not fade with the signal.
        """
        infidelity, work = self.infidelity(run, precision, budget)
        value, noise, more = self._mean_signal(run, precision, budget, is_direct)
        error = math.sqrt(max(0.0, value**2 - noise**2)) if precision >= ROUGH else value + noise
        sampled = min(error, infidelity.draws) if len(run.split.head) else error
        return Parts(error - sampled, sampled), max(work, more)

    def _mean_signal(
        self, run: Evolution, precision: float, budget: float, is_direct: bool
    ) -> Figure:
        if precision >= ROUGH:
            budget = min(budget, _ROUGH_SIGNAL_WORK)
        trial, fields = self._simulator.trial(*run), ["signals"] + ["phases"] * (not is_direct)
        return max(trial.signal_error(field, precision, budget) for field in fields)
