"""The inputs to measure errors on, from the arguments of ``estimate_errors``."""

import numbers
from collections.abc import Sequence
from typing import Any

import numpy as np

from qiskit_avgdrift.operators.fermions.sectors import Electrons, Sector
from qiskit_avgdrift.operators.states.given import GivenState, as_state
from qiskit_avgdrift.operators.states.inputs import Inputs

NAMED_STATES = ("haar", "hartree_fock", "fixed_number")


def inputs_to_measure(
    own: Inputs, states: Any, electrons: Electrons | None, spin_order: str | None
) -> list[Inputs]:
    """Return one record of random inputs, or one for each given state.

    Args:
        own: What the decomposition was made for. No input may leave its sector.
        states: As in :func:`estimate_errors`, like ``electrons`` and ``spin_order``.
    """
    width, promised = own.num_qubits, own.sector
    name = states if isinstance(states, str) and states in NAMED_STATES else None
    needs_electrons = name in NAMED_STATES[1:]
    if not needs_electrons and electrons is not None and promised is None:
        raise ValueError("give electrons with states='hartree_fock' or 'fixed_number', only")
    if promised is not None and electrons is None:
        electrons = promised.electrons
    if states is None:
        return [own]
    if name == "haar":
        return [Inputs(width, None, promised)]
    if needs_electrons:
        if electrons is None:
            raise ValueError(f"give electrons with states={name!r}")
        order = spin_order or (promised.spin_order if promised else "interleaved")
        bits = Sector(width, electrons, order).hartree_fock_bits()
        reference = Inputs(width, GivenState.from_bits(bits), promised)
        if name == "fixed_number":
            return [Inputs(width, None, promised or Sector(width, int(bits.sum())))]
        return [reference]
    is_list = isinstance(states, Sequence | np.ndarray) and not isinstance(states, str)
    is_list = is_list and not (len(states) and isinstance(states[0], numbers.Number))
    if is_list and not len(states):
        raise ValueError("the list of states is empty")
    given = [as_state(state) for state in (states if is_list else [states])]
    if any(isinstance(state, str) for state in given):
        raise ValueError("a list of states cannot hold the name of a kind of state")
    return [Inputs(width, state, promised) for state in given if isinstance(state, GivenState)]
