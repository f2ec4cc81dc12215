"""Integrals over the orbitals of a PySCF calculation that the user has run."""

import warnings
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from qiskit_avgdrift.hamiltonians.conventions import read_arrays
from qiskit_avgdrift.operators.fermions.integrals import AnyIntegrals, check_size, real_if_possible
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
    transform = _transformation(field)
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
        tensor = sum(_two_body(transform, left, right) for left in halves for right in halves)
        return _wrap(one_body[0], [tensor], field.energy_nuc(), field.mol.nelectron, True)
    tensors = [
        _two_body(transform, left, right) for i, left in enumerate(spins) for right in spins[i:]
    ]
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


def _transformation(field: Any) -> Callable[..., np.ndarray]:
    """Return what takes the two-body integrals to orbitals: the fitted ones, or else the exact."""
    pyscf = require("pyscf", "chem")
    # A second-order solver may fit its Hessian alone. The energy is that of the field inside it.
    field = getattr(field, "_scf", field)
    if fitting := getattr(field, "with_df", None):
        functional = getattr(field, "xc", "hf")
        has_exchange = require("pyscf.dft.libxc", "chem").is_hybrid_xc(functional)
        if hasattr(fitting, "ao2mo") and has_exchange and not getattr(field, "only_dfj", False):
            return fitting.ao2mo
        warnings.warn(
            "the calculation does not fit its Coulomb and exchange terms alike, so no Hamiltonian "
            "has its energy: the exact integrals are used, over its orbitals",
            stacklevel=2,
        )
    # `_eri` is PySCF's documented place for the integrals of a model.
    return partial(pyscf.ao2mo.general, field.mol if field._eri is None else field._eri)


def _two_body(
    transform: Callable[..., np.ndarray], left: np.ndarray, right: np.ndarray
) -> np.ndarray:
    """Return (pq|rs) with p and q among the orbitals ``left``, and r and s among ``right``."""
    if np.iscomplexobj(left) or np.iscomplexobj(right):
        atomic = _two_body(transform, np.eye(len(left)), np.eye(len(left)))
        factors = (left.conj(), left, right.conj(), right)
        return np.einsum("pqrs,pa,qb,rc,sd->abcd", atomic, *factors, optimize=True)
    return transform((left, left, right, right), compact=False).reshape((left.shape[1],) * 4)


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
