"""Product formulas, qDRIFT, and the partially randomized formulas between the two."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
from qiskit.circuit import QuantumCircuit

from qiskit_avgdrift.hamiltonians.drives import Driven
from qiskit_avgdrift.methods.fragments import Fragments
from qiskit_avgdrift.methods.method import Method
from qiskit_avgdrift.sampling import Hybrid, Schedule, Split, sampling_settings
from qiskit_avgdrift.synthesis.building import build_circuit
from qiskit_avgdrift.synthesis.expected_resources import expected_resources
from qiskit_avgdrift.synthesis.program import Resources
from qiskit_avgdrift.synthesis.steps import Run
from qiskit_avgdrift.synthesis.timing import TimedSteps


@dataclass(frozen=True, kw_only=True)
class Formula(Method):
    """Blocks that are applied in a fixed order, sampled, or both, as the sampling says.

    Attributes:
        is_named: Whether the label is the whole name, without the sampling.
        is_draft: Whether its gates are arranged and counted without a search.
        is_reversed: Whether each Trotter step starts from the other end.
        driven: The Hamiltonian, if it has drives. Nothing is sampled then.
        negligible_angle: Under drives, blocks are left out whose angles have a smaller l2 norm.
    """

    is_named: bool = field(default=False, compare=False)
    is_draft: bool = False
    is_reversed: bool = False
    driven: Driven | None = None
    negligible_angle: float = 0.0

    def with_sampling(self, sampling: str | Hybrid) -> Formula:
        """Return the method with another sampling, of a kind that takes the same blocks."""
        return replace(self, strategy=self.strategy.replace(sampling=sampling))

    @property
    def name(self) -> str:
        """Its family and its sampling."""
        sampling = self.sampling
        if self.is_named:
            return self.label
        if isinstance(sampling, Hybrid) and isinstance(sampling_settings(sampling), dict):
            details = f"order {sampling.order}, head {sampling.head}, {sampling.draws} draws"
            return f"{self.label}, hybrid ({details})"
        return f"{self.label}, {sampling_settings(sampling)}"

    @cached_property
    def split(self) -> Split:
        """Which blocks it applies in turn, and which it samples."""
        return self._counted.scheduler.split(self.sampling)

    @property
    def is_random(self) -> bool:
        """Whether it samples more than one block."""
        return self.split.is_random

    @cached_property
    def draft(self) -> Formula:
        """The method before a search has arranged its gates."""
        return self if self.fragments.draft is self.fragments else replace(self, is_draft=True)

    @cached_property
    def for_counting(self) -> Formula:
        """For a draft, the method with the draft's own gates."""
        return replace(self, fragments=self._counted, is_draft=False) if self.is_draft else self

    @property
    def _counted(self) -> Fragments:
        return self.fragments.draft if self.is_draft else self.fragments

    def resources(self, time: float, num_steps: int) -> Resources:
        """Estimate the resources from a sample of the steps."""
        counted = self._counted
        return expected_resources(counted.steps, counted.scheduler, num_steps, self.split, {})

    def guarded_circuit(
        self, time: float, num_steps: int, rng: np.random.Generator, controls: Mapping[int, int]
    ) -> QuantumCircuit:
        """Return a circuit in which each rotation that Qiskit might drop is between barriers."""
        schedule = self.fragments.scheduler.draw(num_steps, self.split, rng).merged()
        return build_circuit(self.fragments.steps, schedule, float(time), controls, lambda: 0.0)

    def weights(self, num_steps: int) -> dict[int, float]:
        """Return the weight of each number of steps that is run."""
        return {num_steps: 1.0}

    def runs(self, time: float, num_steps: int) -> list[Run]:
        """Return the random circuits, or one for each of :meth:`weights`."""
        timed = self._timed
        if self.is_random:
            seeds = ((self.seed, number) for number in range(self.circuits))
            schedules = (timed.between(0, time, num_steps, seed) for seed in seeds)
            return [Run(timed.steps, each, 1 / self.circuits) for each in schedules]
        return [
            Run(timed.steps, self._without_idle(timed.between(0, time, own)), weight)
            for own, weight in self.weights(num_steps).items()
        ]

    @cached_property
    def _timed(self) -> TimedSteps:
        steps, split = self.fragments.steps, self.split
        hamiltonian = self.driven or Driven([steps.blocks.hamiltonian])
        split = split._replace(head=split.head[::-1]) if self.is_reversed else split
        return TimedSteps(hamiltonian, steps, self.fragments.scheduler, split)

    def _without_idle(self, schedule: Schedule) -> Schedule:
        """Leave out the blocks that all but stand still, as between two pulses."""
        if self.driven is None:
            return schedule
        angles = np.abs(schedule.fractions) * self._timed.steps.blocks.hs_norms[schedule.groups]
        is_kept = angles * len(angles) ** 0.5 > self.negligible_angle
        kept = Schedule(schedule.groups[is_kept], schedule.fractions[is_kept])
        return kept.with_head(schedule.head).merged() if is_kept.any() else kept
