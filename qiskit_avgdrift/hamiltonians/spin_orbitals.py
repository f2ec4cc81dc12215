"""Telling integrals over spin orbitals from those over spatial orbitals.

Two spin orbitals that share a spatial orbital, or form a Kramers pair, are *twins*: they have one
density, so (11|11) = (11|22) = (22|22), and no overlap density, so (12|21) = 0. Under the Coulomb
repulsion, two spatial orbitals cannot have both. In a lattice model they can, so there we ask.
"""

from typing import Any, TypeAlias

import numpy as np

from qiskit_avgdrift.operators.fermions.integrals import (
    AnyIntegrals,
    Arrays,
    GeneralIntegrals,
    real_if_possible,
    spatial_integrals,
)
from qiskit_avgdrift.operators.fermions.jordan_wigner import SPIN_ORDERS, spin_orbital_qubits
from qiskit_avgdrift.support.units import rounding_level

#: None to find out, False for spatial orbitals, the order of partners, or True for no pairing.
SpinOrbitals: TypeAlias = bool | str | None

ADVICE = (
    "set spin_orbitals to 'interleaved' or 'blocked' (the order of partners), to True (one qubit "
    "each, as listed) or to False (spatial orbitals)"
)
# As fractions of (11|11). Unrestricted partners differ in shape, and the Gaunt term gives Kramers
# pairs a small negative exchange.
_MAX_DISTANCE, _MIN_EXCHANGE, _MAX_EXCHANGE, _MAX_COUPLING = 0.2, -0.05, 1e-3, 1e-2
_KRAMERS_DISTANCE, _ROUNDING = 1e-2, 1e-6


def check_spin_orbitals(spin_orbitals: Any) -> None:
    """Raise ``ValueError`` unless the value is one that the option takes."""
    if not isinstance(spin_orbitals, bool | None) and spin_orbitals not in SPIN_ORDERS:
        raise ValueError(f"spin_orbitals={spin_orbitals!r} is not valid: {ADVICE}")


def assign_spins(
    one_body: Arrays,
    two_body: Arrays,
    constant: float,
    electrons: Any,
    spin_orbitals: SpinOrbitals,
    suspicion: str = "",
) -> AnyIntegrals:
    """Wrap Hermitian arrays as integrals over spatial orbitals or over spin orbitals.

    ``suspicion`` is a reason, from outside the arrays, not to take them for spatial unasked.

    Raises:
        ValueError: If the arrays could be either, or do not fit ``spin_orbitals``.
    """
    check_spin_orbitals(spin_orbitals)
    matrix, tensor = one_body[0], two_body[0]
    if len(one_body) > 1 or len(two_body) > 1:
        if spin_orbitals:
            raise ValueError("spin_orbitals cannot apply to separate alpha and beta integrals")
    elif spin_orbitals is None:
        spin_orbitals = _detect(matrix, tensor)
        if suspicion and not spin_orbitals:
            raise ValueError(f"{suspicion}, but no spin orbitals pair up in them: {ADVICE}")
    if not spin_orbitals:
        return spatial_integrals(one_body, two_body, constant, electrons)
    total = sum(electrons) if isinstance(electrons, tuple) else electrons
    if spin_orbitals is True:
        return GeneralIntegrals(one_body, two_body, constant, total)
    if len(matrix) % 2:
        raise ValueError(f"{len(matrix)} spin orbitals cannot be paired: set spin_orbitals=True")
    if not conserves_spin(matrix, tensor, spin_orbitals):
        return GeneralIntegrals(one_body, two_body, constant, total, spin_orbitals)
    a, b = spin_orbital_qubits(len(matrix) // 2, spin_orbitals)
    # A header that counts every electron as alpha says nothing of their spins.
    has_spins = isinstance(electrons, tuple) and 0 < min(electrons) <= max(electrons) <= len(a)
    return spatial_integrals(
        tuple(real_if_possible(matrix[np.ix_(s, s)]) for s in (a, b)),
        tuple(real_if_possible(tensor[np.ix_(s, s, t, t)]) for s, t in ((a, a), (a, b), (b, b))),
        constant,
        electrons if has_spins else total,
    )


def conserves_spin(matrix: np.ndarray, tensor: np.ndarray, order: str) -> bool:
    """Say whether no integral turns an alpha orbital into a beta one, with partners in an order."""
    alpha, beta = spin_orbital_qubits(len(matrix) // 2, order)
    cutoff = _cutoff(matrix, tensor)
    return all(np.abs(array[p, beta]).max() <= cutoff for array in (matrix, tensor) for p in alpha)


def _cutoff(*arrays: np.ndarray) -> float:
    return rounding_level(max(np.abs(part).max() for array in arrays for part in array))


def _detect(matrix: np.ndarray, tensor: np.ndarray) -> bool | str:
    """Return the value of ``spin_orbitals`` that the integrals show."""
    size = len(matrix)
    if size % 2:
        return False
    coulomb, exchange = np.einsum("ppqq->pq", tensor).real, np.einsum("pqqp->pq", tensor).real
    partners = {order: tuple(spin_orbital_qubits(size // 2, order)) for order in SPIN_ORDERS}
    if _is_lattice_model(tensor, coulomb):
        twins = _twins(coulomb, exchange, matrix, _ROUNDING) | _lone_repulsions(coulomb, matrix)
        interacting = coulomb.any(axis=1)
        for alpha, beta in partners.values():
            is_idle = ~interacting[alpha] & ~interacting[beta]
            if interacting.any() and (twins[alpha, beta] | is_idle).all():
                raise ValueError(
                    "the orbitals come in pairs that may be spin orbitals, or spatial orbitals of "
                    f"a model: {ADVICE}"
                )
        return False
    twins = _twins(coulomb, exchange, matrix, _MAX_DISTANCE)
    if twins.any(axis=1).mean() < 0.5 and not _has_hidden_twins(tensor):
        if _twins(coulomb, exchange, matrix, _ROUNDING).any():
            raise ValueError(f"some orbitals, but not all, pair up as spin orbitals do: {ADVICE}")
        return False
    conserving = (order for order in SPIN_ORDERS if conserves_spin(matrix, tensor, order))
    # Where spins mix, a loose likeness is no reason to move orbitals from their listed places.
    equal = _twins(coulomb, exchange, matrix, _KRAMERS_DISTANCE)
    paired = (order for order, pairs in partners.items() if equal[pairs].all())
    return next(conserving, None) or next(paired, True)


def _is_lattice_model(tensor: np.ndarray, coulomb: np.ndarray) -> bool:
    """Say whether only densities interact, or all densities are alike, as those of plane waves."""
    cutoff = _cutoff(tensor)
    count = sum(np.count_nonzero(np.abs(part) > cutoff) for part in tensor)
    is_uniform = np.ptp(coulomb) <= _ROUNDING * np.abs(coulomb).max()
    return bool(is_uniform or count == np.count_nonzero(np.abs(coulomb) > cutoff))


def _twins(
    coulomb: np.ndarray, exchange: np.ndarray, matrix: np.ndarray, max_distance: float
) -> np.ndarray:
    """Say which pairs of orbitals are twins, whose densities lie within a distance."""
    own = (np.diag(coulomb)[:, None] + np.diag(coulomb)) / 2
    with np.errstate(divide="ignore", invalid="ignore"):
        return (
            (np.abs(2 * (own - coulomb) / own) <= max_distance)
            & (exchange / own >= _MIN_EXCHANGE)
            & (exchange / own <= _MAX_EXCHANGE)
            & (np.abs(matrix / own) <= _MAX_COUPLING)
        )


def _lone_repulsions(coulomb: np.ndarray, matrix: np.ndarray) -> np.ndarray:
    """Mark uncoupled pairs that repel where no orbital repels itself: a spin orbital cannot."""
    return (coulomb != 0) & (matrix == 0) & ~np.diag(coulomb).any()


def _has_hidden_twins(tensor: np.ndarray) -> bool:
    """Say whether twins appear once the orbitals are rotated, as for non-collinear spins.

    The Coulomb potential of all orbitals together does not act on spin. So over spin orbitals its
    eigenvalues come in pairs, and the eigenvectors of an isolated pair are twins.
    """
    values, vectors = np.linalg.eigh(np.einsum("pqrr->pq", tensor))
    gaps = np.diff(values, prepend=-np.inf, append=np.inf)
    if gaps[1::2].max() > _ROUNDING * np.abs(values).max():
        return False
    first = 2 * int(np.minimum(gaps[:-1:2], gaps[2::2]).argmax())
    pair = vectors[:, first : first + 2]
    small = np.einsum("pqrs,pa,qb,rc,sd->abcd", tensor, *(pair.conj(), pair) * 2, optimize=True)
    coulomb, exchange = np.einsum("ppqq->pq", small).real, np.einsum("pqqp->pq", small).real
    return bool(_twins(coulomb, exchange, np.zeros((2, 2)), 1e-4)[0, 1])
