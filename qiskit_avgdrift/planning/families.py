"""The families of methods that the search compares. ``FAMILIES`` lists where they come from."""

from __future__ import annotations

from collections.abc import Collection, Iterator

import numpy as np

from qiskit_avgdrift.errors.problem import Problem
from qiskit_avgdrift.methods.decomposition.candidates import has_slow_gates
from qiskit_avgdrift.methods.decomposition.choice import all_commute
from qiskit_avgdrift.methods.decomposition.factorized import factorizations_to_try
from qiskit_avgdrift.methods.method import Method
from qiskit_avgdrift.methods.strategy import Strategy
from qiskit_avgdrift.operators.bonds import is_local
from qiskit_avgdrift.operators.fermions.factorization import Factorization
from qiskit_avgdrift.operators.fermions.integrals import MAX_ORBITALS
from qiskit_avgdrift.operators.fermions.inverse_mapping import NotElectronic, split_electronic
from qiskit_avgdrift.operators.pauli.products import count_bits
from qiskit_avgdrift.planning.family import Family, Varies, named_formula_of
from qiskit_avgdrift.simulation.system import System
from qiskit_avgdrift.synthesis.costs import DEPTH, Cost

BASELINE, EXACT = "term-by-term qDRIFT", "one exact step"
_SAMPLED, _FORMULAS = ("iid", "systematic"), ("trotter2", "trotter1", "trotter4")
# Past this many terms, only the groupings that can win are worth their time.
_MANY_TERMS = 500_000
#: Past this many, a plan takes minutes, and keeps only its leading blocks in memory.
HUGE_TERMS = 2_000_000
# Empirical limits on the factor by which the cost of qDRIFT samples can fall: with other groups or
# orbitals, and with only another cost or symmetry shift. New orbitals can make a formula more
# expensive.
_OTHER_GROUPS, _SMALL_CHANGE, _MORE_TERMS = 3.0, 1.2, 0.9
# Fewer compressed factors can halve the cost of a pass.
_FEWER_BLOCKS = 2.0
# A step of second order is two of first, of which one is reversed.
_ONE_WAY = 2.0
# A step of second order takes at least so many two-qubit gates for each term. Under the cost of one
# step, a deterministic part divides that of qDRIFT samples by at most the second, empirical figure.
_GATES_A_STEP, _OVER_SAMPLES = 2.5, 6.0


def _sorted(problem: Problem, strategy: Strategy, fixed: Collection[str]) -> Iterator[Family]:
    """Yield what is always tried: term-by-term qDRIFT, sorted groups, and any exact step."""
    if strategy.joins_commuting and all_commute(problem.hamiltonian):
        yield Family(EXACT, strategy, ("iid",), make=named_formula_of)
    plain = _base(strategy).replace(grouping="single", cost=_plain_cost(strategy))
    plain = plain.replace(shift=False, orbitals="given")
    yield Family(BASELINE, plain, ("iid",), make=named_formula_of)
    label, main = _main(problem, strategy)
    if is_local(problem.hamiltonian) or not main.device.saves_gates:
        yield Family(label, main, (*_SAMPLED, "hybrid", *_FORMULAS))
        return
    # The blocks and gates of formulas are slow to find, and first order has its own.
    yield Family(label, main, _SAMPLED)
    strings = np.count_nonzero(count_bits(problem.hamiltonian.x | problem.hamiltonian.z) > 1)
    step = _GATES_A_STEP * strings * main.device.cost.two_qubit * (problem.budget is None)
    # Only factorized blocks can cost less than one such step.
    varies = Varies(label, _OVER_SAMPLES, _OVER_SAMPLES, "systematic", step)
    is_open = problem.system.cached(is_molecular)
    yield Family(label, main, ("hybrid", "trotter2", "trotter4"), varies if is_open else None)
    yield Family(label, main, ("trotter1",), Varies(label, _ONE_WAY, 1, "trotter2"))


def _molecular(problem: Problem, strategy: Strategy, fixed: Collection[str]) -> Iterator[Family]:
    """Yield factorized blocks, and groups in optimized orbitals."""
    if not problem.system.cached(is_molecular):
        return
    # Every sample of a factorized block pays for a rotation, so samples alone seldom win.
    usual, *others = factorizations_to_try(problem.system)
    changed = _base(strategy).replace(grouping="factorized", factorization=usual)
    yield Family(_label_of(usual), changed, ("hybrid", "iid", *_FORMULAS))
    for each in others:
        on_formula = _FEWER_BLOCKS if (each.fitted or 0) < (usual.fitted or 0) else _MORE_TERMS
        varies = Varies(_label_of(usual), on_formula, _OTHER_GROUPS)
        yield Family(_label_of(each), changed.replace(factorization=each), ("hybrid",), varies)
    if "orbitals" not in fixed:
        main, grouped = _main(problem, strategy)
        changed, varies = (
            grouped.replace(orbitals="optimized"),
            Varies(main, _MORE_TERMS, _OTHER_GROUPS),
        )
        yield Family("optimized orbitals", changed, (*_SAMPLED, "hybrid"), varies)


def _variations(problem: Problem, strategy: Strategy, fixed: Collection[str]) -> Iterator[Family]:
    """Yield other groups of Pauli terms, which are built only if they could win."""
    if len(problem.hamiltonian) > _MANY_TERMS:
        return
    base, main = _base(strategy), _main(problem, strategy)[0]
    other, small = Varies(main, 1, _OTHER_GROUPS), Varies(main, 1, _SMALL_CHANGE)
    # A lattice's groups are quick to build, and their few layers decide its cost.
    is_lattice = is_local(problem.hamiltonian)
    single, slight = (None, None) if is_lattice else (other, small)
    yield Family("single", base.replace(grouping="single"), ("systematic", *_FORMULAS), single)
    if is_lattice or not has_slow_gates(problem.hamiltonian, base):
        yield Family("packets", base.replace(grouping="packets"), ("iid",), other)
        yield Family("overlap", base.replace(grouping="overlap"), ("iid",), other)
    if strategy.device.cost != _plain_cost(strategy):
        # The largest groups suit a formula whatever the cost, since its outermost steps merge.
        samplings = ("systematic", "hybrid", *_FORMULAS)
        yield Family("depth-one sorted", base.replace(cost=DEPTH), samplings, slight)
    if problem.inputs.sector is not None and strategy.shift and "shift" not in fixed:
        # The shift is chosen for qDRIFT. It can add terms, which a formula pays for in full.
        yield Family("unshifted sorted", base.replace(shift=False), ("hybrid", *_FORMULAS), slight)


#: What yields the families of every plan. Each takes the problem, the user's strategy, and the
#: names of those of its fields that the user has fixed.
FAMILIES = [
    _sorted,
    _molecular,
    _variations,
]


def families(problem: Problem, strategy: Strategy, fixed: Collection[str] = ()) -> Iterator[Family]:
    """Yield all that is worth trying."""
    for source in FAMILIES:
        yield from source(problem, strategy, fixed)


def method_named(label: str, problem: Problem, strategy: Strategy) -> Method:
    """Return the method that the family of a label makes, or raise ``ValueError``."""
    for family in families(problem, strategy):
        if family.label == label:
            return family.make(problem, label, strategy)
    raise ValueError(f"the planned family {label!r} offers no method for this gate: plan again")


def _base(strategy: Strategy) -> Strategy:
    """Return the strategy of a synthesis that is given its steps, and no target."""
    return strategy.replace(joins_commuting=False)


def _plain_cost(strategy: Strategy) -> Cost:
    # Groups that are shaped for depth ignore a coupling map, and would be costed without swaps.
    return strategy.device.cost if strategy.device.is_routed else DEPTH


def _main(problem: Problem, strategy: Strategy) -> tuple[str, Strategy]:
    """Return the label and the strategy of the family that others vary."""
    grouped = _base(strategy)
    # Shaping millions of terms for two-qubit gates takes many minutes a family.
    if len(problem.hamiltonian) > HUGE_TERMS and strategy.device.saves_gates:
        grouped = grouped.replace(cost=_plain_cost(strategy))
    return "sorted" if grouped.device.cost == strategy.device.cost else "depth-one sorted", grouped


def _label_of(factorization: Factorization) -> str:
    remark = "" if factorization.mean_field else ", no mean field"
    return f"factorized ({factorization.fitted} fitted{remark})"


def is_molecular(system: System) -> bool:
    """Say whether a sum is electronic, and has enough two-body terms to gain from new orbitals."""
    terms = system.hamiltonian
    if terms.num_qubits % 2 or terms.num_qubits > 2 * MAX_ORBITALS:
        return False
    if not (count_bits(terms.x) == 4).any():
        return False
    try:
        split_electronic(terms, system.spin_order)
    except NotElectronic:
        return False
    return True
