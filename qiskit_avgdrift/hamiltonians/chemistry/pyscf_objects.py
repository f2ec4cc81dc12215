"""Integrals over the orbitals of a PySCF calculation that the user has run."""

import warnings
from typing import Any

import numpy as np

from qiskit_avgdrift.fermions.integrals import AnyIntegrals, check_size, real_if_possible
from qiskit_avgdrift.hamiltonians.conventions import read_arrays
from qiskit_avgdrift.support.extras import require


def is_active_space(source: Any) -> bool:
    """Say whether an object is a CASCI or CASSCF calculation."""
    return all(hasattr(source, name) for name in ("ncas", "nelecas", "get_h1eff", "get_h2eff"))


def is_mean_field(source: Any) -> bool:
    """Say whether an object is a Hartree-Fock or Kohn-Sham calculation."""
    return all(hasattr(source, name) for name in ("mo_coeff", "mo_occ", "get_hcore", "get_ovlp"))


def active_space_integrals(calculation: Any) -> AnyIntegrals:
    """Return the Hamiltonian that a CASCI or CASSCF calculation solves, in its present orbitals."""
    _check(calculation)
    size = calculation.ncas
    check_size(size)
    one_body, constant = calculation.get_h1eff()
    two_body = calculation.get_h2eff()
    blocks = two_body if np.ndim(one_body) == 3 else [two_body]
    restore = require("pyscf", "chem").ao2mo.restore
    tensors = [restore(1, np.asarray(block), size) for block in blocks]
    return _wrap(one_body, tensors, constant, tuple(map(int, calculation.nelecas)), False)


def mean_field_integrals(field: Any) -> AnyIntegrals:
    """Return the whole Hamiltonian over a mean field's orbitals, the occupied ones first.

    The calculation's own integrals are used: density-fitted, scalar-relativistic or a model's.
    """
    _check(field)
    if not field.converged:
        warnings.warn("the SCF has not converged; its orbitals are used as they are", stacklevel=2)
    hcore, coefficients = field.get_hcore(), np.asarray(field.mo_coeff)
    occupations = np.reshape(field.mo_occ, (-1, coefficients.shape[-1]))
    spins = [
        real_if_possible(orbitals[:, np.argsort(-occupied, kind="stable")])
        for orbitals, occupied in zip(
            coefficients.reshape(-1, *coefficients.shape[-2:]), occupations, strict=True
        )
    ]
    check_size(coefficients.shape[-1], 2 * len(spins) - 1)
    hcores = np.broadcast_to(hcore, (len(spins), *np.shape(hcore)[-2:]))
    one_body = [c.conj().T @ matrix @ c for c, matrix in zip(spins, hcores, strict=True)]
    if field.istype("GHF"):
        halves = np.split(spins[0], 2)
        tensor = sum(_two_body(field, left, right) for left in halves for right in halves)
        return _wrap(one_body[0], [tensor], field.energy_nuc(), field.mol.nelectron, True)
    tensors = [_two_body(field, left, right) for i, left in enumerate(spins) for right in spins[i:]]
    electrons = tuple(map(int, getattr(field, "nelec", None) or field.mol.nelec))
    matrices = one_body if len(spins) == 2 else one_body[0]
    return _wrap(matrices, tensors, field.energy_nuc(), electrons, False)


def _check(calculation: Any) -> None:
    name, field = type(calculation).__name__, getattr(calculation, "_scf", calculation)
    if hasattr(field.mol, "lattice_vectors") or not any(map(field.istype, ("RHF", "UHF", "GHF"))):
        raise TypeError(
            f"a periodic or spinor calculation ({name}) cannot be read: pass its integrals to "
            "from_integrals"
        )
    if calculation.mo_coeff is None:
        raise ValueError(f"the {name} calculation has no orbitals yet: run it first")
    if getattr(calculation, "with_solvent", None) is not None:
        warnings.warn("the solvent's reaction field is left out of the Hamiltonian", stacklevel=2)


def _two_body(field: Any, left: np.ndarray, right: np.ndarray) -> np.ndarray:
    """Return (pq|rs) with p and q among the orbitals ``left``, and r and s among ``right``."""
    ao2mo, size = require("pyscf", "chem").ao2mo, len(left)
    if np.iscomplexobj(left) or np.iscomplexobj(right):
        atomic = _two_body(field, np.eye(size), np.eye(size))
        factors = (left.conj(), left, right.conj(), right)
        return np.einsum("pqrs,pa,qb,rc,sd->abcd", atomic, *factors, optimize=True)
    orbitals = (left, left, right, right)
    if getattr(field, "with_df", None):
        tensor = field.with_df.ao2mo(orbitals, compact=False)
    else:
        # `_eri` is PySCF's documented place for the integrals of a model.
        atomic = field.mol if field._eri is None else field._eri
        tensor = ao2mo.general(atomic, orbitals, compact=False)
    return tensor.reshape((left.shape[1],) * 4)


def _wrap(
    one_body: Any, tensors: list[Any], constant: float, electrons: Any, spin_orbitals: bool
) -> AnyIntegrals:
    return read_arrays(
        one_body,
        tensors if len(tensors) == 3 else tensors[0],
        constant,
        index_order="chemists",
        spin_orbitals=spin_orbitals,
        electrons=electrons,
    )
