"""Joining the steps of a schedule: each group's program is found once, when it is first needed."""

import math
from collections import Counter
from collections.abc import Mapping
from functools import cached_property

import numpy as np
from qiskit.circuit import QuantumCircuit

from qiskit_avgdrift.circuits.building import CircuitBuilder, Time
from qiskit_avgdrift.circuits.control import controlled
from qiskit_avgdrift.circuits.costs import Cost
from qiskit_avgdrift.circuits.diagonalize import evolve_commuting
from qiskit_avgdrift.circuits.program import Program, concatenate
from qiskit_avgdrift.circuits.simplify import simplify
from qiskit_avgdrift.grouping.blocks import Blocks, heaviest_first
from qiskit_avgdrift.pauli.gf2 import structure
from qiskit_avgdrift.pauli.shortening import gates_alone
from qiskit_avgdrift.support.progress import progress

# Composing a ready circuit costs as much as appending this many instructions.
_BLOCK_OVERHEAD = 30
# The two-qubit gates of this many groups are counted, and those of the others scaled from them.
_COUNTED_GROUPS = 512
# Joined steps are simplified and lowered this many at a time, to bound the memory.
_STEPS_AT_ONCE = 4096


class Steps:
    """The circuits of commuting blocks.

    Attributes:
        blocks: The groups.
        in_layers: Whether a step keeps its rotations in the fewest layers. Otherwise steps take
            the fewest two-qubit gates, and are simplified together with their neighbours.
        edges: The tree that two-qubit gates follow, or None. Not with ``in_layers``.
    """

    def __init__(
        self, blocks: Blocks, in_layers: bool = True, edges: np.ndarray | None = None
    ) -> None:
        self.blocks, self.in_layers, self.edges = blocks, in_layers, edges
        self._commute = blocks.kind != "any"
        self._programs: dict[int, Program] = {}

    def require_commuting(self) -> None:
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
            self.require_commuting()
            terms, known = self.blocks[group], self.blocks.known_gates(group)
            options = [
                evolve_commuting(
                    terms, in_layers=self.in_layers, edges=self.edges, first_gates=gates
                )
                for gates in ([None] if known is None else [known, None])
            ]
            self._programs[group] = min(options, key=lambda program: len(program.ops))
        return self._programs[group]

    def joined(
        self, groups: np.ndarray, fractions: np.ndarray, controls: Mapping[int, int]
    ) -> Program:
        """Return one program that runs each group for its fraction of the time."""
        programs = {
            group: controlled(self.program(group), controls) for group in set(groups.tolist())
        }
        parts = [programs[group] for group in groups.tolist()]
        ops, rates = concatenate(parts)
        whole = Program(ops, rates * np.repeat(fractions, [len(part.ops) for part in parts]))
        return whole if self.in_layers else simplify(whole, self.width(controls))

    def width(self, controls: Mapping[int, int]) -> int:
        """Return the number of qubits, with any controls that lie past the Hamiltonian's."""
        return max(self.blocks.terms.num_qubits, max(controls, default=-1) + 1)

    def circuit(
        self,
        groups: np.ndarray,
        fractions: np.ndarray,
        time: Time,
        controls: Mapping[int, int],
        protect_from: float = math.inf,
    ) -> QuantumCircuit:
        """Return the circuit of :meth:`joined`, with the phase of the identity term."""
        builder = CircuitBuilder(self.width(controls), protect_from)
        with progress("Building the circuit", len(groups)) as advance:
            if self.in_layers:
                steps = list(zip(groups.tolist(), fractions.tolist(), strict=True))
                uses, parts = Counter(steps), {}
                for step in steps:
                    if step not in parts:
                        program = controlled(self.program(step[0]), controls)
                        part = builder.instructions(program, step[1] * time)
                        pays = uses[step] > 2 and len(part) > _BLOCK_OVERHEAD
                        parts[step] = builder.block(part) if pays else part
                    builder.add(parts[step] if uses[step] > 1 else parts.pop(step))
                    advance(1)
            else:
                for start in range(0, len(groups), _STEPS_AT_ONCE):
                    span = slice(start, start + _STEPS_AT_ONCE)
                    program = self.joined(groups[span], fractions[span], controls)
                    builder.add(builder.instructions(program, time))
                    advance(_STEPS_AT_ONCE)
        return builder.finish(self.blocks.terms.constant, time, controls)

    def costs(self, cost: Cost) -> np.ndarray:
        """Estimate what one step of each group costs."""
        sizes = self.blocks.sizes
        depths = np.ones(len(sizes)) if self.in_layers else np.ceil(sizes / 2)
        return cost.of((depths, sizes, self._two_qubit_gates if cost.two_qubit else 0))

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
