"""What rotations cost in T gates, without building any."""

import math

from qiskit_avgdrift.support.checks import finite_number, positive_number

#: The T gates that halving a rotation's infidelity adds.
T_PER_BIT = 1.5
# Fitted to random angles; `benchmarks/t_gates.py` compares.
_OFFSET = -1.0


def estimate_t_count(num_rotations: float, infidelity: float) -> float:
    r"""Estimate the T gates that approximate some Rz gates to within a total infidelity.

    It is :math:`R (1.5 \log_2(R / r) - 1)` for :math:`R` rotations by arbitrary angles at
    infidelity :math:`r`, with no ancilla. They add at most :math:`r / 2` to the error of a signal.
    Rotations that merge, or whose angles are below about :math:`\sqrt{r / R}`, cost less.

    Raises:
        ValueError: If the number is negative or the infidelity is not above zero.

    Examples:
        >>> round(estimate_t_count(1000, 1e-3), -3)
        29000.0
    """
    infidelity = positive_number("infidelity", infidelity)
    if finite_number("num_rotations", num_rotations) < 0:
        raise ValueError(f"num_rotations must not be negative, not {num_rotations}")
    if not num_rotations:
        return 0.0
    bits = math.log2(num_rotations) - math.log2(infidelity)
    return num_rotations * max(0.0, T_PER_BIT * bits + _OFFSET)
