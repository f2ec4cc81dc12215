"""The file of a decomposition: a NumPy ``.npz`` archive with a version and no pickled objects.

Version 2 adds to version 1 the kind of steps, the inputs, centres, orbital bases, the user's
Hamiltonian where the blocks hold another, and a digest of the arrays. Version 3 adds the device
and the place on it, and two kinds of steps: networks of swaps, and fitted gates. Version 4 adds the
device's dead parts.
"""

import hashlib
import json
import zipfile
import zlib
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from qiskit_avgdrift.methods.decomposition.validation import (
    check_blocks,
    check_probabilities,
    require,
)
from qiskit_avgdrift.operators.blocks import Blocks
from qiskit_avgdrift.operators.fermions.bases import OrbitalBases
from qiskit_avgdrift.operators.fermions.sectors import Sector
from qiskit_avgdrift.operators.pauli import PauliSum
from qiskit_avgdrift.operators.states.given import GivenState
from qiskit_avgdrift.operators.states.inputs import Inputs
from qiskit_avgdrift.support.checks import finite_number
from qiskit_avgdrift.support.files import PathLike, atomic_write, read_npz
from qiskit_avgdrift.synthesis.bonds.bond_steps import BondSteps
from qiskit_avgdrift.synthesis.bonds.fitted_steps import FittedSteps
from qiskit_avgdrift.synthesis.bonds.network_steps import NetworkSteps
from qiskit_avgdrift.synthesis.frames.frame_steps import FrameSteps
from qiskit_avgdrift.synthesis.frames.pauli_steps import PauliSteps
from qiskit_avgdrift.synthesis.orbitals.orbital_steps import OrbitalSteps
from qiskit_avgdrift.synthesis.routing.placement import Placement
from qiskit_avgdrift.synthesis.steps import Steps

FORMAT_VERSION = 5
#: The entry that marks an archive as a decomposition.
HEADER = "avgdrift_decomposition"
_BLOCK_ARRAYS = ("members", "offsets", "shares", "gates", "gate_offsets", "centres")
_TERM_ARRAYS = ("x", "z", "coeffs")
_KINDS_OF_STEPS: dict[str, type[Steps]] = {
    each.kind: each
    for each in (PauliSteps, FrameSteps, BondSteps, NetworkSteps, OrbitalSteps, FittedSteps)
}


class Contents(NamedTuple):
    """What a file holds: the arguments of :class:`Decomposition`."""

    steps: Steps
    probabilities: np.ndarray
    grouping: str
    inputs: Inputs


def write(path: PathLike, contents: Contents) -> None:
    """Write the file, whole or not at all."""
    header, arrays = packed(contents)
    arrays[HEADER] = np.array(json.dumps(header))
    with atomic_write(path) as file:
        np.savez(file, **arrays)  # type: ignore[arg-type]


def packed(contents: Contents) -> tuple[dict[str, Any], dict[str, np.ndarray]]:
    """Return the header and the arrays of a file, which :func:`unpacked` takes."""
    steps, probabilities, grouping, inputs = contents
    blocks, (settings, arrays) = steps.blocks, steps.saved()
    header = {
        **settings,
        "version": FORMAT_VERSION,
        "num_qubits": int(blocks.terms.num_qubits),
        "grouping": grouping,
        "kind": blocks.kind,
        "steps": steps.kind,
    }
    arrays = {**arrays, "probabilities": probabilities}
    arrays |= {name: getattr(blocks, name) for name in _BLOCK_ARRAYS}
    for prefix, terms in (("", blocks.terms), ("original_", blocks.original)):
        if terms is not None:
            header[f"{prefix}constant"] = float(terms.constant)
            arrays |= {prefix + name: getattr(terms, name) for name in _TERM_ARRAYS}
    if blocks.bases is not None:
        header["bases_spin_order"] = blocks.bases.spin_order
        arrays |= {"rotations": blocks.bases.rotations, "basis_labels": blocks.bases.labels}
    if steps.placement is not None:
        header["placement"] = steps.placement.settings
    if inputs.sector is not None:
        header |= {"electrons": inputs.sector.electrons, "spin_order": inputs.sector.spin_order}
    if inputs.state is not None:
        arrays["state"] = inputs.state.amplitudes
    arrays = {name: array for name, array in arrays.items() if array is not None}
    return header | {"digest": _digest(header, arrays)}, arrays


def is_decomposition(path: PathLike) -> bool:
    """Say whether a file is an archive with a decomposition's header."""
    try:
        with zipfile.ZipFile(path) as archive:
            return f"{HEADER}.npy" in archive.namelist()
    except (OSError, ValueError, NotImplementedError, zipfile.BadZipFile, zlib.error):
        return False


def read(path: PathLike) -> Contents:
    """Return what :func:`write` was given, or raise ``ValueError``."""
    arrays = read_npz(path)
    if HEADER not in arrays:
        raise ValueError(f"{path} is not a saved decomposition")
    try:
        header = json.loads(str(arrays.pop(HEADER)))
        if header["version"] in range(1, FORMAT_VERSION + 1):
            return unpacked(header, arrays)
    except (KeyError, TypeError, ValueError, IndexError) as error:
        raise ValueError(f"{path} is a damaged decomposition ({error})") from error
    raise ValueError(
        f"{path} has format version {header['version']}, and this release reads up to "
        f"{FORMAT_VERSION}: upgrade qiskit-avgdrift"
    )


def unpacked(
    header: dict[str, Any], arrays: Mapping[str, np.ndarray], *, adds_up: bool = True
) -> Contents:
    """Undo :func:`packed`, with the checks that compiled kernels rely on."""
    width, digest = header["num_qubits"], header.pop("digest", None)
    require(type(width) is int and width >= 0 and isinstance(header["grouping"], str), "settings")

    def terms(prefix: str) -> PauliSum:
        x, z, coeffs = (arrays[prefix + name] for name in _TERM_ARRAYS)
        require(x.dtype == z.dtype == np.uint64 and coeffs.ndim == 1, "strings")
        return PauliSum(width, x, z, coeffs, finite_number("constant", header[f"{prefix}constant"]))

    bases = sector = None
    if "rotations" in arrays:
        parts = arrays["rotations"], arrays["basis_labels"], header["bases_spin_order"]
        bases = OrbitalBases(*parts)
    if "electrons" in header:
        sector = Sector(width, header["electrons"], header["spin_order"])
    blocks = Blocks(
        terms(""),
        **{name: arrays[name] for name in _BLOCK_ARRAYS if name in arrays},
        kind=header["kind"],
        bases=bases,
        original=terms("original_") if "original_x" in arrays else None,
    )
    check_blocks(blocks, adds_up=adds_up)
    check_probabilities(arrays["probabilities"], len(blocks))
    steps = _KINDS_OF_STEPS[header.get("steps", PauliSteps.kind)].restored(blocks, header, arrays)
    if "placement" in header:
        steps = steps.on(Placement.restored(width, **header["placement"]))
    inputs = Inputs(width, GivenState(arrays["state"]) if "state" in arrays else None, sector)
    if header["version"] > 1 and digest != _digest(header, arrays):
        raise ValueError("it was changed after it was saved")
    return Contents(steps, arrays["probabilities"], header["grouping"], inputs)


def _digest(header: Mapping[str, Any], arrays: Mapping[str, np.ndarray]) -> str:
    """Sum up a file, since no quick check shows that shifted or rotated blocks add up to H."""
    digest = hashlib.sha256(json.dumps(header, sort_keys=True).encode())
    for name in sorted(arrays):
        digest.update(np.ascontiguousarray(arrays[name]).ravel().view(np.uint8).data)
    return digest.hexdigest()
