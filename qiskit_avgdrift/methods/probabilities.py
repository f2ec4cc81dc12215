"""How often each group is sampled."""

from collections.abc import Sequence
from typing import Any, TypeAlias

import numpy as np

from qiskit_avgdrift.operators.norms.operator_norms import block_norms
from qiskit_avgdrift.simulation.moments.block_moments import Moments
from qiskit_avgdrift.support.checks import one_of

Weights: TypeAlias = str | Sequence[float] | np.ndarray


def probabilities_for(
    moments: Moments, weights: str | np.ndarray, costs: np.ndarray | None = None
) -> np.ndarray:
    """Return the probabilities of the blocks; ``"hs"`` makes variance times mean cost least."""
    blocks = moments.blocks
    if not isinstance(weights, str):
        if len(weights) != len(blocks):
            raise ValueError(f"weights has {len(weights)} entries for {len(blocks)} groups")
        return normalized(weights)
    probabilities = normalized(moments.weights if weights == "hs" else block_norms(blocks))
    if weights == "op" or costs is None or len(blocks) < 2 or not np.ptp(costs):
        return probabilities
    # The optimum is p ~ |H_j| / sqrt(C_j + mu), with mu = |H|^2 * mean cost / V. The floor on mu
    # keeps a free group from taking all the samples.
    floor, squared_norm = 0.01 * (probabilities @ costs), moments.system.energy_variance or 0.0
    for _ in range(8):
        variance = max(moments.typical_variance(probabilities), 1e-300)
        mu = squared_norm * (probabilities @ costs) / variance
        probabilities = normalized(moments.weights / np.sqrt(costs + np.clip(mu, floor, 1e30)))
    return probabilities


def normalized(weights: np.ndarray) -> np.ndarray:
    """Return positive weights as probabilities."""
    weights = weights / weights.max(initial=0.0)
    return np.maximum(weights / weights.sum(), np.finfo(float).tiny)


def as_weights(weights: Any) -> str | np.ndarray:
    """Return ``"hs"``, ``"op"`` or an array of positive numbers, or raise ``ValueError``."""
    if isinstance(weights, str):
        return one_of("weights", weights, ("hs", "op"))
    array = np.array(weights)
    if array.ndim != 1 or array.dtype.kind not in "iuf":
        raise ValueError("weights must be 'hs', 'op' or one real number for each group")
    if not (np.isfinite(array) & (array > 0)).all():
        raise ValueError("weights must be positive and finite: every group needs a probability")
    return array.astype(float)
