"""From Rz gates to Clifford+T gates. ``docs/theory/clifford_t.md`` proves what the error is."""

from qiskit_avgdrift.synthesis.rotations.approximation import (
    approximate_rotations,
    t_count_and_depth,
)
from qiskit_avgdrift.synthesis.rotations.prices import estimate_t_count

__all__ = ["approximate_rotations", "estimate_t_count", "t_count_and_depth"]
