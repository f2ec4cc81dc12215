"""The circuits of an energy experiment at one step length.

Every time is a whole number of intervals. A circuit evolves forward on one branch of its ancilla
and backward on the other, by one segment of half an interval for each. Segments are sampled
independently and have one step length, so the mean signal is exactly a sum of damped peaks.
"""

from __future__ import annotations

import dataclasses
from collections.abc import Iterator
from functools import cached_property

import numpy as np
from qiskit.circuit import QuantumCircuit

from qiskit_avgdrift.experiments.energies.spectrum_design import Design, Segment
from qiskit_avgdrift.experiments.signals.ancilla import PARTS, around_evolution, two_way_evolution
from qiskit_avgdrift.experiments.signals.routed_tests import two_way_resources
from qiskit_avgdrift.sampling import Schedule
from qiskit_avgdrift.synthesis.program import Resources

# Each scan's refinement of the steps, its share of the shots, and its seeds. The finer steps count
# four times as much in the extrapolation.
_SCANS = ((1, 0.2, 8), (2, 0.8, 16))


@dataclasses.dataclass(frozen=True, eq=False)
class Scan:
    """The circuits of one step length: for each seed, time and part, one.

    Under one seed, a longer circuit goes on from the segments of a shorter one.

    Attributes:
        method: How they evolve.
        interval: What all times are multiples of.
        multiples: The times, in intervals and in increasing order.
        seeds: One for each random circuit.
        shots: The shots of each circuit.
    """

    method: Segment
    interval: float
    multiples: np.ndarray
    seeds: list[int]
    shots: int

    @classmethod
    def pair(
        cls, method: Segment, design: Design, rng: np.random.Generator | None
    ) -> tuple[Scan, Scan]:
        """Return the scans of one round, coarse and fine. Without a generator, typical ones."""
        scans = []
        for factor, share, most_seeds in _SCANS:
            multiples, count = design.multiples(rng), most_seeds if method.is_random else 1
            seeds = list(range(count)) if rng is None else rng.integers(2**63, size=count).tolist()
            shots = max(1, round(share * design.shots / (len(PARTS) * len(multiples) * count)))
            scans.append(cls(method.refined(factor), design.interval, multiples, seeds, shots))
        return scans[0], scans[1]

    @property
    def times(self) -> np.ndarray:
        """The times of the signal. Each branch evolves for half of that."""
        return self.interval * self.multiples

    @property
    def num_steps(self) -> np.ndarray:
        """The steps of a circuit at each time."""
        return self.multiples * self.method.num_steps

    @property
    def circuits_per_time(self) -> int:
        """The circuits of all seeds and both parts."""
        return len(PARTS) * len(self.seeds)

    @property
    def num_circuits(self) -> int:
        """The circuits at all times."""
        return self.circuits_per_time * len(self.multiples)

    def segments(self, seed: int) -> Iterator[Schedule]:
        """Yield the segments of one random circuit in order, up to the longest time."""
        scheduler, split = self.method.decomposition.scheduler, self.method.split
        rng, is_random, segment = np.random.default_rng(seed), self.method.is_random, None
        for _ in range(self.multiples[-1]):
            if segment is None or is_random:
                segment = scheduler.draw(self.method.num_steps, split, rng).merged()
            yield segment

    @cached_property
    def _segment_resources(self) -> np.ndarray:
        # Neighbouring segments share and cancel gates, so one is measured among them all.
        segment, count = self.method, int(self.multiples[-1])
        length = count * segment.num_steps, self.interval / (2 * segment.num_steps)
        found = two_way_resources(segment.method, segment.sampling, *length, is_joined=True)
        return np.array(list(found.by_name().values())) / count

    def resources(self, multiple: float) -> Resources:
        """Estimate the size of the evolution of so many intervals, without building it."""
        count = multiple if self.method.decomposition.num_groups > 1 else self.multiples[-1]
        return Resources(*(count * self._segment_resources).tolist())

    def circuits(self, state_prep: QuantumCircuit) -> Iterator[QuantumCircuit]:
        """Yield the tests by seed, then by time, and then by part."""
        steps = self.method.decomposition.steps
        for seed in self.seeds:
            segments = list(self.segments(seed))
            for count in self.multiples.tolist():
                groups, fractions = map(np.concatenate, zip(*segments[:count], strict=True))
                schedule, time = Schedule(groups, fractions / count).merged(), count * self.interval
                evolution = two_way_evolution(steps, schedule, time)
                yield from (around_evolution(evolution, part, state_prep) for part in PARTS)

    def arranged(self, means: np.ndarray) -> np.ndarray:
        """Index the outcomes of :meth:`circuits` by time, part and random circuit."""
        return means.reshape(len(self.seeds), -1, len(PARTS)).transpose(1, 2, 0)
