"""The moments of blocks in the inputs, and the variance of qDRIFT that follows from them."""

from __future__ import annotations

import math
from functools import cached_property
from typing import NamedTuple

import numpy as np

from qiskit_avgdrift.operators.blocks import Blocks
from qiskit_avgdrift.operators.norms.variance import variance
from qiskit_avgdrift.simulation.moments.evaluation import moments_in
from qiskit_avgdrift.simulation.moments.motion import Drift
from qiskit_avgdrift.simulation.moments.pairs import BlockMoments
from qiskit_avgdrift.simulation.system import System

# The share of a block's squared Hilbert-Schmidt norm that stays in its weight, whatever the state.
_KEPT_OF_NORM = 1e-3
_REMEMBERED_TIMES = 64


class Spread(NamedTuple):
    """Each block's moments, averaged over the evolution.

    Attributes:
        fluctuations: Its variance in the moving state, which sets the infidelity.
        squares: Its second moment about its fixed centre, which sets the signal's error.
    """

    fluctuations: np.ndarray
    squares: np.ndarray


class Moments:
    """The moments of blocks that are centred on their means in the inputs.

    Attributes:
        blocks: The blocks.
        inputs: The inputs.
    """

    def __init__(self, blocks: Blocks, system: System) -> None:
        self.blocks, self.inputs, self.system = blocks, system.inputs, system
        self._spreads: dict[float, Spread] = {}

    @cached_property
    def start(self) -> BlockMoments:
        """The mean and the variance of each block at time zero."""
        return moments_in(self.blocks, self.inputs)

    def spread(self, time: float) -> Spread:
        """Return the moments averaged up to a time. They are exact unless the state moves."""
        if self.system.energy_spread is not None or not time or len(self.blocks) < 2:
            return Spread(self.start.variances, self.start.variances)
        if time not in self._spreads:
            if len(self._spreads) >= _REMEMBERED_TIMES:
                self._spreads = {}
            variances, shifts = self._drift(time)
            self._spreads[time] = Spread(variances, variances + shifts)
        return self._spreads[time]

    def _drift(self, time: float) -> Drift:
        trajectory = None if math.isinf(time) else self.system.trajectory
        if drift := trajectory and trajectory.drift(self.blocks, self.start, time):
            return drift
        progress, settled = self.system.relaxation.progress(time), self._settled
        variances = self.start.variances + progress * (settled.variances - self.start.variances)
        return Drift(variances, progress**2 * settled.shifts)

    @cached_property
    def _settled(self) -> Drift:
        trajectory = self.system.trajectory
        followed = trajectory and trajectory.drift(self.blocks, self.start, math.inf)
        return followed or self.system.relaxation.drift(self.blocks, self.start)

    @cached_property
    def weights(self) -> np.ndarray:
        """What probabilities should follow, at any time: for Haar inputs, the norms."""
        if self.inputs.is_haar:
            return self.blocks.hs_norms
        norms, late = self.blocks.hs_norms, self.spread(math.inf)
        typical = np.sqrt((self.start.variances + late.fluctuations + late.squares) / 3)
        return np.hypot(typical, math.sqrt(_KEPT_OF_NORM) * norms)

    def variance(self, probabilities: np.ndarray, squares: np.ndarray | None = None) -> float:
        r"""Return :math:`V = \sum_j \langle H_j^2 \rangle / p_j - \langle H^2 \rangle`.

        It is that of time zero, unless other second moments of the blocks are given.
        """
        if len(probabilities) < 2:
            return 0.0
        if self.inputs.is_haar and not self.blocks.is_rewritten:
            return variance(self.blocks, probabilities)
        total = (self.start.variances if squares is None else squares) @ (1 / probabilities)
        return max(0.0, float(total) - (self.system.energy_variance or 0.0))

    def typical_variance(self, probabilities: np.ndarray) -> float:
        """Return V for the moments of :attr:`weights`, by which decompositions are compared."""
        return self.variance(probabilities, None if self.inputs.is_haar else self.weights**2)
