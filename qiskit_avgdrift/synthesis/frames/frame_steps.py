"""Groups of commuting terms whose Cliffords are not undone, for few two-qubit gates.

A schedule is cut into *passes* through a formula's blocks and *runs* of other steps between them. A
pass is searched for once, with its order free, and leaves the qubits in a far frame; the reverse
pass retraces it. A run keeps its order, and ends in the frame that the next pass starts from.
On local terms, either may instead be made of :mod:`.clusters`, and then ends at home.
"""

from __future__ import annotations

from collections.abc import Hashable, Iterator, Mapping
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from qiskit_avgdrift.operators.blocks import Blocks
from qiskit_avgdrift.operators.bonds import is_local
from qiskit_avgdrift.operators.pauli import PauliSum
from qiskit_avgdrift.operators.pauli.products import count_bits
from qiskit_avgdrift.sampling import Schedule, Scheduler
from qiskit_avgdrift.synthesis.control import cheaply_controlled, times_controls
from qiskit_avgdrift.synthesis.coupling import CouplingTree
from qiskit_avgdrift.synthesis.frames.aim import Aim
from qiskit_avgdrift.synthesis.frames.carrying import Route
from qiskit_avgdrift.synthesis.frames.clusters import MAX_CLUSTER, tiled
from qiskit_avgdrift.synthesis.frames.pauli_steps import STEPS_AT_ONCE, PauliSteps
from qiskit_avgdrift.synthesis.frames.route_search import (
    MAX_QUBITS,
    Network,
    best_pass,
    best_run,
)
from qiskit_avgdrift.synthesis.frames.upcoming_strings import new_window
from qiskit_avgdrift.synthesis.frames.work import search_work
from qiskit_avgdrift.synthesis.program import Program, concatenate
from qiskit_avgdrift.synthesis.reordering import reordered
from qiskit_avgdrift.synthesis.simplify import simplify
from qiskit_avgdrift.synthesis.steps import Piece, Steps

#: The most terms in a formula whose order is searched for. A larger one goes in the blocks' order.
MAX_TERMS_IN_A_PASS = 300_000
# On more qubits, qDRIFT samples have too little in common to repay the time and the way home.
_MAX_QUBITS_FOR_SAMPLES = 32
_REMEMBERED_OPS = 4_000_000
_OPS_AT_ONCE = 1 << 18
_MAX_MEASURED_TERMS, _FEWEST_MEASURED = 10_000, 64
_DRAFT_EFFORT = 0.05


class _Pass(NamedTuple):
    """Where a pass lies in a schedule. One that shares a step with the last starts a step late."""

    start: int
    stop: int
    is_reversed: bool


class FrameSteps(PauliSteps):
    """The circuits of commuting blocks, in a frame that is carried from block to block.

    Attributes:
        aim: What the circuits are shaped for.
    """

    may_swap = True
    kind = "frames"
    shares_gates = True
    aim: Aim

    def __init__(
        self, blocks: Blocks, device: CouplingTree | None = None, aim: Aim | None = None
    ) -> None:
        super().__init__(blocks, False, device, aim or Aim())
        self._found: dict[Hashable, Any] = {}

    def compiles_pass_whole(self, head: np.ndarray) -> bool:
        """Say whether a formula's blocks are few enough to be compiled as a whole."""
        return self.blocks.sizes[head].sum() <= MAX_TERMS_IN_A_PASS

    def arranging_work(self, head: np.ndarray) -> float:
        """Return that of the search for a pass."""
        inner = head[~self._is_at_end[head]]
        if len(inner) < 2 or not self.compiles_pass_whole(head):
            return 0.0
        return search_work(self._strings(inner, {})[0], self.tree({}), self.aim.effort)

    def draft(self) -> Steps:
        """Return these steps with few tries at each pass, in place of a search."""
        aim = self.aim._replace(effort=_DRAFT_EFFORT)
        draft = FrameSteps(self.blocks, self.device, aim)
        draft._shallowest = draft
        return draft.on(self.placement)

    def measurable(self, wanted: int, probabilities: np.ndarray) -> int:
        """Limit the terms too, since carrying a frame takes time for each."""
        affordable = int(_MAX_MEASURED_TERMS / (probabilities @ self.blocks.sizes or 1))
        return min(wanted, max(_FEWEST_MEASURED, affordable))

    @property
    def _aim(self) -> Aim:
        """The aim on this device. An RZZ stands for three operations, which must stay together."""
        return self.aim._replace(reorders=self.aim.reorders and self.native != "rzz")

    @cached_property
    def _is_at_end(self) -> np.ndarray:
        """Which blocks stay out of the passes: the diagonal ones, in a symmetric formula."""
        flips = np.count_nonzero(self.blocks.terms.x, axis=1)[self.blocks.members]
        return (self.blocks.sum_by_block(flips) == 0) & self.aim.retraces

    @cached_property
    def _is_among_fields(self) -> bool:
        """Whether this is a lattice whose terms that flip qubits each act on one."""
        terms = self.blocks.terms
        weights = count_bits(terms.x | terms.z)[terms.x.any(axis=1)]
        return is_local(terms) and not (weights > 1).any()

    @property
    def for_count(self) -> FrameSteps:
        """These steps, as they are when shaped for the number of gates."""
        if not self.aim.depth_share:
            return self
        self._twin.on(self.placement)
        return self._twin

    @cached_property
    def _twin(self) -> FrameSteps:
        return FrameSteps(self.blocks, self.device, self.aim._replace(depth_share=0.0))

    @cached_property
    def _shallowest(self) -> FrameSteps:
        """The steps that compile a whole formula: these, unless those for the count are shallower.

        Both searches are greedy, so either can win. The first step and the next must both gain.
        """
        own, other = self._depths_of_two_steps(), self.for_count._depths_of_two_steps()
        return self if (own <= other).all() else self.for_count

    def _depths_of_two_steps(self) -> np.ndarray:
        """Return the depth of a whole formula's first step, and what a second adds."""
        scheduler, depths = Scheduler(np.ones(len(self.blocks)), self._arranged), [0.0]
        split = scheduler.split("trotter2" if self.aim.retraces else "trotter1")
        for num_steps in (1, 2):
            schedule = scheduler.draw(num_steps, split, np.random.default_rng(0)).merged()
            whole = self._simplified([part for part, _ in self._stretches(schedule, {})], {})
            depths.append(whole.resources(self.width({}), self.native).two_qubit_depth)
        return np.diff(depths)

    def _compiler(self, head: np.ndarray) -> FrameSteps:
        """Return the steps that find the gates, where these blocks are the deterministic part."""
        is_whole = len(self.blocks) == max(1, len(head)) and self.compiles_pass_whole(head)
        has_twin = self.aim.depth_share == 1 and self.aim.edition > 1
        return self._shallowest if has_twin and is_whole else self

    def arrange(self, head: np.ndarray) -> np.ndarray:
        """Return the order of the steps that will find the gates."""
        return self._compiler(head)._arranged(head)

    def _arranged(self, head: np.ndarray) -> np.ndarray:
        """Put diagonal blocks at the ends, and the others in the order that takes fewest gates.

        Diagonal blocks come first, where a formula's error is least and its half steps merge. Only
        the second half of one that was halved comes last. So does a lattice's whole diagonal part
        if the rest takes no gates, since n steps then apply it n times and not n + 1.
        """
        head = np.sort(head)
        if not len(head):
            return head
        ends, inner = head[self._is_at_end[head]], head[~self._is_at_end[head]]
        is_last = (ends == len(self.blocks) - 1) & (self.blocks.shares is not None)
        if self.blocks.shares is None and self.aim.edition > 1 and self._is_among_fields:
            is_last[:] = True
        if len(inner) > 1 and self.compiles_pass_whole(head):
            inner = inner[self._pass(inner, {}).order]
        return np.concatenate([ends[~is_last], inner, ends[is_last]])

    def pieces(
        self, schedule: Schedule, time: float | None, controls: Mapping[int, int]
    ) -> Iterator[Piece]:
        """Yield many passes and runs at a time, simplified as one."""
        self.require_exact()
        on_device, others = self.placed(controls)
        parts, size, done = [], 0, 0
        for program, stop in self._compiler(schedule.head)._stretches(schedule, on_device):
            parts.append(program)
            size += len(program.ops)
            if size >= _OPS_AT_ONCE or stop is None:
                stop, width = len(schedule.groups) if stop is None else stop, self.width(controls)
                whole = self._simplified(parts, controls)
                yield Piece(cheaply_controlled(whole, others, width), stop - done)
                parts, size, done = [], 0, stop

    def _simplified(self, parts: list[Program], controls: Mapping[int, int]) -> Program:
        """Join programs. For depth, gates also move across the joints."""
        whole = simplify(concatenate(parts), width := self.width(controls))
        return reordered(whole, width) if self.aim.depth_share and self._aim.reorders else whole

    def _stretches(
        self, schedule: Schedule, controls: Mapping[int, int]
    ) -> Iterator[tuple[Program, int | None]]:
        """Yield programs, each with the number of steps done after it; None for the last."""
        fixed = schedule.head if self.compiles_pass_whole(schedule.head) else schedule.head[:0]
        inner, position, is_far = fixed[~self._is_at_end[fixed]], 0, False
        is_fixed = np.zeros(len(self.blocks), bool)
        is_fixed[fixed] = True
        is_fixed |= len(self.blocks) == 1
        passes = _find_passes(schedule.groups, inner)
        for one_pass in [*passes, None]:
            stop = len(schedule.groups) if one_pass is None else one_pass.start
            goes_home = is_far and not (one_pass and one_pass.is_reversed)
            for start in range(position, max(stop, position + goes_home), STEPS_AT_ONCE):
                span = slice(start, min(stop, start + STEPS_AT_ONCE))
                groups, far = schedule.groups[span], inner if is_far else None
                network = self._run(groups, controls, far, goes_home, is_fixed[groups].all())
                yield network.timed(np.append(schedule.fractions[span], 0.0)), span.stop
                is_far, goes_home = is_far and not goes_home, False
            if one_pass is not None:
                route, fractions = self._pass(inner, controls), np.zeros(len(inner))
                own = schedule.fractions[one_pass.start : one_pass.stop]
                fractions[len(inner) - len(own) :] = own
                direction = -1 if one_pass.is_reversed else 1
                by_block = np.empty(len(inner))
                by_block[route.order] = fractions[::direction]
                program = Network(route.program, route.blocks).timed(direction * by_block)
                yield program.inverse() if one_pass.is_reversed else program, one_pass.stop
                position = one_pass.stop
                is_far = not one_pass.is_reversed and route.window is not None
        yield concatenate([]), None

    def _strings(self, groups: np.ndarray, controls: Mapping[int, int]) -> tuple[PauliSum, Any]:
        """Return the terms of some blocks, one block after another, and where each starts."""
        chosen = self.blocks.subset(groups)
        terms = times_controls(chosen.terms.take(chosen.members, chosen.shares), controls)
        return terms, chosen.offsets * (len(terms) // max(1, len(chosen.members)))

    def _tiled(
        self, terms: PauliSum, offsets: np.ndarray, controls: Mapping[int, int]
    ) -> Route | None:
        """Return clusters, which know neither of a device nor of controls."""
        is_open = not controls and not self.device and self.aim.edition > 1
        return tiled(terms, offsets, self.aim) if is_open else None

    def _pass(self, inner: np.ndarray, controls: Mapping[int, int]) -> Route:
        """Return the route through some blocks. Under controls, their order must be kept."""
        groups = inner if controls else np.sort(inner)
        key = (groups.tobytes(), tuple(controls.items()))
        if (route := self._found.get(key)) is None:
            strings = self._strings(groups, controls)
            # A planner tries many deterministic parts, but only one pass goes through everything.
            is_whole = len(inner) == np.count_nonzero(~self._is_at_end)
            aim = self._aim._replace(effort=self.aim.effort * (4 if is_whole else 1))
            # One cluster must go home, which a pass that is retraced need not.
            can_gain = not aim.retraces or self.width({}) > MAX_CLUSTER
            rival = self._tiled(*strings, controls) if is_whole and can_gain else None
            route = best_pass(
                *strings, self.tree(controls), aim, in_turn=bool(controls), rival=rival
            )
            self._remember(key, route)
        return route

    def _run(
        self,
        groups: np.ndarray,
        controls: Mapping[int, int],
        far: np.ndarray | None,
        goes_home: bool,
        recurs: bool,
    ) -> Network:
        """Return blocks in turn, from the frame after a pass of ``far`` or else the user's."""
        key = (groups.tobytes(), tuple(controls.items()), far is None or far.tobytes(), goes_home)
        if recurs and (network := self._found.get(key)) is not None:
            return network
        width = self.width(controls)
        one_pass = None if far is None else self._pass(far, controls)
        start = (one_pass and one_pass.window) or new_window(width, 0, self.tree(controls))
        before, found = [one_pass.program] if one_pass and goes_home else [], []
        if one_pass is None:
            # Light terms on few qubits can be cheapest if each step undoes its own gates.
            parts = [self.program(group, controls) for group in groups.tolist()]
            steps = np.repeat(np.arange(len(parts)), [len(part.ops) for part in parts])
            found.append(Network(concatenate(parts), steps))
        if one_pass is not None or recurs or controls or width <= _MAX_QUBITS_FOR_SAMPLES:
            strings = self._strings(groups, controls)
            is_alone = one_pass is None and recurs and len(groups) == 1
            route = self._tiled(*strings, controls) if is_alone else None
            rival = route and Network(route.program, route.blocks)
            found.append(best_run(*strings, start, before, self._aim, searches=recurs, rival=rival))
        network = found[0]
        if len(found) > 1:
            network = min(
                found, key=lambda each: self.aim.price(simplify(each.program, width), width)
            )
        if recurs:
            self._remember(key, network)
        return network

    def _remember(self, key: Hashable, found: Route | Network) -> None:
        """Keep a result, and as many before it as fit. Threads may share these steps."""
        kept = dict(self._found)
        while len(kept) > 256 or sum(len(each.blocks) for each in kept.values()) > _REMEMBERED_OPS:
            del kept[next(iter(kept))]
        self._found = kept | {key: found}

    @classmethod
    def restored(
        cls, blocks: Blocks, settings: Mapping[str, Any], arrays: Mapping[str, np.ndarray]
    ) -> Steps:
        """Undo :meth:`saved`."""
        if blocks.terms.num_qubits > MAX_QUBITS:
            raise ValueError("its settings are not valid")
        aim = Aim.restored(settings["aim"])
        return cls(blocks, CouplingTree.restored(arrays, blocks.terms.num_qubits), aim)


def _find_passes(groups: np.ndarray, inner: np.ndarray) -> list[_Pass]:
    """Return where a schedule runs through the blocks of ``inner``, or back after it has."""
    passes: list[_Pass] = []
    if len(inner) < 2:
        return passes
    position, is_far = 0, False
    for start in np.flatnonzero((groups == inner[0]) | (groups == inner[-1])).tolist():
        stop, is_reversed = start + len(inner), groups[start] != inner[0]
        fits = start >= position - 1 and (is_far or not is_reversed)
        if fits and np.array_equal(groups[start:stop], inner[:: -1 if is_reversed else 1]):
            passes.append(_Pass(max(start, position), stop, is_reversed))
            position, is_far = stop, not is_reversed
    return passes
