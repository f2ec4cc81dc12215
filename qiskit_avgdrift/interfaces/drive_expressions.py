"""Drives from the coefficients of an operator that hold the time as a parameter.

They are evaluated by SymPy. Qiskit takes a factor under about 2e-15 for zero when it binds a
parameter, so that ``(1e18 * t * t).bind({t: 1e-9})`` is 1e-18 and a pulse in seconds is lost.
"""

from __future__ import annotations

import warnings
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from qiskit.circuit import Parameter, ParameterExpression
from qiskit.quantum_info import SparsePauliOp

from qiskit_avgdrift.support.extras import require

# Qiskit puts a factor under about this size in the place of its whole product with a parameter.
_SWALLOWED = 1e-14
# Under this size, one over the square of a pulse's length can be such a factor.
_SLOW = 1e-6
# Expressions that agree to so many digits are one drive.
_DIGITS = 13


def with_drives(operator: Any, time: Parameter | None, values: Mapping[Parameter, Any]) -> Any:
    """Return ``[H0, (H1, f), ...]`` for an operator whose coefficients hold the time.

    Raises:
        ValueError: If another parameter has no value, or Qiskit has lost one from a coefficient.
    """
    if not isinstance(operator, SparsePauliOp) or operator.coeffs.dtype != object:
        return operator
    if unbound := set(operator.parameters) - {time, *values}:
        names = ", ".join(sorted(each.name for each in unbound))
        raise ValueError(
            f"the Hamiltonian has parameters with no value, other than t_param: {names}"
        )
    sympy = require("sympy", "algorithms")
    clock = sympy.Dummy() if time is None else time.sympify()
    # Terms share a drive if their coefficients are the same expression, but for a factor.
    parts: dict[Any, tuple[list[int], list[complex], Any]] = {}
    for row, coeff in enumerate(operator.coeffs):
        factor, shape = sympy.sympify(_bound(coeff, time, values)).as_independent(
            clock, as_Add=False
        )
        if shape.is_Add:  # SymPy multiplies a factor into a sum.
            leading = shape.as_ordered_terms()[0].as_independent(clock, as_Add=False)[0]
            factor, shape = factor * leading, sympy.Add(*(each / leading for each in shape.args))
        key = str(shape.evalf(_DIGITS)) if shape.has(clock) else None
        rows, factors, _ = parts.setdefault(key, ([], [], shape))
        rows.append(row)
        factors.append(complex(factor))
    made = [
        (
            SparsePauliOp(operator.paulis[rows], factors),
            1.0 if key is None else _on_complex_times(sympy.lambdify(clock, shape, "numpy")),
        )
        for key, (rows, factors, shape) in parts.items()
    ]
    return made[0][0] if list(parts) == [None] else made


def _bound(coeff: Any, time: Parameter | None, values: Mapping[Parameter, Any]) -> Any:
    """Return a coefficient as a number or a SymPy expression of the time alone."""
    if not isinstance(coeff, ParameterExpression):
        return complex(coeff)
    expression = coeff.sympify()
    if coeff.parameters and expression.is_number and 0 < abs(expression) < _SLOW:
        fault = f"Qiskit has reduced a coefficient with parameters to the number {expression}"
        advice = "use another unit, or drives in plan_dynamics"
        if abs(expression) < _SWALLOWED:
            raise ValueError(f"{fault}, since it takes so small a factor for zero: {advice}")
        warnings.warn(f"{fault}; if it should vary, {advice}", stacklevel=5)
    return expression.subs({each.sympify(): values[each] for each in coeff.parameters - {time}})


def _on_complex_times(function: Callable[[Any], Any]) -> Callable[[float], Any]:
    """Keep ``sqrt(1 - t / T)`` finite at T, where its argument may round to below zero."""

    def drive(time: float) -> Any:
        with np.errstate(all="ignore"):  # What is not finite is refused with its time.
            return function(np.complex128(time))

    return drive
