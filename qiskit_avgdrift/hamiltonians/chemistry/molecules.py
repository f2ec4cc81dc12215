"""A molecule as the user describes it, and its integrals over Hartree-Fock orbitals."""

import warnings
from dataclasses import KW_ONLY, dataclass

import numpy as np

from qiskit_avgdrift.hamiltonians.chemistry.active_space import active_window, warn_of_cut_shells
from qiskit_avgdrift.hamiltonians.chemistry.basis_sets import PerElement, build_molecule
from qiskit_avgdrift.hamiltonians.chemistry.geometry import read_geometry
from qiskit_avgdrift.hamiltonians.chemistry.hartree_fock import (
    canonical_orbitals,
    orbital_order,
    solve,
)
from qiskit_avgdrift.operators.fermions.integrals import Integrals, check_size
from qiskit_avgdrift.support.checks import positive_integer
from qiskit_avgdrift.support.extras import require
from qiskit_avgdrift.support.files import PathLike


@dataclass(frozen=True)
class Molecule:
    """The one declaration of the arguments of :func:`molecule`, which describes them."""

    geometry: PathLike
    basis: PerElement = "sto-3g"
    _: KW_ONLY
    charge: int = 0
    spin: int = 0
    ecp: PerElement | bool | None = None
    frame: int | None = None
    frozen_core: bool | int = False
    active_space: tuple[int, int] | None = None
    align_orbitals: bool = False
    follow_instability: bool | None = None
    max_cycles: int = 200

    def __post_init__(self) -> None:
        for name, value in (("charge", self.charge), ("spin", self.spin)):
            if not isinstance(value, int | np.integer):
                raise ValueError(f"{name} must be an integer, not {value!r}")
        positive_integer("max_cycles", self.max_cycles)

    def integrals(self) -> Integrals:
        """Run Hartree-Fock, and return the integrals over the active orbitals."""
        pyscf, frame = require("pyscf", "chem"), read_geometry(self.geometry, self.frame)
        for name, stated in frame.stated.items():
            if stated and not getattr(self, name):
                message = (
                    f"{self.geometry} implies {name}={stated}, which applies only if you set it"
                )
                warnings.warn(message, stacklevel=2)
        mol = build_molecule(frame.atoms, self.basis, self.ecp, self.charge, self.spin)
        window = active_window(mol, self.frozen_core, self.active_space)
        core, size = window.start, len(window)
        check_size(size)
        # Threads add up in a different order on each run, which would change the last digits.
        with pyscf.lib.with_omp_threads(1):
            field = solve(mol, self.max_cycles, self.follow_instability)
            order = orbital_order(field)
            # PySCF drops combinations of basis functions that are nearly dependent.
            window = range(core, min(window.stop, len(order)))
            warn_of_cut_shells(window, field.mo_energy[order], field.mo_occ[order])
            orbitals = canonical_orbitals(field, self.align_orbitals)
            frozen, active = orbitals[:, :core], orbitals[:, core : window.stop]
            density, hcore = 2 * frozen @ frozen.T, field.get_hcore()
            potential = pyscf.scf.hf.get_veff(mol, density) if core else 0.0
            constant = mol.energy_nuc() + np.sum(density * (hcore + potential / 2))
            two_body = pyscf.ao2mo.restore(1, pyscf.ao2mo.kernel(mol, active), len(window))
        one_body = active.T @ (hcore + potential) @ active
        electrons = (mol.nelec[0] - core, mol.nelec[1] - core)
        return Integrals((one_body, one_body), (two_body,) * 3, float(constant), electrons)
