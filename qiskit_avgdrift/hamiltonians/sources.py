"""Any Hamiltonian from one string or path, as the command takes it."""

import inspect
import os
import re
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

from qiskit.quantum_info import SparsePauliOp

from qiskit_avgdrift.fermions.integrals import Integrals
from qiskit_avgdrift.fermions.jordan_wigner import jordan_wigner
from qiskit_avgdrift.hamiltonians.chemistry.geometry import NAMED, is_geometry, named_atoms
from qiskit_avgdrift.hamiltonians.chemistry.hartree_fock import molecular_integrals
from qiskit_avgdrift.hamiltonians.electronic import femoco_path
from qiskit_avgdrift.hamiltonians.files.arrays import HDF5_MAGIC, ZIP_MAGIC, read_array_file
from qiskit_avgdrift.hamiltonians.files.fcidump import is_fcidump, parse_fcidump
from qiskit_avgdrift.hamiltonians.files.pauli_text import parse_pauli_text
from qiskit_avgdrift.hamiltonians.files.text import read_text
from qiskit_avgdrift.hamiltonians.lattices import grid, heisenberg, hubbard, ising
from qiskit_avgdrift.hamiltonians.objects import object_integrals
from qiskit_avgdrift.hamiltonians.random_models import syk
from qiskit_avgdrift.pauli import PauliSum, as_pauli_sum
from qiskit_avgdrift.support.files import PathLike

_MODELS: dict[str, Callable[..., Any]] = {
    "syk": syk,
    "heisenberg": heisenberg,
    "ising": ising,
    "hubbard": hubbard,
}


class Source(NamedTuple):
    """A Hamiltonian, with its numbers of alpha and beta electrons where the source gives them."""

    terms: PauliSum
    electrons: tuple[int, int] | None = None


def from_pauli_text(path: PathLike, *, packed: bool = False) -> SparsePauliOp | PauliSum:
    """Read a label and a coefficient from each line, or OpenFermion's ``0.5 [X0 Z1] +``.

    Labels are in Qiskit's order: the rightmost letter acts on qubit 0.

    Raises:
        ValueError: With the line number, if the file is malformed; or if it is not Hermitian.
    """
    return parse_pauli_text(read_text(path), path).export(packed)


def load(source: PathLike, *, packed: bool = False, **options: Any) -> SparsePauliOp | PauliSum:
    """Return the Hamiltonian that a string names or a file holds, whose kind its content tells.

    Args:
        source: A molecule's name or geometry, ``"femoco"``, a model such as ``"syk:10"`` or
            ``"hubbard:2x3:interaction=8"``, or a file.
        packed: Return a :class:`PauliSum`.
        **options: Those of :func:`molecule`, where they apply.

    Raises:
        ValueError: If the source is unknown or malformed, or an option does not apply to it.
    """
    return read_source(source, **options).terms.export(packed)


def as_source(source: Any, spin_order: str = "interleaved") -> Source:
    """Pack an operator, or map another library's electronic Hamiltonian to qubits."""
    integrals = object_integrals(source)
    if integrals is None:
        return Source(as_pauli_sum(source))
    return Source(jordan_wigner(integrals, spin_order), integrals.electrons)


def read_source(
    source: PathLike, *, if_applicable: Mapping[str, Any] | None = None, **options: Any
) -> Source:
    """Do what :func:`load` does, and keep the number of electrons."""
    required, options = set(options), {**(if_applicable or {}), **options}
    name = os.fspath(source)
    found: Integrals | PauliSum | None = None
    is_name = isinstance(source, str) and not os.path.isfile(name)
    model = name.partition(":")[0].lower()
    if is_name and model in _MODELS:
        found = _model(name, options)
    elif is_name and name.lower() == "femoco":
        found = read_array_file(femoco_path(), {})
    elif not (is_name and (named_atoms(name) or is_geometry(name))):
        found = _read_file(name)
    if found is None:
        spin_order = options.pop("spin_order", "interleaved")
        found = molecular_integrals(source, **options)
        options = {"spin_order": spin_order}
    unused = set(options) - ({"spin_order"} if isinstance(found, Integrals) else set())
    if unused := unused & required:
        raise ValueError(f"{', '.join(sorted(unused))} cannot apply to {name}")
    if isinstance(found, Integrals):
        return Source(jordan_wigner(found, **options), found.electrons)
    return Source(found)


def _read_file(path: str) -> Integrals | PauliSum | None:
    """Return what a file holds, or None if it is a geometry."""
    if not os.path.exists(path):
        raise FileNotFoundError(
            f"{path[:200]!r} is no file, and none of {', '.join(NAMED)}, femoco, "
            f"{', '.join(f'{model}:N' for model in _MODELS)} or a geometry"
        )
    with open(path, "rb") as file:
        if file.read(4) in (HDF5_MAGIC, ZIP_MAGIC):
            return read_array_file(path, {})
    text = read_text(path)
    if is_fcidump(text) or "fcidump" in os.path.basename(path).lower():
        return parse_fcidump(text, path)
    is_xyz = path.lower().endswith((".xyz", ".xyz.gz"))
    if is_xyz or re.match(r"\s*(\d+\s*\n|[A-Za-z]{1,2}([ \t]+[-+.\d][-+.\w]*){3})", text):
        return None
    return parse_pauli_text(text, path)


def _model(name: str, options: dict[str, Any]) -> PauliSum:
    """Build ``model:size[:periodic][:key=value]...``, taking from ``options`` what it uses."""
    model, *parts = name.lower().split(":")
    build, size, extras = _MODELS[model], "".join(parts[:1]), parts[1:]
    keys = list(inspect.signature(build).parameters)[1:]
    arguments: dict[str, Any] = {"seed": 0} if model == "syk" else {}
    if "spin_order" in keys and "spin_order" in options:
        arguments["spin_order"] = options.pop("spin_order")
    first: Any
    if model == "syk" and re.fullmatch(r"\d+", size):
        first = int(size)
    elif model != "syk" and re.fullmatch(r"\d+(x\d+)*", size):
        first = grid(*map(int, size.split("x")), periodic="periodic" in extras) or 1
        extras = [extra for extra in extras if extra != "periodic"]
    elif model != "syk" and re.fullmatch(r"\d+-\d+(,\d+-\d+)*", size):
        first = [tuple(map(int, edge.split("-"))) for edge in size.split(",")]
    else:
        graphs = "" if model == "syk" else f", {model}:3x4 or {model}:0-1,1-2,2-0"
        raise ValueError(f"{name!r} has no valid size: write {model}:8{graphs}")
    keys = [key for key in keys if key not in ("packed", "spin_order")]
    for key, _, value in (extra.partition("=") for extra in extras):
        if key not in keys or not re.fullmatch(r"[-+]?(\d+\.?\d*|\.\d+)(e[-+]?\d+)?", value):
            raise ValueError(f"in {name!r}, expected key=number with a key among {', '.join(keys)}")
        arguments[key] = int(value) if value.isdigit() else float(value)
    return build(first, packed=True, **arguments)
