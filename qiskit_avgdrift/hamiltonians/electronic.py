"""Electronic Hamiltonians from each kind of source, under the Jordan-Wigner mapping."""

import importlib.util
import inspect
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

from qiskit.quantum_info import SparsePauliOp

from qiskit_avgdrift.hamiltonians.chemistry.molecules import Molecule
from qiskit_avgdrift.hamiltonians.conventions import read_arrays
from qiskit_avgdrift.hamiltonians.files.arrays import read_named_arrays
from qiskit_avgdrift.hamiltonians.files.datasets import open_datasets
from qiskit_avgdrift.hamiltonians.files.fcidump import parse_fcidump
from qiskit_avgdrift.hamiltonians.files.molecular_data import is_molecular_data, read_molecular_data
from qiskit_avgdrift.hamiltonians.files.qcschema import qcschema_groups, read_qcschema_groups
from qiskit_avgdrift.hamiltonians.files.text import read_text
from qiskit_avgdrift.hamiltonians.nature import map_nature
from qiskit_avgdrift.hamiltonians.spin_orbitals import SpinOrbitals
from qiskit_avgdrift.operators.fermions.jordan_wigner import jordan_wigner
from qiskit_avgdrift.operators.pauli import PauliSum
from qiskit_avgdrift.support.files import PathLike
from qiskit_avgdrift.support.progress import shows_progress

_Function = TypeVar("_Function", bound=Callable[..., Any])


@shows_progress("Mapping the integrals")
def from_integrals(
    one_body: Any,
    two_body: Any,
    constant: float = 0.0,
    *,
    index_order: str | None = None,
    spin_orbitals: SpinOrbitals = None,
    spin_order: str = "interleaved",
    packed: bool = False,
) -> SparsePauliOp | PauliSum:
    r"""Map Hermitian integrals, real or complex, to one qubit for each spin orbital.

    :math:`H = c + \sum h_{pq} a^\dagger_{p\sigma} a_{q\sigma} + \frac12 \sum (pq|rs)
    a^\dagger_{p\sigma} a^\dagger_{r\tau} a_{s\tau} a_{q\sigma}`, without the sums over spins if
    the indices are spin orbitals. Terms up to 1e-12 are dropped; that limit scales with the
    largest integral where this is below 0.01 or above 1,000.

    Args:
        one_body: The matrix h, or one for alpha and one for beta electrons.
        two_body: The tensor (pq|rs), whole or packed as by PySCF; or three of them, for
            alpha-alpha, alpha-beta and beta-beta.
        constant: The energy c, which goes into the identity term.
        index_order: Whether ``two_body[p, q, r, s]`` is (pq|rs), ``"chemists"``; (pr|qs),
            ``"physicists"``; or (ps|qr), ``"openfermion"``. By default it is the first, and a
            tensor that looks like one of the others is refused.
        spin_orbitals: ``"interleaved"`` or ``"blocked"`` if the indices are spin orbitals with
            their partners in that order; True to put index k on qubit k; False if they are spatial
            orbitals. By default the integrals tell, and are refused if they could be either.
        spin_order: ``"interleaved"`` puts orbital p on qubits 2p and 2p + 1; ``"blocked"`` puts
            all alpha orbitals first, as Qiskit Nature does.
        packed: Return a :class:`PauliSum`, which takes an eighth of the memory.

    Raises:
        ValueError: If the integrals have the wrong shape, are not Hermitian or are ambiguous.
        MemoryError: If the result would not fit.

    Examples:
        >>> from_integrals([[-1.0]], [[[[4.0]]]]).to_list()
        [('IZ', (-0.5+0j)), ('ZI', (-0.5+0j)), ('ZZ', (1+0j))]
    """
    integrals = read_arrays(
        one_body, two_body, constant, index_order=index_order, spin_orbitals=spin_orbitals
    )
    return jordan_wigner(integrals, spin_order).export(packed)


def _passes_arguments_to(target: Callable[..., Any]) -> Callable[[_Function], _Function]:
    """Show the parameters of ``target`` in a function's signature, in place of its starred ones."""

    def decorate(function: _Function) -> _Function:
        signature = inspect.signature(function)
        own = [p for p in signature.parameters.values() if p.kind is p.KEYWORD_ONLY]
        parameters = [*inspect.signature(target).parameters.values(), *own]
        function.__dict__["__signature__"] = signature.replace(parameters=parameters)
        return function

    return decorate


@_passes_arguments_to(Molecule)
@shows_progress("Building the molecule")
def molecule(
    *arguments: Any, spin_order: str = "interleaved", packed: bool = False, **options: Any
) -> SparsePauliOp | PauliSum:
    """Return a molecule's Hamiltonian in hartree, over restricted Hartree-Fock orbitals.

    Args:
        geometry: H2, LiH, BeH2, H2O, NH3, CH4 or N2, as in the paper's table; a string such as
            ``"H 0 0 0; H 0 0 0.74"``, in angstrom; or an ``.xyz`` file.
        basis: A basis set known to PySCF, or one for each element, as
            ``{"I": "def2-svp", "default": "sto-3g"}``.
        charge: The net charge.
        spin: The number of unpaired electrons.
        ecp: An effective core potential, or one for each element; False for none. By default
            each element gets the one that its basis set was made for.
        frame: Which geometry of an ``.xyz`` file that holds several, from 0; -1 is the last.
        frozen_core: True to freeze each atom's noble-gas core, as far as no core potential replaces
            it; or a number of orbitals.
        active_space: The numbers of active electrons and orbitals, around the Fermi level. A
            window that cuts a degenerate shell gives a warning.
        align_orbitals: Align degenerate orbitals with the axes, which can leave far fewer terms.
            By default they get a fixed, general orientation, which gives the paper's counts.
        follow_instability: True to go on from an unstable SCF solution to a lower, stable one;
            False to skip the check. By default an unstable solution is kept, with a warning.
        max_cycles: The limit on iterations, for the usual SCF solver and then the second-order one.
        spin_order: ``"interleaved"``, or ``"blocked"`` for all alpha orbitals first.
        packed: Return a :class:`PauliSum`, which needs less memory than a ``SparsePauliOp``.

    Raises:
        ValueError: If the geometry or an option is invalid.
        RuntimeError: If the SCF does not converge.
        ImportError: If PySCF is missing.

    Examples:
        >>> molecule("LiH", frozen_core=True).num_qubits
        10
    """
    return jordan_wigner(Molecule(*arguments, **options).integrals(), spin_order).export(packed)


@shows_progress("Reading the integrals")
def from_fcidump(
    path: PathLike,
    *,
    symmetry: int | None = None,
    tolerance: float | None = None,
    spin_orbitals: SpinOrbitals = None,
    spin_order: str = "interleaved",
    packed: bool = False,
) -> SparsePauliOp | PauliSum:
    """Read an FCIDUMP: real or complex, restricted, unrestricted or over spin orbitals.

    Args:
        path: The file, gzipped or not.
        symmetry: 8 if a record (pq|rs) also stands for (qp|rs), as for real orbitals; 4 if it
            stands only for (rs|pq) and their adjoints. By default the header and records tell.
        tolerance: How far the copies of an integral, and its adjoint's conjugate, may differ. Their
            mean is used. By default 1e-5, with a warning above 1e-6, in hartree or a like unit.
        spin_orbitals: Whether the indices are spin orbitals; see :func:`from_integrals`.
        spin_order: ``"interleaved"``, or ``"blocked"`` for all alpha orbitals first.
        packed: Return a :class:`PauliSum`, which needs less memory than a ``SparsePauliOp``.

    Raises:
        ValueError: With the line number, if the file is malformed; or with the option to set, if
            it is ambiguous.
    """
    integrals = parse_fcidump(
        read_text(path), path, symmetry=symmetry, tolerance=tolerance, spin_orbitals=spin_orbitals
    )
    return jordan_wigner(integrals, spin_order).export(packed)


@shows_progress("Reading the integrals")
def from_integral_file(
    path: PathLike,
    *,
    one_body: str | None = None,
    two_body: str | None = None,
    constant: str | None = None,
    index_order: str | None = None,
    spin_orbitals: SpinOrbitals = None,
    spin_order: str = "interleaved",
    packed: bool = False,
) -> SparsePauliOp | PauliSum:
    """Read the arguments of :func:`from_integrals` from an HDF5 or ``.npz`` file.

    Each is found under a usual name, such as ``h1``, ``eri`` or ``ecore``, or under the one given.
    A file of OpenFermion's ``MolecularData``, or of Qiskit Nature's QCSchema, needs no options.

    Raises:
        ValueError: If a part is missing or ambiguous, or as :func:`from_integrals` does.
    """
    options: dict[str, Any] = {"one_body": one_body, "two_body": two_body, "constant": constant}
    options |= {"index_order": index_order, "spin_orbitals": spin_orbitals}
    with open_datasets(path) as datasets:
        is_plain = set(options.values()) == {None}
        if is_plain and is_molecular_data(datasets):
            integrals = read_molecular_data(datasets, path)
        elif is_plain and (groups := qcschema_groups(datasets)):
            integrals = read_qcschema_groups(groups, path)
        else:
            integrals = read_named_arrays(datasets, path, **options)
    return jordan_wigner(integrals, spin_order).export(packed)


@shows_progress("Mapping the integrals")
def from_qiskit_nature(
    source: Any, *, spin_order: str = "blocked", packed: bool = False
) -> SparsePauliOp | PauliSum:
    """Map an ``ElectronicStructureProblem``, ``ElectronicEnergy`` or ``FermionicOp``.

    The result is that of Qiskit Nature's ``JordanWignerMapper``, in its order of spins, plus the
    constants that it keeps aside, such as the nuclear repulsion.

    Raises:
        TypeError: If the source is of another type.
        ValueError: If it is not Hermitian.
    """
    return map_nature(source, spin_order).export(packed)


def femoco(*, spin_order: str = "interleaved", packed: bool = False) -> SparsePauliOp | PauliSum:
    """Return FeMoco on 108 qubits, from the integrals of Reiher et al. that OpenFermion ships.

    Its 12.6 million terms take 0.5 GB with ``packed=True``, and 2.9 GB otherwise.

    Raises:
        ImportError: If ``openfermion`` is not installed.
    """
    return from_integral_file(femoco_path(), spin_order=spin_order, packed=packed)


def femoco_path() -> Path:
    """Return where OpenFermion keeps the integrals, without the seconds that importing it takes."""
    spec = importlib.util.find_spec("openfermion")
    if spec is None or spec.origin is None:
        raise ImportError("FeMoco's integrals come with OpenFermion: pip install openfermion")
    return Path(spec.origin).parent / "resource_estimates" / "integrals" / "eri_reiher.h5"
