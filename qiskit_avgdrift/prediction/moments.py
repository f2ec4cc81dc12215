"""The moments of blocks in the inputs, and the errors of independent draws that follow from them.

The manual's page on the user's own state proves the bounds.
"""

from __future__ import annotations

import functools
import math
from collections.abc import Callable
from functools import cached_property
from typing import NamedTuple

import numpy as np

from qiskit_avgdrift.fermions.conservation import leak_rate
from qiskit_avgdrift.grouping.blocks import Blocks
from qiskit_avgdrift.pauli import PauliSum
from qiskit_avgdrift.prediction.errors import Prediction
from qiskit_avgdrift.prediction.variance import variance
from qiskit_avgdrift.states.evaluation import moments_in, whole_variance
from qiskit_avgdrift.states.inputs import Inputs
from qiskit_avgdrift.states.motion import Drift, Relaxation, Trajectory
from qiskit_avgdrift.states.pairs import BlockMoments

# The share of a block's squared Hilbert-Schmidt norm that stays in its weight, whatever the state.
_KEPT_OF_NORM = 1e-3
# A state whose energy spreads by less than this fraction of the l1 norm counts as an eigenstate.
_EIGENSTATE = 1e-7
_REMEMBERED_TIMES = 64


class Spread(NamedTuple):
    """Each block's moments, averaged over the evolution.

    Attributes:
        fluctuations: Its variance in the moving state, which sets the infidelity.
        squares: Its second moment about its fixed centre, which sets the signal's error.
    """

    fluctuations: np.ndarray
    squares: np.ndarray


class Evolving:
    """What all decompositions of one Hamiltonian share, for given inputs."""

    def __init__(self, hamiltonian: PauliSum, inputs: Inputs) -> None:
        self.hamiltonian, self.inputs = hamiltonian, inputs

    @cached_property
    def energy_variance(self) -> float | None:
        """The variance of the Hamiltonian, unless it is too costly to find."""
        return whole_variance(self.hamiltonian, self.inputs)

    @cached_property
    def leak(self) -> float:
        """How fast the inputs can leave their sector, if small terms break its symmetry."""
        sector = self.inputs.sector
        return 0.0 if sector is None else leak_rate(self.hamiltonian, sector)

    @cached_property
    def energy_spread(self) -> float | None:
        """How fast the inputs move, if they stand still: random ones, or an eigenstate."""
        if self.inputs.is_random:
            return self.leak
        spread = math.inf if self.energy_variance is None else math.sqrt(self.energy_variance)
        return spread if spread <= _EIGENSTATE * self.hamiltonian.l1_norm else None

    @cached_property
    def trajectory(self) -> Trajectory | None:
        """The state's evolution, where it can be followed."""
        state = self.inputs.state
        return None if state is None else Trajectory.of(self.hamiltonian, state)

    @cached_property
    def relaxation(self) -> Relaxation:
        """The model of the state's evolution."""
        assert self.inputs.state is not None
        return Relaxation(self.hamiltonian, self.inputs.state)


class Moments:
    """The moments of blocks that are centred on their means in the inputs.

    Attributes:
        blocks: The blocks.
        inputs: The inputs.
    """

    def __init__(self, blocks: Blocks, evolving: Evolving) -> None:
        self.blocks, self.inputs, self.evolving = blocks, evolving.inputs, evolving
        self._spreads: dict[float, Spread] = {}

    @cached_property
    def start(self) -> BlockMoments:
        """The mean and the variance of each block at time zero."""
        return moments_in(self.blocks, self.inputs)

    def spread(self, time: float) -> Spread:
        """Return the moments averaged up to a time. They are exact unless the state moves."""
        if self.evolving.energy_spread is not None or not time or len(self.blocks) < 2:
            return Spread(self.start.variances, self.start.variances)
        if time not in self._spreads:
            if len(self._spreads) >= _REMEMBERED_TIMES:
                self._spreads = {}
            variances, shifts = self._drift(time)
            self._spreads[time] = Spread(variances, variances + shifts)
        return self._spreads[time]

    def _drift(self, time: float) -> Drift:
        trajectory = self.evolving.trajectory
        if drift := trajectory and trajectory.drift(self.blocks, self.start, time):
            return drift
        progress, settled = self.evolving.relaxation.progress(time), self._settled
        variances = self.start.variances + progress * (settled.variances - self.start.variances)
        return Drift(variances, progress**2 * settled.shifts)

    @cached_property
    def _settled(self) -> Drift:
        return self.evolving.relaxation.drift(self.blocks, self.start)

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
        return max(0.0, float(total) - (self.evolving.energy_variance or 0.0))

    def typical_variance(self, probabilities: np.ndarray) -> float:
        """Return V for the moments of :attr:`weights`, by which decompositions are compared."""
        return self.variance(probabilities, None if self.inputs.is_haar else self.weights**2)

    def independent(self, time: float, probabilities: np.ndarray) -> Callable[[int], Prediction]:
        """Return the errors by the number of independent draws: bounds, if inputs do not move."""
        for_state, for_signal = (self.variance(probabilities, each) for each in self.spread(time))
        speed, excess = self.evolving.energy_spread, 0.0
        if speed is not None and not self.inputs.is_haar:
            excess = self._largest_variance(probabilities)
            root = math.sqrt(for_signal) + abs(time) * speed * math.sqrt(excess)
            # A product overflows to infinity, where a power would raise.
            for_state = for_signal = root * root
        return functools.partial(
            _independent_errors, time * time, for_state, for_signal, excess, speed is not None
        )

    def _largest_variance(self, probabilities: np.ndarray) -> float:
        """Return a bound on V in every state, from the l1 norms of the centred blocks."""
        norms = self.blocks.sum_by_block(np.abs(self.blocks.coeffs)) + np.abs(self.start.means)
        return float(norms @ (norms / probabilities))


def _independent_errors(
    squared_time: float,
    for_state: float,
    for_signal: float,
    largest: float,
    is_bound: bool,
    draws: int,
) -> Prediction:
    # Steps can carry a state out of its sector, where V may be larger; that is of second order.
    beyond = 1 + squared_time * largest / (4 * draws) if largest else 1.0
    infidelity = squared_time * for_state / draws * beyond
    return Prediction(infidelity, squared_time * for_signal / (2 * draws) * beyond, is_bound)
