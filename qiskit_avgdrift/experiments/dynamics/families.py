"""The blocks and formulas that the planner compares for observables."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, nullcontext
from dataclasses import replace
from functools import cache, partial
from typing import Any, NamedTuple

from qiskit_avgdrift.errors.allowance import UNSHARED, Allowance
from qiskit_avgdrift.errors.observables.on_patches import ObservableErrors
from qiskit_avgdrift.errors.problem import Problem
from qiskit_avgdrift.methods.decomposition.candidates import routings
from qiskit_avgdrift.methods.decomposition.choice import decompose
from qiskit_avgdrift.methods.decomposition.layers import lattice_layers, only_seems_exact
from qiskit_avgdrift.methods.fitting.fit import FIT_NAMES, Fit, bond_fragments, fitter_of
from qiskit_avgdrift.methods.fitting.fitter import CannotFit
from qiskit_avgdrift.methods.fragments import Fragments
from qiskit_avgdrift.methods.method import Method
from qiskit_avgdrift.methods.multi_product import MultiProduct
from qiskit_avgdrift.methods.strategy import Strategy
from qiskit_avgdrift.methods.stretched import FITTED_QUBITS, StepFitter, Stretched
from qiskit_avgdrift.operators.bonds import Bonds, is_local, is_two_local
from qiskit_avgdrift.planning.families import families
from qiskit_avgdrift.planning.family import Family
from qiskit_avgdrift.simulation.system import System
from qiskit_avgdrift.support.checks import UnsuitableMethod
from qiskit_avgdrift.support.progress import Advance, progress

# The label of the blocks that `plan` would take for a formula.
_USUAL = "sorted"
# On more qubits, the blocks that suit the whole circuit of a lattice are those tried here anyway.
_FEW_QUBITS = 32
# On more, a lattice of longer terms takes layers alone. Other blocks can save half the gates, but
# the time to cut their circuits grows with the square of the width, and here reaches a minute.
_MANY_QUBITS = 1024
# A multi-product formula of three terms is of sixth order, as is one of two at fourth order.
_SAMPLINGS = {
    1: ("trotter2", "trotter1", "trotter4"),
    2: ("trotter2", "trotter4"),
    3: ("trotter2",),
}
# A step whose angles are below this share of the error is left out, as between two pulses.
_NEGLIGIBLE = 1e-5
# The work of one fit, in units of about a nanosecond, and about how many a time takes at most.
_FIT_BUDGET, _FITS_A_TIME = 6e8, 15


class Scope(NamedTuple):
    """What the user allows a plan.

    Attributes:
        max_shot_factor: The most by which a multi-product formula may multiply the shots.
        circuits: The circuits that qDRIFT samples are spread over.
        seed: Fixes those samples.
        fit: Whether fitted gates are tried too.
        centre: A qubit at which the state was disturbed, if any.
        effort: A further factor on the work of matrix product states.
        share: Its share of the work of a plan, where several are made for one question.
        allowance: The work that is left of that.
    """

    max_shot_factor: float = 1.0
    circuits: int = 1
    seed: int = 0
    fit: bool = False
    centre: int | None = None
    effort: float = 1.0
    share: float = 1.0
    allowance: Allowance = UNSHARED


def fitting_stage(scope: Scope, effort: float) -> AbstractContextManager[Advance]:
    """Return the stage of the fits at one time, which says how long they may take."""
    if not scope.fit:
        return nullcontext(lambda _work: None)
    work = _FITS_A_TIME * _FIT_BUDGET * effort
    return progress("Fitting the gates", work, forecast="up to", seconds=1e-9 * work)


def families_for(
    problem: Problem, errors: ObservableErrors, strategy: Strategy, scope: Scope, advance: Advance
) -> Iterator[Family]:
    """Yield the blocks that are worth trying, each with the ways to combine and order its steps.

    Fits tell ``advance`` of their work.
    """
    quench, base = errors.quench, strategy.replace(joins_commuting=False)
    terms, is_driven = quench.hamiltonian.terms, bool(quench.hamiltonian.drives)
    is_vast = is_local(terms) and terms.num_qubits > _MANY_QUBITS and not is_two_local(terms)
    has_samples = not (is_driven or is_vast or (is_local(terms) and Bonds.of(terms)))
    for family in [] if is_driven or is_vast else families(problem, base):
        if has_samples or not family.is_of_strategy:
            yield family._replace(make=partial(_with_circuits, family.make, scope))

    @cache
    def layers(routing: str | None) -> dict[str, Fragments]:
        found = lattice_layers(terms, base.replace(routing=routing).device, is_driven=is_driven)
        return {label: Fragments.of(steps, "layers") for label, steps in found}

    def made_of(kind: str, own: Strategy) -> Fragments:
        if kind != _USUAL:
            made = layers(own.device.routing).get(kind)
        else:
            made = decompose(
                problem.system, own.replace(shift=False, fold=False) if is_driven else own
            )
        if made is None or (is_driven and only_seems_exact(made.steps.blocks)):
            raise UnsuitableMethod(f"the blocks called {kind!r} do not suit this Hamiltonian")
        return made

    def make(kind: str, variant: dict[str, Any], _: Problem, label: str, own: Strategy) -> Method:
        return MultiProduct(
            label,
            made_of(kind, own),
            own,
            driven=quench.hamiltonian if is_driven else None,
            negligible_angle=_NEGLIGIBLE * quench.error / quench.scale,
            max_shot_factor=scope.max_shot_factor,
            **variant,
        )

    ways = [layers(own.device.routing) for own in routings(terms, base)]
    kinds, is_coupled = dict.fromkeys(itertools.chain(*ways)), "bonds" in ways[0]
    if not is_vast and (
        not is_coupled or terms.num_qubits <= _FEW_QUBITS or base.device.cost.rz_depth
    ):
        kinds[_USUAL] = None
    # The coarsest of three terms is far off, and only a close simulation shows if that cancels.
    is_plain = errors.cover.is_blind or scope.max_shot_factor == 1
    most = 1 if is_plain else 2 if errors.is_outrun else 3
    for kind, num_terms, is_reversed in itertools.product(kinds, range(1, most + 1), (False, True)):
        # Blocks that share their gates have one good order, and their plain formulas came above.
        if kind == _USUAL and (is_reversed or (num_terms == 1 and has_samples)):
            continue
        label = kind + " reversed" * is_reversed + f", {num_terms} products" * (num_terms > 1)
        variant = {"num_terms": num_terms, "is_reversed": is_reversed}
        yield Family(label, base, _SAMPLINGS[num_terms], make=partial(make, kind, variant))
    is_wide = terms.num_qubits > FITTED_QUBITS and not errors.cover.are_patches_poor
    if quench.is_entangled and is_wide and is_coupled and not is_driven:
        fitter = StepFitter(errors.cover.patch_around(scope.centre, FITTED_QUBITS))
        for kind, is_reversed in itertools.product(ways[0], (False, True)):
            label, plain = kind + " reversed" * is_reversed + ", stretched", partial(made_of, kind)
            made = partial(_stretched, plain, fitter, is_reversed)
            yield Family(label, base, ("trotter2",), make=made)
    if scope.fit:
        label, own = FIT_NAMES[False], base.replace(routing="own")
        yield Family(label, own, ("trotter1",), make=partial(_fit, errors, advance))


def _stretched(
    blocks_for: Callable[[Strategy], Fragments],
    fitter: StepFitter,
    is_reversed: bool,
    _: Problem,
    label: str,
    strategy: Strategy,
) -> Method:
    return Stretched(label, blocks_for(strategy), strategy, is_reversed=is_reversed, fitter=fitter)


def _with_circuits(make: Callable[..., Method], scope: Scope, *arguments: Any) -> Method:
    return replace(make(*arguments), circuits=scope.circuits, seed=scope.seed)


def _fit(
    errors: ObservableErrors, advance: Advance, problem: Problem, _label: str, strategy: Strategy
) -> Fit:
    """Return gates that are fitted to the state, and whose error is found as any method's is."""
    quench, cost = errors.quench, strategy.device.cost
    if quench.hamiltonian.drives:
        raise CannotFit("a driven system is not fitted")
    if quench.is_entangled and problem.inputs.state is None:
        raise CannotFit("an entangled state is fitted only where it fits a statevector")
    if errors.cover.is_blind:
        raise CannotFit("the system is too large to simulate, and patches miss too much of it")
    bonds = bond_fragments(System.of(quench.hamiltonian.terms), strategy.replace(fold=True))
    if bonds.steps.shares_gates:
        raise CannotFit("only a lattice of coupled bonds is fitted")
    return Fit(
        FIT_NAMES[True],
        bonds,
        strategy,
        fitter=fitter_of(bonds, problem.inputs, cost, is_whole=True, is_quick=True),
        aim=(quench.error / quench.scale / 2) ** 2,
        budget=_FIT_BUDGET * strategy.effort,
        advance=advance,
    )
