"""Integrals stored as named arrays, in HDF5 or ``.npz``."""

import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np

from qiskit_avgdrift.fermions.integrals import Integrals, check_size
from qiskit_avgdrift.support.checks import require_memory
from qiskit_avgdrift.support.extras import require
from qiskit_avgdrift.support.files import PathLike, read_npz

HDF5_MAGIC, ZIP_MAGIC = b"\x89HDF", b"PK\x03\x04"
#: The names under which each part is looked for, in any letter case.
NAMES = {
    "one_body": ("one_body", "h0", "h1", "h1e", "hcore", "one_body_integrals"),
    "two_body": ("two_body", "eri", "h2", "h2e", "two_body_integrals"),
    "constant": ("constant", "ecore", "e_core", "h0", "enuc", "e_nuc", "nuclear_repulsion"),
}


def read_array_file(path: PathLike, names: Mapping[str, str]) -> Integrals:
    """Read integrals; ``names`` says where the parts are that have no usual name."""
    with open(path, "rb") as file:
        magic = file.read(4)
    if magic == ZIP_MAGIC:
        return _integrals(read_npz(path), names, path)
    h5py, datasets = require("h5py", "chem"), {}

    def collect(name: str, entry: Any) -> None:
        if isinstance(entry, h5py.Dataset) and entry.shape is not None:
            datasets[name] = entry

    try:
        with h5py.File(path, "r") as file:
            datasets.update({name: np.asarray(value) for name, value in file.attrs.items()})
            file.visititems(collect)
            return _integrals(datasets, names, path)
    except (OSError, KeyError, RuntimeError) as error:
        raise ValueError(f"{path} is not a whole HDF5 or .npz file ({error})") from error


def _integrals(arrays: Mapping[str, Any], names: Mapping[str, str], path: PathLike) -> Integrals:
    """Pick out the parts, checking their sizes before a lazy dataset is read."""
    chosen, listing = {}, ", ".join(list(arrays)[:20])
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
            raise ValueError(f"{path} has more than one {part} ({', '.join(matches)}): name one")
        if matches:
            chosen[part] = arrays[matches[0]]
        elif part != "constant" or part in names:
            wanted = names.get(part) or " or ".join(usual)
            raise ValueError(f"{path} has no {part} (named {wanted}); it holds {listing}")
        elif len(arrays) > 2:
            warnings.warn(f"{path} has no constant by a known name among {listing}", stacklevel=2)
    try:
        check_size(max(chosen["one_body"].shape[-1:], default=1))
        require_memory(16 * sum(float(a.size) for a in chosen.values()), f"reading {path}")
        return Integrals.from_arrays(**{part: array[()] for part, array in chosen.items()})
    except ValueError as error:
        raise ValueError(f"{path}: {error}") from error
