"""The steps of blocks that are written in orbitals of their own."""

from __future__ import annotations

import copy
import dataclasses
from collections import Counter
from collections.abc import Hashable, Iterator, Mapping
from functools import cached_property
from typing import Any

import numpy as np

from qiskit_avgdrift.operators.blocks import Blocks
from qiskit_avgdrift.operators.diagonal_blocks import DiagonalBlocks, pauli_blocks
from qiskit_avgdrift.operators.fermions.bases import GIVEN, OrbitalBases
from qiskit_avgdrift.operators.fermions.givens import Network
from qiskit_avgdrift.operators.pauli import PauliSum
from qiskit_avgdrift.sampling import Schedule
from qiskit_avgdrift.synthesis.control import cheaply_controlled, controlled
from qiskit_avgdrift.synthesis.costs import GATE_COUNT, Cost, as_cost
from qiskit_avgdrift.synthesis.coupling import pairs_of, spanning_tree
from qiskit_avgdrift.synthesis.orbitals.moves import Layer, Move, Turn, moves_of, networks_of
from qiskit_avgdrift.synthesis.orbitals.pulses import network_pulses, with_rotations
from qiskit_avgdrift.synthesis.orbitals.wiring import Wiring
from qiskit_avgdrift.synthesis.program import Program, concatenate
from qiskit_avgdrift.synthesis.steps import DiagonalFactors, Piece, Pulses, Steps

# The pulses of turns are kept until they hold this many numbers.
_REMEMBERED_PULSES = 2_000_000


class OrbitalSteps(Steps):
    """Pauli blocks and then diagonal ones, each in its basis, joined by orbital rotations.

    Attributes:
        blocks: All blocks, with their bases.
        inner: The steps of the Pauli blocks, which know nothing of orbitals.
        ranks: For each diagonal block, its place in a product formula, from the outside in.
        wiring: The gates, for a cost and a coupling map.
        diagonal: The couplings of the diagonal blocks.
    """

    may_swap = True
    has_pieces = False
    kind = "orbital"

    def __init__(
        self,
        blocks: Blocks,
        inner: Steps,
        ranks: np.ndarray,
        cost: Cost = GATE_COUNT,
        pairs: np.ndarray | None = None,
    ) -> None:
        if blocks.bases is None:
            raise ValueError("its orbitals are missing")
        self.blocks, self.inner, self.ranks = blocks, inner, ranks
        self.placement = inner.placement
        self._bases, self._num_pauli = blocks.bases, len(inner.blocks)
        self._size, spin_order = blocks.terms.num_qubits // 2, blocks.bases.spin_order
        self.wiring = Wiring(self._size, spin_order, cost, pairs)
        self.diagonal = DiagonalBlocks(blocks, self._num_pauli, spin_order)
        self._turns: dict[tuple[Turn, float], Pulses] = {}

    def require_exact(self) -> None:
        """Raise ``ValueError`` unless each Pauli block can be evolved exactly."""
        self.inner.require_exact()

    def arrange(self, head: np.ndarray) -> np.ndarray:
        """Put diagonal blocks outermost, by rank, and Pauli blocks together in the middle."""
        pauli, diagonal = head[head < self._num_pauli], head[head >= self._num_pauli]
        order = np.argsort(self.ranks[diagonal - self._num_pauli], kind="stable")
        return np.concatenate([diagonal[order], self.inner.arrange(pauli)])

    def draft(self) -> Steps:
        """Return these steps around a draft of the Pauli blocks' steps."""
        steps = copy.copy(self)
        steps.inner = self.inner.draft()
        return self if steps.inner is self.inner else steps

    def measurable(self, wanted: int, probabilities: np.ndarray) -> int:
        """Leave the limit to the Pauli blocks."""
        own = probabilities[: self._num_pauli]
        return self.inner.measurable(wanted, own) if len(own) else wanted

    def compiles_pass_whole(self, head: np.ndarray) -> bool | None:
        """Leave the answer to the Pauli blocks."""
        return self.inner.compiles_pass_whole(head[head < self._num_pauli])

    @property
    def factors(self) -> DiagonalFactors | None:
        """The diagonal blocks."""
        in_order = self._num_pauli + np.argsort(self.ranks, kind="stable")
        factors = DiagonalFactors(in_order, self.diagonal.couplings, self._bases)
        return factors if len(in_order) else None

    def _moves(self, schedule: Schedule, *, merges: bool) -> Iterator[Move]:
        if not len(schedule.groups) and self._num_pauli and not len(self.ranks):
            # What every schedule in one common basis holds once, for resources to count apart.
            label = int(self._bases.labels[0])
            return iter([Turn(GIVEN, label), schedule, Turn(label, GIVEN)])
        passing = self.diagonal.is_one_body if merges else None
        return moves_of(schedule, self._bases.labels, self._num_pauli, passing)

    def pieces(
        self, schedule: Schedule, time: float | None, controls: Mapping[int, int]
    ) -> Iterator[Piece]:
        """Yield turns, layers of phases and the pieces of Pauli runs.

        One-body blocks merge into turns, unless they need a control or the time is a parameter.

        Raises:
            ValueError: If a control is one of the spin orbitals.
        """
        if (lowest := min(controls, default=2 * self._size)) < 2 * self._size:
            raise ValueError(f"qubit {lowest} cannot be a control: orbital rotations act on it")
        moves = list(self._moves(schedule, merges=time is not None and not controls))
        uses = Counter(move for move in moves if not isinstance(move, Schedule))
        made: dict[Hashable, tuple[Piece, bool]] = {}
        wiring, is_open, is_reversed = self.wiring, False, False
        for move in [*moves, None]:
            if move is None or isinstance(move, Schedule):
                if is_open:
                    yield Piece(wiring.closing(is_reversed), 0, ("closing", is_reversed))
                is_open = is_reversed = False
                yield from () if move is None else self.inner.pieces(move, time, controls)
                continue
            if not is_open:
                yield Piece(wiring.opening, 0, "opening")
            is_open, key = True, (move, is_reversed)
            if key not in made:
                program, reverses = self._program(move, time or 0.0, controls, is_reversed)
                made[key] = (
                    Piece(program, len(move.steps), key if uses[move] > 1 else None),
                    reverses,
                )
            piece, reverses = made[key] if uses[move] > 1 else made.pop(key)
            is_reversed ^= reverses
            yield piece

    def _program(
        self, move: Turn | Layer, time: float, controls: Mapping[int, int], is_reversed: bool
    ) -> tuple[Program, bool]:
        """Return a move's gates, and whether they reverse the order of the modes."""
        if isinstance(move, Turn):
            networks, phase = networks_of(move, time, self._bases, self.diagonal)
            program = self.wiring.rotation(networks, is_reversed)
            return program._replace(phase=program.phase + phase), False
        total = np.sum([share * self.diagonal.couplings(block) for block, share in move.steps], 0)
        program, reverses = self.wiring.phases(total, is_reversed), self.wiring.reverses(total)
        if self.wiring.cost.two_qubit:
            return cheaply_controlled(program, controls, self.width(controls)), reverses
        return controlled(program, controls), reverses

    def costs(self, cost: Cost) -> np.ndarray:
        """Estimate a diagonal block at one turn and its phases, or its phases if it is one-body."""
        size, diagonal = self._size, self.diagonal
        orbitals = np.array(
            [k for layer in range(size) for k in range(layer % 2, size - 1, 2)], int
        )
        dense = Network(orbitals, np.zeros(len(orbitals), bool), np.ones(len(orbitals)))
        turn, known, totals = self.wiring.rotation([dense, dense]), {}, []
        for block in range(self._num_pauli, len(self.blocks)):
            couplings = diagonal.couplings(block)
            if (pattern := (couplings != 0).tobytes()) not in known:
                parts = [turn] * (not diagonal.is_one_body[block]) + [self.wiring.phases(couplings)]
                known[pattern] = cost.of(concatenate(parts).resources(2 * size))
            totals.append(known[pattern])
        return np.concatenate([self.inner.costs(cost) if self._num_pauli else [], totals])

    @cached_property
    def generators(self) -> Blocks:
        """The Pauli blocks' generators, the diagonal blocks, then those of the networks."""
        diagonal = self.blocks.subset(np.arange(self._num_pauli, len(self.blocks)))
        return with_rotations([self.inner.generators, diagonal], self._bases.spin_order)

    def pulses(self, schedule: Schedule, time: float) -> Pulses:
        """Return the action of a schedule on a state."""
        offset = len(self.inner.generators) - self._num_pauli
        parts = [Pulses(np.empty(0, int), np.empty(0))]
        for move in self._moves(schedule, merges=True):
            if isinstance(move, Schedule):
                parts.append(self.inner.pulses(move, time))
            elif isinstance(move, Layer):
                groups, fractions = map(np.array, zip(*move.steps, strict=True))
                parts.append(Pulses(groups + offset, time * fractions))
            else:
                parts.append(self._turn_pulses(move, time if move.steps else 0.0, offset))
        generators, times, phases = zip(*parts, strict=True)
        return Pulses(np.concatenate(generators), np.concatenate(times), sum(phases))

    def _turn_pulses(self, turn: Turn, time: float, offset: int) -> Pulses:
        pulses = self._turns.get((turn, time))
        if pulses is None:
            if len(self._turns) * 4 * self._size**2 > _REMEMBERED_PULSES:
                self._turns = {}
            networks, phase = networks_of(turn, time, self._bases, self.diagonal)
            pulses = network_pulses(networks, phase, self._size, offset + len(self.blocks))
            self._turns[turn, time] = pulses
        return pulses

    def saved(self) -> tuple[dict[str, Any], dict[str, np.ndarray]]:
        """Return the ranks, the cost and the coupling map, with what the inner steps save."""
        settings, arrays = self.inner.saved()
        arrays = {f"inner_{name}": array for name, array in arrays.items()} | {"ranks": self.ranks}
        if self.wiring.pairs is not None:
            arrays["pairs"] = self.wiring.pairs
        cost = self.wiring.cost._asdict()
        return {"inner_kind": self.inner.kind, "inner": settings, "cost": cost}, arrays

    @classmethod
    def restored(
        cls, blocks: Blocks, settings: Mapping[str, Any], arrays: Mapping[str, np.ndarray]
    ) -> Steps:
        """Undo :meth:`saved`."""
        ranks, pairs, width = arrays["ranks"], arrays.get("pairs"), blocks.terms.num_qubits
        if ranks.ndim != 1 or ranks.dtype.kind != "i" or len(ranks) > len(blocks):
            raise ValueError("its ranks are not valid")
        if pairs is not None:
            pairs = pairs_of(pairs)
            if pairs.max(initial=0) >= width or spanning_tree(pairs, width) is None:
                raise ValueError("its coupling map is not valid")
        kinds = {kind.kind: kind for kind in _descendants(Steps) if kind is not cls}
        own = {name[6:]: array for name, array in arrays.items() if name.startswith("inner_")}
        pauli = pauli_blocks(blocks, len(blocks) - len(ranks))
        inner = kinds[settings["inner_kind"]].restored(pauli, settings["inner"], own)
        return cls(blocks, inner, ranks, as_cost(dict(settings["cost"])), pairs)


def _descendants(parent: Any) -> list[Any]:
    return [each for child in parent.__subclasses__() for each in (child, *_descendants(child))]


def in_orbitals(
    steps: Steps,
    rotation: np.ndarray,
    spin_order: str,
    original: PauliSum,
    cost: Cost = GATE_COUNT,
    pairs: np.ndarray | None = None,
) -> Steps:
    """Return the steps of Pauli blocks in other orbitals, as steps on the user's qubits.

    Args:
        steps: The steps of the Hamiltonian in the new orbitals.
        rotation: The new orbitals as columns: one orthogonal matrix, or one for each spin.
        spin_order: How spin orbitals are laid on qubits.
        original: The user's Hamiltonian.
        cost: What the gates around the steps are shaped for.
        pairs: The pairs of qubits that may interact, which must connect them; None for all.
    """
    size = rotation.shape[-1]
    rotations = np.broadcast_to(rotation, (1, 2, size, size)).astype(float)
    bases = OrbitalBases(rotations, np.zeros(len(steps.blocks), np.int64), spin_order)
    blocks = dataclasses.replace(steps.blocks, bases=bases, original=original)
    return OrbitalSteps(blocks, steps, np.empty(0, np.int64), cost, pairs)
