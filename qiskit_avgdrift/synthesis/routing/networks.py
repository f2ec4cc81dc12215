"""Networks of swaps for bonds that a device does not couple, and for hops between fermions."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.sparse.csgraph import connected_components, reverse_cuthill_mckee

from qiskit_avgdrift.support.caches import memoized
from qiskit_avgdrift.synthesis.costs import Cost
from qiskit_avgdrift.synthesis.coupling import (
    distances_in,
    graph_of,
    ladder_of,
    line,
    pairs_among,
    spanning_tree,
)
from qiskit_avgdrift.synthesis.hardware import Hardware
from qiskit_avgdrift.synthesis.program import Program, concatenate
from qiskit_avgdrift.synthesis.routing import openings
from qiskit_avgdrift.synthesis.routing.annealing import Puzzle, annealed
from qiskit_avgdrift.synthesis.routing.bridges import Bridges
from qiskit_avgdrift.synthesis.routing.placement import Placement, embedded, in_order
from qiskit_avgdrift.synthesis.routing.routes import Route, layered

#: Wider Hamiltonians, and those with more bonds, get no network.
MAX_QUBITS, MAX_BONDS = 1024, 20_000
# The moves of one annealing for each qubit; and the most distances that all its moves may look up.
_MOVES, _MOST_LOOKUPS = 25_000, 1.5e8
# The qubits of all annealings of one depth together. Small models gain from a choice of orders.
_QUBITS_A_DEPTH = 64
# Temperatures, in swaps: for a fresh start, and for a start that already meets every bond.
_HOT, _COLD = (0.6, 0.1), (0.25, 0.05)
# With more bonds a qubit than this, the regular network for all pairs is a rival.
_DENSE = 6
# An opening takes about 0.6 swaps for each site that a qubit travels, twice in some 16 passes.
_TOLL = 0.075


class Wanted(NamedTuple):
    """What a network is for, as tuples so that the search is made once.

    Attributes:
        num_qubits: The width.
        pairs: The bonds.
        gates: For each, its two-qubit gates alone, and together with a swap.
        hops: For each, whether its modes must be neighbours in the Jordan-Wigner order. If any
            must, swaps are fermionic.
        shares_ends: Whether the bonds at the ends of a pass merge with those of the next.
        has_free_order: Whether the input is a basis state and only bitstrings are read. The modes
            may then start in any order, and a route has no opening, whose signs nothing would see.
    """

    num_qubits: int
    pairs: tuple[tuple[int, int], ...]
    gates: tuple[tuple[int, int], ...]
    hops: tuple[bool, ...]
    shares_ends: bool
    has_free_order: bool = False


class _Ground(NamedTuple):
    """Sites of a device, and what is known of them by their places in that list.

    Attributes:
        sites: The device's qubits. For fermions, they are in the Jordan-Wigner order.
        links: The coupled pairs; None if all are.
        swapping: The pairs that may swap.
        start: A good site for each qubit, if one is known.
    """

    sites: np.ndarray
    links: np.ndarray | None
    swapping: np.ndarray
    start: np.ndarray | None = None


@memoized(32)
def networks_for(
    wanted: Wanted, hardware: Hardware, is_fixed: bool, cost: Cost, effort: float
) -> list[tuple[Route, np.ndarray, Placement]]:
    """Return some routes, cheapest first, each with the layer of every bond and its placement.

    With ``is_fixed``, the Hamiltonian's qubits are the device's first, and stay among those.
    """
    size, found = wanted.num_qubits, []
    if size > MAX_QUBITS or len(wanted.pairs) > MAX_BONDS:
        return []
    own = Hardware.coupled(pairs_among(hardware.edges, range(size)), size) if is_fixed else hardware
    # Where all the qubits are coupled, a mode needs no swap to count as lying anywhere.
    stays = is_fixed and own.pairs is not None
    for ground in _mode_grounds(wanted, own, stays) if any(wanted.hops) else [_ground(own, size)]:
        puzzle = _puzzle(wanted, ground, stays)
        for total, tracks in _searched(puzzle, wanted, ground, effort):
            moves, layers = layered(puzzle, np.array(wanted.pairs), tracks)
            route, sites = _opened(wanted, ground, moves, tracks[:, 1], stays, cost)
            placement = in_order(hardware, size) if is_fixed else _placed(route, sites, hardware)
            found += [] if placement is None else [(total, route, layers, placement)]
    return [each[1:] for each in sorted(found, key=lambda each: each[0])]


def _ground(hardware: Hardware, size: int) -> _Ground:
    """Return the sites nearest to the device's middle, joined by working couplers if those do."""
    for edges in (hardware.working_edges, hardware.edges):
        distances = distances_in(edges, hardware.num_qubits)
        middle = distances[np.sort(distances)[:, : 3 * size].sum(axis=1).argmin()]
        sites = np.argsort(middle, kind="stable")[: 3 * size]
        if len(sites := sites[middle[sites] < hardware.num_qubits]) >= size:
            break
    links = pairs_among(edges, sites.tolist())
    return _Ground(sites, links, links)


def _mode_grounds(wanted: Wanted, hardware: Hardware, is_fixed: bool) -> Iterator[_Ground]:
    """Yield wires for fermions: one chain, and two rows if no hop joins the two spins."""
    size, pairs = wanted.num_qubits, np.array(wanted.pairs)
    species, order = _species(wanted), _narrow_order(pairs, size)
    in_rows = order[np.argsort(species[order], kind="stable")]
    if hardware.pairs is None:
        yield _Ground(np.arange(size), None, line(size), np.argsort(in_rows))
        return
    shapes = [(line(size), order)]
    if np.bincount(species).tolist() == [size // 2] * 2:
        shapes.append((ladder_of(np.arange(size)), in_rows))
    found = [(embedded(hardware, shape, size), start) for shape, start in shapes]
    can_avoid_dead = any(placement and placement.avoids_dead for placement, _ in found)
    for placement, start in found:
        if placement is not None and placement.avoids_dead == can_avoid_dead:
            sites = np.array(placement.sites)
            edges = hardware.working_edges if can_avoid_dead else hardware.edges
            links = pairs_among(edges, sites.tolist())
            yield _Ground(sites, links, links[np.diff(links)[:, 0] == 1], np.argsort(start))


def _species(wanted: Wanted) -> np.ndarray:
    """Label the modes, alike where hops join them."""
    hops = np.array(wanted.pairs)[list(wanted.hops)]
    return connected_components(graph_of(hops, wanted.num_qubits), directed=False)[1]


def _narrow_order(pairs: np.ndarray, size: int) -> np.ndarray:
    """Return the qubits so that bonds are short, in the direction of the user's numbers."""
    graph = graph_of(pairs, size)
    order = reverse_cuthill_mckee((graph + graph.T).tocsr(), True).astype(np.int64)
    return max(order, order[::-1], key=lambda each: each @ np.arange(size))


def _puzzle(wanted: Wanted, ground: _Ground, is_fixed: bool) -> Puzzle:
    size, count, is_fermionic = wanted.num_qubits, len(ground.sites), any(wanted.hops)
    swap, (alone, merged) = 2.0 if is_fermionic else 3.0, np.array(wanted.gates, float).T
    gains = np.column_stack([alone + swap - merged, alone / 2 * wanted.shares_ends])
    apart = 1 - np.eye(count, dtype=np.int64)
    distances = np.array(
        [
            apart if ground.links is None else distances_in(ground.links, count),
            distances_in(ground.swapping, count),
        ]
    )
    tolls = np.zeros((size, count))
    if is_fixed:
        tolls += _TOLL * swap * distances[0, np.argsort(ground.sites)]
    elif ground.start is not None and not wanted.has_free_order:
        # Modes owe gates for leaving their order: the user's on a linear chain, and its own in a
        # row.
        is_line = ground.links is not None and len(ground.swapping) == size - 1
        homes = np.arange(size) if is_line else ground.start
        tolls += _TOLL * swap * abs(homes[:, None] - np.arange(size))
    pairs, hops = np.array(wanted.pairs), np.array(wanted.hops, np.int64)
    return Puzzle.of(pairs, hops, gains, ground.swapping, distances, tolls, swap)


def _searched(
    puzzle: Puzzle, wanted: Wanted, ground: _Ground, effort: float
) -> list[tuple[float, np.ndarray]]:
    """Return the best tracks of the least depths that meet every bond, with their costs."""
    size, pairs, degree = wanted.num_qubits, np.array(wanted.pairs), puzzle.degrees.mean()
    if len(ground.sites) < size:
        return []

    def cooled(tracks: np.ndarray, heat: tuple[float, float], seed: int) -> np.ndarray:
        moves = min(_MOVES * size, _MOST_LOOKUPS / (4 * degree * tracks.shape[1]))
        return annealed(puzzle, tracks, heat, int(effort * moves), seed)

    seeds = range(min(4, max(1, _QUBITS_A_DEPTH // size)))
    path, order = _path(ground, size), _narrow_order(pairs, size)
    if ground.start is not None:
        starts = [ground.start] * len(seeds)
    else:
        # Annealing folds up a long chain, and misses a model that nearly fits as it is numbered.
        known = [] if path is None else [path[np.argsort(order)]]
        first = np.argsort(ground.sites)[:size]
        if spanning_tree(pairs_among(ground.swapping, first.tolist()), size) is not None:
            known.append(first)
        starts = [_start(puzzle, known, effort, seed) for seed in seeds]
    # In each layer, the two qubits of a bond can come two sites nearer.
    gaps = puzzle.gaps(_still(starts[0], 0))
    depth, found, misses = int(gaps.max() + 1) // 2, list[list[tuple[float, np.ndarray]]](), 0
    while len(found) < 2 + (len(seeds) > 1) and misses < 4:
        tried = (
            cooled(_still(starts[seed], depth), _HOT if depth else _COLD, seed) for seed in seeds
        )
        distinct = {each[:, 1:-1].tobytes(): each for each in tried}.values()
        met = [(puzzle.price(each), each) for each in distinct if not puzzle.gaps(each).any()]
        found += [sorted(met, key=lambda each: each[0])[:2]] if met else []
        if met and not depth:
            break
        depth, misses = depth + 1 + depth // 2, misses + (not met) * (1 + 3 * (degree > _DENSE))
    best = [each for own in found for each in own]
    if (not best or degree > _DENSE) and path is not None:
        regular = path[_odd_even(pairs, order)]
        pruned = cooled(regular, _COLD, 0)
        best += [(puzzle.price(t), t) for t in (regular, pruned) if not puzzle.gaps(t).any()][-1:]
    if wanted.has_free_order and path is not None and (walk := _hub_walk(wanted)) is not None:
        best.append((puzzle.price(path[walk]), path[walk]))
    return best


def _still(start: np.ndarray, depth: int) -> np.ndarray:
    """Return tracks without swaps, with room for so many layers of them."""
    return np.repeat(start[:, None], depth + 3, axis=1)


def _start(puzzle: Puzzle, known: list[np.ndarray], effort: float, seed: int) -> np.ndarray:
    """Return the sites at which bonds are shortest: annealed ones, or some that are known."""
    size = len(puzzle.degrees)
    moves = int(effort * _MOVES * size / max(4, puzzle.degrees.mean()))
    heat = (math.sqrt(size) / 2, 0.2)
    found = annealed(puzzle, _still(np.arange(size), 0), heat, moves, seed, insists=False)[:, 1]
    return min([found, *known], key=lambda each: puzzle.gaps(_still(each, 0)).sum())


def _path(ground: _Ground, size: int) -> np.ndarray | None:
    """Return sites in a linear chain along which qubits can swap."""
    placement = embedded(Hardware.coupled(ground.swapping, len(ground.sites)), line(size), size)
    return None if placement is None else np.array(placement.sites)


def _odd_even(pairs: np.ndarray, order: np.ndarray) -> np.ndarray:
    """Return tracks on a chain that swap odd and even neighbours in turn, until all have met."""
    order, places = order.copy(), [np.argsort(order)] * 2
    waiting = np.ones(len(pairs), bool)
    while (waiting := waiting & (np.abs(np.diff(places[-1][pairs]))[:, 0] > 1)).any():
        first = np.arange(len(places) % 2, len(order) - 1, 2)
        order[first], order[first + 1] = order[first + 1], order[first]
        places.append(np.argsort(order))
    return np.column_stack([*places, places[-1]])


def _hub_walk(wanted: Wanted) -> np.ndarray | None:
    """Return tracks on a chain for an impurity that walks through its bath; None for other bonds.

    The impurity's two spins start side by side in the middle. Annealing seldom finds so deep a
    network, in which every swap merges into a hop.
    """
    size, pairs, species = wanted.num_qubits, np.array(wanted.pairs), _species(wanted)
    degrees = np.bincount(pairs.ravel(), minlength=size)
    hubs = np.flatnonzero(degrees > 1)
    if not 0 < len(hubs) == len(set(species[hubs])) <= 2:
        return None
    sides = [np.setdiff1d(np.flatnonzero(species == species[hub]), hub) for hub in hubs]
    order = np.concatenate([sides[0], hubs, *sides[1:]])
    order = np.append(order, np.setdiff1d(range(size), order))
    places = [np.argsort(order)] * 2
    for step in range(max(map(len, sides)) - 1):
        for hub, side, way in zip(hubs, sides, (-1, 1), strict=False):
            if step < len(side) - 1:
                at = places[-1][hub]
                order[at], order[at + way] = order[at + way], order[at]
        places.append(np.argsort(order))
    tracks = np.column_stack([*places, places[-1]])
    return tracks if (np.abs(np.diff(tracks[pairs], axis=1)) == 1).any(axis=(1, 2)).all() else None


def _opened(
    wanted: Wanted,
    ground: _Ground,
    moves: np.ndarray,
    start: np.ndarray,
    is_fixed: bool,
    cost: Cost,
) -> tuple[Route, np.ndarray]:
    """Return the route with its cheapest opening, and the device's qubit of each of its wires."""
    size, is_fermionic = wanted.num_qubits, any(wanted.hops)
    links, order, ways = ground.links, np.argsort(start), list[tuple[np.ndarray, Program]]()
    if wanted.has_free_order and not is_fixed:
        return Route(concatenate([]), np.arange(size), moves, is_fermionic), ground.sites[start]
    if not is_fermionic:
        homes = np.argsort(ground.sites) if is_fixed else start
        ways.append((homes, openings.moved(homes, order, links) if is_fixed else concatenate([])))
    species = _species(wanted)
    # Modes may go straight to their places, or to those of their species, or all by swaps.
    by_species = order.copy()
    by_species[np.argsort(species[order], kind="stable")] = np.argsort(species, kind="stable")
    for first in (order, by_species, np.arange(size)) if is_fermionic else ():
        homes = np.argsort(ground.sites if is_fixed else first)
        before, after = openings.moved(homes, first, links), openings.sorted_modes(first, order)
        ways += [
            (homes, concatenate([before, each, after])) for each in openings.signs(first, species)
        ]
    if is_fermionic and links is not None:
        bridges = Bridges(links, size)
        ways = [(own, bridges.carry(program)) for own, program in ways]
    homes, opening = min(ways, key=lambda way: cost.of(way[1].resources(len(ground.sites))))
    wires = np.zeros(len(ground.sites), np.int64)
    wires[homes] = np.arange(size)
    return Route(opening.on(wires), wires[start], moves, is_fermionic), ground.sites[homes]


def _placed(route: Route, sites: np.ndarray, hardware: Hardware) -> Placement | None:
    """Return the best place for a route's wires; None if Qiskit's layout would not find one."""
    if hardware.pairs is None:
        return Placement(hardware)
    return embedded(hardware, route.couplers(), len(sites))
