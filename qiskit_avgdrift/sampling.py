"""The order in which groups are applied, and for how long."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Callable, Mapping
from functools import cached_property
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from qiskit_avgdrift.grouping.blocks import heaviest_first, ranks_within
from qiskit_avgdrift.support.checks import one_of, positive_integer

RANDOM_SAMPLINGS = ("iid", "systematic")
_EVERY_GROUP = 2**62


@dataclasses.dataclass(frozen=True, kw_only=True)
class Hybrid:
    """Partial randomization: a product formula for the heaviest groups, draws for the others.

    With this sampling, ``num_steps`` counts the repetitions of the formula. The draws of each
    repetition stand in its middle (order 2) or at its end (order 1).

    Attributes:
        head: How many groups the formula applies; None for those of more than average probability.
        order: The order of the formula, 1 or 2.
        draws: The draws in each repetition; None for as many as would draw the lightest group of
            the head once.
        tail: How to draw: ``"systematic"`` or ``"iid"``.
    """

    head: int | None = None
    order: int = 2
    draws: int | None = None
    tail: str = "systematic"

    def __post_init__(self) -> None:
        for name in ("head", "order", "draws"):
            value = getattr(self, name)
            if value is not None:
                is_empty_head = name == "head" and value == 0
                object.__setattr__(
                    self, name, 0 if is_empty_head else positive_integer(name, value)
                )
        if self.order not in (1, 2):
            raise ValueError(f"order must be 1 or 2, not {self.order}")
        one_of("tail", self.tail, RANDOM_SAMPLINGS)


_NAMED = {
    "hybrid": Hybrid(),
    "trotter1": Hybrid(head=_EVERY_GROUP, order=1),
    "trotter2": Hybrid(head=_EVERY_GROUP, order=2),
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


class Schedule(NamedTuple):
    """Steps in order of time: group ``groups[k]`` evolves for ``fractions[k]`` of the time."""

    groups: np.ndarray
    fractions: np.ndarray

    def merged(self) -> Schedule:
        """Return the same evolution with equal consecutive steps made one."""
        starts = np.flatnonzero(np.diff(self.groups, prepend=-1))
        return Schedule(self.groups[starts], np.add.reduceat(self.fractions, starts))


class Split(NamedTuple):
    """A sampling resolved for given probabilities. Plain sampling has no head and one draw."""

    head: np.ndarray
    order: int
    tail: np.ndarray
    draws: int
    is_iid: bool

    @property
    def length(self) -> int:
        """The number of steps in one repetition."""
        return self.order * len(self.head) + self.draws


class Scheduler:
    """Draws schedules in which each group evolves, on average, for the whole time."""

    def __init__(
        self, probabilities: np.ndarray, arrange: Callable[[np.ndarray], np.ndarray] = np.asarray
    ) -> None:
        self.probabilities, self._arrange = probabilities, arrange
        self._tails: dict[int, tuple[np.ndarray, np.ndarray]] = {}

    @cached_property
    def _by_weight(self) -> np.ndarray:
        return heaviest_first(self.probabilities)

    def split(self, sampling: SamplingLike) -> Split:
        """Say which groups a sampling applies in turn, and which it draws."""
        sampling, count = as_sampling(sampling), len(self.probabilities)
        if isinstance(sampling, str):
            sampling = Hybrid(head=0, draws=1, tail=sampling)
        size = sampling.head
        if size is None:
            size = int(np.count_nonzero(self.probabilities * count > 1 - 1e-9))
        head, tail = self._by_weight[:size], self._by_weight[size:]
        draws = sampling.draws or 1
        if sampling.draws is None and len(head):
            draws = math.ceil(self.probabilities[tail].sum() / self.probabilities[head[-1]])
        head, draws = self._arrange(head), draws if len(tail) else 0
        return Split(head, sampling.order, tail, draws, sampling.tail == "iid")

    def tail_probabilities(self, split: Split) -> tuple[np.ndarray, np.ndarray]:
        """Return the probabilities within a split's tail, and their running sum."""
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
        head = np.broadcast_to(split.head, (num_steps, len(split.head)))
        fixed = Schedule(head, np.full(head.shape, 1 / (num_steps * split.order)))
        columns = [
            np.hstack([outer, inner.reshape(num_steps, -1), outer[:, ::-1]][: split.order + 1])
            for outer, inner in zip(fixed, drawn, strict=True)
        ]
        return Schedule(columns[0].ravel(), columns[1].ravel())


def _systematic(
    probabilities: np.ndarray, count: int, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """Draw each group floor or ceil of its expected number of times, evenly spread."""
    # Shuffled, so that which light groups are drawn together does not follow their order.
    order = rng.permutation(len(probabilities))
    running = np.cumsum(probabilities[order])
    ends = np.minimum(running * (count / running[-1]) + rng.random(), count).astype(np.int64)
    counts = np.diff(ends, prepend=0)
    order, counts = order[counts > 0], counts[counts > 0]
    ranks = ranks_within(counts)
    times = (ranks + np.repeat(rng.random(len(counts)), counts)) / np.repeat(counts, counts)
    # A group that is sure to be drawn runs for exactly the whole time, not just on average.
    expected = count * probabilities[order]
    fractions = 1 / np.where(expected >= 1, counts, expected)
    steps = np.repeat(np.arange(len(counts)), counts)[np.argsort(times)]
    return order[steps], fractions[steps]
