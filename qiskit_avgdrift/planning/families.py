"""The groupings and samplings that the planner compares."""

from collections.abc import Collection, Iterator
from typing import NamedTuple

from qiskit_avgdrift.circuits.costs import Cost
from qiskit_avgdrift.decomposition.factorized import factorizations_to_try
from qiskit_avgdrift.fermions.integrals import MAX_ORBITALS
from qiskit_avgdrift.fermions.inverse_mapping import NotElectronic, split_electronic
from qiskit_avgdrift.options import Options
from qiskit_avgdrift.pauli import PauliSum
from qiskit_avgdrift.pauli.products import count_bits
from qiskit_avgdrift.sampling import SAMPLINGS

BASELINE = "term-by-term qDRIFT"
_DEPTH = Cost(rz_depth=1.0)
_FORMULAS = tuple(name for name in SAMPLINGS if name.startswith("trotter"))
# Past this many terms, only the groupings that can win are worth their time.
_MANY_TERMS = 500_000
#: Past this many, a plan takes minutes, and keeps only its leading decomposition in memory.
HUGE_TERMS = 2_000_000


class Family(NamedTuple):
    """A way to cut the Hamiltonian, with the names of the samplings to try on it."""

    label: str
    options: Options
    samplings: tuple[str, ...]


def families(terms: PauliSum, options: Options, fixed: Collection[str] = ()) -> Iterator[Family]:
    """Yield what is worth trying, without changing the options that the user has ``fixed``."""
    # With a number of steps and no target, each is decomposed as its synthesis will be.
    base = options.replace(num_steps=1)
    # Groups that are shaped for depth ignore a coupling map, and would be priced without swaps.
    is_routed = options.coupling_map is not None and options.cost.counts_two_qubit_gates
    usual = options.cost if is_routed else _DEPTH
    plain = base.replace(grouping="single", cost=usual, shift=False, orbitals="given")
    yield Family(BASELINE, plain, ("iid",))
    # Shaping millions of terms for two-qubit gates takes many minutes a family.
    is_slow = len(terms) > HUGE_TERMS and options.cost.counts_two_qubit_gates
    grouped = base.replace(cost=usual) if is_slow else base
    label = "sorted" if grouped.cost == base.cost else "depth-one sorted"
    yield Family(label, grouped, ("iid", "systematic", "hybrid", *_FORMULAS))
    if _is_molecular(terms, options):
        # Every draw of a factorized block pays for a rotation, so draws alone seldom win.
        samplings: tuple[str, ...] = ("hybrid", "iid", *_FORMULAS)
        for factorization in factorizations_to_try(terms.num_qubits, options):
            label = f"factorized ({factorization.fitted} fitted"
            label += ")" if factorization.mean_field else ", no mean field)"
            changed = base.replace(grouping="factorized", factorization=factorization)
            yield Family(label, changed, samplings)
            samplings = ("hybrid",)
        if "orbitals" not in fixed:
            # New orbitals can multiply the terms, which only draws are indifferent to.
            changed = grouped.replace(orbitals="optimized")
            yield Family("optimized orbitals", changed, ("iid", "systematic", "hybrid"))
    if len(terms) > _MANY_TERMS:
        return
    yield Family("single", base.replace(grouping="single"), ("systematic", *_FORMULAS))
    yield Family("packets", base.replace(grouping="packets"), ("iid",))
    yield Family("overlap", base.replace(grouping="overlap"), ("iid", "systematic"))
    if options.cost != usual:
        # The largest groups suit a formula whatever the cost, since its outermost steps merge.
        samplings = ("systematic", "hybrid", *_FORMULAS)
        yield Family("depth-one sorted", base.replace(cost=_DEPTH), samplings)
    if options.electrons is not None and "shift" not in fixed:
        # The shift is chosen for draws. It can add terms, which a formula pays for in full.
        yield Family("unshifted sorted", base.replace(shift=False), ("hybrid", *_FORMULAS))


def _is_molecular(terms: PauliSum, options: Options) -> bool:
    """Say whether a sum is electronic, and has enough two-body terms to gain from new orbitals."""
    if terms.num_qubits % 2 or terms.num_qubits > 2 * MAX_ORBITALS:
        return False
    if not (count_bits(terms.x) == 4).any():
        return False
    try:
        split_electronic(terms, options.spin_order)
    except NotElectronic:
        return False
    return True
