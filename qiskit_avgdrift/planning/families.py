"""The groupings and samplings that the planner compares."""

from collections.abc import Callable, Collection, Iterable, Iterator
from typing import NamedTuple

from qiskit_avgdrift.circuits.costs import Cost
from qiskit_avgdrift.decomposition import Decomposition
from qiskit_avgdrift.decomposition.candidates import routings
from qiskit_avgdrift.decomposition.choice import all_commute
from qiskit_avgdrift.decomposition.factorized import factorizations_to_try
from qiskit_avgdrift.fermions.factorization import Factorization
from qiskit_avgdrift.fermions.integrals import MAX_ORBITALS
from qiskit_avgdrift.fermions.inverse_mapping import NotElectronic, split_electronic
from qiskit_avgdrift.fitting.search import NAMES, fit_or_reason
from qiskit_avgdrift.options import Options
from qiskit_avgdrift.pauli import PauliSum
from qiskit_avgdrift.pauli.products import count_bits
from qiskit_avgdrift.prediction.goals import Goal
from qiskit_avgdrift.prediction.pieces import is_local
from qiskit_avgdrift.prediction.request import Request
from qiskit_avgdrift.support.checks import UnsuitableMethod

BASELINE, EXACT = "term-by-term qDRIFT", "one exact step"
_DEPTH = Cost(rz_depth=1.0)
_DRAWS, _FORMULAS = ("iid", "systematic"), ("trotter2", "trotter1", "trotter4")
# Past this many terms, only the groupings that can win are worth their time.
_MANY_TERMS = 500_000
#: Past this many, a plan takes minutes, and keeps only its leading decomposition in memory.
HUGE_TERMS = 2_000_000


class Varies(NamedTuple):
    """Another family, and the most that a variation of it is expected to divide its prices by.

    The variation is built only if that would beat the best price. Factors are for the share of a
    price that goes to a formula's sweeps, and for the share that goes to draws.
    """

    label: str
    on_sweeps: float
    on_draws: float


class Family(NamedTuple):
    """A way to cut the Hamiltonian, with the names of the samplings to try on it.

    Attributes:
        label: Its name.
        options: The options from which a synthesis makes its groups.
        samplings: The samplings, the likeliest first.
        varies: The family that it differs little from, if it is not always worth building.
        goal: Its own goal, in place of the request's.
        groups: What makes its groups for some options, in place of ``decompose``.
    """

    label: str
    options: Options
    samplings: tuple[str, ...]
    varies: Varies | None = None
    goal: Goal | None = None
    groups: Callable[[Options], Decomposition] | None = None


def families(terms: PauliSum, options: Options, fixed: Collection[str] = ()) -> Iterator[Family]:
    """Yield what is worth trying, without changing the options that the user has ``fixed``."""
    if options.target is not None and all_commute(terms):
        yield Family(EXACT, options, ("iid",))
    # With a number of steps and no target, each is decomposed as its synthesis will be.
    base, machine = options.replace(num_steps=1), options.machine
    # Groups that are shaped for depth ignore a coupling map, and would be priced without swaps.
    usual = options.cost if machine.is_routed else _DEPTH
    plain = base.replace(grouping="single", cost=usual, shift=False, orbitals="given")
    yield Family(BASELINE, plain, ("iid",))
    # Shaping millions of terms for two-qubit gates takes many minutes a family.
    grouped = base.replace(cost=usual) if len(terms) > HUGE_TERMS and machine.saves_gates else base
    main = "sorted" if grouped.cost == base.cost else "depth-one sorted"
    yield Family(main, grouped, (*_DRAWS, "hybrid", *_FORMULAS))
    if _is_molecular(terms, options):
        yield from _factorized(terms, base)
        if "orbitals" not in fixed:
            # New orbitals can multiply the terms, which only draws are indifferent to.
            changed = grouped.replace(orbitals="optimized")
            yield Family("optimized orbitals", changed, (*_DRAWS, "hybrid"), Varies(main, 0.9, 3))
    if len(terms) > _MANY_TERMS:
        return
    # A lattice's groups are quick to build, and their few layers decide its price.
    varies = None if is_local(terms) else Varies(main, 1, 3)
    yield Family("single", base.replace(grouping="single"), ("systematic", *_FORMULAS), varies)
    yield Family("packets", base.replace(grouping="packets"), ("iid",), Varies(main, 1, 3))
    yield Family("overlap", base.replace(grouping="overlap"), ("iid",), Varies(main, 1, 3))
    varies = varies and Varies(main, 1, 1.2)
    if options.cost != usual:
        # The largest groups suit a formula whatever the cost, since its outermost steps merge.
        samplings = ("systematic", "hybrid", *_FORMULAS)
        yield Family("depth-one sorted", base.replace(cost=_DEPTH), samplings, varies)
    if options.electrons is not None and options.shift and "shift" not in fixed:
        # The shift is chosen for draws. It can add terms, which a formula pays for in full.
        yield Family("unshifted sorted", base.replace(shift=False), ("hybrid", *_FORMULAS), varies)


def families_of(request: Request, options: Options, fixed: Collection[str]) -> list[Family]:
    """Return the usual families and, with the option ``fit``, that of fitted gates."""
    found = list(families(request.hamiltonian, options.replace(fit=False), fixed))
    if not options.fit:
        return found
    # Its synthesis keeps the target. It fits another gate anew, or falls back to this formula.
    own, fit = options.replace(routing=options.routing or "own"), fit_or_reason(request, options)
    if isinstance(fit, str):
        return [*found, refused(NAMES[False], own, fit)]
    return [*found, Family(fit.grouping, own, ("trotter2",), groups=lambda _: fit)]


def refused(label: str, options: Options, reason: str) -> Family:
    """Return a family that drops out, so that the plan says why."""

    def groups(_: Options) -> Decomposition:
        raise UnsuitableMethod(reason)

    return Family(label, options, ("trotter2",), groups=groups)


def for_each_routing(terms: PauliSum, chosen: Iterable[Family]) -> Iterator[Family]:
    """Yield each family once for each way to route it that can be the cheapest."""
    for family in chosen:
        for rank, options in enumerate(routings(terms, family.options)):
            suffix, varies = f", routed by {options.routing}" if rank else "", family.varies
            varies = varies and varies._replace(label=varies.label + suffix)
            yield family._replace(label=family.label + suffix, options=options, varies=varies)


def _factorized(terms: PauliSum, base: Options) -> Iterator[Family]:
    # Every draw of a factorized block pays for a rotation, so draws alone seldom win.
    usual, *others = factorizations_to_try(terms.num_qubits, base)
    changed = base.replace(grouping="factorized", factorization=usual)
    yield Family(_label_of(usual), changed, ("hybrid", "iid", *_FORMULAS))
    for each in others:
        # Fewer blocks make a sweep cheaper. Any other change can only spare draws.
        on_sweeps = 2 if (each.fitted or 0) < (usual.fitted or 0) else 0.9
        varies = Varies(_label_of(usual), on_sweeps, 3)
        yield Family(_label_of(each), changed.replace(factorization=each), ("hybrid",), varies)


def _label_of(factorization: Factorization) -> str:
    remark = "" if factorization.mean_field else ", no mean field"
    return f"factorized ({factorization.fitted} fitted{remark})"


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
