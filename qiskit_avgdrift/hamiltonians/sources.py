"""Any Hamiltonian from one name, path or object, as the command takes it."""

import inspect
import os
import re
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from functools import partial
from typing import Any, NamedTuple

from qiskit.quantum_info import SparsePauliOp

from qiskit_avgdrift.hamiltonians.chemistry.geometry import NAMED, is_geometry, named_atoms
from qiskit_avgdrift.hamiltonians.chemistry.molecules import Molecule
from qiskit_avgdrift.hamiltonians.electronic import femoco_path
from qiskit_avgdrift.hamiltonians.files.datasets import has_datasets, open_datasets
from qiskit_avgdrift.hamiltonians.files.detection import file_reader
from qiskit_avgdrift.hamiltonians.files.hamlib import read_hamlib
from qiskit_avgdrift.hamiltonians.files.pauli_text import parse_pauli_text
from qiskit_avgdrift.hamiltonians.files.text import read_text
from qiskit_avgdrift.hamiltonians.lattices import grid, heisenberg, hubbard, ising
from qiskit_avgdrift.hamiltonians.objects import object_integrals
from qiskit_avgdrift.hamiltonians.random_models import syk
from qiskit_avgdrift.operators.fermions.jordan_wigner import jordan_wigner
from qiskit_avgdrift.operators.pauli import PauliSum, as_pauli_sum
from qiskit_avgdrift.operators.pauli.foreign import is_fermionic
from qiskit_avgdrift.support.files import PathLike
from qiskit_avgdrift.support.progress import shows_progress

_MODELS: dict[str, Callable[..., Any]] = {
    "syk": syk,
    "heisenberg": heisenberg,
    "ising": ising,
    "hubbard": hubbard,
}


class Source(NamedTuple):
    """A Hamiltonian, with its alpha and beta electrons, or their total, where they are known."""

    terms: PauliSum
    electrons: tuple[int, int] | int | None = None


def from_pauli_text(
    path: PathLike, *, key: str | None = None, packed: bool = False
) -> SparsePauliOp | PauliSum:
    """Read Pauli terms from a table, JSON, a printed operator or an HDF5 file in HamLib's style.

    Labels are in Qiskit's order: the rightmost letter acts on qubit 0. In ``0.5 [X0 Z1]`` and
    ``0.5 * X(0) @ Z(1)``, as OpenFermion and PennyLane print them, each number is its qubit.

    Args:
        path: The file.
        key: Where a file holds several: the HDF5 dataset, the JSON member or record (by name or
            number), or the column of coefficients.
        packed: Return a :class:`PauliSum`.

    Raises:
        ValueError: With the line number, if the file is malformed; or if it is not Hermitian.
    """
    if has_datasets(path):
        with open_datasets(path) as datasets:
            return read_hamlib(datasets, path, key=key).export(packed)
    return parse_pauli_text(read_text(path), path, key=key).export(packed)


def load(source: Any, *, packed: bool = False, **options: Any) -> SparsePauliOp | PauliSum:
    """Return the Hamiltonian that a string names, or that a file or another library's object holds.

    Args:
        source: A molecule's name or geometry; ``"femoco"``; a model such as ``"syk:10"`` or
            ``"hubbard:2x3:interaction=8"``; a file, whose format is detected from its content; a
            PySCF mean-field, CASCI or CASSCF calculation; a Hamiltonian of OpenFermion, PennyLane
            or ffsim; or Qiskit Nature's ``QCSchema``.
        packed: Return a :class:`PauliSum`.
        **options: Those of :func:`molecule`, :func:`from_fcidump`, :func:`from_integral_file` or
            :func:`from_pauli_text`, whichever reads the source.

    Raises:
        ValueError: If the source is unknown or malformed, or an option does not apply to it.
        TypeError: If it is an object of no known kind.

    Examples:
        >>> load("hubbard:2x2:interaction=8").num_qubits
        8
    """
    return read_source(source, **options).terms.export(packed)


def as_source(source: Any, spin_order: str = "interleaved") -> Source:
    """Pack an operator, or map another library's electronic Hamiltonian to qubits."""
    return _mapped(_read_object(source, spin_order=spin_order), spin_order)


@shows_progress("Reading the Hamiltonian")
def read_source(
    source: Any, *, if_applicable: Mapping[str, Any] | None = None, **options: Any
) -> Source:
    """Do what :func:`load` does, and keep the number of electrons.

    The options in ``if_applicable`` are used where the source takes them, and else ignored.
    """
    is_named = isinstance(source, str | os.PathLike)
    name = os.fspath(source) if is_named else f"a {type(source).__name__}"
    offered = {**(if_applicable or {}), **options}
    with _reader(source) as read:
        accepted = inspect.signature(read).parameters
        if unused := set(options) - {*accepted, "spin_order"}:
            raise ValueError(f"{', '.join(sorted(unused))} cannot apply to {name}")
        found = read(**{key: value for key, value in offered.items() if key in accepted})
    if isinstance(found, Molecule):
        found = found.integrals()
    if isinstance(found, PauliSum) and "spin_order" in set(options) - set(accepted):
        raise ValueError(f"spin_order cannot apply to {name}")
    return _mapped(found, offered.get("spin_order", "interleaved"))


def _mapped(found: Any, spin_order: str) -> Source:
    if isinstance(found, PauliSum):
        return Source(found)
    return Source(jordan_wigner(found, spin_order), found.electrons)


def _read_object(source: Any, *, spin_order: str = "interleaved") -> Any:
    return object_integrals(source) or as_pauli_sum(source, spin_order=spin_order)


@contextmanager
def _reader(source: Any) -> Iterator[Callable[..., Any]]:
    """Yield a function whose keywords are the source's options.

    It returns a Pauli sum, integrals, or a molecule that has yet to be solved.
    """
    is_name = isinstance(source, str) and not os.path.isfile(source)
    if not isinstance(source, str | os.PathLike):
        has_spins = any(map(is_fermionic, source if isinstance(source, list | tuple) else [source]))
        yield partial(_read_object, source) if has_spins else lambda: _read_object(source)
    elif is_name and (model := _MODELS.get(str(source).partition(":")[0].lower())):
        has_spins = "spin_order" in inspect.signature(model).parameters
        yield partial(_model, str(source)) if has_spins else lambda: _model(str(source))
    elif is_name and (named_atoms(str(source)) or is_geometry(str(source))):
        yield partial(Molecule, source)
    else:
        path = femoco_path() if is_name and str(source).lower() == "femoco" else source
        if not os.path.exists(path):
            raise FileNotFoundError(
                f"{os.fspath(path)[:200]!r} is no file, and none of {', '.join(NAMED)}, femoco, "
                f"{', '.join(f'{model}:N' for model in _MODELS)} or a geometry"
            )
        with file_reader(path) as read:
            yield read or partial(Molecule, path)


def _model(name: str, *, spin_order: str = "interleaved") -> PauliSum:
    """Build ``model:size[:periodic][:key=value]...``."""
    model, *parts = name.lower().split(":")
    build, size, extras = _MODELS[model], "".join(parts[:1]), parts[1:]
    keys = list(inspect.signature(build).parameters)[1:]
    arguments: dict[str, Any] = {"seed": 0} if model == "syk" else {}
    if "spin_order" in keys:
        arguments["spin_order"] = spin_order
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
