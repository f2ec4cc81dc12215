"""Restricted Hartree-Fock orbitals from PySCF: converged, checked for stability and made unique."""

import warnings
from typing import Any

import numpy as np

from qiskit_avgdrift.support.extras import require

# Orbital energies this close, in hartree, count as degenerate.
_DEGENERACY = 1e-7
# A solution must be this much lower, in hartree, to count as another one.
_MIN_DROP = 1e-6
_MAX_INSTABILITIES = 10
# A second-order step builds several Fock matrices, and counts as this many cycles.
_CYCLES_PER_NEWTON_STEP = 4


def solve(mol: Any, max_cycles: int, follow_instability: bool | None) -> Any:
    """Return a converged RHF or ROHF solution; the options are those of :func:`molecule`.

    Raises:
        RuntimeError: If neither PySCF's usual solver nor its second-order one converges.
    """
    field = require("pyscf", "chem").scf.RHF(mol)
    field.conv_tol, field.chkfile, field.max_cycle = 1e-12, None, max_cycles
    field.kernel()
    if not field.converged and max_cycles >= _CYCLES_PER_NEWTON_STEP:
        field = _second_order(field, field.mo_coeff)
    if not field.converged:
        raise RuntimeError(
            f"the SCF did not converge in {max_cycles} cycles: check the geometry, charge "
            "and spin, or raise max_cycles"
        )
    if follow_instability is False:
        return field
    lowest = field
    for _ in range(_MAX_INSTABILITIES):
        orbitals = _downhill_orbitals(lowest)
        lower = None if orbitals is None else _second_order(lowest, orbitals)
        if lower is None or lower.e_tot > lowest.e_tot - _MIN_DROP:
            break
        lowest = lower
    if follow_instability:
        if not lowest.converged:
            raise RuntimeError("the SCF did not converge along its instability: raise max_cycles")
        return lowest
    if lowest is not field:
        warnings.warn(
            f"the SCF solution is unstable: another lies {field.e_tot - lowest.e_tot:.3g} hartree "
            "lower. Set follow_instability=True to use that one, which may break the molecule's "
            "symmetry, or False to keep this one",
            stacklevel=2,
        )
    return field


def _second_order(field: Any, orbitals: np.ndarray) -> Any:
    """Return a new solution, from Newton's method started at these orbitals."""
    solver = field.copy().newton()
    # Its steps stall in rounding noise before the energy settles to 1e-12.
    solver.conv_tol, solver.conv_tol_grad = 1e-10, 1e-5
    solver.max_cycle = -(-field.max_cycle // _CYCLES_PER_NEWTON_STEP)
    solver.kernel(orbitals, field.mo_occ)
    return solver.undo_soscf().set(max_cycle=field.max_cycle)


def _downhill_orbitals(field: Any) -> np.ndarray | None:
    """Return orbitals turned along a direction in which the energy curves down, if there is one."""
    if len(set(field.mo_occ)) < 2 or field.mol.nelectron < 2:
        return None
    newton = require("pyscf.soscf.newton_ah", "chem")
    pyscf = require("pyscf", "chem")
    hessian_of = newton.gen_g_hop_rohf if field.mol.spin else newton.gen_g_hop_rhf
    _, hessian, diagonal = hessian_of(field, field.mo_coeff, field.mo_occ, with_symmetry=False)
    # The search stays within the symmetries of its start, so the start must have none.
    start = np.sin(np.arange(1, len(diagonal) + 1) ** 2) / (diagonal - diagonal.min() + 0.1)
    curvatures, directions = pyscf.lib.davidson(
        lambda vector: hessian(vector).real,
        start,
        lambda residual, value, _: residual / (np.abs(diagonal - value) + 1e-2),
        tol=1e-7,
        max_cycle=100,
        max_space=30,
    )
    if curvatures > -1e-5:
        return None
    step = pyscf.scf.hf.unpack_uniq_var(directions / 2, field.mo_occ)
    return field.mo_coeff @ newton.expmat(step)


def orbital_order(field: Any) -> np.ndarray:
    """Return the orbitals' numbers: doubly occupied, singly occupied and empty, each by energy."""
    return np.lexsort((field.mo_energy, -field.mo_occ))


def canonical_orbitals(field: Any, align: bool) -> np.ndarray:
    """Fix the signs of the orbitals and the rotations among degenerate ones.

    Within a degenerate set, each orbital in turn takes all that the set has left of a probe vector.
    A single basis function as the probe lines the orbitals up with the axes; a fixed, irregular
    mixture gives them a general orientation.
    """
    order = orbital_order(field)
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
