"""The HDF5 files that OpenFermion's ``MolecularData`` saves."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from qiskit_avgdrift.hamiltonians.files.arrays import read_named_arrays
from qiskit_avgdrift.operators.fermions.integrals import AnyIntegrals
from qiskit_avgdrift.support.files import PathLike

_PARTS = {
    "one_body": "one_body_integrals",
    "two_body": "two_body_integrals",
    "constant": "nuclear_repulsion",
}


def is_molecular_data(datasets: Mapping[str, Any]) -> bool:
    """Say whether a file has the datasets that OpenFermion always writes."""
    return {*_PARTS.values(), "n_electrons", "multiplicity", "n_qubits", "protons"} <= set(datasets)


def read_molecular_data(datasets: Mapping[str, Any], source: PathLike) -> AnyIntegrals:
    """Return the integrals, which are over spatial orbitals and in OpenFermion's order.

    Raises:
        ValueError: If the molecule was saved without them.
    """
    # OpenFermion stores False for whatever has not been computed.
    if missing := [name for name in _PARTS.values() if datasets[name].dtype.kind == "b"]:
        raise ValueError(f"{source} was saved without {missing[0]}: run its SCF and save it again")
    integrals = read_named_arrays(
        datasets, source, index_order="openfermion", spin_orbitals=False, **_PARTS
    )
    count, unpaired = int(datasets["n_electrons"][()]), int(datasets["multiplicity"][()]) - 1
    return replace(integrals, electrons=((count + unpaired) // 2, (count - unpaired) // 2))
