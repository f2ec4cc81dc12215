"""The error of a fit's emitted gates, on inputs and sizes that the fit never saw."""

from __future__ import annotations

import cmath
import math
from collections.abc import Callable
from functools import partial

import numpy as np

from qiskit_avgdrift.errors.emitted import EXACT_BUDGET, Distance, distance_up_to_phase
from qiskit_avgdrift.errors.estimates import Evidence
from qiskit_avgdrift.methods.fitting.ansatz import Blueprint, Layers
from qiskit_avgdrift.methods.fitting.fit import Fit, run_of
from qiskit_avgdrift.methods.fitting.fitter import LARGE_PATCH, MOST_QUBITS, CannotFit, Fitter
from qiskit_avgdrift.methods.fitting.loss import layer_gates
from qiskit_avgdrift.operators.states.given import GivenState
from qiskit_avgdrift.simulation.matrix_products import MatrixProducts
from qiskit_avgdrift.simulation.reference import Reference
from qiskit_avgdrift.simulation.statevectors.pair_gates import emitted_gates

# What a squared distance is multiplied by when it is carried over from patches.
_CARRIED_MARGIN = 1.15
_MOST_PATCHES = 4
#: The share of the target's distance that a matrix product reference may be off by, as may each
#: truncation.
REFERENCE_SHARE = 0.03
# The qubits that are compared at once: enough that swaps pass between the gates of several bonds.
_WINDOW = 10


def distance_of_fit(fit: Fit, time: float, num_steps: int) -> Distance:
    """Return the distance of a fit from the exact evolution. One that meets its aim is confirmed.

    Raises:
        ImportError: If a wide lattice with a state needs quimb, and that is not installed.
        UnsuitableMethod: If no simulation can confirm it.
    """
    return fit.cached(_distance, time, num_steps)


def _distance(fit: Fit, time: float, num_steps: int) -> Distance:
    confirm = fit.cached(_confirmation, time)
    layers, suggested, _ = fit.attempt(time, num_steps)
    if suggested > fit.aim:
        return Distance(suggested, evidence=Evidence.EXTRAPOLATED)
    found = confirm(layers)
    if fit.fitter.whole.width <= MOST_QUBITS or found.squared > fit.aim:
        return found
    return found._replace(
        squared=(found.squared**0.5 + emission_error(fit.fitter, layers, time)) ** 2
    )


def _confirmation(fit: Fit, time: float) -> Callable[[Layers], Distance]:
    """Return the best simulation that the lattice allows, before any work goes into a fit."""
    fitter, system = fit.fitter, fit.fragments.moments.system
    if fitter.whole.width <= MOST_QUBITS:
        if system.reference.work(time) > EXACT_BUDGET:
            raise CannotFit("the time is too long to confirm a fit")
        return partial(_on_lattice, fitter, time, None, system.reference)
    # The simulations of a wide lattice know its Hamiltonian only by its bonds.
    if not fitter.whole.adds_up_to(system.hamiltonian):
        raise CannotFit("the bonds do not add up to the Hamiltonian")
    if system.inputs.state is None:
        return _on_larger_patches(fitter, time)
    if fit.repeats > 1:
        raise CannotFit("the time is too long for a matrix product state")
    return _on_matrix_products(
        fitter, system.inputs.state, fitter.formula(time, fit.reference_steps, 4), fit.aim
    )


def _on_lattice(
    fitter: Fitter, time: float, patch: Blueprint | None, reference: Reference, layers: Layers
) -> Distance:
    """Run the emitted circuit of the lattice or a patch, with another kernel than the fit's."""
    return distance_up_to_phase(run_of(fitter.steps(layers, time, patch), time), reference, time)


def _on_larger_patches(fitter: Fitter, time: float) -> Callable[[Layers], Distance]:
    """Return the confirmation of a wide, thin lattice for all inputs.

    Errors in distant places add up, so the error grows linearly from the worst patches of two
    sizes. The fit has seen none of the larger, which can only steepen the line.
    """
    sizes, width = [], fitter.whole.width
    for size in (LARGE_PATCH, MOST_QUBITS):
        patches = fitter.cover(size, _MOST_PATCHES)
        own = [(fitter.blueprint(p), Reference(p.hamiltonian, p.inputs)) for p in patches]
        if not 0 < sum(reference.work(time) for _, reference in own) <= EXACT_BUDGET:
            raise CannotFit("the lattice is too uneven, or the time too long, to confirm a fit")
        sizes.append(own)

    def confirm(layers: Layers) -> Distance:
        worst = (max(_on_lattice(fitter, time, *each, layers)[:2] for each in own) for own in sizes)
        small, large = (squared + phase**2 * width / MOST_QUBITS for squared, phase in worst)
        slope = max((large - small) / (MOST_QUBITS - LARGE_PATCH), large / MOST_QUBITS)
        squared = min(4.0, _CARRIED_MARGIN * (large + slope * (width - MOST_QUBITS)))
        # Gates without a trace leave no mean phase.
        return Distance(squared, 0.0, Evidence.EXTRAPOLATED)

    return confirm


def _on_matrix_products(
    fitter: Fitter, state: GivenState, finer: Layers, aim: float
) -> Callable[[Layers], Distance]:
    """Return the confirmation that compares one state with that of a far finer formula."""
    slack, blueprint = REFERENCE_SHARE * math.sqrt(aim), fitter.blueprint(fitter.whole)
    engine = MatrixProducts(state, fitter.whole.graph, slack)
    wanted, lost_of_wanted = engine.evolve(layer_gates(blueprint, finer))

    def confirm(layers: Layers) -> Distance:
        end, lost = engine.evolve(layer_gates(blueprint, layers))
        overlap = complex(wanted.H @ end)
        distance = math.sqrt(max(0.0, 2 * (1 - abs(overlap))))
        # Truncations take off parts that are all but orthogonal to a circuit's error.
        squared = (distance + slack) ** 2 + (lost + lost_of_wanted) ** 2
        return Distance(squared, cmath.phase(overlap))

    return confirm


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
        found = emitted_gates(run_of(fitter.steps(layers, time, window), time), time).evolve(start)
        total += float(np.linalg.norm(found - layer_gates(window, layers).evolve(start)))
    return total
