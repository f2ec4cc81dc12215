"""What a sampler or an estimator found for each PUB, in one form whichever it was."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from qiskit.primitives import BitArray

from qiskit_avgdrift.experiments.primitives.pubs import REPEATS, TAG, Pub, tags_of


class Outcome(NamedTuple):
    """One PUB's result.

    Attributes:
        data: A sampler's bits, or an estimator's expectation values.
        errors: The standard errors of those values; zero for a sampler.
        tags: The metadata of the PUB's circuit.
    """

    data: BitArray | np.ndarray
    errors: np.ndarray
    tags: Mapping[str, Any]

    @property
    def bits(self) -> BitArray:
        """A sampler's bits. Registers are joined, the first rightmost."""
        if not isinstance(self.data, BitArray):
            raise ValueError("the results are not a sampler's for these PUBs")
        return self.data

    @property
    def means(self) -> np.ndarray:
        """An estimator's expectation values."""
        if isinstance(self.data, BitArray):
            raise ValueError("the results are not an estimator's for these PUBs, in their order")
        return self.data

    @property
    def repeats(self) -> int:
        """How many PUBs share the shots of its circuit."""
        return int(self.tags.get(REPEATS, 1))


def outcomes_of(results: Any, pubs: Sequence[Pub] | None = None) -> list[Outcome]:
    """Return the outcomes in a job, a result or a list of them.

    The PUBs that were sent, where they are known, supply what a primitive leaves out.

    Raises:
        TypeError: If something is no result.
        ValueError: If there is not one result for each PUB.
    """
    found = list(_pub_results(results, {}))
    if pubs is not None and len(pubs) != len(found):
        raise ValueError(f"there are {len(pubs)} PUBs, and {len(found)} results")
    outcomes = []
    for place, (result, metadata) in enumerate(found):
        tags = tags_of(result)
        if pubs is not None:
            tags = {**pubs[place].circuit.metadata, **tags}
            metadata = {"target_precision": getattr(pubs[place], "precision", None), **metadata}
        if hasattr(result, "join_data"):
            outcomes.append(Outcome(result.join_data(), np.zeros(()), tags))
        elif hasattr(result.data, "evs"):
            means = np.asarray(result.data.evs, float)
            outcomes.append(Outcome(means, _errors(result.data, metadata, means.shape), tags))
        else:
            raise _no_result(result)
    return outcomes


def by_circuit(outcomes: Iterable[Outcome]) -> list[list[Outcome]]:
    """Return the outcomes of each circuit: one, or those of the PUBs that share its shots."""
    groups, latest = list[list[Outcome]](), dict[Any, list[Outcome]]()
    for outcome in outcomes:
        own = latest.get(key := (outcome.tags.get(TAG), outcome.repeats), [])
        if not 0 < len(own) < outcome.repeats:
            groups.append(own := [])
            latest[key] = own
        own.append(outcome)
    return groups


def joined(repeats: Sequence[Outcome]) -> Outcome:
    """Return the outcome of all the shots of one circuit, whose PUBs had equal shares."""
    first = repeats[0]
    if len(repeats) == 1:
        return first
    if isinstance(first.data, BitArray):
        return first._replace(data=BitArray.concatenate_shots([each.bits for each in repeats]))
    errors = np.linalg.norm([each.errors for each in repeats], axis=0) / len(repeats)
    return Outcome(np.mean([each.means for each in repeats], axis=0), errors, first.tags)


def require_scatter(count: int, name: str = "the number of results") -> int:
    """Return a number of random circuits; raise ``ValueError`` if they give no error bar."""
    if count < 2:
        raise ValueError(f"{name} must be at least 2: an error bar needs at least two circuits")
    return count


def _errors(data: Any, metadata: Mapping[str, Any], shape: tuple[int, ...]) -> np.ndarray:
    # IBM's `stds` is the scatter of its twirls, of which few shots have only one or two.
    stated = np.maximum(getattr(data, "stds", 0.0), getattr(data, "ensemble_standard_error", 0.0))
    # Zero is stated for shots that all agree, where one that differed would move the mean by
    # 2 / shots, and by `StatevectorEstimator` for any noise that it adds.
    shots = metadata.get("shots")
    unstated = min(2 / shots, shots**-0.5) if shots else metadata.get("target_precision")
    return np.broadcast_to(np.where(stated == 0, unstated or 0.0, stated), shape)


def _pub_results(results: Any, outer: Mapping[str, Any]) -> Iterator[tuple[Any, dict[str, Any]]]:
    """Yield each PUB's result with its metadata, and that of its job."""
    if hasattr(results, "result"):
        results = results.result()
    own = getattr(results, "metadata", None)
    metadata = {**outer, **own} if isinstance(own, Mapping) else dict(outer)
    if hasattr(results, "data") and not isinstance(results, np.ndarray):
        yield results, metadata
    elif isinstance(results, str) or not hasattr(results, "__iter__"):
        raise _no_result(results)
    else:
        for each in results:
            yield from _pub_results(each, metadata)


def _no_result(given: Any) -> TypeError:
    return TypeError(f"expected a sampler's or an estimator's result, not {type(given).__name__}")
