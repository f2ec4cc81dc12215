"""From programs to a ``QuantumCircuit``."""

import itertools
import math
import warnings
from collections.abc import Callable, Hashable, Iterable, Mapping
from typing import TypeAlias

import numpy as np
from qiskit.circuit import (
    Barrier,
    CircuitInstruction,
    Instruction,
    ParameterExpression,
    QuantumCircuit,
    Qubit,
)
from qiskit.circuit.library import HGate, RZGate, SdgGate, SGate

from qiskit_avgdrift.sampling import Schedule
from qiskit_avgdrift.support.progress import progress
from qiskit_avgdrift.synthesis import lowering
from qiskit_avgdrift.synthesis.control import controlled_constant
from qiskit_avgdrift.synthesis.fractional import Fences, rzz_in_range
from qiskit_avgdrift.synthesis.program import FIXED, Program, concatenate, is_quarter_turns
from qiskit_avgdrift.synthesis.protection import DROPPED_BELOW, least_protected, roundings
from qiskit_avgdrift.synthesis.routing.in_place import routed_in_place
from qiskit_avgdrift.synthesis.routing.placement import warn_of_dead
from qiskit_avgdrift.synthesis.steps import Piece, Steps
from qiskit_avgdrift.synthesis.swaps import swap_ends

Time: TypeAlias = float | ParameterExpression

# Composing a ready circuit costs as much as appending this many instructions.
_BLOCK_OVERHEAD = 40
# Qiskit's expressions take a smaller factor for zero, be it a rate or the time that is bound.
_LEAST_FACTOR = 2.3e-15
# The share of all rates that may be lost in that way, and the rate from which times are at risk.
_NEGLIGIBLE_SHARE, _FAST = 1e-9, 1e12

_NAMES = {
    lowering.H: "h",
    lowering.S: "s",
    lowering.SDG: "sdg",
    lowering.CX: "cx",
    lowering.RZ: "rz",
}
_QUARTER_TURNS = ((), (SGate(),), (SGate(), SGate()), (SdgGate(),))


def build_circuit(
    steps: Steps,
    schedule: Schedule,
    time: Time,
    controls: Mapping[int, int],
    spare_distance: Callable[[], float] | None = None,
) -> QuantumCircuit:
    """Return the circuit of a schedule, with the phase of the constant and of the centres.

    If ``spare_distance`` is given, barriers keep Qiskit's optimizer from turning gates into a
    relabelling of qubits, from rounding more angles than move a state that far, and from taking
    an RZZ out of its range.
    """
    place = steps.placement
    with progress("Building the circuit", len(schedule.groups)) as advance:
        pieces = list(steps.pieces(schedule, time if isinstance(time, float) else None, controls))
        if isinstance(time, ParameterExpression):
            _require_bindable(_distinct(pieces))
        least = math.inf
        if spare_distance is not None and isinstance(time, float) and pieces:
            least = least_protected([each.program for each in pieces], time, spare_distance)
        hides_swaps = spare_distance is not None and steps.may_swap
        builder = _Builder(steps.width(controls), time, least, hides_swaps, steps.native)
        # Fences would keep the router's swaps from merging, and those leave the range anyway.
        if spare_distance and place and place.hardware.has_loose_rzz and not place.needs_router:
            builder.fences = Fences() if place.couples(_distinct(pieces).pairs()) else None
        if place and place.may_meet_dead:
            warn_of_dead(place.dead_parts(_distinct(pieces).pairs()))
        for piece in pieces:
            builder.add(piece.program, piece.key)
            advance(piece.num_steps)
    device = steps.device
    edges = device.tree(controls) if device is not None and device.reaches(controls) else None
    circuit = builder.finish(steps.blocks.constant_of(*schedule), controls, edges)
    return routed_in_place(circuit, place.hardware) if place and place.is_fixed else circuit


def _distinct(pieces: Iterable[Piece]) -> Program:
    """Join the programs of some pieces, without their repeats."""
    return concatenate(list({id(each.program): each.program for each in pieces}.values()))


def _require_bindable(program: Program) -> None:
    """Raise ``ValueError`` if Qiskit cannot multiply a program's rates by a parameter."""
    rates = 2 * np.abs(program.rates[program.is_timed])
    advice = "give the time as a number, or use a unit in which the coefficients are near 1"
    if rates[rates < _LEAST_FACTOR].sum() > _NEGLIGIBLE_SHARE * rates.sum():
        raise ValueError(f"Qiskit cannot multiply a parameter by rates under 2e-15: {advice}")
    if rates.max(initial=0.0) > _FAST:
        warnings.warn(f"Qiskit binds a time under 2e-15 as zero: {advice}", stacklevel=3)


def circuit_of(program: Program, num_qubits: int, native: str) -> QuantumCircuit:
    """Return the circuit of a program at unit time."""
    builder = _Builder(num_qubits, 1.0, math.inf, True, native)
    builder.add(program)
    return builder.finish(0.0, {}, None)


class _Templates(dict[int, CircuitInstruction]):
    """One instruction for each gate, qubit and target, as the digits of a number."""

    def __init__(self, scratch: QuantumCircuit) -> None:
        self._scratch, self._width = scratch, scratch.num_qubits

    def __missing__(self, code: int) -> CircuitInstruction:
        rest, target = divmod(code, self._width)
        kind, qubit = divmod(rest, self._width)
        # Made by a circuit, it holds no gate object, whose old angle would outlive `replace`.
        arguments = {lowering.RZ: (0.0, qubit), lowering.CX: (qubit, target)}.get(kind, (qubit,))
        getattr(self._scratch, _NAMES[kind])(*arguments)
        self[code] = self._scratch.data[-1]
        return self[code]


class _Builder:
    """Appends programs to a circuit, with one instruction object for each distinct gate."""

    #: If set, every two-qubit gate is an RZZ between barriers.
    fences: Fences | None = None

    def __init__(
        self, num_qubits: int, time: Time, protect_from: float, hides_swaps: bool, native: str
    ) -> None:
        self._hides_swaps, self._has_rzz = hides_swaps, native == "rzz"
        self._circuit, self._time = QuantumCircuit(num_qubits), time
        self._protect_from, self._phase = protect_from, 0.0
        self._qubits, self._empty = self._circuit.qubits, self._circuit.copy_empty_like()
        self._templates = _Templates(self._empty.copy_empty_like())
        self._digits = np.array([num_qubits**2, num_qubits, 1])
        self._parts: dict[Hashable, tuple[list[CircuitInstruction] | QuantumCircuit, float]] = {}

    def add(self, program: Program, key: Hashable | None = None) -> None:
        """Append a program. One with a key will recur, and is kept as a ready circuit."""
        if (found := self._parts.get(key)) is None:
            found = instructions, phase = self._fenced(program)
            if key is not None:
                if len(instructions) > _BLOCK_OVERHEAD:
                    found = _extended(self._empty.copy_empty_like(), instructions), phase
                self._parts[key] = found
        part, phase = found
        self._phase += phase
        if isinstance(part, list):
            _extended(self._circuit, part)
        else:
            self._circuit.compose(part, inplace=True, copy=False)

    def _fenced(self, program: Program) -> tuple[list[CircuitInstruction], float]:
        """Do what :meth:`_instructions` does, with a barrier inside anything like a swap."""
        ends = swap_ends(program).tolist() if self._hides_swaps else []
        instructions, phase = [], program.phase
        for start, stop in itertools.pairwise([0, *ends, None]):
            if start:
                qubit = self._qubits[program.ops[start, 0]]
                instructions.append(CircuitInstruction(Barrier(1), [qubit]))
            part = Program(program.ops[start:stop], program.rates[start:stop])
            more, owed = self._instructions(part)
            instructions += more
            phase += owed
        return self.fences.around(instructions, phase) if self.fences else (instructions, phase)

    def _instructions(self, program: Program) -> tuple[list[CircuitInstruction], float]:
        """Return the instructions that run a program, and the global phase that they lack."""
        ops, is_shown, is_fused = self._fused(program)
        gates, phase = lowering.lower(ops[is_shown], len(self._qubits)), program.phase
        instructions = list(map(self._templates.__getitem__, (gates @ self._digits).tolist()))
        rotations = program.is_rotation
        # Each operation has become one Rz or one CX, in the same order.
        places = np.flatnonzero(gates[:, 0] >= lowering.CX)[rotations[is_shown]]
        columns = (2 * program.rates, program.ops[:, 3] == FIXED, is_fused, self._guarded(program))
        rows = zip(
            *(each[::-1].tolist() for each in (places, *(c[rotations] for c in columns))),
            strict=True,
        )
        time = self._time
        # From the end, since a rotation may become several instructions.
        for place, rate, is_fixed, is_on_two, is_guarded in rows:
            angle, template = rate if is_fixed else rate * time, instructions[place]
            if is_on_two:
                instructions[place : place + 1], owed = _rzx(angle, *template.qubits)
                phase += owed
                continue
            turned: tuple[Instruction, ...]
            if is_fixed and is_quarter_turns(rate / 2):
                turned = _QUARTER_TURNS[round(angle / (math.pi / 2)) % 4]
                phase -= angle / 2
            elif is_guarded:
                # A quarter turn, undone beyond a barrier, hides what this is near to.
                turns = 1 if math.sin(angle) >= 0 else -1
                turned = (Barrier(1), RZGate(angle + turns * math.pi / 2), Barrier(1))
                turned += (SdgGate() if turns > 0 else SGate(),)
                phase += turns * math.pi / 4
            else:
                instructions[place] = template.replace(params=[angle])
                continue
            instructions[place : place + 1] = [
                CircuitInstruction(gate, template.qubits) for gate in turned
            ]
        return instructions, phase

    def _guarded(self, program: Program) -> np.ndarray:
        """Say which operations must stand between barriers."""
        if self._protect_from == math.inf:
            return np.zeros(len(program.ops), bool)
        changes = roundings(program, float(self._time))
        return (self._protect_from <= changes) & (changes < DROPPED_BELOW)

    def _fused(self, program: Program) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Put a gate with the same two axes in place of each rotation of two qubits.

        Returns the operations, which of them are left, and which stand for such a rotation.
        """
        is_fused = np.zeros(len(program.ops), bool)
        if not self._has_rzz:
            return program.ops, ~is_fused, is_fused
        ops, at = program.ops.copy(), program.pair_rotations() + 1
        at = at[~self._guarded(program)[at]]
        sides, axes = 2 + (ops[at, 0] != ops[at - 1, 0]), ops[at, 2]
        ops[at], is_fused[at] = ops[at - 1], True
        ops[at, sides] = axes
        return ops, ~(np.roll(is_fused, 1) | np.roll(is_fused, -1)), is_fused

    def finish(
        self, constant: float, controls: Mapping[int, int], edges: np.ndarray | None
    ) -> QuantumCircuit:
        """Add the identity term, as a global phase or a phase on the controls."""
        program, constant = controlled_constant(constant, controls, edges)
        if constant and controls and (edges is None or len(controls) == 1):
            # The last rotation is on the first control alone. With a phase, it makes a P gate.
            rate = float(program.rates[-1])
            self.add(Program(program.ops[:-1], program.rates[:-1]))
            self._circuit.p(2 * rate * self._time, next(iter(controls)))
            constant += rate
        elif controls:
            self.add(program)
        self._circuit.global_phase = self._phase - (constant * self._time if constant else 0)
        return self._circuit


def _rzx(angle: Time, first: Qubit, second: Qubit) -> tuple[list[CircuitInstruction], float]:
    """Return a rotation about ZX and the phase that it lacks."""
    basis = CircuitInstruction(HGate(), [second])
    middle, phase = rzz_in_range(angle, first, second)
    return [basis, *middle, basis], phase


def _extended(
    circuit: QuantumCircuit, instructions: Iterable[CircuitInstruction]
) -> QuantumCircuit:
    # Despite its underscore, Qiskit's API reference documents this as the fast path for callers.
    append = circuit._append
    for instruction in instructions:
        append(instruction)
    return circuit
