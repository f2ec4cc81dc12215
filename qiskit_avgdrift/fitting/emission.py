"""The gates that fitted layers are emitted as, and how far those are from the layers."""

from __future__ import annotations

import numpy as np

from qiskit_avgdrift.circuits.building import build_circuit
from qiskit_avgdrift.circuits.steps import Steps
from qiskit_avgdrift.fitting.ansatz import Layers
from qiskit_avgdrift.fitting.fitter import Fitter
from qiskit_avgdrift.fitting.loss import layer_gates
from qiskit_avgdrift.sampling import Schedule
from qiskit_avgdrift.statevectors.pair_gates import PairGates

# The qubits that are compared at once: enough that swaps pass between the gates of several bonds.
_WINDOW = 10


def emitted(steps: Steps, time: float) -> PairGates:
    """Return the circuit, swaps and all, in which each block acts for the time in turn."""
    count = len(steps.blocks)
    schedule = Schedule(np.arange(count), np.ones(count))
    return PairGates.of(build_circuit(steps, schedule, float(time), {}))


def emission_error(fitter: Fitter, layers: Layers, time: float) -> float:
    """Return the distance of the emitted gates from the layers, on a lattice too wide to run.

    Each bond lies in some window of a few qubits. A window's gates and swaps are run on a random
    state beside the layers' matrices, and the distances are added up.
    """
    whole, rng, total = fitter.blueprint(fitter.whole), np.random.default_rng(0xE317), 0.0
    is_left = np.ones(len(whole.pairs), bool)
    while is_left.any():
        a, b = whole.pairs[is_left.argmax()].tolist()
        sites = sorted({a, b, *fitter.whole.around(a, _WINDOW)})
        is_left &= ~np.isin(whole.pairs, sites).all(axis=1)
        window, start = whole.among(sites), rng.normal(size=2 << len(sites)).view(complex)
        found = emitted(fitter.steps(layers, time, window), time).evolve(start)
        total += float(np.linalg.norm(found - layer_gates(window, layers).evolve(start)))
    return total
