"""What one repetition of a method costs and how it damps the peak, for each way to apply it."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from qiskit_avgdrift.errors.energies.ground_peak import GroupSample
from qiskit_avgdrift.sampling import PASSES, Schedule, Split
from qiskit_avgdrift.synthesis.costs import Cost
from qiskit_avgdrift.synthesis.program import Resources
from qiskit_avgdrift.synthesis.rotations.gradient import BITS, Gradient
from qiskit_avgdrift.synthesis.steps import Steps

# The rates of damping that are tried, over the highest that could do.
_DECAYS = np.geomspace(1, 1e-3, 16)
_ANY_ROOM = 2**40
#: The roundings of the angles over which a chosen design's gates are averaged.
ROUNDINGS = 8


class Repetition(NamedTuple):
    """One repetition: its qDRIFT samples and rotations, its cost, and what each shot pays once.

    With ``in_t_gates``, the costs count rotations, whose T gates depend on the whole circuit.
    """

    draws: int
    gradient: Gradient | None
    decay: float
    cost: float
    once: float
    in_t_gates: bool = False

    @property
    def ancillas(self) -> int:
        """The qubits that it takes besides the Hamiltonian's and the control."""
        return 0 if self.gradient is None else self.gradient.ancillas


class PlainCosts:
    """Costs of rotations by any angle, under one of the planner's costs.

    Under the cost ``"toffoli"``, each rotation is made of T gates, with no ancilla.
    """

    def __init__(self, steps: Steps, sample: GroupSample, cost: Cost) -> None:
        self._in_t_gates, cost = cost.is_toffoli, Cost(rz_count=1.0) if cost.is_toffoli else cost
        self._sample, self._costs = sample, steps.costs(cost)[sample.groups]
        self._once = float(cost.of(_ends(steps)))

    def options(self, head: int, order: int, step: float, most: float) -> Iterator[Repetition]:
        """Yield the repetitions of a length in order of falling damping, from about ``most``."""
        sample, variance = self._sample, self._sample.variance(head)
        in_passes = sum(uses @ self._costs for uses, _ in _passes(sample, head, order))
        for num_samples in np.unique(np.ceil(variance * step / (2 * most * _DECAYS))).tolist():
            num_samples = max(1, int(num_samples))
            decay = variance * step / (2 * num_samples)
            cost = float(in_passes + _runs(sample, head, num_samples)[0] @ self._costs)
            yield Repetition(num_samples, None, decay, cost, self._once, self._in_t_gates)


class ToffoliCosts:
    """Toffoli gates of layers that are added into a phase-gradient state, counted on roundings."""

    def __init__(self, steps: Steps, sample: GroupSample, ancillas: int | None) -> None:
        self._sample, self._ancillas, self._ends = sample, ancillas, _ends(steps).rz_count
        self._layers = np.repeat(np.arange(len(sample.groups)), sample.blocks.sizes)
        self._coeffs = sample.blocks.coeffs

    def options(self, head: int, order: int, step: float, most: float) -> Iterator[Repetition]:
        """Yield the repetitions of a length in order of falling damping, from about ``most``."""
        sample, is_drawn = self._sample, self._sample.ranks >= head
        counts, chances, sizes = sample.counts, sample.drawn(head), sample.blocks.sizes
        terms = (counts * sizes)[is_drawn] @ chances[is_drawn]
        angle = 2 * step * math.sqrt(counts @ (sample.blocks.hs_norms**2 / chances) / (terms or 1))
        in_passes = len(PASSES[order]) * (counts * sizes)[~is_drawn].sum()
        for gradient in self._gradients():
            # About the rate of damping, if no rotation of the formula is as small as the spacing.
            spacing = gradient.spacing
            if (angle * terms * spacing + in_passes * spacing**2 / 6) / (8 * step) < most:
                # Sampled angles match the grid: less leaves layers part empty, more takes 2 digits.
                yield self.counted(head, order, step, max(1, round(angle / spacing)), gradient)

    def within(self, split: Split, step: float, decay: float) -> Repetition | None:
        """Return a given repetition on the coarsest grid that damps no faster, if any fits."""
        head, num_samples = len(split.head), max(1, split.draws)
        decay += self._sample.variance(head) * step / (2 * num_samples)
        found = (
            self.counted(head, split.order, step, num_samples, each) for each in self._gradients()
        )
        return next((each for each in found if each.decay <= decay), None)

    def _gradients(self) -> Iterator[Gradient]:
        room = _ANY_ROOM if self._ancillas is None else self._ancillas
        return (each for bits in BITS if (each := Gradient(bits, room)).room > 0)

    def counted(
        self,
        head: int,
        order: int,
        step: float,
        num_samples: int,
        gradient: Gradient,
        roundings: int = 1,
    ) -> Repetition:
        """Return the mean over some roundings, with no more ancillas than those use."""
        toffolis, t_gates, most = self.adders(head, order, step, num_samples, gradient, roundings)
        loss = sum(
            uses[self._layers[rows]] @ (gradient.losses(angles) * self._sample.term_noises[rows])
            for uses, rows, angles in self._rotations(head, order, step, num_samples)
        )
        decay = self._sample.variance(head) * step / (2 * num_samples) + loss / step
        once = gradient.preparation + self.at_ends(gradient)
        gradient = Gradient.with_room(gradient.bits, min(most, gradient.room))
        return Repetition(num_samples, gradient, float(decay), toffolis + t_gates / 2, once)

    def adders(
        self,
        head: int,
        order: int,
        step: float,
        num_samples: int,
        gradient: Gradient,
        roundings: int,
    ) -> tuple[float, float, int]:
        """Return a repetition's mean Toffoli gates and T gates, and the most digits in a layer."""
        rng, gates, most = np.random.default_rng(roundings), np.zeros(2), 1
        for uses, rows, angles in self._rotations(head, order, step, num_samples):
            for _ in range(roundings):
                multiples = gradient.multiples(angles, rng.random(len(angles)))
                each, digits = gradient.gates(multiples, self._layers[rows])
                gates, most = gates + uses[: len(each)] @ each / roundings, max(most, digits)
        return float(gates[0]), float(gates[1]), most

    def at_ends(self, gradient: Gradient) -> float:
        """Estimate the Toffoli gates of a shot's change of orbitals and of its control's phase."""
        # Orbitals are turned by pairs of rotations, and a third of an angle's digits are not zero.
        return (self._ends + 1) * (gradient.bits / 3 + gradient.width / 2)

    def _rotations(
        self, head: int, order: int, step: float, num_samples: int
    ) -> Iterator[tuple[np.ndarray, np.ndarray, np.ndarray]]:
        """Yield for each pass, and for the samples: each group's uses, the terms, their angles."""
        sample = self._sample
        for uses, shares in (*_passes(sample, head, order), _runs(sample, head, num_samples)):
            rows = np.flatnonzero(uses[self._layers])
            yield uses, rows, 2 * step * shares[self._layers[rows]] * self._coeffs[rows]


def _ends(steps: Steps) -> Resources:
    """Return what a circuit holds whatever its length, such as a change of orbitals."""
    empty = Schedule(np.empty(0, np.int64), np.empty(0))
    return steps.resources(empty, {})


def _runs(sample: GroupSample, head: int, num_samples: int) -> tuple[np.ndarray, np.ndarray]:
    """Return how often the samples apply each group, and for what share of a repetition.

    Equal samples in a row are applied as one.
    """
    chances = np.minimum(sample.drawn(head), 1)
    runs = chances * (num_samples - (num_samples - 1) * chances)
    return sample.counts * runs * (sample.ranks >= head), 1 / runs


def _passes(sample: GroupSample, head: int, order: int) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Yield, for each pass, how often it applies each group and for what share of a repetition.

    Where two passes meet with no samples between, the group at the turn is applied once for both.
    """
    shares, is_whole = PASSES[order], head > sample.ranks[-1]
    for one_pass, share in enumerate(shares if head else ()):
        uses, times = sample.counts * (sample.ranks < head), np.full(len(sample.ranks), share)
        first, last = (0, -1) if one_pass % 2 == 0 else (-1, 0)
        if order > 1 and (first == 0 or is_whole):
            times[first] += shares[one_pass - 1]
        if order > 1 and (last == 0 or is_whole):
            uses[last] -= 1
        yield uses, times
