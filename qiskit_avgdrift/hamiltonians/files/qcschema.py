"""QCSchema as Qiskit Nature writes it, in JSON or HDF5.

Nature adds the two-body integrals to the schema, and keeps the core Hamiltonian in the fields that
are named after the Fock matrix. Arrays are flat, and two-body ones may be packed.
"""

import json
import math
import re
from collections.abc import Mapping
from typing import Any

import numpy as np

from qiskit_avgdrift.hamiltonians.conventions import read_arrays
from qiskit_avgdrift.hamiltonians.files.text import FormatError
from qiskit_avgdrift.operators.fermions.integrals import AnyIntegrals, check_size, unfold
from qiskit_avgdrift.support.files import PathLike

_SCHEMA_NAME = re.compile(r'"schema_name"\s*:\s*"qc_?schema')


def is_qcschema_text(text: str) -> bool:
    """Say whether a text is a JSON object that names the schema."""
    return bool(re.match(r"\s*\{", text) and _SCHEMA_NAME.search(text))


def parse_qcschema(text: str, source: PathLike) -> AnyIntegrals:
    """Return the integrals in the JSON form."""
    try:
        record = json.loads(text)
    except json.JSONDecodeError as error:
        cause = f"the JSON is malformed or cut off: {error.msg}"
        raise FormatError(source, error.lineno, cause) from error
    parts = (record.get(name) for name in ("wavefunction", "properties"))
    wavefunction, properties = (part if isinstance(part, dict) else {} for part in parts)
    return read_qcschema(wavefunction, properties, source)


def qcschema_groups(datasets: Mapping[str, Any]) -> list[Any]:
    """Return the HDF5 groups that hold a wavefunction and its properties."""
    places = {
        entry.parent.parent.name: entry.parent.parent
        for name, entry in datasets.items()
        if hasattr(entry, "parent") and name.split("/")[-2:-1] == ["wavefunction"]
    }
    return [group for group in places.values() if "schema_name" in group.attrs]


def read_qcschema_groups(
    groups: list[Any], source: PathLike, *, key: str | None = None
) -> AnyIntegrals:
    """Return the integrals in the HDF5 form, from the only record or the one named ``key``."""
    chosen = [group for group in groups if key is None or group.name.strip("/") == key.strip("/")]
    if len(chosen) != 1:
        names = ", ".join(group.name for group in groups)
        raise ValueError(
            f"{source} holds {len(groups)} QCSchema records: set key to one of {names}"
        )
    properties = chosen[0].get("properties")
    attributes = {} if properties is None else properties.attrs
    return read_qcschema(chosen[0]["wavefunction"], attributes, source)


def read_qcschema(
    wavefunction: Mapping[str, Any], properties: Mapping[str, Any], source: PathLike
) -> AnyIntegrals:
    """Return the integrals over a record's molecular orbitals.

    Raises:
        ValueError: If it lacks some, or they are malformed.
    """
    counts = tuple(properties.get(f"calcinfo_n{spin}") for spin in ("alpha", "beta"))
    try:
        one_body, two_body = _arrays(wavefunction)
        if (constant := properties.get("nuclear_repulsion_energy")) is None:
            raise ValueError("its properties have no nuclear_repulsion_energy")
        if not all(count is None or count in range(len(one_body[0]) + 1) for count in counts):
            raise ValueError(f"its numbers of electrons, {counts}, do not fit its orbitals")
        return read_arrays(
            one_body if len(one_body) > 1 else one_body[0],
            two_body if len(two_body) > 1 else two_body[0],
            constant,
            index_order="chemists",
            spin_orbitals=False,
            electrons=None if None in counts else tuple(np.array(counts, int).tolist()),
        )
    except ValueError as error:
        raise ValueError(f"{source}: {error}") from error


def _arrays(wavefunction: Mapping[str, Any]) -> tuple[list[np.ndarray], list[np.ndarray]]:
    """Return one matrix and one tensor, or those of each spin and each pair of spins."""

    def has(name: str) -> bool:
        return wavefunction.get(f"scf_{name}") is not None

    def flat(name: str) -> np.ndarray:
        if not has(name):
            raise ValueError(
                f"this QCSchema has no wavefunction with scf_{name}; only records with one- and "
                "two-body integrals, as Qiskit Nature writes them, hold a Hamiltonian"
            )
        values = np.ravel(wavefunction[f"scf_{name}"])
        if values.dtype.kind not in "iufc":
            raise ValueError(f"scf_{name} must hold numbers")
        return values

    def shaped(name: str, *shapes: tuple[int, ...]) -> np.ndarray:
        values = flat(name)
        for shape in shapes:
            if math.prod(shape) == len(values):
                return values.reshape(shape)
        raise ValueError(f"scf_{name} has {len(values)} entries, which do not fit {size} orbitals")

    def tensor(name: str) -> np.ndarray:
        pairs = size * (size + 1) // 2
        return unfold(shaped(name, (size,) * 4, (pairs, pairs), (pairs * (pairs + 1) // 2,)), size)

    is_atomic = has("eri") and not has("eri_mo_aa")
    size = math.isqrt(len(flat("fock_a" if is_atomic else "fock_mo_a")))
    check_size(size)
    if is_atomic:
        spins, atomic = "ab" if has("orbitals_b") else "a", tensor("eri")
        count = len(flat("orbitals_a")) // size
        orbitals = [shaped(f"orbitals_{spin}", (size, count)) for spin in spins]
        cores = (shaped(f"fock_{s if has(f'fock_{s}') else 'a'}", (size, size)) for s in spins)
        return [c.T @ core @ c for c, core in zip(orbitals, cores, strict=True)], [
            np.einsum("pqrs,pa,qb,rc,sd->abcd", atomic, left, left, right, right, optimize=True)
            for first, left in enumerate(orbitals)
            for right in orbitals[first:]
        ]
    one_body, same = [shaped("fock_mo_a", (size, size))], tensor("eri_mo_aa")
    if not has("fock_mo_b") and not has("eri_mo_bb"):
        return one_body, [same]
    mixed = tensor("eri_mo_ba").T if has("eri_mo_ba") else tensor("eri_mo_ab")
    return [*one_body, shaped("fock_mo_b", (size, size))], [same, mixed, tensor("eri_mo_bb")]
