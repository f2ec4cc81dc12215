"""What an estimator found for each PUB, in one form whichever estimator it was."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from qiskit.primitives.containers.estimator_pub import EstimatorPub

from qiskit_avgdrift.experiments.primitives.pubs import tags_of


class Outcome(NamedTuple):
    """A PUB's expectation values, their standard errors, and its circuit's metadata."""

    means: np.ndarray
    errors: np.ndarray
    tags: Mapping[str, Any]


def outcomes_of(results: Any, pubs: Sequence[EstimatorPub] | None = None) -> list[Outcome]:
    """Return the outcomes in a job, a result or a list of them.

    The PUBs that were sent, where they are known, supply what an estimator leaves out.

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
            metadata = {"target_precision": pubs[place].precision, **metadata}
        means = np.asarray(getattr(result.data, "evs", np.nan), float)
        outcomes.append(Outcome(means, _errors(result.data, metadata, means.shape), tags))
    return outcomes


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
    if hasattr(results, "data"):
        yield results, metadata
    elif isinstance(results, str) or not hasattr(results, "__iter__"):
        raise TypeError(f"expected an estimator's result, not {type(results).__name__}")
    else:
        for each in results:
            yield from _pub_results(each, metadata)
