"""Searching for the orbitals in which a Hamiltonian's groups are lightest."""

import numpy as np
from scipy.linalg import expm
from scipy.sparse.csgraph import connected_components

from qiskit_avgdrift.operators.fermions.bases import OrbitalBases
from qiskit_avgdrift.operators.fermions.conservation import chopping_tolerance, require_conserved
from qiskit_avgdrift.operators.fermions.inverse_mapping import electronic_form, negligible_size
from qiskit_avgdrift.operators.fermions.jordan_wigner import spin_orbital_qubits
from qiskit_avgdrift.operators.fermions.majorana_form import MajoranaForm
from qiskit_avgdrift.operators.fermions.orbital_cost import OrbitalCost, Penalty
from qiskit_avgdrift.operators.fermions.orbital_descent import descend
from qiskit_avgdrift.operators.fermions.sectors import Sector
from qiskit_avgdrift.operators.fermions.shifts import shifted
from qiskit_avgdrift.operators.pauli import PauliSum, as_pauli_sum
from qiskit_avgdrift.support.progress import progress

# Near a determinant, the diagonal terms barely fluctuate.
_FOR_RANDOM_STATES, _FOR_DETERMINANT = Penalty(1.0, 1.0), Penalty(0.1, 0.2)
# Stages of descent, each a smoothing and a number of evaluations: to find the symmetry shift alone,
# to try a start, and to finish.
_SETTLE = ((30.0, 12), (3.0, 12), (0.3, 12), (0.02, 12))
_TRIAL = ((3.0, 25), (1.0, 25))
_FINISH = ((3.0, 120), (1.0, 120), (0.3, 100), (0.1, 60), (0.02, 40))
# The trials are as many as _TRIAL_WORK / orbitals^2.5, or orbitals^2 if fewer, within limits.
_TRIAL_WORK, _FEWEST_TRIALS, _MOST_TRIALS = 45_000, 2, 60
# Beyond so many orbitals the stages are cut short, to keep the time within minutes.
_MOST_ORBITALS_IN_FULL = 60
# A rotation costs gates, and one that breaks a symmetry adds terms: each must gain this much.
_LEAST_GAIN = 0.01


def optimized_orbitals(
    terms: PauliSum,
    sector: Sector | None,
    spin_order: str = "interleaved",
    occupied: np.ndarray | None = None,
) -> tuple[PauliSum, np.ndarray]:
    r"""Rewrite an electronic Hamiltonian over the orbitals that make its groups lightest.

    The search is deterministic. It has many local minima, and returns the best that it finds.

    Args:
        terms: The Hamiltonian.
        sector: If given, the result is also :func:`shifted`, and is right only there.
        spin_order: How spin orbitals are laid on qubits.
        occupied: The bits of a determinant on which the groups will be centred. Only orbitals of
            equal occupation are then mixed, so that it keeps those bits and its sign.

    Returns:
        The new terms, and a rotation R of determinant 1 for each spin. New orbital k is created by
        :math:`\sum_p R_{pk} a^\dagger_p`. If little is gained, R is exactly the identity.

    Raises:
        NotElectronic: If the operator is not real, spin-conserving and at most two-body.
        ValueError: If the sector or the determinant has another number of qubits.

    Examples:
        >>> from qiskit_avgdrift.hamiltonians import hubbard
        >>> free = hubbard(3, interaction=0.0, packed=True)
        >>> terms, rotation = optimized_orbitals(free, None)
        >>> round(free.l1_norm, 2), round(terms.l1_norm, 2), rotation.shape
        (4.0, 2.83, (2, 3, 3))
    """
    width, tolerance = terms.num_qubits, chopping_tolerance(terms)
    if occupied is not None and np.shape(occupied) != (width,):
        raise ValueError(f"occupied must hold a bit for each of {width} qubits")
    if sector is not None:
        require_conserved(terms, sector)
    form, strays = electronic_form(terms, spin_order)
    rotation = np.array([np.eye(width // 2)] * 2)

    if len(terms) and width > 2:
        electrons = None if sector is None else int(np.sum(sector.electrons))
        occupations = np.zeros(width, bool) if occupied is None else np.asarray(occupied, bool)
        occupations = occupations[spin_orbital_qubits(width // 2, spin_order)]
        penalty = _FOR_RANDOM_STATES if occupied is None else _FOR_DETERMINANT
        cost = OrbitalCost.of(
            form, electrons, penalty, spins_alike=form.treats_spins_alike(tolerance)
        )
        allowed = occupations[:, :, None] == occupations[:, None, :]
        if len(cost.rotations) == 1:
            allowed = allowed.all(axis=0, keepdims=True)
        found = _search(cost, allowed, allowed & _same_symmetry(form, tolerance))
        if found is not None:
            rotation[:] = found
            terms = _rotated(form, strays, rotation, spin_order, negligible_size(terms) / 4)
    return terms if sector is None else shifted(terms, sector, occupied), rotation


def _rotated(
    form: MajoranaForm, strays: PauliSum, rotation: np.ndarray, spin_order: str, cutoff: float
) -> PauliSum:
    """Return the operator in new orbitals, with its round-off that real integrals cannot hold."""
    terms = form.rotated(rotation).to_terms(spin_order, cutoff)
    if not len(strays):
        return terms
    inverse = OrbitalBases(rotation.mT[None], np.zeros(1, int), spin_order)
    both = as_pauli_sum([terms, inverse.in_given_orbitals(strays, 0)])
    return PauliSum.from_terms(
        both.num_qubits, both.x, both.z, both.coeffs, both.constant, atol=cutoff
    )


def _search(given: OrbitalCost, allowed: np.ndarray, symmetric: np.ndarray) -> np.ndarray | None:
    """Return the best rotations found, or None if the given orbitals are nearly as good."""
    size, rng = allowed.shape[1], np.random.default_rng(0)
    affordable = int(_TRIAL_WORK / size**2.5 / len(given.tensors))
    trials = max(_FEWEST_TRIALS, min(affordable, size**2, _MOST_TRIALS))
    share = min(1.0, (_MOST_ORBITALS_IN_FULL / size) ** 4)
    settle, trial, finish = (
        [(smoothing, max(4, int(share * count))) for smoothing, count in stages]
        for stages in (_SETTLE * given.may_shift, _TRIAL, _FINISH)
    )
    has_symmetry = bool((symmetric != allowed).any())
    total = sum(count for _, count in settle + trials * trial + (1 + has_symmetry) * finish)

    with progress("Optimizing orbitals", total) as advance:

        def tried(cost: OrbitalCost, turns: np.ndarray) -> OrbitalCost:
            start = cost.moved(cost.origin._replace(rotations=turns))
            return descend(start, allowed, trial, advance)

        # The shift alone is the mark to beat, and a good start.
        unturned = descend(given, np.zeros_like(allowed), settle, advance)
        results = [unturned]
        if has_symmetry:
            results.append(descend(unturned, symmetric, finish, advance))
        # A nudge, since a symmetric start is a saddle that the gradient never leaves.
        best = tried(results[-1], _random_turns(rng, allowed, 0.02))
        for count in range(1, trials):
            if count <= (trials + 1) // 3:
                other = tried(unturned, _localizing_turns(rng, given, allowed))
            else:
                other = tried(best, _random_turns(rng, allowed & _some_orbitals(rng, best), 1.0))
            best = min(best, other, key=lambda cost: cost.value)
        results.append(descend(best, allowed, finish, advance))

    chosen = unturned
    for result in results:
        if result.value < (1 - _LEAST_GAIN) * chosen.value:
            chosen = result
    return None if chosen is unturned else chosen.rotations


def _same_symmetry(form: MajoranaForm, tolerance: float) -> np.ndarray:
    """Say which orbitals are joined by hops; to mix only those keeps a point group's zeros."""
    hops = np.abs(form.quadratic).max(axis=0)
    for spins in ("pqrr->pqr", "rrpq->pqr"):
        hops = np.maximum(hops, np.abs(np.einsum(spins, form.mixed)).max(axis=2))
    labels = connected_components(hops > tolerance, directed=False)[1]
    return labels[:, None] == labels


def _random_turns(rng: np.random.Generator, allowed: np.ndarray, angle: float) -> np.ndarray:
    angles = angle * rng.normal(size=allowed.shape[1:]) * allowed
    return expm(angles - angles.mT)


def _some_orbitals(rng: np.random.Generator, cost: OrbitalCost) -> np.ndarray:
    """Mark the pairs among a few orbitals, which are likelier the more they overlap with one."""
    size = cost.rotations.shape[1]
    overlaps = np.abs(np.einsum("ppqq->pq", cost.tensors[0].entries)[rng.integers(size)])
    chances = overlaps.astype(float) + 0.1 * overlaps.mean() + 1e-12
    count = min(size, int(rng.integers(2, max(4, size // 2 + 1))))
    chosen = np.isin(np.arange(size), rng.choice(size, count, False, chances / chances.sum()))
    return chosen[:, None] & chosen


def _localizing_turns(
    rng: np.random.Generator, cost: OrbitalCost, allowed: np.ndarray
) -> np.ndarray:
    """Return the eigenvectors of the potential of a random charge, which lie apart in space."""
    turns, entries = cost.origin.rotations, cost.tensors[0].entries
    potential = np.einsum("prqs,rs->pq", entries, rng.normal(size=allowed.shape[1:]).astype("f"))
    potentials = potential, np.einsum("prqs,pq->rs", entries, potential)
    for turn, matrix, pairs in zip(turns, potentials, allowed, strict=False):
        for members in np.unique(pairs, axis=0):
            block = np.ix_(members, members)
            vectors = np.linalg.eigh(matrix[block].astype(float))[1]
            vectors[:, 0] *= np.sign(np.linalg.det(vectors))
            turn[block] = vectors
    return turns
