"""The file of a decomposition: a NumPy ``.npz`` archive with a version and no pickled objects."""

import json
import zipfile
import zlib

import numpy as np

from qiskit_avgdrift.circuits.pauli_steps import PauliSteps
from qiskit_avgdrift.circuits.steps import Steps
from qiskit_avgdrift.grouping.blocks import Blocks
from qiskit_avgdrift.pauli import PauliSum
from qiskit_avgdrift.support.files import PathLike, atomic_write, read_npz

FORMAT_VERSION = 1
#: The entry that marks an archive as a decomposition.
HEADER = "avgdrift_decomposition"
_BLOCK_ARRAYS = ("members", "offsets", "shares", "gates", "gate_offsets")


def write(path: PathLike, steps: Steps, probabilities: np.ndarray, grouping: str) -> None:
    """Write the file, whole or not at all."""
    blocks, terms = steps.blocks, steps.blocks.terms
    settings, arrays = steps.saved()
    header = {
        "version": FORMAT_VERSION,
        "num_qubits": int(terms.num_qubits),
        "constant": float(terms.constant),
        "grouping": grouping,
        "kind": blocks.kind,
        **settings,
    }
    arrays |= {name: getattr(blocks, name) for name in _BLOCK_ARRAYS}
    arrays.update(x=terms.x, z=terms.z, coeffs=terms.coeffs)
    arrays.update({"probabilities": probabilities, HEADER: np.array(json.dumps(header))})
    with atomic_write(path) as file:
        np.savez(file, **{name: array for name, array in arrays.items() if array is not None})


def is_decomposition(path: PathLike) -> bool:
    """Say whether a file is an archive with a decomposition's header."""
    try:
        with zipfile.ZipFile(path) as archive:
            return f"{HEADER}.npy" in archive.namelist()
    except (OSError, ValueError, NotImplementedError, zipfile.BadZipFile, zlib.error):
        return False


def read(path: PathLike) -> tuple[Steps, np.ndarray, str]:
    """Return what :func:`write` was given, or raise ``ValueError``."""
    arrays = read_npz(path)
    if HEADER not in arrays:
        raise ValueError(f"{path} is not a saved decomposition")
    try:
        header = json.loads(str(arrays[HEADER]))
        if header["version"] == FORMAT_VERSION:
            terms = PauliSum(
                header["num_qubits"], arrays["x"], arrays["z"], arrays["coeffs"], header["constant"]
            )
            blocks = Blocks(
                terms,
                arrays["members"],
                arrays["offsets"],
                arrays.get("shares"),
                arrays.get("gates"),
                arrays.get("gate_offsets"),
                header["kind"],
            )
            steps = PauliSteps.restored(blocks, header, arrays)
            _check(steps, arrays["probabilities"])
            return steps, arrays["probabilities"], header["grouping"]
    except (KeyError, TypeError, ValueError, IndexError) as error:
        raise ValueError(f"{path} is a damaged decomposition ({error})") from error
    raise ValueError(
        f"{path} has format version {header['version']}, and this release reads up to "
        f"{FORMAT_VERSION}: upgrade qiskit-avgdrift"
    )


def _check(steps: Steps, probabilities: np.ndarray) -> None:
    """Refuse what would give a wrong sum, or send compiled code outside its arrays."""
    blocks, terms, width = steps.blocks, steps.blocks.terms, steps.blocks.terms.num_qubits

    def require(condition: bool | np.bool_, subject: str) -> None:
        if not condition:
            raise ValueError(f"its {subject} are not valid")

    def within(array: np.ndarray, stop: int) -> bool:
        return array.dtype.kind == "i" and bool(((array >= 0) & (array < stop)).all())

    used = terms.x | terms.z
    spare = np.uint64(2**64 - 2 ** (width - 64 * (used.shape[1] - 1)))
    require(used.any(axis=1).all() and not (used[:, -1] & spare).any(), "strings")
    require(within(blocks.members, len(terms)), "members")
    require(blocks.offsets[[0, -1]].tolist() == [0, len(blocks.members)], "offsets")
    require((blocks.sizes > 0).all(), "offsets")
    totals = np.bincount(blocks.members, blocks.coeffs, len(terms))
    require(np.allclose(totals, terms.coeffs, rtol=1e-9, atol=0), "shares")
    require(probabilities.shape == (len(blocks),) and (probabilities > 0).all(), "probabilities")
    require(not len(blocks) or abs(probabilities.sum() - 1) < 1e-9, "probabilities")
    if (gates := blocks.gates) is not None:
        require(gates.shape[1] == 4 and (gates[:, 0] != gates[:, 1]).all(), "gates")
        require(within(gates[:, :2], width) and within(gates[:, 2:], 3), "gates")
