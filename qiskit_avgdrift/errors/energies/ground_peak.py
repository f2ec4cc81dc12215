"""The ground state's spectral peak: a product formula biases it, and qDRIFT samples damp it."""

from __future__ import annotations

import dataclasses
import math
from functools import cached_property
from typing import NamedTuple

import numpy as np

from qiskit_avgdrift.errors.analytic.model import head_key
from qiskit_avgdrift.errors.energies.plausible import PlausibleStates, part_of
from qiskit_avgdrift.errors.energies.trotter_bias import formula_shifts, term_means
from qiskit_avgdrift.methods.fragments import Fragments
from qiskit_avgdrift.operators.blocks import Blocks, capped_proportions, heaviest_first
from qiskit_avgdrift.operators.states.inputs import Inputs
from qiskit_avgdrift.sampling import PASSES, SAMPLE_PLACES, Schedule, Split
from qiskit_avgdrift.simulation.moments.evaluation import moments_in, moments_in_vectors
from qiskit_avgdrift.simulation.moments.pairs import BlockMoments
from qiskit_avgdrift.simulation.moments.vectors import SparseStates
from qiskit_avgdrift.simulation.overlaps import Repeated
from qiskit_avgdrift.simulation.statevectors.native import NativeEngine
from qiskit_avgdrift.simulation.statevectors.register import SparseState
from qiskit_avgdrift.simulation.system import System
from qiskit_avgdrift.support.progress import shows_progress
from qiskit_avgdrift.synthesis.steps import Steps

#: The margin on a commutator estimate of the Trotter bias, whose state is not the ground state.
SHIFT_MARGIN = 1.5
# A step times the largest coefficient stays below this, unless it is simulated. At twice as much, a
# step lasts as long as the period of a double excitation from a core orbital.
_LONGEST_STEP = 0.75
# A weaker peak is not one that an experiment from this state would read.
_LEAST_WEIGHT = 0.03
_SAMPLED_GROUPS = 256
_TERMS_AT_ONCE = 1 << 20
# A bias is measured over so many repetitions, to see resonances, if they take under these
# nanoseconds. All measurements of a plan share the last, times the effort: enough for 20 qubits.
_REPETITIONS, _USUAL_WORK, _MOST_WORK = 200, 6e7, 4e10
# The mean of the qDRIFT samples is evolved in so many steps of second order.
_RANDOMIZED_STEPS = 2
# A formula that loses more of the ground state's amplitude is in resonance.
_MOST_LOST = 0.02


class GroupSample(NamedTuple):
    """Some groups that stand for all of a decomposition's, heaviest first.

    Attributes:
        groups: Their numbers.
        ranks: Their places among all, by probability.
        counts: How many groups each stands for.
        chances: Their probabilities.
        blocks: Their terms.
        noises: For each candidate for the peak's state, by name: each group's second moment about
            its centre plus its squared mean. The mean counts twice, since it turns the two branches
            of a test apart.
        term_noises: The same for each of their strings, in the start.
    """

    groups: np.ndarray
    ranks: np.ndarray
    counts: np.ndarray
    chances: np.ndarray
    blocks: Blocks
    noises: dict[str, np.ndarray]
    term_noises: np.ndarray

    @classmethod
    def of(cls, fragments: Fragments) -> GroupSample:
        """Return the heavy groups and a sample of the others, as yet without their noises."""
        order = heaviest_first(fragments.probabilities)
        shares = capped_proportions(np.sqrt(fragments.probabilities[order]), _SAMPLED_GROUPS)
        ranks = np.flatnonzero(np.diff(np.floor(np.cumsum(shares) + 0.5), prepend=0))
        groups, counts = order[ranks], 1 / shares[ranks]
        blocks, chances = part_of(fragments.steps.blocks, groups), fragments.probabilities[groups]
        return cls(groups, ranks, counts, chances, blocks, {}, np.empty(0))

    def drawn(self, head: int) -> np.ndarray:
        """Return each group's chance in a sample; infinite for the ``head`` deterministic ones."""
        is_drawn = self.ranks >= head
        return np.where(
            is_drawn, self.chances / (self.counts @ (self.chances * is_drawn) or 1), np.inf
        )

    def variance(self, head: int) -> float:
        """Return the worst V, where qDRIFT samples of length s damp at the rate V s / 2."""
        weights = self.counts / self.drawn(head)
        return max(float(weights @ each) for each in self.noises.values())


class GroundPeak:
    """A state's lowest spectral peak: simulated if it fits, else estimated in the state itself.

    With ``plausible``, it is then estimated in the worst of those states. ``effort`` scales the
    work of simulating Trotter biases, after which they are estimated too.
    """

    def __init__(
        self,
        system: System,
        simulate: bool = True,
        plausible: PlausibleStates | None = None,
        effort: float = 1.0,
    ) -> None:
        assert system.inputs.state is not None
        self._system, self._plausible = system, plausible
        self._terms, self._state = system.hamiltonian, system.inputs.state
        self._simulate = simulate and len(self._terms) > 0
        self._work_left = effort * _MOST_WORK
        self._shifts: dict[tuple[Steps, bytes], np.ndarray] = {}
        self._measured: dict[tuple, float | None] = {}
        self._engines: dict[Steps, NativeEngine] = {}

    @cached_property
    @shows_progress("Finding the ground state")
    def _ground(self) -> tuple[float, SparseStates] | None:
        trajectory = self._system.trajectory if self._simulate else None
        return None if trajectory is None else trajectory.lowest(_LEAST_WEIGHT)

    @property
    def is_simulated(self) -> bool:
        """Whether the ground state is small enough to be found and evolved."""
        return self._ground is not None

    @property
    def size(self) -> int:
        """The simulated ground state's determinants times the terms; zero if it is estimated."""
        return 0 if self._ground is None else len(self._ground[1].indices) * len(self._terms)

    def centred(self, groups: Fragments) -> Fragments:
        """Return the same groups, each less its mean in the state, which then adds no noise."""
        blocks = groups.steps.blocks
        parts = np.array_split(
            np.arange(len(blocks.terms)), 1 + len(blocks.terms) // _TERMS_AT_ONCE
        )
        units = (blocks.terms.take(rows, np.ones(len(rows))) for rows in parts)
        means = np.concatenate([term_means(each, blocks.bases, self._state) for each in units])
        centres = blocks.sum_by_block(blocks.coeffs * means[blocks.members])
        steps = groups.steps.with_blocks(dataclasses.replace(blocks, centres=centres))
        return Fragments(steps, groups.probabilities, groups.grouping, groups.moments)

    def sample(self, fragments: Fragments) -> GroupSample:
        """Return the heavy groups and a sample of the others, with their noise in the peak."""
        whole, sample = fragments.steps.blocks, GroupSample.of(fragments)
        groups, blocks = sample.groups, sample.blocks
        centres = np.zeros(len(groups)) if whole.centres is None else whole.centres[groups]
        if self._ground is not None:
            moments = {"the ground state": moments_in_vectors(blocks, self._ground[1])[0]}
        elif self._plausible is None:
            moments = {"the start": moments_in(blocks, Inputs(self._terms.num_qubits, self._state))}
        else:
            # The ground state may be far less ordered than the state that stands in for it.
            disordered = centres, fragments.moments.spread(math.inf).squares[groups]
            moments = self._plausible.moments(whole, groups)
            moments["a disordered state"] = BlockMoments(*disordered)
        noises = {
            k: each.variances + 2 * (each.means - centres) ** 2 for k, each in moments.items()
        }
        strings = blocks.terms.take(blocks.members, np.ones(len(blocks.members)))
        term_noises = 1 + term_means(strings, blocks.bases, self._state) ** 2
        return sample._replace(noises=noises, term_noises=term_noises)

    def longest_step(self, steps: Steps) -> float:
        """Return the longest step for which :meth:`estimated_shifts` is trusted."""
        return _LONGEST_STEP / float(np.abs(steps.blocks.coeffs).max())

    def can_estimate(self, steps: Steps, split: Split, step: float) -> bool:
        """Say whether :meth:`estimated_shifts` speaks of a formula."""
        return split.order == 2 and steps.is_in_one_basis and step <= self.longest_step(steps)

    def estimated_shifts(self, steps: Steps, head: np.ndarray) -> np.ndarray:
        """Return the bias's size over the squared step, for 1, 2, ... deterministic groups.

        It holds the margin and two standard errors, and does not count on any cancellation.
        """
        if (key := (steps, head.tobytes())) not in self._shifts:
            plausible = self._plausible if self._ground is None else None
            states = [self._state] if plausible is None else plausible.pure_states()
            found = (formula_shifts(steps.blocks, head, each) for each in states)
            sizes = np.max([np.abs(values) + 2 * stderr for values, stderr in found], axis=0)
            self._shifts[key] = SHIFT_MARGIN * np.maximum.accumulate(sizes)
        return self._shifts[key]

    def measured_shift(self, steps: Steps, split: Split, step: float) -> float | None:
        """Return a formula's Trotter bias; infinity if it breaks the peak, None if too slow."""
        # A search tries one formula with many numbers of samples, which move no peak.
        if (key := (steps, head_key(split), split.order, step)) not in self._measured:
            self._measured[key] = self._measure(steps, split, step)
        return self._measured[key]

    @shows_progress("Simulating the Trotter bias")
    def _measure(self, steps: Steps, split: Split, step: float) -> float | None:
        if self._ground is None:
            return None
        (energy, (indices, amplitudes)), order = self._ground, np.argsort(self._ground[1].indices)
        ground = SparseState(indices[order], amplitudes[0, order].astype(complex))
        if steps not in self._engines:
            self._engines = {steps: NativeEngine(steps)}
        repetition = Repeated(self._engines[steps], ground, _mean_step(split), step)
        count = int(np.clip(_USUAL_WORK / repetition.work, 1, _REPETITIONS))
        if (work := count * repetition.work) > self._work_left:
            return None
        self._work_left -= work
        overlaps = repetition.overlaps(count) * np.exp(1j * energy * step * np.arange(count + 1))
        if np.abs(overlaps).min() < 1 - _MOST_LOST:
            return math.inf
        return -float(np.unwrap(np.angle(overlaps))[-1]) / (count * step)


def _mean_step(split: Split) -> Schedule:
    """Return one repetition, with the evolution under the randomized part for its samples."""
    randomized = np.tile(np.concatenate([split.tail, split.tail[::-1]]), _RANDOMIZED_STEPS)
    parts = []
    for done, share in enumerate((0.0, *PASSES[split.order])):
        parts.append((split.head[:: 1 if done % 2 else -1], share))
        parts.append(
            (randomized, SAMPLE_PLACES[split.order].get(done, 0.0) / (2 * _RANDOMIZED_STEPS))
        )
    groups, shares = zip(*(part for part in parts if part[1]), strict=True)
    return Schedule(np.concatenate(groups), np.repeat(shares, list(map(len, groups)))).merged()
