r"""The total spin of electrons.

Where :math:`S_z = S`, the operator :math:`S_- S_+ = S^2 - S_z (S_z + 1)` vanishes on the states of
total spin S, and is at least :math:`2 S + 2` on all others.
"""

from __future__ import annotations

import numpy as np

from qiskit_avgdrift.operators.fermions.integrals import GeneralIntegrals, Integrals
from qiskit_avgdrift.operators.fermions.inverse_mapping import NotElectronic, split_electronic
from qiskit_avgdrift.operators.fermions.jordan_wigner import jordan_wigner
from qiskit_avgdrift.operators.fermions.sectors import Electrons
from qiskit_avgdrift.operators.pauli import PauliSum
from qiskit_avgdrift.support.checks import finite_number


def as_total_spin(value: float, num_orbitals: int, electrons: Electrons) -> float:
    """Return a spin that some electrons can have, or raise ``ValueError``."""
    total, spin = int(np.sum(electrons)), finite_number("total_spin", value)
    least = total % 2 if isinstance(electrons, int) else abs(electrons[0] - electrons[1])
    allowed = np.arange(least, min(total, 2 * num_orbitals - total) + 1, 2) / 2
    if spin not in allowed:
        listed = ", ".join(f"{each:g}" for each in allowed[:4]) + ", ..." * (len(allowed) > 4)
        raise ValueError(
            f"total_spin is S, which for {electrons} electrons in {num_orbitals} orbitals is one "
            f"of {listed}, and not {value!r}"
        )
    return spin


def highest_weight(electrons: Electrons, spin: float) -> tuple[int, int]:
    """Return as many electrons with :math:`S_z = S`, where no lower spin can occur."""
    half = float(np.sum(electrons)) / 2
    return round(half + spin), round(half - spin)


def spin_free_integrals(terms: PauliSum, spin_order: str, user: str) -> tuple[Integrals, float]:
    """Return the integrals that both spins share, and the l1 norm of the small terms they lack.

    Raises:
        ValueError: If there are none. The message names the ``user`` that needs them.
    """
    try:
        integrals, rest = split_electronic(terms, spin_order)
    except NotElectronic as error:
        raise ValueError(f"{user} needs real integrals, and {error}") from None
    (alpha, beta), (same, mixed, _) = integrals.one_body, integrals.two_body
    if same is not mixed or not np.array_equal(alpha, beta):
        raise ValueError(
            f"{user} needs the same integrals for both spins, and these are unrestricted"
        )
    return integrals, rest.l1_norm


def spin_excess(num_orbitals: int, spin_order: str) -> PauliSum:
    r"""Return :math:`S_- S_+ = N_\beta - \sum_{pq} E^\alpha_{pq} E^\beta_{qp}`."""
    one = np.eye(num_orbitals)
    exchange = -np.einsum("ps,qr->pqrs", one, one)
    tensors = (np.zeros_like(exchange), exchange, np.zeros_like(exchange))
    return jordan_wigner(GeneralIntegrals((0 * one, one), tensors), spin_order)


def with_spin_penalty(terms: PauliSum, spin_order: str) -> PauliSum:
    """Add a multiple of :func:`spin_excess`, so that the lowest states have S = S_z.

    No exchange integral is larger than the multiple, and exchange is what favours a high spin.
    """
    integrals = spin_free_integrals(terms, spin_order, "total_spin")[0]
    excess, size = spin_excess(integrals.num_orbitals, spin_order), energy_unit(integrals)
    x, z = np.vstack([terms.x, excess.x]), np.vstack([terms.z, excess.z])
    coeffs, constant = np.append(terms.coeffs, size * excess.coeffs), size * excess.constant
    return PauliSum.from_terms(terms.num_qubits, x, z, coeffs, terms.constant + constant)


def energy_unit(integrals: Integrals) -> float:
    """Return the largest two-body integral; without any, the largest of one body."""
    return float(np.abs(integrals.two_body[1]).max() or np.abs(integrals.one_body).max() or 1.0)
