"""How far the symmetry shift and optimized orbitals lower the variance of `sorted` groups.

Name systems to run only those. FeMoco takes minutes, and runs only when it is named.
"""

import sys
import time

from common import show

from qiskit_avgdrift import clear_cache, group_hamiltonian
from qiskit_avgdrift.hamiltonians import load
from qiskit_avgdrift.operators.fermions.orbital_search import optimized_orbitals
from qiskit_avgdrift.operators.fermions.sectors import Sector
from qiskit_avgdrift.operators.fermions.shifts import shifted


def chain(atoms):
    return "; ".join(f"H 0 0 {place}" for place in range(atoms))


ETHYLENE = (
    "C 0 0 0.667; C 0 0 -0.667; H 0 0.923 1.232; H 0 -0.923 1.232; "
    "H 0 0.923 -1.232; H 0 -0.923 -1.232"
)
# A source, its electrons and its options. The search's settings were chosen on these.
TUNED = {
    "LiH": ("LiH", 4, {}),
    "BeH2": ("BeH2", 6, {}),
    "H6": (chain(6), 6, {}),
    "H2O": ("H2O", 10, {}),
    "NH3": ("NH3", 10, {}),
    "N2": ("N2", 14, {}),
    "H2O/6-31G": ("H2O", 10, {"basis": "6-31g"}),
    "H2O/cc-pVDZ": ("H2O", 10, {"basis": "cc-pvdz"}),
}
HELD_OUT = {
    "CH4": ("CH4", 10, {}),
    "CO": ("C 0 0 0; O 0 0 1.128", 14, {}),
    "OH": ("O 0 0 0; H 0 0 0.97", 9, {"spin": 1}),
    "H2O-stretched": ("O 0 0 0; H 0 1.514 1.172; H 0 -1.514 1.172", 10, {}),
    "C2H4-valence": (ETHYLENE, 12, {"frozen_core": True}),
    "H10": (chain(10), 10, {}),
    "LiH/6-31G": ("LiH", 4, {"basis": "6-31g"}),
    "Hubbard-2x3": ("hubbard:2x3", 6, {}),
}
SYSTEMS = {**TUNED, **HELD_OUT, "FeMoco": ("femoco", 54, {})}


def variance(terms, **about):
    clear_cache()
    return group_hamiltonian(terms, shift=False, **about).variance


def rows(name):
    """Return the factors below the variance of the given sum, and variances on Hartree-Fock."""
    source, electrons, options = SYSTEMS[name]
    terms = load(source, packed=True, **options)
    sector, given = Sector(terms.num_qubits, electrons), variance(terms)

    def factors(result):
        return given / variance(result), given / variance(result, electrons=electrons)

    for_shift, start = factors(shifted(terms, sector)), time.process_time()
    result = optimized_orbitals(terms, sector)[0]
    spent = time.process_time() - start
    random = (name, given, *for_shift, *factors(result), len(result) / len(terms), spent)
    if source == "femoco" or source.startswith("hubbard"):
        return random, None
    return random, on_hartree_fock(name, terms, electrons)


def on_hartree_fock(name, terms, electrons):
    about = {"state": "hartree_fock", "electrons": electrons}
    ways = {"shift": False}, {}, {"orbitals": "optimized"}
    return name, *(group_hamiltonian(terms, **about, **way).variance for way in ways)


if __name__ == "__main__":
    random, centred = zip(*map(rows, sys.argv[1:] or [*TUNED, *HELD_OUT]), strict=True)
    header = ["system", "Haar V", "shift: Haar", "sector", "with orbitals: Haar", "sector"]
    show([*header, "terms, new / given", "search, CPU s"], random)
    show(["V on Hartree-Fock", "centred", "shifted", "with orbitals"], filter(None, centred))
