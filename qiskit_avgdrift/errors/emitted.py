"""The distance of emitted circuits from the exact evolution, found by running their very gates."""

from __future__ import annotations

import cmath
import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from qiskit_avgdrift.errors.estimates import Evidence
from qiskit_avgdrift.methods.fitting.fitter import MOST_QUBITS
from qiskit_avgdrift.methods.method import Method
from qiskit_avgdrift.simulation.reference import Reference
from qiskit_avgdrift.simulation.statevectors.pair_gates import emitted_gates
from qiskit_avgdrift.support.checks import UnsuitableMethod
from qiskit_avgdrift.synthesis.steps import Run

# Random inputs of 4,096 amplitudes in all show a squared distance to about 2%; more, to less.
_NOISE_MARGIN = 2.5
#: The most work of an exact evolution, in units of about a nanosecond.
EXACT_BUDGET = 3e10
# One random circuit's error can be a third of the mean. So many show the mean to about 15%.
_SEEDS = 32


class Distance(NamedTuple):
    """A squared distance from the exact state once a phase is taken off, and that phase."""

    squared: float
    phase: float = 0.0
    evidence: Evidence = Evidence.SIMULATED_WHOLE


def distance_up_to_phase(run: Run, reference: Reference, time: float) -> Distance:
    """Return the mean over the reference's inputs, with the global phase that suits them best."""
    gates, size = emitted_gates(run, time), 2**reference.inputs.num_qubits
    pairs = (reference.pair(time, index) for index in range(reference.num_inputs))
    ends = [(gates.evolve(start.vector(size)), ideal.vector(size)) for start, ideal in pairs]
    overlap = complex(np.mean([np.vdot(ideal, end) for end, ideal in ends]))
    # By difference, so that it can be tiny.
    turn = cmath.exp(1j * cmath.phase(overlap))
    squared = np.mean([np.linalg.norm(end - turn * ideal) ** 2 for end, ideal in ends])
    if reference.inputs.is_random:
        squared *= 1 + _NOISE_MARGIN / (reference.num_inputs * len(reference.support)) ** 0.5
    return Distance(float(squared), cmath.phase(overlap))


def distance_of_method(method: Method, time: float, num_steps: int) -> Distance:
    """Return the mean squared distance of a method's runs, with their global phases.

    For a random method it is the mean over some seeds, plus one standard error.

    Raises:
        UnsuitableMethod: If a weight is negative, or the system is too large to simulate.
    """
    reference = method.fragments.moments.system.reference
    if reference.inputs.num_qubits > MOST_QUBITS or reference.work(time) > EXACT_BUDGET:
        raise UnsuitableMethod("only a simulation can state its error, and none fits")

    def squared(seed: int) -> float:
        runs = replace(method, seed=seed).runs(time, num_steps)
        if any(run.weight < 0 for run in runs):
            raise UnsuitableMethod("runs of negative weight give expectation values, and no state")
        found = ((run.weight, distance_up_to_phase(run, reference, time)) for run in runs)
        return sum(weight * (each.squared + each.phase**2) for weight, each in found)

    if not method.is_random:
        return Distance(squared(method.seed))
    squares = np.array([squared(seed) for seed in range(_SEEDS)])
    return Distance(float(squares.mean() + squares.std(ddof=1) / math.sqrt(_SEEDS)))
