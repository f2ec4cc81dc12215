"""Integrals over Hartree-Fock orbitals, from PySCF."""

import warnings
from typing import Any

import numpy as np
from scipy.spatial.distance import pdist

from qiskit_avgdrift.fermions.integrals import Integrals, check_size
from qiskit_avgdrift.hamiltonians.chemistry.geometry import Atoms, read_atoms
from qiskit_avgdrift.support.checks import positive_integer
from qiskit_avgdrift.support.extras import require
from qiskit_avgdrift.support.files import PathLike

# Orbital energies this close, in hartree, count as degenerate.
_DEGENERACY = 1e-7
# Atoms closer than this, in angstrom, are a mistake in the input.
_MIN_DISTANCE = 0.01


def molecular_integrals(
    geometry: PathLike,
    basis: str = "sto-3g",
    *,
    charge: int = 0,
    spin: int = 0,
    frozen_core: bool | int = False,
    active_space: tuple[int, int] | None = None,
    align_orbitals: bool = False,
    max_cycles: int = 200,
) -> Integrals:
    """Run Hartree-Fock and return the integrals; the arguments are those of :func:`molecule`."""
    pyscf = require("pyscf", "chem")
    mol = _build(pyscf, read_atoms(geometry), basis, charge, spin)
    core, size = _window(mol, frozen_core, active_space)
    check_size(size)
    # Threads add up in a different order on each run, which would change the last digits.
    with pyscf.lib.with_omp_threads(1):
        field = pyscf.scf.RHF(mol)
        field.conv_tol, field.chkfile = 1e-12, None
        field.max_cycle = positive_integer("max_cycles", max_cycles)
        field.kernel()
        if not field.converged:
            raise RuntimeError(
                f"the SCF did not converge in {max_cycles} cycles: check the geometry, charge "
                "and spin, or raise max_cycles"
            )
        orbitals = _canonical_orbitals(field, align_orbitals)
        frozen, active = orbitals[:, :core], orbitals[:, core : core + size]
        density, hcore = 2 * frozen @ frozen.T, field.get_hcore()
        potential = pyscf.scf.hf.get_veff(mol, density) if core else 0.0
        constant = mol.energy_nuc() + np.sum(density * (hcore + potential / 2))
        two_body = pyscf.ao2mo.restore(1, pyscf.ao2mo.kernel(mol, active), size)
    one_body = active.T @ (hcore + potential) @ active
    electrons = (mol.nelec[0] - core, mol.nelec[1] - core)
    return Integrals((one_body, one_body), (two_body,) * 3, float(constant), electrons)


def _build(pyscf: Any, atoms: Atoms, basis: str, charge: int, spin: int) -> Any:
    for name, value in (("charge", charge), ("spin", spin)):
        if not isinstance(value, int | np.integer):
            raise ValueError(f"{name} must be an integer, not {value!r}")
    elements = pyscf.data.elements.ELEMENTS
    symbols = {str(number): symbol for number, symbol in enumerate(elements) if number}
    atoms = [(symbols.get(name, name.rstrip("0123456789") or name), place) for name, place in atoms]
    for symbol, _ in atoms:
        if symbol not in elements[1:]:
            raise ValueError(f"{symbol!r} is not a chemical element")
    if pdist([place for _, place in atoms]).min(initial=np.inf) < _MIN_DISTANCE:
        raise ValueError(f"two atoms are less than {_MIN_DISTANCE} angstrom apart")
    electrons = sum(elements.index(symbol) for symbol, _ in atoms) - charge
    if electrons < 1 or not 0 <= spin <= electrons or (electrons - spin) % 2:
        raise ValueError(
            f"{electrons} electrons cannot have spin={spin}, the number of unpaired electrons: "
            "set charge and spin"
        )
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # PySCF warns before it raises.
            mol = pyscf.gto.M(atom=atoms, basis=basis, charge=charge, spin=spin, verbose=0)
    except (RuntimeError, KeyError) as error:
        raise ValueError(f"PySCF has no basis {basis!r} for these elements") from error
    if mol.nelec[0] > mol.nao:
        raise ValueError(f"{electrons} electrons with spin={spin} do not fit {mol.nao} orbitals")
    return mol


def _window(
    mol: Any, frozen_core: bool | int, active_space: tuple[int, int] | None
) -> tuple[int, int]:
    """Return the number of frozen orbitals and of active ones."""
    if frozen_core is True:
        noble_gases = np.array([0, 2, 10, 18, 36, 54, 86])
        core = int(noble_gases[np.searchsorted(noble_gases, mol.atom_charges()) - 1].sum()) // 2
    else:
        core = positive_integer("frozen_core", frozen_core) if frozen_core else 0
    if core > mol.nelec[1] or core >= mol.nao:
        raise ValueError(f"cannot freeze {core} orbitals: {mol.nelec[1]} are doubly occupied")
    if active_space is None:
        return core, mol.nao - core
    if np.shape(active_space) != (2,):
        raise ValueError(f"active_space must be (electrons, orbitals), not {active_space!r}")
    electrons, size = (positive_integer("each part of active_space", n) for n in active_space)
    inactive, odd = divmod(mol.nelectron - electrons, 2)
    if (
        odd
        or not core <= inactive <= mol.nelec[1]
        or not mol.nelec[0] <= inactive + size <= mol.nao
    ):
        raise ValueError(
            f"an active space of {electrons} electrons in {size} orbitals does not fit a molecule "
            f"with {mol.nelectron} electrons, spin {mol.spin}, {mol.nao} orbitals and {core} frozen"
        )
    return inactive, size


def _canonical_orbitals(field: Any, align: bool) -> np.ndarray:
    """Fix the signs of the orbitals and the rotations among degenerate ones.

    Within a degenerate set, each orbital in turn takes all that the set has left of a probe vector.
    A single basis function as the probe lines the orbitals up with the axes; a fixed, irregular
    mixture gives them a general orientation.
    """
    order = np.argsort(-field.mo_occ, kind="stable")
    orbitals, energies = field.mo_coeff[:, order], field.mo_energy[order]
    breaks = (np.abs(np.diff(energies)) > _DEGENERACY) | (np.diff(field.mo_occ[order]) != 0)
    fixed: list[np.ndarray] = []
    for shell in np.split(orbitals, np.flatnonzero(breaks) + 1, axis=1):
        for _ in range(shell.shape[1]):
            if align:
                shares = np.linalg.norm(shell, axis=1)
                # An odd threshold, so that no ratio set by symmetry sits on it.
                direction = shell[np.argmax(shares > 0.6180339 * shares.max())]
            else:
                direction = np.sin(np.arange(1, len(shell) + 1) ** 2 * (len(fixed) + 1)) @ shell
            direction = direction / np.linalg.norm(direction)
            fixed.append(shell @ direction)
            shell = shell - np.outer(fixed[-1], direction)
    return np.column_stack(fixed)
