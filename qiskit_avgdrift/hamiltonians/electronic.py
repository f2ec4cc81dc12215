"""Electronic Hamiltonians from each kind of source, under the Jordan-Wigner mapping."""

import importlib.util
from pathlib import Path
from typing import Any

from qiskit.quantum_info import SparsePauliOp

from qiskit_avgdrift.fermions.integrals import Integrals
from qiskit_avgdrift.fermions.jordan_wigner import jordan_wigner
from qiskit_avgdrift.hamiltonians.chemistry.hartree_fock import molecular_integrals
from qiskit_avgdrift.hamiltonians.files.arrays import read_array_file
from qiskit_avgdrift.hamiltonians.files.fcidump import parse_fcidump
from qiskit_avgdrift.hamiltonians.files.text import read_text
from qiskit_avgdrift.hamiltonians.nature import map_nature
from qiskit_avgdrift.pauli import PauliSum
from qiskit_avgdrift.support.files import PathLike


def from_integrals(
    one_body: Any,
    two_body: Any,
    constant: float = 0.0,
    *,
    spin_order: str = "interleaved",
    packed: bool = False,
) -> SparsePauliOp | PauliSum:
    r"""Map real integrals over n spatial orbitals to 2n qubits.

    :math:`H = c + \sum h_{pq} a^\dagger_{p\sigma} a_{q\sigma} + \frac12 \sum (pq|rs)
    a^\dagger_{p\sigma} a^\dagger_{r\tau} a_{s\tau} a_{q\sigma}`. Terms up to 1e-12 are dropped.

    Args:
        one_body: The matrix h, or one for alpha and one for beta electrons.
        two_body: The tensor (pq|rs) in chemists' order, whole or packed as by PySCF; or three of
            them, for alpha-alpha, alpha-beta and beta-beta.
        constant: The energy c, which goes into the identity term.
        spin_order: ``"interleaved"`` puts orbital p on qubits 2p and 2p + 1; ``"blocked"`` puts
            all alpha orbitals first, as Qiskit Nature does.
        packed: Return a :class:`PauliSum`, which takes an eighth of the memory.

    Raises:
        ValueError: If the integrals are complex, or have the wrong shape or symmetry.
        MemoryError: If the result would not fit.
    """
    integrals = Integrals.from_arrays(one_body, two_body, constant)
    return jordan_wigner(integrals, spin_order).export(packed)


def molecule(
    geometry: PathLike,
    basis: str = "sto-3g",
    *,
    charge: int = 0,
    spin: int = 0,
    frozen_core: bool | int = False,
    active_space: tuple[int, int] | None = None,
    align_orbitals: bool = False,
    max_cycles: int = 200,
    spin_order: str = "interleaved",
    packed: bool = False,
) -> SparsePauliOp | PauliSum:
    """Return a molecule's Hamiltonian in hartree, over restricted Hartree-Fock orbitals.

    Args:
        geometry: H2, LiH, BeH2, H2O, NH3, CH4 or N2, as in the paper's table; a string such as
            ``"H 0 0 0; H 0 0 0.74"``, in angstrom; or an ``.xyz`` file.
        basis: A basis set known to PySCF.
        charge: The net charge.
        spin: The number of unpaired electrons.
        frozen_core: True to freeze each atom's noble-gas core, or a number of orbitals.
        active_space: The numbers of active electrons and orbitals, around the Fermi level.
        align_orbitals: Turn degenerate orbitals onto the axes, which can leave far fewer terms.
            By default they get a fixed, general orientation, which gives the paper's counts.
        max_cycles: The limit on SCF iterations.
        spin_order: As in :func:`from_integrals`.
        packed: As in :func:`from_integrals`.

    Raises:
        ValueError: If the geometry or an option is invalid.
        RuntimeError: If the SCF does not converge.
        ImportError: If PySCF is missing.
    """
    integrals = molecular_integrals(
        geometry,
        basis,
        charge=charge,
        spin=spin,
        frozen_core=frozen_core,
        active_space=active_space,
        align_orbitals=align_orbitals,
        max_cycles=max_cycles,
    )
    return jordan_wigner(integrals, spin_order).export(packed)


def from_fcidump(
    path: PathLike, *, spin_order: str = "interleaved", packed: bool = False
) -> SparsePauliOp | PauliSum:
    """Read an FCIDUMP, restricted or not, gzipped or not; options as in :func:`from_integrals`.

    Raises:
        ValueError: With the line number, if the file is malformed or its integrals are complex.
    """
    return jordan_wigner(parse_fcidump(read_text(path), path), spin_order).export(packed)


def from_integral_file(
    path: PathLike,
    *,
    one_body: str | None = None,
    two_body: str | None = None,
    constant: str | None = None,
    spin_order: str = "interleaved",
    packed: bool = False,
) -> SparsePauliOp | PauliSum:
    """Read the arguments of :func:`from_integrals` from an HDF5 or ``.npz`` file.

    Each is found under a usual name, such as ``h1``, ``eri`` or ``ecore``, or under the one given.

    Raises:
        ValueError: If a part is missing or ambiguous, or as :func:`from_integrals` does.
    """
    names = {"one_body": one_body, "two_body": two_body, "constant": constant}
    integrals = read_array_file(path, {part: name for part, name in names.items() if name})
    return jordan_wigner(integrals, spin_order).export(packed)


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
