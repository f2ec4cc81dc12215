"""HDF5 files in HamLib's style, where each dataset is the text of one operator."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from qiskit_avgdrift.hamiltonians.files.datasets import listing
from qiskit_avgdrift.hamiltonians.files.pauli_text import parse_pauli_text
from qiskit_avgdrift.hamiltonians.files.text import decode
from qiskit_avgdrift.pauli import PauliSum, num_words
from qiskit_avgdrift.pauli.pauli_sum import check_width
from qiskit_avgdrift.support.files import PathLike


def operator_keys(datasets: Mapping[str, Any]) -> list[str]:
    """Return the names of the HDF5 datasets that hold one piece of text."""
    return [
        name
        for name, entry in datasets.items()
        # A file's own attributes are plain arrays, and describe it.
        if hasattr(entry, "attrs") and entry.size == 1 and entry.dtype.kind in "SO"
    ]


def read_hamlib(
    datasets: Mapping[str, Any], source: PathLike, *, key: str | None = None
) -> PauliSum:
    """Return the operator under a key, or the only one.

    Raises:
        ValueError: With the keys, if none or a wrong one is given; or if the text is malformed.
    """
    keys = operator_keys(datasets)
    name = keys[0] if key is None and len(keys) == 1 else str(key).removeprefix(".").lstrip("/")
    if name not in keys:
        fault = f"holds {len(keys)} operators" if key is None else f"has no operator {key!r}"
        near = [known for known in keys if key is not None and name in known]
        raise ValueError(f"{source} {fault}: set key to one of {listing(near or keys)}")
    place, dataset = f"{source}, dataset {name}", datasets[name]
    terms = parse_pauli_text(decode(bytes(np.ravel(dataset[()])[0]), place), place)
    # The text does not show idle qubits at the end.
    width = check_width(max(terms.num_qubits, int(dataset.attrs.get("nqubits", 0))))
    padding = ((0, 0), (0, num_words(width) - terms.x.shape[1]))
    return replace(terms, num_qubits=width, x=np.pad(terms.x, padding), z=np.pad(terms.z, padding))
