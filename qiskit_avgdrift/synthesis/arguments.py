"""Checks of the time and the controls that a circuit is asked for."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np
from qiskit.circuit import ParameterExpression

from qiskit_avgdrift.operators.blocks import Blocks
from qiskit_avgdrift.support.checks import finite_number
from qiskit_avgdrift.synthesis.building import Time
from qiskit_avgdrift.synthesis.control import CONTROL_VALUES

_MAX_CONTROLS = 20


def resolved_time(time: Time) -> Time:
    """Return a time as a float, unless it has unbound parameters."""
    if isinstance(time, ParameterExpression):
        if time.parameters:
            return time
        time = time.numeric()
    return finite_number("time", time)


def numeric_time(time: Time) -> float:
    """Return a time as a float, or raise ``ValueError`` with why an error target needs one."""
    time = resolved_time(time)
    if isinstance(time, ParameterExpression):
        raise ValueError(
            "an error target or a budget needs a numeric time, since the steps are found from it: "
            f"bind {time} first, or give num_steps"
        )
    return time


def checked_controls(controls: Mapping[int, int], blocks: Blocks) -> Mapping[int, int]:
    """Return the controls, or raise ``ValueError`` unless each is a free qubit with a value."""
    if len(controls) > _MAX_CONTROLS:
        raise ValueError(f"at most {_MAX_CONTROLS} controls: each one doubles the rotations")
    for qubit, value in controls.items():
        if not isinstance(qubit, int | np.integer) or qubit < 0 or value not in CONTROL_VALUES:
            raise ValueError(
                f"controls must map qubit numbers to 0, 1 or BOTH_WAYS, not {controls!r}"
            )
        if qubit >= blocks.terms.num_qubits:
            continue
        if blocks.hamiltonian.support()[qubit]:
            raise ValueError(f"qubit {qubit} cannot be a control: the Hamiltonian acts on it")
        if blocks.is_rewritten:
            raise ValueError(f"qubit {qubit} cannot be a control: it counts as a spin orbital")
    return controls
