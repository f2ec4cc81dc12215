"""Integrals from the objects of PySCF and ffsim, which are known by their attributes."""

from typing import Any

from qiskit_avgdrift.fermions.integrals import Integrals


def object_integrals(source: Any) -> Integrals | None:
    """Return the integrals that an object holds, or None if it is of no known kind."""
    if all(hasattr(source, name) for name in ("one_body_tensor", "two_body_tensor", "norb")):
        return Integrals.from_arrays(
            source.one_body_tensor, source.two_body_tensor, source.constant
        )
    return None
