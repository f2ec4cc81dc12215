"""The Hartree-Fock mean field, in whichever orbitals the integrals are given."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
import scipy

from qiskit_avgdrift.operators.fermions.integrals import Integrals

# Moves a first guess off its symmetry, on which it could rest at a saddle point.
_NUDGE = 0.05
_MAX_ITERATIONS = 300
# Integrals of which under this share are not zero, as a lattice's, are quicker as sparse matrices.
_SPARSE_SHARE = 1e-3

# Gives each spin's two-body part of the Fock matrix, from both density matrices.
_Potentials = Callable[[list[np.ndarray]], Sequence[np.ndarray]]


class MeanField(NamedTuple):
    """A determinant of rotated orbitals.

    Attributes:
        energy: Its energy, with the constant.
        occupied: For alpha and for beta, the filled orbitals as orthonormal columns.
        is_restricted: Whether both spins share their orbitals.
    """

    energy: float
    occupied: tuple[np.ndarray, np.ndarray]
    is_restricted: bool


def mean_fields(integrals: Integrals, filled: np.ndarray) -> list[MeanField]:
    """Return the lowest restricted solution found, and the lowest unrestricted one.

    Args:
        integrals: The Hamiltonian.
        filled: Which orbitals (columns) each spin (row) fills in a first guess. The other guess is
            the lowest orbitals of the one-body part.
    """
    size, counts = integrals.num_orbitals, filled.sum(axis=1).tolist()
    rng, core = np.random.default_rng(0), np.linalg.eigh(integrals.one_body[0])[1]
    shared = np.argsort(-filled.sum(axis=0), kind="stable")[: max(counts)]
    restricted = [np.eye(size)[:, shared], core[:, : max(counts)]]
    unrestricted = [
        np.hstack([np.eye(size)[:, row] for row in filled]),
        np.hstack([core[:, :count] for count in counts]),
    ]
    found, potentials = [], _potentials_of(integrals)
    for guesses, first_beta in ((restricted, 0), (unrestricted, counts[0])):
        columns = slice(counts[0]), slice(first_beta, first_beta + counts[1])
        nudged = (guess + _NUDGE * rng.normal(size=guess.shape) for guess in guesses)
        ends = (_minimized(integrals, potentials, guess, columns) for guess in nudged)
        found.append(MeanField(*min(ends, key=lambda end: end[0]), guesses is restricted))
    return found


def _potentials_of(integrals: Integrals) -> _Potentials:
    r"""Return the map from D to :math:`\sum_{rs} (pq|rs) D_{rs} - (pr|sq) D^\sigma_{rs}`."""
    (aa, ab, bb), size = integrals.two_body, integrals.num_orbitals

    def dense(densities: list[np.ndarray]) -> list[np.ndarray]:
        across = np.tensordot(ab, densities[1]), np.tensordot(densities[0], ab)
        return [
            other + np.tensordot(same, density) - np.einsum("prsq,rs->pq", same, density)
            for same, density, other in zip((aa, bb), densities, across, strict=True)
        ]

    if max(map(np.count_nonzero, (aa, ab, bb))) >= _SPARSE_SHARE * size**4:
        return dense

    def between_pairs(tensor: np.ndarray) -> scipy.sparse.csr_array:
        p, q, r, s = places = np.nonzero(tensor)
        entries = tensor[places], (p * size + q, r * size + s)
        return scipy.sparse.csr_array(entries, shape=(size**2, size**2))

    alpha, beta = (between_pairs(t) - between_pairs(t.transpose(0, 3, 1, 2)) for t in (aa, bb))
    coupling = between_pairs(ab)
    whole = scipy.sparse.block_array([[alpha, coupling], [coupling.T, beta]], format="csr")
    return lambda densities: (whole @ np.ravel(densities)).reshape(2, size, size)


def _minimized(
    integrals: Integrals, potentials: _Potentials, guess: np.ndarray, columns: tuple[slice, slice]
) -> tuple[float, tuple[np.ndarray, np.ndarray]]:
    """Descend in the entries of the orbitals, of which each spin fills the span of some columns.

    Unlike iterating the Fock matrix, that cannot oscillate.
    """
    across = integrals.two_body[1]
    scale = max(np.abs(integrals.one_body).max(), across.max(), -across.min()) or 1.0

    def energy_and_slope(point: np.ndarray) -> tuple[float, np.ndarray]:
        orbitals, slope, energy = point.reshape(guess.shape), np.zeros(guess.shape), 0.0
        duals = [np.linalg.pinv(orbitals[:, own]) for own in columns]
        densities = [orbitals[:, own] @ dual for own, dual in zip(columns, duals, strict=True)]
        for spin, potential in enumerate(potentials(densities)):
            density, one_body = densities[spin], integrals.one_body[spin]
            fock = one_body + potential
            energy += np.sum((one_body + fock) * density) / 2
            slope[:, columns[spin]] += 2 * (fock - density @ fock) @ duals[spin].T
        return energy / scale, slope.ravel() / scale

    point = guess.ravel()
    if point.size:
        options = {"maxiter": _MAX_ITERATIONS, "ftol": 1e-12, "gtol": 1e-7}
        point = scipy.optimize.minimize(
            energy_and_slope, point, jac=True, method="L-BFGS-B", options=options
        ).x
    alpha, beta = (np.linalg.qr(point.reshape(guess.shape)[:, own])[0] for own in columns)
    return integrals.constant + float(scale * energy_and_slope(point)[0]), (alpha, beta)
