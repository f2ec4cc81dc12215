"""Bonds whose qubits are brought together by a network of swaps, walked there and back."""

from __future__ import annotations

import dataclasses
from collections.abc import Hashable, Iterator, Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from qiskit_avgdrift.operators.blocks import Blocks
from qiskit_avgdrift.operators.bonds import Bonds, without_strings
from qiskit_avgdrift.sampling import Schedule
from qiskit_avgdrift.synthesis.bonds.bond_steps import Bond, BondSteps, cut
from qiskit_avgdrift.synthesis.bonds.two_qubit import FERMIONIC, NOTHING, PLAIN, bond_program
from qiskit_avgdrift.synthesis.control import cheaply_controlled
from qiskit_avgdrift.synthesis.costs import Cost
from qiskit_avgdrift.synthesis.coupling import CouplingTree
from qiskit_avgdrift.synthesis.frames.pauli_steps import PauliSteps
from qiskit_avgdrift.synthesis.hardware import Hardware
from qiskit_avgdrift.synthesis.program import ROTATION, X_AXIS, Program, concatenate
from qiskit_avgdrift.synthesis.routing.networks import Wanted, networks_for
from qiskit_avgdrift.synthesis.routing.openings import signs
from qiskit_avgdrift.synthesis.routing.routes import BOND, SWAP, Route
from qiskit_avgdrift.synthesis.steps import Piece, Steps

_XX, _YY, _NO_BOND = 5, 10, (NOTHING, None)


class NetworkSteps(BondSteps):
    """Blocks of bonds, each of which is a stretch of one route.

    A step runs through its block's stretch from the nearer end. So a symmetric formula walks the
    route forward and then back, and pays for no swap outside it. Any other order is right too, and
    pays for the swaps on the way.

    Attributes:
        route: The swaps, and the place of each bond among them.
    """

    may_swap = True
    kind = "network"
    shares_gates = True

    def __init__(self, blocks: Blocks, route: Route, device: CouplingTree | None = None) -> None:
        super().__init__(blocks, device)
        self.route = route

    @cached_property
    def bonds(self) -> list[list[Bond]]:
        """The commuting parts of each block, with hops as they are between neighbours."""
        terms = without_strings(self.blocks.terms) if self.route.is_fermionic else self.blocks.terms
        if terms is None:
            raise ValueError("its terms are no hops")
        return cut(dataclasses.replace(self.blocks, terms=terms))

    @cached_property
    def _stretches(self) -> list[dict[int, Bond]]:
        """The bonds of each block, by their moves in ascending order."""
        rows = enumerate(self.route.moves.tolist())
        places = {(a, b): place for place, (a, b, action) in rows if action & BOND}
        pairs = [[each for each in own if len({*each.qubits}) > 1] for own in self.bonds]
        if not {bond.qubits for own in pairs for bond in own} <= places.keys():
            raise ValueError("its swaps leave out a bond")
        return [dict(sorted((places[bond.qubits], bond) for bond in own)) for own in pairs]

    def require_exact(self) -> None:
        """Raise ``ValueError`` unless each block falls into commuting bonds on the route."""
        _ = self._stretches

    def arrange(self, head: np.ndarray) -> np.ndarray:
        """Follow the route, with blocks of one-qubit terms away from the ends where they can be."""
        in_passes = sorted(
            (g for g in head if self._stretches[g]), key=lambda g: min(self._stretches[g])
        )
        others, middle = [g for g in head if not self._stretches[g]], len(in_passes) // 2
        return np.array([*in_passes[:middle], *others, *in_passes[middle:]], head.dtype)

    def for_piece(self, blocks: Blocks) -> Steps:
        """Return steps without a route, since a patch is only simulated."""
        return PauliSteps(blocks) if self.route.is_fermionic else BondSteps(blocks)

    def among(self, sites: Sequence[int], blocks: Blocks) -> Steps:
        """Keep the moves among the sites, and the order in which their modes start."""
        route, opening, wires = self.route, concatenate([]), np.arange(len(sites))
        moves = route.moves[np.isin(route.moves[:, :2], sites).all(axis=1)]
        moves[:, :2] = np.searchsorted(sites, moves[:, :2])
        if route.is_fermionic:
            order = np.argsort(self._ranks[route.start[list(sites)]])
            opening = next(signs(order, np.zeros_like(order))).on(order)
        steps = NetworkSteps(blocks, Route(opening, wires, moves, route.is_fermionic))
        return steps.on(super().among(sites, blocks).placement)

    @cached_property
    def _ranks(self) -> np.ndarray:
        return _jordan_wigner_ranks(self.route.opening, len(self.route.start))

    def _own_pieces(
        self, schedule: Schedule, time: float | None, controls: Mapping[int, int]
    ) -> Iterator[Piece]:
        """Yield the opening, each step with the way to it, and the way home."""
        if not len(schedule.groups):
            return
        made: dict[Hashable, tuple[Program, int]] = {}
        place, width = 0, self.width(controls)
        yield Piece(self.route.opening, 0)
        for step in zip(schedule.groups.tolist(), schedule.fractions.tolist(), strict=True):
            if (key := (*step, place)) not in made:
                program, end = self._walked(*key, None if controls else time)
                made[key] = cheaply_controlled(program, controls, width), end
            program, place = made[key]
            yield Piece(program, 1, key)
        home = self._gates(self._wires(place), range(place)[::-1], {}, None)
        yield Piece(concatenate([home, self.route.opening.inverse()]), 0)

    def _wires(self, place: int) -> list[int]:
        """Return the wire of each qubit before a move."""
        wires, moves = self.route.start.tolist(), self.route.moves[:place]
        for a, b, _ in moves[moves[:, 2] >= SWAP].tolist():
            wires[a], wires[b] = wires[b], wires[a]
        return wires

    def _walked(
        self, group: int, fraction: float, place: int, time: float | None
    ) -> tuple[Program, int]:
        """Return a step that starts before one move, and the move before which it ends."""
        own, wires = self._stretches[group], self._wires(place)
        duration = self.duration(group, fraction, time)
        parts = [
            bond_program(bond.coeffs, duration).on(np.array([wires[bond.qubits[0]]] * 2))
            for bond in self.bonds[group]
            if bond.qubits[0] == bond.qubits[1]
        ]
        near, far = (min(own), max(own) + 1) if own else (place, place)
        if abs(far - place) < abs(near - place):
            near, far = far, near
        for start, stop, bonds in ((place, near, {}), (near, far, own)):
            rows = range(start, stop) if start < stop else range(stop, start)[::-1]
            parts.append(self._gates(wires, rows, bonds, duration))
        return concatenate(parts).scaled(fraction), far

    def _gates(
        self, wires: list[int], rows: range, bonds: Mapping[int, Bond], duration: float | None
    ) -> Program:
        """Carry out the swaps of some moves, with those bonds that are given; update the wires."""
        kind, parts = FERMIONIC if self.route.is_fermionic else PLAIN, []
        for row in rows:
            a, b, action = self.route.moves[row].tolist()
            if row in bonds or action & SWAP:
                own = (self._as_lying(bonds[row], wires), duration) if row in bonds else _NO_BOND
                program = bond_program(*own, kind if action & SWAP else 0)
                parts.append(program.on(np.array([wires[a], wires[b]])))
            if action & SWAP:
                wires[a], wires[b] = wires[b], wires[a]
        return concatenate(parts)

    def _as_lying(self, bond: Bond, wires: list[int]) -> tuple[float, ...]:
        """Return a bond's coefficients for the present order of its modes.

        XX - YY makes a pair of fermions, and so changes its sign when they change their order.
        """
        coeffs, (a, b) = list(bond.coeffs), bond.qubits
        makes_pairs = self.route.is_fermionic and coeffs[_XX] != coeffs[_YY]
        if makes_pairs and self._ranks[wires[a]] > self._ranks[wires[b]]:
            coeffs[_XX], coeffs[_YY] = coeffs[_YY], coeffs[_XX]
        return tuple(coeffs)

    def saved(self) -> tuple[dict[str, Any], dict[str, np.ndarray]]:
        """Return the route, and the device if there is one."""
        settings, arrays = super().saved()
        return settings, arrays | self.route.arrays()

    @classmethod
    def restored(
        cls, blocks: Blocks, settings: Mapping[str, Any], arrays: Mapping[str, np.ndarray]
    ) -> Steps:
        """Undo :meth:`saved`."""
        width = blocks.terms.num_qubits
        steps = cls(blocks, Route.restored(arrays, width), CouplingTree.restored(arrays, width))
        steps.require_exact()
        return steps


def _jordan_wigner_ranks(opening: Program, width: int) -> np.ndarray:
    """Return the place of each wire in the order that the modes have after a route's opening.

    The opening takes each Majorana operator Z..ZX to one with a Z on every earlier wire.
    """
    # Bit k of an entry says that operator k anticommutes with that axis on that wire.
    later = [(1 << width) - (2 << wire) for wire in range(width)]
    tableau = [[rows, rows | 1 << wire, 1 << wire] for wire, rows in enumerate(later)]
    for a, b, p, q in opening.ops.tolist():
        # Its rotations are all quarter turns.
        factors = [(a, p, tableau[a][p])]
        if b != ROTATION:
            factors = [(a, p, tableau[b][q]), (b, q, tableau[a][p])]
        for wire, axis, rows in factors:
            tableau[wire][axis - 1] ^= rows
            tableau[wire][axis - 2] ^= rows
    return np.array([width - 1 - each[X_AXIS].bit_count() for each in tableau])


def network_steps(
    bonds: Bonds,
    hardware: Hardware,
    is_fixed: bool,
    cost: Cost,
    effort: float,
    *,
    folds: bool,
    has_free_order: bool = False,
) -> Iterator[Steps]:
    """Yield the bonds along each of some networks, the likeliest first.

    Args:
        bonds: The bonds.
        hardware: The device.
        is_fixed: Whether the Hamiltonian's qubits are its first, or may be placed freely.
        cost: What to spend least of.
        effort: Scales the search.
        folds: Whether bonds may take in one-qubit terms.
        has_free_order: Whether the gates need be right only up to the signs of basis states.
    """
    width = bonds.local.num_qubits
    tables = {bond.qubits: bond.coeffs for own in cut(bonds.couplings()) for bond in own}
    pairs = tuple(map(tuple, bonds.pairs.tolist()))

    def gates(coeffs: tuple[float, ...], swap: int) -> int:
        duration = 0.3 / max(map(abs, coeffs))
        return int(bond_program(coeffs, duration, swap).resources(2, hardware.native).two_qubit)

    swap = FERMIONIC if bonds.are_fermionic else PLAIN
    counts = tuple((gates(tables[pair], 0), gates(tables[pair], swap)) for pair in pairs)
    hops = tuple(bonds.are_fermionic and bool(tables[pair][5]) for pair in pairs)
    wanted = Wanted(width, pairs, counts, hops, not bonds.couplings_commute, has_free_order)
    folds &= wanted.shares_ends and not bonds.are_fermionic
    for route, layers, placement in networks_for(wanted, hardware, is_fixed, cost, effort):
        for blocks in bonds.in_sequence(layers).layerings(folds=folds):
            yield NetworkSteps(blocks, route, placement.device(width)).on(placement)
