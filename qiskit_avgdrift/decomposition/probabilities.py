"""How often each group is drawn."""

from collections.abc import Sequence
from typing import TypeAlias

import numpy as np

from qiskit_avgdrift.grouping.blocks import Blocks
from qiskit_avgdrift.prediction.operator_norms import block_norms
from qiskit_avgdrift.prediction.variance import variance

Weights: TypeAlias = str | Sequence[float] | np.ndarray


def probabilities_for(
    blocks: Blocks, weights: str | np.ndarray, costs: np.ndarray | None = None
) -> np.ndarray:
    """Return the probabilities of the blocks; ``"hs"`` makes variance times mean cost least."""
    if not isinstance(weights, str):
        if len(weights) != len(blocks):
            raise ValueError(f"weights has {len(weights)} entries for {len(blocks)} groups")
        return _normalized(weights)
    probabilities = _normalized(blocks.hs_norms if weights == "hs" else block_norms(blocks))
    if weights == "op" or costs is None or len(blocks) < 2 or not np.ptp(costs):
        return probabilities
    # The optimum is p ~ |H_j| / sqrt(C_j + mu), with mu = |H|^2 * mean cost / V. The floor on mu
    # keeps a free group from taking all the draws.
    floor, squared_norm = 0.01 * (probabilities @ costs), blocks.terms.coeffs @ blocks.terms.coeffs
    for _ in range(8):
        shift = (
            squared_norm * (probabilities @ costs) / max(variance(blocks, probabilities), 1e-300)
        )
        probabilities = _normalized(blocks.hs_norms / np.sqrt(costs + np.clip(shift, floor, 1e30)))
    return probabilities


def _normalized(weights: np.ndarray) -> np.ndarray:
    weights = weights / weights.max(initial=0.0)
    return np.maximum(weights / weights.sum(), np.finfo(float).tiny)
