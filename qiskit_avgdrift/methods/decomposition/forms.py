"""The sums that equal a Hamiltonian on its inputs: with a symmetry shift, or in other orbitals."""

from typing import NamedTuple

import numpy as np

from qiskit_avgdrift.methods.strategy import Strategy
from qiskit_avgdrift.operators.fermions.orbital_search import optimized_orbitals
from qiskit_avgdrift.operators.fermions.shifts import shifted
from qiskit_avgdrift.operators.pauli import PauliSum
from qiskit_avgdrift.sampling import is_formula
from qiskit_avgdrift.simulation.system import System

# A symmetry shift that multiplies the terms by more than this may cost more than it saves.
_MORE_TERMS = 1.5


class Form(NamedTuple):
    """A sum that equals the Hamiltonian on the inputs, and its orbitals if they are others."""

    terms: PauliSum
    rotation: np.ndarray | None = None


def forms_of(system: System, strategy: Strategy) -> list[Form]:
    """Return the sums that are worth grouping under a strategy's ``shift`` and ``orbitals``."""
    is_shifted = strategy.shift and system.inputs.sector is not None
    form, given = system.cached(_form, is_shifted, strategy.orbitals), Form(system.hamiltonian)
    if form.rotation is not None or len(form.terms) <= _MORE_TERMS * len(given.terms):
        return [form]
    # A formula pays for every term in every step.
    return [given] if is_formula(strategy.sampling) else [given, form]


def _form(system: System, is_shifted: bool, orbitals: str) -> Form:
    terms, state = system.hamiltonian, system.inputs.state
    sector, occupied = system.inputs.sector if is_shifted else None, state.bits if state else None
    if orbitals == "optimized":
        return Form(*optimized_orbitals(terms, sector, system.spin_order, occupied))
    return Form(terms if sector is None else shifted(terms, sector, occupied))
