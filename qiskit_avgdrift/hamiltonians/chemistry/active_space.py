"""Which orbitals are frozen, which are active and which are dropped."""

import warnings
from typing import Any

import numpy as np

from qiskit_avgdrift.hamiltonians.chemistry.basis_sets import noble_gas_core
from qiskit_avgdrift.support.checks import positive_integer

# Orbital energies this close, in hartree, are one shell: coordinates typed to a few digits split
# a degenerate shell by about as much.
_SHELL_WIDTH = 5e-5


def active_window(mol: Any, frozen_core: bool | int, active_space: Any) -> range:
    """Return the numbers of the active orbitals; the arguments are those of :func:`molecule`.

    Raises:
        ValueError: If the molecule has not the electrons or orbitals for them.
    """
    if frozen_core is True:
        core = noble_gas_core(mol)
    else:
        core = positive_integer("frozen_core", frozen_core) if frozen_core else 0
    if core > mol.nelec[1] or core >= mol.nao:
        raise ValueError(f"cannot freeze {core} orbitals: {mol.nelec[1]} are doubly occupied")
    if active_space is None:
        return range(core, mol.nao)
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
    return range(inactive, inactive + size)


def warn_of_cut_shells(window: range, energies: np.ndarray, occupations: np.ndarray) -> None:
    """Warn if either end of a window falls inside a shell, and name the nearest whole windows."""
    is_cut = (np.abs(np.diff(energies)) < _SHELL_WIDTH) & (np.diff(occupations) == 0)
    edges = np.flatnonzero(np.concatenate([[True], ~is_cut, [True]]))
    starts, stops = (
        sorted({int(edges[edges <= end][-1]), int(edges[edges >= end][0])})
        for end in (window.start, window.stop)
    )
    if len(starts) == len(stops) == 1:
        return
    whole = [
        f"active_space=({electrons}, {stop - start})"
        for start in reversed(starts)
        for stop in stops
        if (electrons := round(occupations[start:].sum())) > 0 and stop > start
    ]
    if window.stop == len(energies):
        whole += [f"frozen_core={start}" for start in starts]
    ends = [name for name, near in (("lower", starts), ("upper", stops)) if len(near) > 1]
    warnings.warn(
        f"the active space cuts a degenerate shell at its {' and '.join(ends)} end, so the result "
        f"depends on the molecule's orientation; the nearest whole windows are {', '.join(whole)}",
        stacklevel=2,
    )
