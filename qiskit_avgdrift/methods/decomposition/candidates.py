"""The groupings of a Pauli sum that can be cheapest for a cost."""

import math
from collections.abc import Callable, Iterator
from functools import cached_property

import numpy as np

from qiskit_avgdrift.methods.decomposition.formula_blocks import (
    best_for_formula,
    blocks_for_formula,
)
from qiskit_avgdrift.methods.grouping.networks import network_groups
from qiskit_avgdrift.methods.grouping.overlap import overlap_groups
from qiskit_avgdrift.methods.grouping.packets import packet_groups
from qiskit_avgdrift.methods.grouping.single import single_groups
from qiskit_avgdrift.methods.grouping.sorted import sorted_groups
from qiskit_avgdrift.methods.strategy import Strategy
from qiskit_avgdrift.operators.blocks import Blocks
from qiskit_avgdrift.operators.bonds import (
    Bonds,
    is_local,
    is_two_local,
    places_of,
    without_strings,
)
from qiskit_avgdrift.operators.pauli import PauliSum
from qiskit_avgdrift.operators.pauli.gf2 import structure
from qiskit_avgdrift.sampling import Hybrid, is_formula
from qiskit_avgdrift.synthesis.bonds.bond_steps import BondSteps
from qiskit_avgdrift.synthesis.bonds.network_steps import network_steps
from qiskit_avgdrift.synthesis.costs import GATE_COUNT, Cost
from qiskit_avgdrift.synthesis.coupling import graph_of
from qiskit_avgdrift.synthesis.frames.aim import Aim
from qiskit_avgdrift.synthesis.frames.frame_steps import FrameSteps
from qiskit_avgdrift.synthesis.frames.pauli_steps import PauliSteps
from qiskit_avgdrift.synthesis.frames.route_search import MAX_QUBITS
from qiskit_avgdrift.synthesis.frames.work import affords_growing, frame_effort
from qiskit_avgdrift.synthesis.hardware import Hardware
from qiskit_avgdrift.synthesis.steps import Steps

_FEW_TERMS = 20_000
# On bonds, a carried frame gains only where they form many short loops or the system is small.
_FEW_QUBITS, _MANY_BONDS_A_QUBIT = 32, 3


class _Maker:
    """Makes the steps that suit a strategy."""

    def __init__(self, terms: PauliSum, strategy: Strategy) -> None:
        self.terms, self.strategy, cost = terms, strategy, strategy.device.cost
        device, width = strategy.device, terms.num_qubits
        self.saves_gates = device.saves_gates
        self.any_bonds = bonds = Bonds.of(terms) if self.saves_gates else None
        pairs = None if bonds is None or bonds.are_fermionic else bonds.pairs
        self.place = self.bond_place = place = device.placement(width, pairs)
        #: The bonds, if gates can act on them where they are.
        self.bonds = (
            bonds if pairs is not None and (place is None or place.couples(pairs)) else None
        )
        if place is not None and not place.connects(width):
            self.place = device.placement(width)
        self.device = None if self.place is None else self.place.device(width)
        self.is_symmetric = _is_symmetric(strategy)
        # Groups are formed by the number of their gates, of which a layer holds about two.
        self.cost = Cost(cost.rz_depth, cost.rz_count, cost.two_qubit + cost.two_qubit_depth / 2)
        self.is_lattice = width > _FEW_QUBITS and is_two_local(terms) and self._has_few_loops()
        self.in_layers = not self.saves_gates or (cost.rz_depth > 0 and self.device is None)

    def _has_few_loops(self) -> bool:
        """Say whether bonds are few, and seldom form triangles that a frame is free to use."""
        pairs, width = np.unique(places_of(self.terms)[0], axis=0), self.terms.num_qubits
        if len(pairs) > (_MANY_BONDS_A_QUBIT + 1) * width:
            return False
        graph = graph_of(pairs[pairs[:, 0] != pairs[:, 1]], width)
        triangles = (graph @ graph).multiply(graph).sum()
        return self.device is not None or width > MAX_QUBITS or 3 * triangles < width

    @cached_property
    def frame_effort(self) -> float:
        """The effort that a carried frame can afford here; zero if there is to be none."""
        if not len(self.terms) or self.terms.num_qubits > MAX_QUBITS:
            return 0.0
        return frame_effort(self.terms, self.device and self.device.edges, self.strategy.effort)

    def apart(self, blocks: Blocks) -> Steps:
        """Return steps that each undo their own gates."""
        return PauliSteps(blocks, False, self.device).on(self.place)

    def in_fewest_layers(self, blocks: Blocks) -> Steps:
        """Return steps of the least Rz depth, which cannot follow a device."""
        return PauliSteps(blocks).on(self.place)

    def joined(self, blocks: Blocks) -> Steps:
        """Return steps that share gates with their neighbours."""
        if not len(blocks) or self.is_lattice or not self.frame_effort:
            return self.apart(blocks)
        aim = Aim.of(self.strategy.device.cost, self.frame_effort, self.is_symmetric)
        return FrameSteps(blocks, self.device, aim).on(self.place)

    def bonded(self, blocks: Blocks) -> Steps:
        """Return the steps of layers of :attr:`bonds`."""
        place = self.bond_place
        return BondSteps(blocks, place.device(self.terms.num_qubits) if place else None).on(place)

    def networks(self, *, folds: bool, has_free_order: bool = False) -> Iterator[Steps]:
        """Yield bonds that swaps bring together, where they are not coupled as they are."""
        width, strategy = self.terms.num_qubits, self.strategy
        # All to all they must be asked for, since other blocks change the error of given steps.
        is_wanted = strategy.device.routing != "tree" and (
            strategy.device.routing or strategy.device.is_routed
        )
        if self.any_bonds is None or self.bonds is not None or not is_wanted:
            return
        hardware = Hardware(width) if self.place is None else self.place.hardware
        is_fixed = hardware.pairs is not None and strategy.device.is_fixed(width)
        kinds = [self.any_bonds]
        # On the way from fixed places, a fermionic swap takes two gates and a plain one three.
        if is_fixed and not kinds[0].are_fermionic and (local := without_strings(self.terms)):
            kinds += [Bonds(self.terms, local)] if local.x.any() else []
        for bonds in kinds:
            about = (bonds, hardware, is_fixed, strategy.device.cost, strategy.effort)
            found = network_steps(*about, folds=folds, has_free_order=has_free_order)
            yield from (steps if self.place else steps.on(None) for steps in found)

    def drawn(self) -> Iterator[Steps]:
        """Yield groups of low variance for their cost."""
        terms, cost, effort, ratios = self.terms, self.cost, self.strategy.effort, set()
        if cost.two_qubit:
            half_layer = cost.rz_depth / 2
            ratios.add(((cost.rz_count + half_layer) / cost.two_qubit, half_layer / cost.two_qubit))
        # Groups grown for two-qubit gates alone also let many rotations merge across steps.
        if (cost.two_qubit or cost.rz_count) and len(terms) <= _FEW_TERMS:
            ratios.add((0.0, 0.0))
        edges = None if self.device is None else self.device.edges
        if ratios and not affords_growing(terms, edges, effort):
            ratios.clear()
            yield self.apart(
                sorted_groups(terms, effort=effort, min_ratio=_min_ratio(cost, terms.num_qubits))
            )
        for rotation_cost, step_cost in sorted(ratios):
            blocks = network_groups(
                terms, edges, effort=effort, rotation_cost=rotation_cost, step_cost=step_cost
            )
            # A carried frame also brings equal strings together, so that their rotations merge.
            yield self.joined(blocks)
            if cost.rz_depth or cost.rz_count:
                yield self.apart(blocks)
        if self.in_layers or self.strategy.grouping == "overlap":
            make = self.in_fewest_layers if self.in_layers else self.joined
            min_ratio = _min_ratio(cost, terms.num_qubits)
            yield make(blocks := sorted_groups(terms, effort=effort, min_ratio=min_ratio))
            if self.strategy.grouping == "overlap":
                yield make(overlap_groups(blocks, effort=effort))

    def layered(self) -> Iterator[Steps]:
        """Yield blocks of bonds, which take in one-qubit terms if the strategy allows."""
        folds = bool(self.strategy.fold)
        if self.bonds is not None:
            yield from map(self.bonded, self.bonds.layerings(folds=folds))
        yield from self.networks(folds=folds)

    def in_passes(self) -> Iterator[Steps]:
        """Yield blocks for a product formula."""
        folds = self.is_symmetric and bool(self.strategy.fold)
        if self.bonds is not None:
            yield from map(self.bonded, self.bonds.layerings(folds=folds))
        networks = list(self.networks(folds=folds)) if self.is_symmetric or self.device else []
        yield from networks
        # A frame that must follow a tree is no match for a network on a wide lattice.
        is_wide = self.is_lattice or (
            networks and self.device and self.terms.num_qubits > _FEW_QUBITS
        )
        has_no_other = self.bonds is None and not networks
        if has_no_other and not self.frame_effort and not is_local(self.terms):
            # Without a frame, only the terms of one group share their gates.
            yield next(self.drawn())
        elif has_no_other or (not is_wide and len(self.terms) <= _FEW_TERMS and self.frame_effort):
            yield from map(
                self.joined, blocks_for_formula(self.terms, is_symmetric=self.is_symmetric)
            )
        if self.cost.rz_depth:
            yield from self.drawn()

    def grouped(self) -> Iterator[Steps]:
        """Yield the groups that the strategy names."""
        terms, grouping = self.terms, self.strategy.grouping
        if grouping == "single" or not len(terms):
            yield (self.joined if self.saves_gates else self.in_fewest_layers)(single_groups(terms))
        elif grouping == "packets":
            yield (self.in_fewest_layers if self.in_layers else self.joined)(packet_groups(terms))
        elif self.saves_gates and is_formula(self.strategy.sampling):
            yield best_for_formula(
                self.in_passes(), self.strategy.device.cost, is_symmetric=self.is_symmetric
            )
        else:
            yield from self.drawn()
            if self.bonds is not None:
                layers = next(self.bonds.layerings(folds=False))
                # Groups for qDRIFT are promised to commute.
                if layers.commute_within():
                    yield self.bonded(layers)

    def commuting(self) -> Iterator[Steps]:
        """Yield one block of all the terms, which must commute."""
        terms, blocks = self.terms, Blocks.of_all(self.terms, "commuting")
        bonds = self.bonds if self.saves_gates or not is_two_local(terms) else Bonds(terms)
        if bonds is None or (self.saves_gates and not self.is_lattice and len(terms) <= _FEW_TERMS):
            yield self.joined(blocks) if self.saves_gates else self.apart(blocks)
        if bonds is not None:
            yield self.bonded(bonds.as_one_block())
        yield from (steps for steps in self.networks(folds=False) if len(steps.blocks) == 1)
        # Around the loops of a graph, the fewest Rz layers take several times the gates of bonds.
        has_loops = bonds is not None and structure(terms)[0] < len(terms)
        if self.cost.rz_depth and self.device is None and not has_loops:
            yield self.in_fewest_layers(blocks)


def has_slow_gates(terms: PauliSum, strategy: Strategy) -> bool:
    """Say whether each group's gates must be found to know its cost, and that takes long.

    It does wherever no carried frame can be afforded, as for long strings on many qubits.
    """
    return strategy.device.saves_gates and not _Maker(terms, strategy).frame_effort


def routings(terms: PauliSum, strategy: Strategy) -> list[Strategy]:
    """Return the strategy once for each way to route that can be the cheapest."""
    if not strategy.device.is_routed:
        is_open = strategy.device.routing is None and strategy.device.saves_gates
        has_hops = is_open and not is_two_local(terms) and without_strings(terms) is not None
        return [strategy.replace(routing="own") if has_hops else strategy]
    pairs = Bonds(terms).pairs if is_two_local(terms) else None
    names = strategy.device.routings(terms.num_qubits, pairs)
    return [strategy if name is None else strategy.replace(routing=name) for name in names]


def _routed(
    terms: PauliSum, strategy: Strategy, make: Callable[[_Maker], Iterator[Steps]]
) -> Iterator[Steps]:
    """Yield steps that follow the device, and steps for all to all that are left to Qiskit."""
    for own in routings(terms, strategy) if strategy.device.is_routed else [strategy]:
        place = own.device.placement(terms.num_qubits) if own.device.routing == "qiskit" else None
        if place is None:
            yield from make(_Maker(terms, own))
            continue
        anywhere = Hardware(terms.num_qubits, native=place.hardware.native)
        blind = _Maker(terms, own.replace(backend=anywhere, coupling_map=None))
        yield from (steps.on(place) for steps in make(blind))


def candidate_steps(terms: PauliSum, strategy: Strategy) -> Iterator[Steps]:
    """Yield the ways to cut a Pauli sum that are worth comparing under a strategy."""
    found, sampling = _routed(terms, strategy, _Maker.grouped), strategy.sampling
    if not (strategy.device.is_routed and is_formula(sampling) and len(terms)):
        return found
    return iter(
        [best_for_formula(found, strategy.device.cost, is_symmetric=_is_symmetric(strategy))]
    )


def bond_steps(terms: PauliSum, strategy: Strategy) -> Steps | None:
    """Return the blocks of bonds that serve a symmetric formula best; None if it is no lattice."""
    cost = strategy.device.cost
    if not strategy.device.saves_gates:
        strategy = strategy.replace(cost=GATE_COUNT, backend=None, coupling_map=None)
    found = list(_routed(terms, strategy.replace(sampling="trotter2"), _Maker.layered))
    return best_for_formula(found, cost, is_symmetric=True) if found else None


def free_order_steps(terms: PauliSum, strategy: Strategy) -> Steps | None:
    """Return the best network of swaps from a basis state to bitstrings; None if there is none."""
    found = list(_Maker(terms, strategy).networks(folds=True, has_free_order=True))
    return best_for_formula(found, strategy.device.cost, is_symmetric=True) if found else None


def commuting_steps(terms: PauliSum, strategy: Strategy) -> Iterator[Steps]:
    """Yield the ways to evolve terms that all commute as one block."""
    return _routed(terms, strategy, _Maker.commuting)


def _is_symmetric(strategy: Strategy) -> bool:
    return not isinstance(strategy.sampling, Hybrid) or strategy.sampling.order > 1


def _min_ratio(cost: Cost, num_qubits: int) -> float:
    """Return how small a term may be, beside its group's largest, and still be worth its Rz.

    A member of relative size r adds ``(r^2 + s) / 2`` to the group's ``|H_j| sqrt(C_j)``, in units
    where it would add r to a group of its equals; s is its own gates' share of a member's cost.
    """
    own = cost.rz_count + 2 * cost.two_qubit
    return min(0.9, 1 - math.sqrt(1 - own / (own + cost.rz_depth / num_qubits)))


def step_costs(steps: Steps, cost: Cost, grouping: str) -> Iterator[np.ndarray]:
    """Yield costs to set the probabilities by. A common group costs less, as its samples merge."""
    costs = steps.costs(cost)
    yield costs
    if (
        grouping != "single"
        and len(costs) > 1
        and (cost.rz_count or (cost.rz_depth and cost.counts_two_qubit_gates))
    ):
        is_heaviest = np.arange(len(costs)) == steps.blocks.hs_norms.argmax()
        for discount in (0.2, 0.03):
            yield np.where(is_heaviest, discount * costs, costs)
        if isinstance(steps, PauliSteps) and not steps.in_layers:
            yield steps.costs(GATE_COUNT)
