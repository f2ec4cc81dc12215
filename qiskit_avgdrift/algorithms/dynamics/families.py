"""The blocks and formulas that the planner compares for observables."""

from __future__ import annotations

import functools
import itertools
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from qiskit_avgdrift.algorithms.dynamics.goal import Observables
from qiskit_avgdrift.circuits.bonds.bond_steps import BondSteps
from qiskit_avgdrift.circuits.frames.pauli_steps import PauliSteps
from qiskit_avgdrift.circuits.machine import Machine
from qiskit_avgdrift.circuits.steps import Steps
from qiskit_avgdrift.decomposition import Decomposition, decompose
from qiskit_avgdrift.decomposition.candidates import routings
from qiskit_avgdrift.grouping.blocks import Blocks, offsets_of
from qiskit_avgdrift.grouping.bonds import Bonds, is_two_local
from qiskit_avgdrift.grouping.flips import flip_groups
from qiskit_avgdrift.options import Options
from qiskit_avgdrift.pauli import PauliSum
from qiskit_avgdrift.pauli.products import anticommute
from qiskit_avgdrift.planning.families import Family, families
from qiskit_avgdrift.prediction.pieces import is_local
from qiskit_avgdrift.support.checks import UnsuitableMethod

# The label of the blocks that `plan` would take for a formula.
_USUAL = "sorted"
# On more qubits, the blocks that suit the whole circuit of a lattice are those tried here anyway.
_FEW_QUBITS = 32
# On more, a lattice of longer terms takes layers alone. Other blocks can save half the gates, but
# the time to cut their circuits grows with the square of the width, and here reaches a minute.
_MANY_QUBITS = 1024
# A multi-product formula of three counts is of sixth order, as is one of two at fourth order.
_PRODUCTS = {1: ("trotter2", "trotter1", "trotter4"), 2: ("trotter2", "trotter4"), 3: ("trotter2",)}


def families_for(goal: Observables, options: Options) -> Iterator[Family]:
    """Yield the blocks that are worth trying, each with the ways to combine and order its steps."""
    survey, base = goal.survey, options.replace(num_steps=1)
    terms, is_driven = survey.question.hamiltonian.terms, bool(survey.question.hamiltonian.drives)
    is_vast = is_local(terms) and terms.num_qubits > _MANY_QUBITS and not is_two_local(terms)
    has_draws = not (is_driven or is_vast or (is_local(terms) and Bonds.of(terms)))
    if has_draws:
        yield from families(terms, base)

    @functools.cache
    def layered(routing: str | None) -> dict[str, Decomposition]:
        found = _layered(terms, base.replace(routing=routing).machine, is_driven=is_driven)
        return {label: _decomposition(steps) for label, steps in found}

    def groups(label: str, own: Options) -> Decomposition:
        if label != _USUAL:
            made = layered(own.routing).get(label)
        else:
            made = decompose(terms, own.replace(shift=False, fold=False) if is_driven else own)
        if made is None or (is_driven and _only_seems_exact(made.steps.blocks)):
            raise UnsuitableMethod(f"the blocks called {label!r} do not suit this Hamiltonian")
        return made

    labels = dict.fromkeys(label for own in routings(terms, base) for label in layered(own.routing))
    is_coupled = "bonds" in layered(routings(terms, base)[0].routing)
    if not is_vast and (not is_coupled or terms.num_qubits <= _FEW_QUBITS or options.cost.rz_depth):
        labels[_USUAL] = None
    # The coarsest of three counts is far off, and only a close simulation shows if that cancels.
    is_plain = survey.is_blind or goal.variant.max_shot_factor == 1
    most = 1 if is_plain else 2 if survey.is_outrun else 3
    for label, products, is_reversed in itertools.product(
        labels, range(1, most + 1), (False, True)
    ):
        # Blocks that share their gates have one good order, and their plain formulas came above.
        if label == _USUAL and (is_reversed or (products == 1 and has_draws)):
            continue
        variant = goal.variant._replace(products=products, is_reversed=is_reversed)
        name = label + " reversed" * is_reversed + f", {products} products" * (products > 1)
        own_goal, make = replace(goal, variant=variant), functools.partial(groups, label)
        yield Family(name, base, _PRODUCTS[products], None, own_goal, make)


def _decomposition(steps: Steps) -> Decomposition:
    norms = steps.blocks.hs_norms
    return Decomposition(steps, norms / norms.sum(), "layers")


def _only_seems_exact(blocks: Blocks) -> bool:
    """One block is one exact step, unless its terms do not commute and are driven apart."""
    return len(blocks) == 1 and not blocks.all_commute


def _layered(terms: PauliSum, machine: Machine, *, is_driven: bool) -> Iterator[tuple[str, Steps]]:
    """Yield a few layers that each span the system, since those have the narrowest light cones."""
    width, bonds = terms.num_qubits, Bonds(terms) if is_two_local(terms) else None
    found = list(bonds.layerings(folds=not is_driven)) if bonds else []
    place = machine.placement(width, bonds.pairs if bonds else None)
    device = place.device(width) if place else None
    if not bonds or (is_driven and _only_seems_exact(found[0])):
        if is_local(terms):
            yield "layers", PauliSteps(_flip_layers(terms), False, device).on(place)
    elif place is None or place.couples(bonds.pairs):
        for label, blocks in zip(("bonds", "folded bonds"), found, strict=False):
            yield label, BondSteps(blocks, device).on(place)


def _flip_layers(terms: PauliSum) -> Blocks:
    """Put the terms that flip the same qubits into the first layer that they commute with."""
    groups, layers = flip_groups(terms), list[np.ndarray]()
    for rows in np.split(groups.members, groups.offsets[1:-1]):
        words = np.flatnonzero((terms.x[rows] | terms.z[rows]).any(axis=0))
        x, z = terms.x[:, words], terms.z[:, words]
        for place, layer in enumerate(layers):
            if not anticommute((x[rows, None], z[rows, None]), (x[layer], z[layer])).any():
                layers[place] = np.append(layer, rows)
                break
        else:
            layers.append(rows)
    offsets = offsets_of(np.array([len(layer) for layer in layers]))
    return Blocks(terms, np.concatenate(layers), offsets, kind="commuting")
