"""What the model needs to know of how blocks fail to commute, for each way of writing them."""

from __future__ import annotations

from functools import cached_property
from typing import Protocol

import numpy as np

from qiskit_avgdrift.errors.analytic.orbital_commutators import (
    DensitySample,
    OrbitalCommutatorNorm,
)
from qiskit_avgdrift.operators.blocks import Blocks
from qiskit_avgdrift.operators.norms.commutators import CommutatorNorm
from qiskit_avgdrift.operators.norms.term_sample import TermSample
from qiskit_avgdrift.simulation.moments.block_moments import Moments
from qiskit_avgdrift.synthesis.steps import DiagonalFactors, Steps


class Commutators(Protocol):
    """The commutators of some blocks."""

    @property
    def terms(self) -> TermSample | None:
        """A sample of their Pauli terms, if those can be compared."""

    @property
    def squared_frequency(self) -> float:
        """The mean squared frequency with which a commutator moves under H."""

    @property
    def regions(self) -> float:
        """Into how many parts, that hardly act on each other, the system falls."""

    def squared_error(self, order: int, positions: np.ndarray, time: float) -> float:
        """Return the squared size of a formula's leading error, as ``CommutatorNorm`` does."""


def commutators_of(steps: Steps, moments: Moments) -> Commutators:
    """Return the commutators that suit the blocks. Nothing is worked out before it is needed."""
    factors = steps.factors
    return (
        PauliCommutators(steps.blocks) if factors is None else OrbitalCommutators(factors, moments)
    )


class PauliCommutators:
    """The :class:`Commutators` of blocks whose terms are all written in one set of orbitals."""

    def __init__(self, blocks: Blocks) -> None:
        self._blocks, self._norms = blocks, dict[int, CommutatorNorm]()

    @cached_property
    def terms(self) -> TermSample:
        """The sample of terms."""
        return TermSample(self._blocks)

    @cached_property
    def squared_frequency(self) -> float:
        """The mean over the terms."""
        return _mean_rate(self.terms.squares, self.terms.rates)

    @property
    def regions(self) -> float:
        """The weight of all terms, over that of the terms that one fails to commute with."""
        total, neighbours = float(self.terms.squares.sum()), self.squared_frequency / 4
        return float(np.clip(total / (neighbours or total), 1, self._blocks.terms.num_qubits))

    def squared_error(self, order: int, positions: np.ndarray, time: float) -> float:
        """Return the error's squared Hilbert-Schmidt norm."""
        if order not in self._norms:
            self._norms[order] = CommutatorNorm(self.terms, order)
        return self._norms[order].squared(positions)


class OrbitalCommutators:
    """The :class:`Commutators` of blocks that are each diagonal in their own orbitals."""

    terms = None
    #: A molecule has no regions. This allows for an error's mean being twice its spread.
    regions = 4.0

    def __init__(self, factors: DiagonalFactors, moments: Moments) -> None:
        self._factors, self._moments = factors, moments

    @cached_property
    def _sample(self) -> DensitySample:
        return DensitySample(self._factors, self._moments.system)

    @cached_property
    def squared_frequency(self) -> float:
        """The mean over the blocks."""
        return _mean_rate(self._moments.weights**2, self._sample.rates)

    def squared_error(self, order: int, positions: np.ndarray, time: float) -> float:
        """Return the error's variance in the inputs."""
        return OrbitalCommutatorNorm(self._sample, order).squared(positions, time)


def _mean_rate(squares: np.ndarray, rates: np.ndarray) -> float:
    """Average squared frequencies, each weighted by the squared commutator that it stands for."""
    weights = squares * rates
    return float(weights @ rates / weights.sum()) if weights.any() else 0.0
