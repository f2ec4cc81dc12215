"""Integrals in HDF5 or ``.npz`` that are not whole arrays, and how their owner gets an FCIDUMP."""

import re
from collections.abc import Mapping
from typing import Any

from qiskit_avgdrift.support.files import PathLike

FCIDUMP_ADVICE = (
    "write the integrals as an FCIDUMP file, as pyscf.tools.fcidump.from_integrals does"
)
# A dataset's name that tells each layout, what the file then holds, and the way out.
_LAYOUTS = (
    (
        r"TWO_EL_INT_(INDEX|VALUES)$",
        "OpenMolcas's lists of indices and values",
        "give the text file FCIDUMP, which OpenMolcas writes along with it",
    ),
    (
        r"^[am]o_2e_int/[am]o_2e_int_",
        "TREXIO's lists of indices and values",
        "write an FCIDUMP with trexio-tools: trexio convert-to -t fcidump -o FCIDUMP FILE",
    ),
    (
        r"^Hamiltonian/(\w*Factorized|THC)/",
        "QMCPACK's factors",
        "write an FCIDUMP with its afqmc_to_fcidump.py",
    ),
    (
        r"chol|cderi|j3c|(^|/)(LXmn|Lpq|Lij)$",
        "Cholesky or density-fitting factors",
        f"multiply them out, and {FCIDUMP_ADVICE}",
    ),
    (
        r"(eri|h2e?|two\w*|2e\w*)[_/](index|indices|idx)$",
        "lists of indices and values",
        FCIDUMP_ADVICE,
    ),
)


def refuse_other_layouts(arrays: Mapping[str, Any], source: PathLike) -> None:
    """Raise ``ValueError`` if a file's integrals are only in a known layout that is not read."""
    for pattern, layout, advice in _LAYOUTS:
        found = [name for name in arrays if re.search(pattern, name, re.IGNORECASE)]
        if found and not has_whole_integrals(arrays):
            raise ValueError(
                f"{source} holds integrals as {layout} ({found[0]}), which cannot be read: {advice}"
            )


def has_whole_integrals(arrays: Mapping[str, Any]) -> bool:
    """Say whether two arrays have the shapes of a one-body matrix and of its two-body tensor."""
    others = re.compile("|".join(pattern for pattern, *_ in _LAYOUTS), re.IGNORECASE)
    shapes = {
        array.shape
        for name, array in arrays.items()
        if array.dtype.kind in "iufc" and (len(array.shape) >= 4 or not others.search(name))
    }
    sizes = {shape[-1] for shape in shapes if shape[-2:-1] == shape[-1:] != ()}
    pairs = {size * (size + 1) // 2 for size in sizes}
    wholes: list[tuple[int, ...]] = [(size,) * 4 for size in sizes]
    wholes += [
        packed for count in pairs for packed in ((count, count), (count * (count + 1) // 2,))
    ]
    return any(whole in shapes or (3, *whole) in shapes for whole in wholes)
