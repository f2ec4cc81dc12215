"""Integrals from the objects of other packages, known by their attributes and never imported."""

from typing import Any

from qiskit_avgdrift.hamiltonians.chemistry import pyscf_objects
from qiskit_avgdrift.hamiltonians.conventions import read_arrays
from qiskit_avgdrift.hamiltonians.files.qcschema import read_qcschema
from qiskit_avgdrift.operators.fermions.integrals import AnyIntegrals


def object_integrals(source: Any) -> AnyIntegrals | None:
    """Return the integrals that an object holds, or None if it is of no known kind."""
    if pyscf_objects.is_active_space(source):
        return pyscf_objects.active_space_integrals(source)
    if pyscf_objects.is_mean_field(source):
        return pyscf_objects.mean_field_integrals(source)
    if all(hasattr(source, name) for name in ("schema_name", "wavefunction", "properties")):
        wavefunction = getattr(source.wavefunction, "__dict__", {})
        return read_qcschema(wavefunction, vars(source.properties), "the QCSchema")
    if hasattr(source, "get_molecular_hamiltonian"):
        return _openfermion_integrals(source)
    return _ffsim_integrals(source) if hasattr(source, "norb") else None


def _openfermion_integrals(molecule: Any) -> AnyIntegrals:
    """Read ``MolecularData``."""
    if molecule.one_body_integrals is None or molecule.two_body_integrals is None:
        raise ValueError("the MolecularData has no integrals yet: run its SCF, or load it")
    return read_arrays(
        molecule.one_body_integrals,
        molecule.two_body_integrals,
        molecule.nuclear_repulsion,
        index_order="openfermion",
        spin_orbitals=False,
        electrons=(molecule.get_n_alpha_electrons(), molecule.get_n_beta_electrons()),
    )


def _ffsim_integrals(source: Any) -> AnyIntegrals | None:
    """Read a ``MolecularHamiltonian`` of any kind, a factorized one, or ``MolecularData``."""
    electrons = getattr(source, "nelec", None)
    if hasattr(source, "to_molecular_hamiltonian"):
        source = source.to_molecular_hamiltonian()
    source = getattr(source, "hamiltonian", source)
    for suffix in ("tensor", "tensors"):
        if hasattr(source, f"two_body_{suffix}"):
            return read_arrays(
                getattr(source, f"one_body_{suffix}"),
                getattr(source, f"two_body_{suffix}"),
                source.constant,
                index_order="chemists",
                # Only its name tells the spinless class from the one with spin.
                spin_orbitals=any("Spinless" in kind.__name__ for kind in type(source).__mro__),
                electrons=electrons and tuple(map(int, electrons)),
            )
    return None
