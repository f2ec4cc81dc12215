"""The circuits of blocks that are made of bonds, at no more than three CX a bond."""

from __future__ import annotations

import dataclasses
from collections import Counter
from collections.abc import Hashable, Iterator, Mapping, Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from qiskit_avgdrift.operators.blocks import Blocks, offsets_of
from qiskit_avgdrift.operators.bonds import is_local, is_two_local, places_of
from qiskit_avgdrift.operators.pauli import PauliSum, num_words
from qiskit_avgdrift.operators.pauli.gf2 import structure
from qiskit_avgdrift.sampling import Schedule
from qiskit_avgdrift.support.checks import UnsuitableMethod
from qiskit_avgdrift.synthesis.bonds.two_qubit import bond_program, commutes, stages_of
from qiskit_avgdrift.synthesis.control import cheaply_controlled
from qiskit_avgdrift.synthesis.costs import Cost
from qiskit_avgdrift.synthesis.coupling import CouplingTree
from qiskit_avgdrift.synthesis.frames.frame_steps import FrameSteps
from qiskit_avgdrift.synthesis.frames.route_search import MAX_QUBITS
from qiskit_avgdrift.synthesis.hardware import Hardware
from qiskit_avgdrift.synthesis.program import ROTATION, Program, concatenate
from qiskit_avgdrift.synthesis.routing.placement import Placement
from qiskit_avgdrift.synthesis.steps import Piece, Pulses, Steps

_REMEMBERED_PULSES, _MEASURED_LAYERS = 1024, 64


class Bond(NamedTuple):
    """An operator on two qubits, or on one that is named twice; see :mod:`.two_qubit`."""

    qubits: tuple[int, int]
    coeffs: tuple[float, ...]


# Stored pickles refer to it by this name.
_Bond = Bond


class BondSteps(Steps):
    """Blocks of terms on one or two qubits. In each, the terms commute or the bonds are disjoint.

    Attributes:
        blocks: The blocks.
        device: The device, which must couple the qubits of each bond. Gates on controls follow it.
    """

    kind = "bonds"
    has_bonds = True
    shares_gates = False

    def __init__(self, blocks: Blocks, device: CouplingTree | None = None) -> None:
        self.blocks, self.device = blocks, device
        self._pulses: dict[Hashable, Pulses] = {}

    @cached_property
    def bonds(self) -> list[list[Bond]]:
        """The commuting parts of each block."""
        return cut(self.blocks)

    @cached_property
    def _commute(self) -> np.ndarray:
        return np.array([all(map(commutes, {b.coeffs for b in each})) for each in self.bonds], bool)

    def require_exact(self) -> None:
        """Raise ``ValueError``, naming the block, unless each falls into commuting bonds."""
        _ = self.bonds

    def duration(self, group: int, fraction: float, time: float | None) -> float | None:
        """Return the time that a step's gates are found for; None if they serve for any."""
        return None if time is None or self._commute[group] else time * fraction

    def program(self, group: int, fraction: float, time: float | None) -> Program:
        """Return one step, for the given time alone or, if that is None, for any."""
        duration = self.duration(group, fraction, time)
        parts = [bond_program(bond.coeffs, duration) for bond in self.bonds[group]]
        whole = concatenate(parts).scaled(fraction)
        pairs = [bond.qubits for bond in self.bonds[group]]
        qubits = np.repeat(pairs, [len(part.ops) for part in parts], axis=0)
        whole.ops[:, 0] = np.where(whole.ops[:, 0], qubits[:, 1], qubits[:, 0])
        whole.ops[:, 1] = np.where(whole.is_rotation, ROTATION, qubits[:, 1])
        return whole

    def pieces(
        self, schedule: Schedule, time: float | None, controls: Mapping[int, int]
    ) -> Iterator[Piece]:
        """Yield each step by itself, unless gates must reach controls across a device."""
        width = self.width(controls)
        is_routed = (
            self.device is not None and self.device.reaches(controls) and width <= MAX_QUBITS
        )
        if is_routed and (time is not None or self._commute.all()):
            # A control must meet every qubit, which a carried frame does best.
            generators, times, _ = self._joined_pulses(schedule, time or 1.0, any_time=True)
            routed = Schedule(generators, times / (time or 1.0))
            for piece in self._in_frames.pieces(routed, time, controls):
                yield piece._replace(num_steps=0)
            yield Piece(concatenate([]), len(schedule.groups))
        else:
            yield from self._own_pieces(schedule, time, controls)

    def _own_pieces(
        self, schedule: Schedule, time: float | None, controls: Mapping[int, int]
    ) -> Iterator[Piece]:
        width = self.width(controls)
        steps = list(zip(schedule.groups.tolist(), schedule.fractions.tolist(), strict=True))
        uses, made = Counter(steps), dict[Hashable, Piece]()
        for step in steps:
            if step not in made:
                program = self.program(*step, None if controls else time)
                program = cheaply_controlled(program, controls, width)
                made[step] = Piece(program, 1, step if uses[step] > 1 else None)
            yield made[step] if uses[step] > 1 else made.pop(step)

    @cached_property
    def _in_frames(self) -> FrameSteps:
        return FrameSteps(self.generators, self.device)

    @cached_property
    def _resources(self) -> np.ndarray:
        """The four resources of one step of each block, at a time that is short and not special."""
        width, times = self.blocks.terms.num_qubits, 0.3 / self.blocks.hs_norms
        steps = (self.program(group, 1.0, time) for group, time in enumerate(times.tolist()))
        return np.reshape(
            [list(each.resources(width, self.native).by_name().values()) for each in steps], (-1, 4)
        )

    def costs(self, cost: Cost) -> np.ndarray:
        """Count what one step of each block costs. Even one without two-qubit gates is not free."""
        return cost.of(tuple(np.maximum(self._resources, 0.2).T))

    def measurable(self, wanted: int, probabilities: np.ndarray) -> int:
        """Count few layers of an all-to-all model, in which each bond has gates of its own."""
        return wanted if is_local(self.blocks.terms) else min(wanted, _MEASURED_LAYERS)

    def arrange(self, head: np.ndarray) -> np.ndarray:
        """Put the two most expensive blocks at the ends, where their half steps merge."""
        if len(head) < 2:
            return head
        costliest, second, *others = head[np.lexsort([head, -self._resources[head, 2]])]
        return np.array([second, *others, costliest])

    def among(self, sites: Sequence[int], blocks: Blocks) -> Steps:
        """Return steps that emit these gates for blocks on some sorted qubits, numbered from 0."""
        return BondSteps(blocks).on(Placement(Hardware(len(sites), native=self.native)))

    @cached_property
    def _pairs(self) -> dict[tuple[int, int], int]:
        """The number of each bond that has generators of its own."""
        chosen = (self.bonds[group] for group in np.flatnonzero(~self._commute))
        pairs = sorted({bond.qubits for bonds in chosen for bond in bonds})
        return {pair: number for number, pair in enumerate(pairs)}

    @cached_property
    def generators(self) -> Blocks:
        """The blocks whose terms commute, then the 15 strings of each bond in the others."""
        if self._commute.all():
            return dataclasses.replace(self.blocks, kind="commuting")
        own, pairs = self.blocks.subset(np.flatnonzero(self._commute)), np.array(list(self._pairs))
        strings = np.tile(np.arange(1, 16), len(pairs))
        x, z = np.zeros((2, len(strings), num_words(own.terms.num_qubits)), np.uint64)
        for qubits, letters in zip(np.repeat(pairs, 15, axis=0).T, divmod(strings, 4), strict=True):
            at, bits = (
                (np.arange(len(x)), qubits // 64),
                np.uint64(1) << (qubits % 64).astype(np.uint64),
            )
            x[at] |= bits * ((letters == 1) | (letters == 2))
            z[at] |= bits * (letters > 1)
        x, z = np.vstack([own.terms.x[own.members], x]), np.vstack([own.terms.z[own.members], z])
        terms = PauliSum(own.terms.num_qubits, x, z, np.append(own.coeffs, np.ones(len(strings))))
        sizes = np.append(own.sizes, np.ones(len(strings), np.int64))
        return Blocks(terms, np.arange(len(terms)), offsets_of(sizes), kind="commuting")

    def pulses(self, schedule: Schedule, time: float) -> Pulses:
        """Return the action of a schedule on a state."""
        return self._joined_pulses(schedule, time, any_time=False)

    def _joined_pulses(self, schedule: Schedule, time: float, *, any_time: bool) -> Pulses:
        """With ``any_time``, use the rotations that have no phase to control."""
        if self._commute.all() or not len(schedule.groups):
            return super().pulses(schedule, time)
        steps = zip(schedule.groups.tolist(), (time * schedule.fractions).tolist(), strict=True)
        generators, times, phases = zip(*(self._step(*s, any_time) for s in steps), strict=True)
        return Pulses(np.concatenate(generators), np.concatenate(times), sum(phases))

    def _step(self, group: int, duration: float, any_time: bool) -> Pulses:
        key = (group, duration, any_time)
        if (pulses := self._pulses.get(key)) is not None:
            return pulses
        generators, times, phase = [], [], 0.0
        if self._commute[group]:
            generators, times = [np.count_nonzero(self._commute[:group])], [duration]
        for bond in [] if self._commute[group] else self.bonds[group]:
            first = np.count_nonzero(self._commute) + 15 * self._pairs[bond.qubits] - 1
            stages, own_phase = stages_of(bond.coeffs, None if any_time else duration)
            phase += own_phase
            for stage in stages:
                generators += [first + string for string in stage.strings]
                times += [rate if stage.is_fixed else rate * duration for rate in stage.rates]
        if len(self._pulses) >= _REMEMBERED_PULSES:
            self._pulses = {}
        self._pulses[key] = pulses = Pulses(np.array(generators, np.int64), np.array(times), phase)
        return pulses

    def saved(self) -> tuple[dict[str, Any], dict[str, np.ndarray]]:
        """Return the device, if there is one."""
        return {}, {} if self.device is None else self.device._asdict()

    @classmethod
    def restored(
        cls, blocks: Blocks, settings: Mapping[str, Any], arrays: Mapping[str, np.ndarray]
    ) -> Steps:
        """Undo :meth:`saved`."""
        steps = cls(blocks, CouplingTree.restored(arrays, blocks.terms.num_qubits))
        steps.require_exact()
        return steps


def cut(blocks: Blocks) -> list[list[Bond]]:
    """Return the commuting parts of each block, or raise ``ValueError`` if it has none."""
    if len(blocks) and not is_two_local(blocks.terms):
        raise ValueError("the terms of bonds must act on one or two qubits")
    return [_cut(blocks[group], group) for group in range(len(blocks))]


def _cut(terms: PauliSum, group: int) -> list[Bond]:
    """Cut a block into bonds that commute with each other, in the order of its terms."""
    qubits, letters = places_of(terms)
    pairs = list(map(tuple, qubits.tolist()))
    bonds = {pair for pair in pairs if pair[0] != pair[1]}
    bond_of = {qubit: pair for pair in bonds for qubit in pair}
    if len(bond_of) < 2 * len(bonds):
        if structure(terms)[1] is not None:
            raise UnsuitableMethod(
                f"group {group} has no circuit: its bonds overlap and do not commute"
            )
        bond_of = {}
    tables: dict[tuple[int, int], list[float]] = {}
    for pair, (first, second), coeff in zip(pairs, letters.tolist(), terms.coeffs, strict=True):
        home = bond_of.get(pair[0], pair)
        string = first if pair[0] != home[0] else 4 * first + second
        tables.setdefault(home, [0.0] * 16)[string] += float(coeff)
    return [Bond(pair, tuple(table)) for pair, table in tables.items()]
