"""Joining the steps of a schedule: each group's program is found once, when it is first needed."""

from collections import Counter
from collections.abc import Iterator, Mapping
from functools import cached_property
from typing import Any

import numpy as np

from qiskit_avgdrift.circuits.control import controlled
from qiskit_avgdrift.circuits.costs import Cost
from qiskit_avgdrift.circuits.coupling import pairs_of, spanning_tree
from qiskit_avgdrift.circuits.diagonalize import evolve_commuting
from qiskit_avgdrift.circuits.program import Program, concatenate
from qiskit_avgdrift.circuits.simplify import simplify
from qiskit_avgdrift.circuits.steps import Piece, Steps
from qiskit_avgdrift.grouping.blocks import Blocks, heaviest_first
from qiskit_avgdrift.pauli.gf2 import structure
from qiskit_avgdrift.pauli.shortening import gates_alone
from qiskit_avgdrift.sampling import Schedule

# The two-qubit gates of this many groups are counted, and those of the others scaled from them.
_COUNTED_GROUPS = 512
# Joined steps are simplified and lowered this many at a time, to bound the memory.
_STEPS_AT_ONCE = 4096


class PauliSteps(Steps):
    """The circuits of commuting blocks.

    Attributes:
        blocks: The groups.
        in_layers: Whether a step keeps its rotations in the fewest layers. Otherwise steps take
            the fewest two-qubit gates, and are simplified together with their neighbours.
        edges: The tree that two-qubit gates follow, or None. Not with ``in_layers``.
    """

    kind = "pauli"

    def __init__(
        self, blocks: Blocks, in_layers: bool = True, edges: np.ndarray | None = None
    ) -> None:
        self.blocks, self.in_layers, self.edges = blocks, in_layers, edges
        self._commute = blocks.kind != "any"
        self._programs: dict[int, Program] = {}

    def require_exact(self) -> None:
        """Raise ``ValueError``, naming the group and two terms, unless each group commutes."""
        for group in range(0 if self._commute else len(self.blocks)):
            terms = self.blocks[group]
            if (pair := structure(terms)[1]) is not None:
                raise ValueError(
                    f"group {group} has no circuit: its terms {terms.label(pair[0])} and "
                    f"{terms.label(pair[1])} do not commute"
                )
        self._commute = True

    def program(self, group: int) -> Program:
        """Return the evolution of one group."""
        if group not in self._programs:
            self.require_exact()
            terms, known = self.blocks[group], self.blocks.known_gates(group)
            options = [
                evolve_commuting(
                    terms, in_layers=self.in_layers, edges=self.edges, first_gates=gates
                )
                for gates in ([None] if known is None else [known, None])
            ]
            self._programs[group] = min(options, key=lambda program: len(program.ops))
        return self._programs[group]

    def pieces(
        self, schedule: Schedule, time: float | None, controls: Mapping[int, int]
    ) -> Iterator[Piece]:
        """Yield each step by itself if they are in layers, and otherwise many simplified as one."""
        groups, fractions = schedule.groups.tolist(), schedule.fractions.tolist()
        programs = {group: controlled(self.program(group), controls) for group in set(groups)}
        if self.in_layers:
            uses, made = Counter(zip(groups, fractions, strict=True)), {}
            for step in zip(groups, fractions, strict=True):
                if step not in made:
                    key = step if uses[step] > 1 else None
                    made[step] = Piece(programs[step[0]].scaled(step[1]), 1, key)
                yield made[step] if uses[step] > 1 else made.pop(step)
            return
        for start in range(0, len(groups), _STEPS_AT_ONCE):
            parts = [programs[group] for group in groups[start : start + _STEPS_AT_ONCE]]
            lengths = [len(part.ops) for part in parts]
            whole = concatenate(parts).scaled(
                np.repeat(fractions[start : start + _STEPS_AT_ONCE], lengths)
            )
            yield Piece(simplify(whole, self.width(controls)), len(parts))

    def saved(self) -> tuple[dict[str, Any], dict[str, np.ndarray]]:
        """Return the form of the steps, and the tree if there is one."""
        arrays = {} if self.edges is None else {"edges": self.edges}
        return {"in_layers": bool(self.in_layers)}, arrays

    @classmethod
    def restored(
        cls, blocks: Blocks, settings: Mapping[str, Any], arrays: Mapping[str, np.ndarray]
    ) -> Steps:
        """Undo :meth:`saved`."""
        edges, width = arrays.get("edges"), blocks.terms.num_qubits
        if edges is not None:
            fits = edges.shape == (width - 1, 2) and edges.max(initial=0) < width
            tree = spanning_tree(pairs_of(edges), width) if fits else None
            if tree is None or not np.array_equal(tree, edges) or settings["in_layers"]:
                raise ValueError("its edges are not valid")
            edges = tree
        return cls(blocks, bool(settings["in_layers"]), edges)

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
        gates = 2.0 * blocks.sum_by_block(gates_alone(blocks.terms, self.edges)[blocks.members])
        if len(blocks) == len(blocks.members):
            return gates
        order = heaviest_first(blocks.hs_norms)
        spread = np.linspace(0, len(order) - 1, _COUNTED_GROUPS // 2).astype(int)
        chosen = np.union1d(order[: _COUNTED_GROUPS // 2], order[spread])
        counted = [np.count_nonzero(~self.program(group).is_rotation) for group in chosen.tolist()]
        gates *= sum(counted) / max(1.0, gates[chosen].sum())
        gates[chosen] = counted
        return gates
