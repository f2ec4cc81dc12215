r"""qDRIFT over the excitations of a determinant, for circuits of which only bitstrings are read.

The modes' energies cost no gates, so they act exactly, and only the rest of H is sampled. The time
is cut into windows. Over one of length :math:`\tau`, an excitation that changes those energies by
:math:`\Delta_j` has the mean amplitude :math:`h_j \operatorname{sinc}(\Delta_j \tau / 2)`, which is
the first term of the Magnus series in the interaction picture. With :math:`N` samples, each chosen
with probability :math:`p_j`, one acts for :math:`t \operatorname{sinc}(\Delta_j \tau / 2) / N p_j`.
``docs/theory/samples.md`` says more.
"""

from __future__ import annotations

import math
import sys
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from qiskit_avgdrift.methods.method import Method
from qiskit_avgdrift.operators.fermions.excitations import NormalForm, TwoBodyTerms
from qiskit_avgdrift.operators.states.determinants import Determinants
from qiskit_avgdrift.sampling import Schedule
from qiskit_avgdrift.synthesis.excitations.steps import ExcitationSteps, Rotation
from qiskit_avgdrift.synthesis.steps import Run

#: A sample turns by no more, where it splits a determinant evenly. More would swing back.
MOST_ANGLE = math.pi / 4
#: The longest window, times the typical gap. Its mean then resolves that gap.
WINDOW = 5.0
#: A shot of a series holds this many excitations, times the root of those of the exact evolution.
#: With fewer, most shots show the start; with more, products of excitations crowd out single ones.
EXCITATIONS_A_SHOT = 2.3
#: The weights are those of a state that holds so many, times the same root. With none, no sample
#: would move an electron on from where another has put it.
ASSUMED_EXCITATIONS = 0.1
#: And so many more where the direct ones are hops, which correlate electrons only in chains.
ASSUMED_HOPS = 0.5
#: A series has times from this share of the longest on, so that no zero of the sinc lasts.
EARLIEST = 0.5
# Every mode is reached in the end, so each counts as flipped by this share of the mean.
_LEAST_FLIPPED = 0.1
# The times of a series that its probabilities are averaged over.
_AVERAGED_TIMES = 6
# The search for a series' time starts from this sum of angles, and grows by at least this factor.
_FIRST_ANGLE, _LEAST_GROWTH = 0.01, 1.03
# At `MOST_ANGLE`, each sample would excite half of the shots. No more than this is asked for.
_MOST_HELD = 0.3
# The most samples of a series for each excitation. More would only add noise to a small system.
_MOST_REPEATS = 4
# So many of a start's determinants are looked through for one that is no eigenstate.
_MOST_EXAMINED = 100


class Weights:
    """How the excitations of one determinant are weighed.

    A *direct* excitation acts on the determinant itself. The others act only after one of those.
    """

    def __init__(self, form: NormalForm) -> None:
        self.form, own = form, form.excitations
        self.sizes, self.gaps = np.abs(own.amplitudes), own.gaps(form.energies)
        self._direct = np.flatnonzero(own.chances(form.bits.astype(float)))
        self._total = float(self.sizes[self._direct].sum())

    @property
    def is_at_rest(self) -> bool:
        """Whether the determinant is an eigenstate."""
        return not self._total

    @property
    def natural_excitations(self) -> float:
        """How many direct ones a shot would hold over a long time, if each acted alone."""
        sizes, gaps = self.sizes[self._direct], self.gaps[self._direct]
        return float(np.sum(0.5 * (sizes / np.hypot(sizes, gaps / 2)) ** 2))

    def windows(self, time: float, num_samples: int) -> int:
        """Return enough windows to keep each short, and to hold the commonest sample once."""
        sizes = self.sizes[self._direct] / self._total
        typical_gap = sizes @ np.abs(self.gaps[self._direct])
        return max(1, math.ceil(abs(time) * typical_gap / WINDOW), int(num_samples * sizes.max()))

    def durations(self, time: float, windows: int, rows: np.ndarray | slice) -> np.ndarray:
        """Return for how long some excitations act in all, once averaged over each window."""
        return time * np.sinc(self.gaps[rows] * time / windows / (2 * math.pi))

    def probabilities(self, times: np.ndarray, windows: int) -> np.ndarray:
        """Return the size of each mean amplitude times its chance to act, normalized.

        The chance is that in a state whose modes the direct excitations flip independently.
        """
        bits, _, own = self.form
        chosen = np.unique(np.linspace(times.min(), times.max(), _AVERAGED_TIMES))
        means = np.mean([np.abs(self.durations(t, windows, slice(None))) for t in chosen], axis=0)
        sizes, direct = self.sizes * means, own.take(self._direct)
        shares = np.broadcast_to(sizes[self._direct, None], direct.modes.shape)[direct.flips]
        shares = np.bincount(direct.modes[direct.flips], shares, len(bits))
        shares = shares / sizes[self._direct].sum()
        assumed = ASSUMED_EXCITATIONS * math.sqrt(self.natural_excitations)
        assumed += ASSUMED_HOPS * np.average(~direct.flips[:, 2], weights=sizes[self._direct])
        flipped = assumed * (shares + _LEAST_FLIPPED * shares.mean())
        # Two flips undo each other, so the chance of an odd number stays under a half.
        sizes *= own.chances(np.abs(bits + np.expm1(-2 * flipped) / 2))
        return sizes / sizes.sum()

    def free_time(self, num_samples: int) -> float:
        """Return the end of a series whose shots hold enough excitations to tell them apart."""
        direct = self._direct
        sizes, time = self.sizes[direct], _FIRST_ANGLE / self._total
        wanted = EXCITATIONS_A_SHOT * math.sqrt(self.natural_excitations)
        while True:
            windows = self.windows(time, num_samples)
            times = time * np.linspace(EARLIEST, 1, _AVERAGED_TIMES)
            counts = np.maximum(num_samples * self.probabilities(times, windows)[direct], 1e-300)
            angles = np.abs([sizes * self.durations(t, windows, direct) for t in times]) / counts
            held = np.mean(np.sin(np.minimum(angles, MOST_ANGLE)) ** 2 @ counts)
            # A few samples cannot hold many excitations, however long the time.
            if (short := min(wanted, _MOST_HELD * counts.sum()) / held) <= 1:
                return time
            time *= max(_LEAST_GROWTH, short**0.4)

    def squared_angles(self, time: float, num_samples: int) -> float:
        """Return their mean sum over a circuit's direct samples, which is like its infidelity."""
        windows, direct = self.windows(time, num_samples), self._direct
        counts = num_samples * self.probabilities(np.array([time]), windows)[direct]
        angles = self.sizes[direct] * self.durations(time, windows, direct)
        return float(angles[counts > 0] ** 2 @ (1 / counts[counts > 0]))


class RandomCircuit(NamedTuple):
    """The qDRIFT samples of one circuit, of which any first few make an evolution.

    Attributes:
        form: The Hamiltonian about the circuit's determinant, with the sampled excitations in
            order.
        time: The time.
        windows: How many windows it is cut into.
        durations: For how long each would act, if it were the only sample.
    """

    form: NormalForm
    time: float
    windows: int
    durations: np.ndarray

    def rotations(self, num_samples: int) -> list[Rotation]:
        """Return those of the first samples that can act on the determinant."""
        steps, schedule, _ = self.run(num_samples)
        assert isinstance(steps, ExcitationSteps)
        return steps.rotations(schedule)

    def run(self, num_samples: int, weight: float = 1.0) -> Run:
        """Return the evolution by the first samples, each in the middle of its window."""
        own = self.form.excitations.take(np.arange(min(num_samples, len(self.durations))))
        count, most = len(own.modes), MOST_ANGLE / np.abs(own.amplitudes)
        middles = (np.arange(count) * self.windows // max(1, count) + 0.5) / self.windows
        groups, durations = np.full(2 * count + 1, count), np.empty(2 * count + 1)
        groups[1::2] = range(count)
        durations[::2] = self.time * np.diff([0, *middles, 1])
        durations[1::2] = np.clip(self.durations[:count] / count, -most, most)
        steps = ExcitationSteps(self.form._replace(excitations=own))
        return Run(steps, Schedule(groups, durations), weight)


@dataclass(frozen=True, kw_only=True)
class SampledExcitations(Method):
    """Random circuits of excitations. Its steps are qDRIFT samples, of which many act on nothing.

    Attributes:
        terms: The Hamiltonian.
        start: The state. Each circuit starts from one of its determinants, sampled by their
            weights.
        is_series: Whether its times are free, so that it gains nothing from being accurate.
    """

    terms: TwoBodyTerms
    start: Determinants
    is_series: bool = False

    @cached_property
    def weights(self) -> Weights:
        """Those of the heaviest determinant that moves, if one does."""
        for bits in self.start.bits[:_MOST_EXAMINED]:
            if not (found := Weights(self.terms.about(bits))).is_at_rest:
                break
        return found

    @property
    def is_random(self) -> bool:
        """It always is."""
        return True

    @property
    def most_samples(self) -> int:
        """The most that a circuit takes, whatever the budget."""
        moving = int(self.weights.form.excitations.flips[:, 0].sum())
        return _MOST_REPEATS * moving if self.is_series else sys.maxsize

    @staticmethod
    def shares_of_a_series(count: int) -> np.ndarray:
        """Return the times of so many circuits, ascending, as shares of the longest."""
        return np.linspace(1, EARLIEST, count)[::-1]

    def runs(self, time: float, num_steps: int) -> list[Run]:
        """Return the random circuits of one time."""
        sampled = self.random_circuits(
            np.full(self.circuits, time), num_steps, np.random.default_rng(self.seed)
        )
        return [each.run(num_steps, 1 / self.circuits) for each in sampled]

    def random_circuits(
        self, times: np.ndarray, num_samples: int, rng: np.random.Generator
    ) -> list[RandomCircuit]:
        """Return a circuit's samples for each time: so many, and up to as many as spares."""
        points = (rng.permutation(len(times)) + rng.random()) / len(times)
        owners = _picked(np.abs(self.start.amplitudes) ** 2, points)
        found: dict[int, RandomCircuit] = {}
        for owner in np.unique(owners).tolist():
            is_known = np.array_equal(bits := self.start.bits[owner], self.weights.form.bits)
            weights = self.weights if is_known else Weights(self.terms.about(bits))
            places = np.flatnonzero(owners == owner)
            drawn = _drawn(weights, times[places], num_samples, self.most_samples, rng)
            found |= zip(places.tolist(), drawn, strict=True)
        return [found[place] for place in range(len(times))]


def _drawn(
    weights: Weights, times: np.ndarray, num_samples: int, most: int, rng: np.random.Generator
) -> Iterator[RandomCircuit]:
    """Yield samples that form a Latin hypercube: even within each circuit, and over all of them."""
    form = weights.form
    if weights.is_at_rest or not times.any():
        nothing = form._replace(excitations=form.excitations.take(np.empty(0, int)))
        yield from (RandomCircuit(nothing, time, 1, np.empty(0)) for time in times.tolist())
        return
    windows = weights.windows(np.abs(times).max(), num_samples)
    probabilities = weights.probabilities(times, windows)
    order, shape = np.argsort(-probabilities, kind="stable"), (len(times), num_samples)

    def hypercube() -> np.ndarray:
        within = rng.permuted(np.indices(shape)[0], axis=0) + rng.random()
        points = (np.arange(num_samples) + within / len(times)) / num_samples
        return order[_picked(probabilities[order], rng.permuted(points, axis=1))]

    drawn = np.hstack([hypercube(), hypercube()])[:, : max(most, num_samples)]
    for time, rows in zip(times.tolist(), drawn, strict=True):
        durations = weights.durations(time, windows, rows) / probabilities[rows]
        yield RandomCircuit(
            form._replace(excitations=form.excitations.take(rows)), time, windows, durations
        )


def _picked(weights: np.ndarray, points: np.ndarray) -> np.ndarray:
    """Return the weight under each point of the unit interval, if they lie side by side on it."""
    ends = np.cumsum(weights)
    return np.searchsorted(ends, points * ends[-1])
