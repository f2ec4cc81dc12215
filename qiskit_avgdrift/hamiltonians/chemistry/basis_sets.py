"""A PySCF molecule, with the basis set and the effective core potential of each element."""

import re
import warnings
from collections.abc import Mapping
from typing import Any, TypeAlias

import numpy as np
import scipy
import scipy.linalg

from qiskit_avgdrift.hamiltonians.files.xyz import Atoms
from qiskit_avgdrift.support.extras import require

#: One name for all elements, or one for each: a mapping, or text such as ``"I=lanl2dz,H=sto-3g"``.
PerElement: TypeAlias = str | Mapping[str, Any]

# Atoms closer than this, in angstrom, are a mistake in the input.
_MIN_DISTANCE = 0.01
# An all-electron basis set binds a lone 1s electron with at least this share of its true energy.
_MIN_CORE_BINDING = 0.9
# Families whose potential PySCF keeps under another name, by their names without punctuation.
_POTENTIAL_NAMES = (
    (r"(?:aug)?ccp(?:wc)?v.zpp", "cc-pvdz-pp"),
    (r"(?:ma)?def2.*", "def2-svp"),
    (r"(ccecp.*?)(?:aug)?ccpv.z", r"\1"),
    (r"bfdv.z", "bfd-pp"),
    (r"qavgvszps", "ecp-q-vszp"),
)
_NOBLE_GASES = (0, 2, 10, 18, 36, 54, 86)


def build_molecule(
    atoms: Atoms, basis: PerElement, ecp: PerElement | bool | None, charge: int, spin: int
) -> Any:
    """Return PySCF's molecule; the arguments are those of :func:`molecule`.

    Raises:
        ValueError: If an element, a basis set or a potential is unknown, a basis set lacks the
            potential that it needs, or the electrons do not fit.
    """
    pyscf = require("pyscf", "chem")
    atoms = _checked_atoms(atoms, pyscf.data.elements.ELEMENTS)
    symbols = list(dict.fromkeys(symbol for symbol, _ in atoms))
    bases = _by_element("basis", basis, symbols)
    named = {} if isinstance(ecp, bool | None) else _by_element("ecp", ecp, symbols)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # PySCF warns before it raises.
        potentials = _potentials(bases, named) if ecp is not False else {}
        for symbol in symbols:
            atom = _lone_atom(symbol, bases.get(symbol))
            if ecp is not False and symbol not in potentials and not _describes_core(atom):
                raise ValueError(
                    f"the basis {str(bases[symbol])[:40]!r} has no functions for the core of "
                    f"{symbol}, and no pseudopotential is known for it: name one with ecp, or set "
                    "ecp=False to do without"
                )
        mol = pyscf.gto.M(atom=atoms, basis=bases, ecp=potentials, spin=None, verbose=0)
        electrons = int(mol.atom_charges().sum()) - charge
        if electrons < 1 or not 0 <= spin <= electrons or (electrons - spin) % 2:
            raise ValueError(
                f"{electrons} electrons cannot have spin={spin}, the number of unpaired electrons: "
                "set charge and spin"
            )
        mol.charge, mol.spin = charge, spin
        mol.build(dump_input=False, parse_arg=False)
    if mol.nelec[0] > mol.nao:
        raise ValueError(f"{electrons} electrons with spin={spin} do not fit {mol.nao} orbitals")
    return mol


def noble_gas_core(mol: Any) -> int:
    """Count the orbitals of the atoms' noble-gas cores that no potential has already replaced."""
    electrons = 0
    for atom, valence in enumerate(mol.atom_charges()):
        replaced = mol.atom_nelec_core(atom)
        core = max(gas for gas in _NOBLE_GASES if gas < valence + replaced)
        # Past xenon a potential may hold 4f electrons, which lie outside that core, and not 5s5p.
        if core == 54 and 46 < replaced <= 60 and replaced != 54:
            replaced = 46
        electrons += max(0, core - replaced)
    return electrons // 2


def _checked_atoms(atoms: Atoms, elements: list[str]) -> Atoms:
    symbols = {str(number): symbol for number, symbol in enumerate(elements) if number}
    atoms = [(symbols.get(name, name.rstrip("0123456789") or name), place) for name, place in atoms]
    for symbol, _ in atoms:
        if symbol not in elements[1:]:
            raise ValueError(f"{symbol!r} is not a chemical element")
    if (
        scipy.spatial.distance.pdist([place for _, place in atoms]).min(initial=np.inf)
        < _MIN_DISTANCE
    ):
        raise ValueError(f"two atoms are less than {_MIN_DISTANCE} angstrom apart")
    return atoms


def _by_element(option: str, value: Any, symbols: list[str]) -> dict[str, Any]:
    """Spell out an option for the elements that it covers; ``default`` stands for the others."""
    if isinstance(value, str) and re.match(r"\s*[A-Za-z]+\s*=", value):
        # A name may itself hold a comma, as 6-31g(d,p) does.
        parts = re.split(r"(?:^|[,;])\s*([A-Za-z]+)\s*=", value)
        value = dict(zip(parts[1::2], map(str.strip, parts[2::2]), strict=True))
    if not isinstance(value, Mapping):
        return dict.fromkeys(symbols, value)
    elements = require("pyscf", "chem").data.elements.ELEMENTS
    chosen = {
        elements[key] if isinstance(key, int) else key.capitalize(): entry
        for key, entry in value.items()
    }
    if unknown := set(chosen) - {*elements, "Default"}:
        raise ValueError(f"{option} names {min(unknown)!r}, which is not a chemical element")
    default = chosen.get("Default")
    return {s: entry for s in symbols if (entry := chosen.get(s, default)) is not None}


def _potentials(bases: dict[str, Any], named: dict[str, Any]) -> dict[str, Any]:
    """Return each element's potential: the one named for it, or else that of its basis set."""
    loaded = {symbol: _load_potential(name, symbol) for symbol, name in named.items()}
    for name in named.values():
        # A potential for heavy elements only is no fault in a molecule without them.
        if not any(_load_potential(name, symbol) for symbol in (*named, "I", "Cu", "Au", "U")):
            raise ValueError(f"PySCF has no ecp {name!r} for these elements")
    own = {s: _load_potential(name, s) for s, name in bases.items() if isinstance(name, str)}
    return {symbol: data for table in (own, loaded) for symbol, data in table.items() if data}


def _load_potential(name: Any, symbol: str) -> Any:
    """Return an element's potential in PySCF's form, from its name or basis set, or None."""
    if not isinstance(name, str):
        return name
    plain = re.sub(r"^unc|[-_ ]|@.*", "", name.lower())
    aliases = (m.expand(to) for old, to in _POTENTIAL_NAMES if (m := re.fullmatch(old, plain)))
    for candidate in (name, plain, *aliases):
        try:
            if potential := require("pyscf", "chem").gto.basis.load_ecp(candidate, symbol):
                return potential
        except (RuntimeError, KeyError, OSError, TypeError, ValueError):
            continue  # PySCF has many ways to say that a basis set comes with no potential.
    return None


def _lone_atom(symbol: str, basis: Any) -> Any:
    if not basis:
        raise ValueError(f"no basis is given for {symbol}: add it, or a 'default'")
    gto = require("pyscf", "chem").gto
    try:
        return gto.M(atom=[(symbol, (0, 0, 0))], basis={symbol: basis}, spin=None, verbose=0)
    except (RuntimeError, KeyError, OSError, AssertionError) as error:
        raise ValueError(f"PySCF has no basis {basis!r} for {symbol}") from error


def _describes_core(atom: Any) -> bool:
    """Say whether an atom's basis set can hold a 1s electron, as a valence-only one cannot."""
    charge = atom.atom_charge(0)
    if charge <= 2:
        return True
    values, vectors = scipy.linalg.eigh(atom.intor("int1e_ovlp"))
    basis = vectors[:, values > 1e-9] / np.sqrt(values[values > 1e-9])
    hamiltonian = basis.T @ (atom.intor("int1e_kin") + atom.intor("int1e_nuc")) @ basis
    return scipy.linalg.eigvalsh(hamiltonian)[0] < -_MIN_CORE_BINDING * charge**2 / 2
