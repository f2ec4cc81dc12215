"""What circuits are shaped for, and what one costs by that measure."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from qiskit_avgdrift.synthesis.costs import Cost
from qiskit_avgdrift.synthesis.program import Program

#: The version of the gate search for new steps. Stored steps of version 1 are rebuilt without
#: clusters, and without a second search for depth.
EDITION = 2


class Aim(NamedTuple):
    """What circuits are shaped for.

    Attributes:
        depth_share: How much of the cost is two-qubit depth and not the count, from 0 to 1.
        effort: Scales the number of tries.
        retraces: Whether passes are followed by their reverse, so need not restore the frame.
        reorders: Whether gates may move past others that they commute with. That saves
            layers of gates, and can add layers of rotations.
        edition: Which search to make. A search orders a formula's blocks, and a stored plan's error
            holds for that order alone. So one that orders them otherwise is a new edition.
    """

    depth_share: float = 0.0
    effort: float = 1.0
    retraces: bool = True
    reorders: bool = False
    edition: int = 1

    @classmethod
    def of(cls, cost: Cost, effort: float = 1.0, retraces: bool = True) -> Aim:
        """Return the aim of a cost, with a layer taken to hold two gates."""
        layers = cost.two_qubit_depth / 2
        share = layers / (cost.two_qubit + layers or 1)
        return cls(share, effort, retraces, not cost.rz_depth, EDITION)

    @classmethod
    def restored(cls, settings: Mapping[str, Any]) -> Aim:
        """Return a saved aim, or raise ``ValueError``."""
        aim = cls(**settings)
        if not (0 <= aim.depth_share <= 1 and 0 < aim.effort < np.inf and aim.edition in (1, 2)):
            raise ValueError("its settings are not valid")
        return aim

    def price(self, program: Program, num_qubits: int) -> float:
        """Return what a program costs. Each of count and depth always matters a little."""
        share = 0.2 + (0.79 if self.edition > 1 else 0.75) * self.depth_share
        resources = program.resources(num_qubits)
        return (1 - share) * resources.two_qubit + share * resources.two_qubit_depth
