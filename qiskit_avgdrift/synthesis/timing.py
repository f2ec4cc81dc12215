"""Schedules in real time, for a Hamiltonian that may have drives."""

from __future__ import annotations

import copy

import numpy as np

from qiskit_avgdrift.hamiltonians.drives import Driven
from qiskit_avgdrift.sampling import Schedule, Scheduler, Split
from qiskit_avgdrift.synthesis.steps import Steps


class TimedSteps:
    """Blocks that are cut apart by drive, and their durations between any two times.

    Attributes:
        steps: The blocks. Without drives, they are the given ones.
    """

    def __init__(
        self, hamiltonian: Driven, steps: Steps, scheduler: Scheduler, split: Split
    ) -> None:
        blocks, parents, self._parts = hamiltonian.cut(steps.blocks)
        if blocks is not steps.blocks:
            # The parts of a layer of bonds stay side by side, where they share their gates.
            fixed = np.argsort(np.argsort(split.head)[parents], kind="stable")
            steps, scheduler = steps.for_blocks(blocks), Scheduler(np.ones(len(blocks)))
            split = split._replace(head=fixed if steps.has_bonds else steps.arrange(fixed))
        self.steps, self._hamiltonian = steps, hamiltonian
        self._scheduler, self._split = scheduler, split

    def only(self, is_kept: np.ndarray) -> TimedSteps:
        """Return the formula without some of its blocks, whose schedules are quicker to make."""
        part, head = copy.copy(self), self._split.head
        part._split = self._split._replace(head=head[is_kept[head]])
        return part

    def between(
        self, start: float, end: float, num_steps: int, seed: tuple[int, int] = (0, 0)
    ) -> Schedule:
        """Return the durations of some steps from one time to another."""
        schedule = self._scheduler.draw(num_steps, self._split, np.random.default_rng(seed))
        return self._hamiltonian.timed(schedule.merged(), self._parts, start, end, num_steps)
