"""Integrals stored as named arrays, in HDF5 or ``.npz``."""

import warnings
from collections.abc import Mapping
from typing import Any

from qiskit_avgdrift.hamiltonians.conventions import read_arrays
from qiskit_avgdrift.hamiltonians.files.datasets import listing, unknown_layout
from qiskit_avgdrift.hamiltonians.files.other_layouts import (
    FCIDUMP_ADVICE,
    has_whole_integrals,
    refuse_other_layouts,
)
from qiskit_avgdrift.hamiltonians.spin_orbitals import SpinOrbitals
from qiskit_avgdrift.operators.fermions.integrals import AnyIntegrals, check_size
from qiskit_avgdrift.support.checks import require_memory
from qiskit_avgdrift.support.files import PathLike

#: The names under which each part is looked for, in any letter case.
NAMES = {
    "one_body": ("one_body", "h0", "h1", "h1e", "hcore", "one_body_integrals"),
    "two_body": ("two_body", "eri", "h2", "h2e", "two_body_integrals"),
    "constant": ("constant", "ecore", "e_core", "h0", "enuc", "e_nuc", "nuclear_repulsion"),
}


def has_integrals(arrays: Mapping[str, Any]) -> bool:
    """Say whether a file holds an array of numbers that could be two-body integrals."""
    return any(
        array.dtype.kind in "iufc"
        and (len(array.shape) >= 4 or name.rpartition("/")[2].lower() in NAMES["two_body"])
        for name, array in arrays.items()
    )


def read_named_arrays(
    arrays: Mapping[str, Any],
    source: PathLike,
    *,
    one_body: str | None = None,
    two_body: str | None = None,
    constant: str | None = None,
    index_order: str | None = None,
    spin_orbitals: SpinOrbitals = None,
) -> AnyIntegrals:
    """Read integrals; the options are those of :func:`from_integral_file`."""
    names = {"one_body": one_body, "two_body": two_body, "constant": constant}
    refuse_other_layouts(arrays, source)
    # Where no names would help, the messages ask for none.
    way_out = (
        "" if has_whole_integrals(arrays) else f"; only whole arrays are read: {FCIDUMP_ADVICE}"
    )
    chosen = _choose(arrays, {part: name for part, name in names.items() if name}, source, way_out)
    try:
        # Sizes are checked before a lazy dataset is read.
        check_size(max(chosen["one_body"].shape[-1:], default=1))
        require_memory(16 * sum(float(a.size) for a in chosen.values()), f"reading {source}")
        parts = {part: array[()] for part, array in chosen.items()}
        return read_arrays(**parts, index_order=index_order, spin_orbitals=spin_orbitals)
    except ValueError as error:
        raise ValueError(f"{source}: {error}{way_out}") from error


def _choose(
    arrays: Mapping[str, Any], names: Mapping[str, str], source: PathLike, way_out: str
) -> dict[str, Any]:
    """Find each part under the name given for it, or else under a usual one."""
    known = {*NAMES["one_body"], *NAMES["two_body"]}
    if not names and not any(name.rpartition("/")[2].lower() in known for name in arrays):
        advice = "; if it holds integrals, set one_body and two_body to their names"
        raise unknown_layout(source, arrays, way_out or advice)
    chosen = {}
    for part, usual in NAMES.items():
        matches = [
            name
            for name, array in arrays.items()
            if name.rpartition("/")[2].lower() in usual
            # Some call the constant h0, and some the one-body matrix.
            and (part == "two_body" or (len(array.shape) < 2) == (part == "constant"))
        ]
        if part in names:
            matches = [name for name in arrays if name == names[part]]
        if len(matches) > 1:
            raise ValueError(
                f"{source} has more than one {part}: set {part} to {' or '.join(matches)}"
            )
        if matches:
            chosen[part] = arrays[matches[0]]
        elif part != "constant" or part in names:
            wanted = names.get(part) or " or ".join(usual)
            advice = f" among {listing(arrays)}{way_out}"
            if not way_out:
                advice = f": set {part} to one of {listing(arrays)}"
            raise ValueError(f"{source} has no {part} (named {wanted}){advice}")
        elif len(arrays) > 2:
            message = f"{source} has no constant by a known name among {listing(arrays)}"
            warnings.warn(f"{message}: set constant to name it", stacklevel=2)
    return chosen
