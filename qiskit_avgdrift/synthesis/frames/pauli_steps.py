"""Joining the steps of a schedule: each group's program is found once, when it is first needed."""

from collections import Counter
from collections.abc import Hashable, Iterator, Mapping
from functools import cached_property
from typing import Any

import numpy as np

from qiskit_avgdrift.operators.blocks import Blocks, heaviest_first
from qiskit_avgdrift.operators.pauli.gf2 import structure
from qiskit_avgdrift.operators.pauli.shortening import gates_alone
from qiskit_avgdrift.sampling import Schedule
from qiskit_avgdrift.support.checks import UnsuitableMethod
from qiskit_avgdrift.synthesis.control import controlled, times_controls
from qiskit_avgdrift.synthesis.costs import Cost
from qiskit_avgdrift.synthesis.coupling import CouplingTree
from qiskit_avgdrift.synthesis.frames.aim import Aim
from qiskit_avgdrift.synthesis.frames.clusters import tiled
from qiskit_avgdrift.synthesis.frames.diagonalize import evolve_commuting
from qiskit_avgdrift.synthesis.program import Program, concatenate
from qiskit_avgdrift.synthesis.simplify import simplify
from qiskit_avgdrift.synthesis.steps import Piece, Steps

# The two-qubit gates of this many groups are counted, and those of the others scaled from them.
# Long strings get as many as this work allows, which takes about a second.
_COUNTED_GROUPS, _FEWEST_COUNTED, _COUNTING_WORK = 512, 16, 1e8
#: Joined steps are simplified and lowered this many at a time, to bound the memory.
STEPS_AT_ONCE = 4096


class PauliSteps(Steps):
    """The circuits of commuting blocks.

    Attributes:
        blocks: The groups.
        in_layers: Whether a step keeps its rotations in the fewest layers. Otherwise steps take
            the fewest two-qubit gates, and are simplified together with their neighbours.
        device: What two-qubit gates follow, or None. Not with ``in_layers``.
        aim: If given, groups are also tried as clusters. Not with ``in_layers``.
    """

    kind = "pauli"
    shares_gates = False
    aim: Aim | None = None

    def __init__(
        self,
        blocks: Blocks,
        in_layers: bool = True,
        device: CouplingTree | None = None,
        aim: Aim | None = None,
    ) -> None:
        self.blocks, self.in_layers, self.device, self.aim = blocks, in_layers, device, aim
        self.may_swap = aim is not None
        self._commute = blocks.kind != "any"
        self._programs: dict[Hashable, Program] = {}

    def __setstate__(self, state: dict[str, Any]) -> None:
        # An older pickle holds a bare tree.
        edges = state.pop("edges", None)
        self.device = None if edges is None else CouplingTree(edges, edges[:0])
        self.__dict__.update(state)

    def require_exact(self) -> None:
        """Raise ``ValueError``, naming the group and two terms, unless each group commutes."""
        for group in range(0 if self._commute else len(self.blocks)):
            terms = self.blocks[group]
            if (pair := structure(terms)[1]) is not None:
                raise UnsuitableMethod(
                    f"group {group} has no circuit: its terms {terms.label(pair[0])} and "
                    f"{terms.label(pair[1])} do not commute"
                )
        self._commute = True

    def tree(self, controls: Mapping[int, int]) -> np.ndarray | None:
        """Return the tree that gates follow, with the controls that the device reaches."""
        return None if self.device is None else self.device.tree(controls)

    def placed(self, controls: Mapping[int, int]) -> tuple[dict[int, int], dict[int, int]]:
        """Return the controls that lie on the tree, so that their gates follow it, and the rest."""
        size = 0 if (tree := self.tree(controls)) is None else len(tree) + 1
        on_tree = {qubit: value for qubit, value in controls.items() if qubit < size}
        return on_tree, {qubit: value for qubit, value in controls.items() if qubit >= size}

    def program(self, group: int, controls: Mapping[int, int] | None = None) -> Program:
        """Return the evolution of one group, under any controls that lie on the tree."""
        key = (group, *controls.items()) if controls else group
        if key not in self._programs:
            self.require_exact()
            terms = times_controls(self.blocks[group], controls or {})
            known = None if controls else self.blocks.known_gates(group)
            options = [
                evolve_commuting(
                    terms,
                    in_layers=self.in_layers,
                    edges=self.tree(controls or {}),
                    first_gates=gates,
                )
                for gates in ([None] if known is None else [known, None])
            ]
            best = min(options, key=lambda program: len(program.ops))
            # Steps that share gates have many groups, and seek clusters only for those that recur.
            is_plain = controls or self.shares_gates
            self._programs[key] = best if is_plain else self._or_tiled(group, best)
        return self._programs[key]

    def _or_tiled(self, group: int, program: Program) -> Program:
        """Return the program of a group, or its clusters if those are cheaper."""
        terms, aim = self.blocks[group], self.aim
        if aim is None or self.in_layers or self.device is not None:
            return program
        if (route := tiled(terms, np.array([0, len(terms)]), aim)) is None:
            return program
        return min(program, route.program, key=lambda each: aim.price(each, terms.num_qubits))

    def pieces(
        self, schedule: Schedule, time: float | None, controls: Mapping[int, int]
    ) -> Iterator[Piece]:
        """Yield each step by itself if they are in layers, and otherwise many simplified as one."""
        groups, fractions = schedule.groups.tolist(), schedule.fractions.tolist()
        on_tree, others = self.placed(controls)
        programs = {each: controlled(self.program(each, on_tree), others) for each in set(groups)}
        if self.in_layers:
            uses, made = Counter(zip(groups, fractions, strict=True)), {}
            for step in zip(groups, fractions, strict=True):
                if step not in made:
                    key = step if uses[step] > 1 else None
                    made[step] = Piece(programs[step[0]].scaled(step[1]), 1, key)
                yield made[step] if uses[step] > 1 else made.pop(step)
            return
        for start in range(0, len(groups), STEPS_AT_ONCE):
            parts = [programs[group] for group in groups[start : start + STEPS_AT_ONCE]]
            lengths = [len(part.ops) for part in parts]
            whole = concatenate(parts).scaled(
                np.repeat(fractions[start : start + STEPS_AT_ONCE], lengths)
            )
            yield Piece(simplify(whole, self.width(controls)), len(parts))

    def saved(self) -> tuple[dict[str, Any], dict[str, np.ndarray]]:
        """Return the form of the steps, and the device if there is one."""
        arrays = {} if self.device is None else self.device._asdict()
        aim = {} if self.aim is None else {"aim": self.aim._asdict()}
        return {"in_layers": bool(self.in_layers), **aim}, arrays

    @classmethod
    def restored(
        cls, blocks: Blocks, settings: Mapping[str, Any], arrays: Mapping[str, np.ndarray]
    ) -> Steps:
        """Undo :meth:`saved`."""
        device = CouplingTree.restored(arrays, blocks.terms.num_qubits)
        if device is not None and settings["in_layers"]:
            raise ValueError("its edges are not valid")
        aim = Aim.restored(settings["aim"]) if "aim" in settings else None
        return cls(blocks, bool(settings["in_layers"]), device, aim)

    def costs(self, cost: Cost) -> np.ndarray:
        """Estimate what one step of each group costs."""
        sizes = self.blocks.sizes
        depths = np.ones(len(sizes)) if self.in_layers else np.ceil(sizes / 2)
        return cost.of((depths, sizes, self._two_qubit_gates if cost.counts_two_qubit_gates else 0))

    @cached_property
    def _two_qubit_gates(self) -> np.ndarray:
        blocks = self.blocks
        if blocks.gate_offsets is not None:
            return 2.0 * np.diff(blocks.gate_offsets)
        gates = 2.0 * blocks.sum_by_block(gates_alone(blocks.terms, self.tree({}))[blocks.members])
        if len(blocks) == len(blocks.members):
            return gates
        order = heaviest_first(blocks.hs_norms)
        # Each gate of a group is tried on all its terms, and on all qubits.
        work = (gates * (blocks.sizes + blocks.terms.num_qubits)).mean()
        half = int(np.clip(_COUNTING_WORK / (work or 1), _FEWEST_COUNTED, _COUNTED_GROUPS)) // 2
        chosen = np.union1d(order[:half], order[np.linspace(0, len(order) - 1, half).astype(int)])
        counted = [np.count_nonzero(~self.program(group).is_rotation) for group in chosen.tolist()]
        gates *= sum(counted) / max(1.0, gates[chosen].sum())
        gates[chosen] = counted
        return gates
