"""The error of a fit's emitted gates, on inputs and sizes that the fit never saw."""

from __future__ import annotations

import cmath
from typing import NamedTuple, Protocol

import numpy as np

from qiskit_avgdrift.circuits.steps import Steps
from qiskit_avgdrift.fitting.ansatz import Layers
from qiskit_avgdrift.fitting.emission import emitted
from qiskit_avgdrift.fitting.fitter import LARGE_PATCH, MOST_QUBITS, CannotFit, Fitter
from qiskit_avgdrift.prediction.reference import Reference

# Random inputs of 4,096 amplitudes in all show a squared distance to about 2%; more, to less.
_NOISE_MARGIN = 2.5
# What a squared distance is multiplied by when it is carried over from patches.
_CARRIED_MARGIN = 1.15
# The most work of an exact evolution, in units of about a nanosecond.
_EXACT_BUDGET = 3e10
_MOST_PATCHES = 4


class Finding(NamedTuple):
    """A squared distance from the exact state once a phase is taken off, and that phase."""

    squared: float
    phase: float


class Confirmation(Protocol):
    """What finds the error of fitted layers, and the standing of its figures."""

    basis: str

    def __call__(self, layers: Layers) -> Finding:
        """Return the error of some layers on the whole lattice."""


def _simulated(steps: Steps, reference: Reference, time: float) -> Finding:
    """Run the emitted circuit on the judge's inputs, with another kernel than that of the fit."""
    gates, size = emitted(steps, time), 2**reference.inputs.num_qubits
    pairs = (reference.pair(time, index) for index in range(reference.num_inputs))
    ends = [(gates.evolve(start.vector(size)), ideal.vector(size)) for start, ideal in pairs]
    overlap = complex(np.mean([np.vdot(ideal, end) for end, ideal in ends]))
    # By difference, so that it can be tiny.
    turn = cmath.exp(1j * cmath.phase(overlap))
    squared = np.mean([np.linalg.norm(end - turn * ideal) ** 2 for end, ideal in ends])
    if reference.inputs.is_random:
        squared *= 1 + _NOISE_MARGIN / (reference.num_inputs * len(reference.support)) ** 0.5
    return Finding(float(squared), cmath.phase(overlap))


class OnTheWhole:
    """The :class:`Confirmation` of a lattice that can be simulated."""

    basis = "simulated estimate"

    def __init__(self, fitter: Fitter, reference: Reference, time: float) -> None:
        if reference.work(time) > _EXACT_BUDGET:
            raise CannotFit("the time is too long to confirm a fit")
        self._fitter, self._reference, self._time = fitter, reference, time

    def __call__(self, layers: Layers) -> Finding:
        """Return the error of the very circuit."""
        return _simulated(self._fitter.steps(layers, self._time), self._reference, self._time)


class OnLargerPatches:
    """The :class:`Confirmation` of a wide, thin lattice for all inputs.

    Errors in distant places add up, so the error grows in a line from the worst patches of two
    sizes. The fit has seen none of the larger, which can only steepen the line.
    """

    basis = "estimate"

    def __init__(self, fitter: Fitter, time: float) -> None:
        self._fitter, self._time, self._sizes = fitter, time, []
        for size in (LARGE_PATCH, MOST_QUBITS):
            patches = fitter.cover(size, _MOST_PATCHES)
            own = [(fitter.blueprint(p), Reference(p.hamiltonian, p.inputs)) for p in patches]
            if not 0 < sum(reference.work(time) for _, reference in own) <= _EXACT_BUDGET:
                raise CannotFit("the lattice is too uneven, or the time too long, to confirm a fit")
            self._sizes.append(own)

    def __call__(self, layers: Layers) -> Finding:
        """Return the error that is carried over. Gates without a trace leave no mean phase."""
        steps, time, width = self._fitter.steps, self._time, self._fitter.whole.width
        errors = []
        for own in self._sizes:
            found = (_simulated(steps(layers, time, patch), known, time) for patch, known in own)
            squared, phase = max(found)
            errors.append(squared + phase**2 * width / MOST_QUBITS)
        small, large = errors
        slope = max((large - small) / (MOST_QUBITS - LARGE_PATCH), large / MOST_QUBITS)
        return Finding(min(4.0, _CARRIED_MARGIN * (large + slope * (width - MOST_QUBITS))), 0.0)
