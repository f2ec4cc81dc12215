"""The order in which groups are applied, and for how long."""

from __future__ import annotations

import dataclasses
import itertools
import math
from collections.abc import Callable, Mapping
from functools import cached_property
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from qiskit_avgdrift.operators.blocks import heaviest_first, ranks_within
from qiskit_avgdrift.support.checks import one_of, positive_integer

RANDOM_SAMPLINGS = ("iid", "systematic")
_EVERY_GROUP = 2**62

# Blanes and Moan's six-stage formula (J. Comput. Appl. Math. 142, 313, 2002) gives the outer and
# the inner of two blocks these times in turn. Each is the sum of two neighbouring passes' times.
_STAGES = (0.0792036964311957, 0.209515106613362, 0.353172906049774, -0.143851773179818,
           -0.0420650803577195)  # fmt: skip
_FIRST_FIVE = tuple(itertools.accumulate(_STAGES, lambda one_pass, stage: stage - one_pass))
_FIRST_HALF = (*_FIRST_FIVE, 0.5 - sum(_FIRST_FIVE))
#: For each order, each pass's share of a Trotter step. A pass applies every group of the formula
#: once, and every second pass runs in reverse.
PASSES = {1: (1.0,), 2: (0.5, 0.5), 4: (*_FIRST_HALF, *_FIRST_HALF[::-1])}
#: For each order, the share of a step's qDRIFT samples that comes after so many of its passes. At
#: fourth order this is Simpson's rule, which cancels the error of first order in the sampled
#: groups.
SAMPLE_PLACES = {1: {1: 1.0}, 2: {1: 1.0}, 4: {0: 1 / 6, 6: 2 / 3, 12: 1 / 6}}


@dataclasses.dataclass(frozen=True, kw_only=True)
class Hybrid:
    """A partially randomized formula: a product formula for the heaviest groups, qDRIFT for others.

    With this sampling, ``num_steps`` counts the repetitions of the formula, its Trotter steps. The
    qDRIFT samples of each stand in its middle (order 2) or at its end (order 1). At order 4, two
    thirds stand in the middle and the others at the two ends, so no sample runs backwards in time.

    Attributes:
        head: How many groups are in the deterministic part, which the formula applies; None for
            those of more than average probability.
        order: The order of the formula: 1, 2 or 4, which take 1, 2 and 12 passes through those
            groups in each step.
        draws: The qDRIFT samples in each step; None for as many as would pick the lightest
            deterministic group once.
        tail: How to sample the randomized part: ``"systematic"`` or ``"iid"``.

    Examples:
        >>> Hybrid(head=20, order=4)
        Hybrid(head=20, order=4, draws=None, tail='systematic')
    """

    head: int | None = None
    order: int = 2
    draws: int | None = None
    tail: str = "systematic"

    def __post_init__(self) -> None:
        for name in ("head", "order", "draws"):
            value = getattr(self, name)
            if value is not None:
                is_all_random = name == "head" and value == 0
                object.__setattr__(
                    self, name, 0 if is_all_random else positive_integer(name, value)
                )
        if self.order not in PASSES:
            raise ValueError(f"order must be 1, 2 or 4, not {self.order}")
        one_of("tail", self.tail, RANDOM_SAMPLINGS)


_NAMED = {
    "hybrid": Hybrid(),
    "trotter1": Hybrid(head=_EVERY_GROUP, order=1),
    "trotter2": Hybrid(head=_EVERY_GROUP, order=2),
    "trotter4": Hybrid(head=_EVERY_GROUP, order=4),
}
SAMPLINGS = (*RANDOM_SAMPLINGS, *_NAMED)
SamplingLike: TypeAlias = str | Hybrid | Mapping[str, Any]


def as_sampling(sampling: SamplingLike) -> str | Hybrid:
    """Return ``"iid"``, ``"systematic"`` or a :class:`Hybrid`, whose fields a mapping may give."""
    if isinstance(sampling, Hybrid):
        return sampling
    if isinstance(sampling, Mapping):
        for key in sampling:
            one_of(
                "each key of sampling", key, [field.name for field in dataclasses.fields(Hybrid)]
            )
        return Hybrid(**sampling)
    name = one_of("sampling", sampling, SAMPLINGS)
    return _NAMED.get(name, name)


def sampling_settings(sampling: str | Hybrid) -> str | dict[str, Any]:
    """Undo :func:`as_sampling`, into plain data."""
    if isinstance(sampling, str):
        return sampling
    names = [name for name, named in _NAMED.items() if named == sampling]
    return names[0] if names else dataclasses.asdict(sampling)


def is_formula(sampling: str | Hybrid) -> bool:
    """Say whether a sampling applies blocks in a fixed order, all of them or the heaviest."""
    return isinstance(sampling, Hybrid) and sampling.head != 0


class _Steps(NamedTuple):
    groups: np.ndarray
    fractions: np.ndarray


class Schedule(_Steps):
    """Steps in order of time: group ``groups[k]`` evolves for ``fractions[k]`` of the time.

    It is a named tuple of those two arrays. A fraction is negative where a formula of fourth order
    steps back.

    Attributes:
        head: The deterministic part: the groups that a product formula passes through among these
            steps, in its order. It lets the passes share their gates, and never changes what the
            schedule does.
    """

    head: np.ndarray = np.empty(0, np.int64)

    def with_head(self, head: np.ndarray) -> Schedule:
        """Return the same steps, with some groups marked as their deterministic part."""
        marked = Schedule(*self)
        marked.head = head
        return marked

    def merged(self) -> Schedule:
        """Return the same evolution with equal consecutive steps made one."""
        starts = np.flatnonzero(np.diff(self.groups, prepend=-1))
        merged = Schedule(self.groups[starts], np.add.reduceat(self.fractions, starts))
        return merged.with_head(self.head)


class Split(NamedTuple):
    """A sampling resolved for given probabilities, as a partially randomized formula.

    Plain qDRIFT has no deterministic part, and one sample in each repetition.

    Attributes:
        head: The deterministic part: the groups that the product formula applies, in its order.
        order: The order of that formula.
        tail: The randomized part: the groups that are sampled.
        draws: The number of qDRIFT samples in each repetition.
        is_iid: Whether those are independent, and not systematic.
    """

    head: np.ndarray
    order: int
    tail: np.ndarray
    draws: int
    is_iid: bool

    @property
    def passes(self) -> int:
        """How many times one repetition runs through the deterministic part."""
        return len(PASSES[self.order])

    @property
    def is_random(self) -> bool:
        """Whether more than one group is sampled, so that circuits differ."""
        return len(self.tail) > 1

    @property
    def length(self) -> int:
        """The number of steps in one repetition."""
        return self.passes * len(self.head) + self.draws


class Evolution(NamedTuple):
    """A sampling for one time and one number of steps, as the analytic model takes it."""

    time: float
    split: Split
    steps: int


class Scheduler:
    """Samples schedules in which each group evolves, on average, for the whole time."""

    def __init__(
        self, probabilities: np.ndarray, arrange: Callable[[np.ndarray], np.ndarray] = np.asarray
    ) -> None:
        self.probabilities, self._arrange = probabilities, arrange
        self._tails: dict[int, tuple[np.ndarray, np.ndarray]] = {}

    @cached_property
    def _by_weight(self) -> np.ndarray:
        return heaviest_first(self.probabilities)

    def split(self, sampling: SamplingLike) -> Split:
        """Say which groups a sampling applies in turn, and which it samples."""
        sampling, count = as_sampling(sampling), len(self.probabilities)
        if isinstance(sampling, str):
            sampling = Hybrid(head=0, draws=1, tail=sampling)
        size = sampling.head
        if size is None:
            size = int(np.count_nonzero(self.probabilities * count > 1 - 1e-9))
        fixed, drawn = self._by_weight[:size], self._by_weight[size:]
        samples = sampling.draws or 1
        if sampling.draws is None and len(fixed):
            samples = math.ceil(self.probabilities[drawn].sum() / self.probabilities[fixed[-1]])
        fixed, samples = self._arrange(fixed), samples if len(drawn) else 0
        return Split(fixed, sampling.order, drawn, samples, sampling.tail == "iid")

    def tail_probabilities(self, split: Split) -> tuple[np.ndarray, np.ndarray]:
        """Return the probabilities within a split's randomized part, and their running sum."""
        if len(split.tail) not in self._tails:
            weights = self.probabilities[split.tail]
            running = np.cumsum(weights)
            self._tails = {len(weights): (weights / running[-1], running / running[-1])}
        return self._tails[len(split.tail)]

    def draw(self, num_steps: int, split: Split, rng: np.random.Generator) -> Schedule:
        """Return one schedule of ``num_steps`` repetitions."""
        if len(self.probabilities) < 2:
            return Schedule(np.arange(len(self.probabilities)), np.ones(len(self.probabilities)))
        drawn = Schedule(split.tail, np.empty(0))
        if split.draws:
            probabilities, running = self.tail_probabilities(split)
            count = num_steps * split.draws
            if split.is_iid:
                picks = np.searchsorted(running, rng.random(count), side="right")
                fractions = 1 / (count * probabilities[picks])
            else:
                picks, fractions = _systematic(probabilities, count, rng)
            drawn = Schedule(split.tail[picks], fractions)
        if not len(split.head):
            return drawn
        return _interleaved(num_steps, split, drawn, rng).with_head(split.head)


def _interleaved(
    num_steps: int, split: Split, drawn: Schedule, rng: np.random.Generator
) -> Schedule:
    """Return the passes of all repetitions, with the qDRIFT samples in their places among them."""
    size, places = len(split.head), SAMPLE_PLACES[split.order]
    passes = [split.head[:: -1 if k % 2 else 1] for k in range(split.passes)]
    groups = np.tile(np.concatenate(passes), num_steps)
    fractions = np.tile(np.repeat(PASSES[split.order], size) / num_steps, num_steps)
    if not split.draws:
        return Schedule(groups, fractions)
    # With a random offset, each place gets its exact share on average, however few the samples.
    offsets = rng.random((num_steps, 1)) if len(places) > 1 else 0.5
    ends = np.cumsum(list(places.values()))[:-1]
    chosen = np.searchsorted(ends, (np.arange(split.draws) + offsets) / split.draws)
    after = np.array(list(places))[chosen] + split.passes * np.arange(num_steps)[:, None]
    at = size * after.ravel()
    return Schedule(np.insert(groups, at, drawn.groups), np.insert(fractions, at, drawn.fractions))


def _systematic(
    probabilities: np.ndarray, count: int, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """Sample each group floor or ceil of its expected number of times, evenly spread."""
    # Shuffled, so that which light groups are sampled together does not follow their order.
    order = rng.permutation(len(probabilities))
    running = np.cumsum(probabilities[order])
    ends = np.minimum(running * (count / running[-1]) + rng.random(), count).astype(np.int64)
    counts = np.diff(ends, prepend=0)
    order, counts = order[counts > 0], counts[counts > 0]
    ranks = ranks_within(counts)
    times = (ranks + np.repeat(rng.random(len(counts)), counts)) / np.repeat(counts, counts)
    # A group that is sure to be sampled runs for exactly the whole time, not just on average.
    expected = count * probabilities[order]
    fractions = 1 / np.where(expected >= 1, counts, expected)
    steps = np.repeat(np.arange(len(counts)), counts)[np.argsort(times)]
    return order[steps], fractions[steps]
