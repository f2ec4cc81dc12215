"""From a run to its circuits: cut to the light cone, with the state prepared."""

from __future__ import annotations

import hashlib
import math
import operator
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from qiskit.circuit import QuantumCircuit
from qiskit.quantum_info import SparsePauliOp
from qiskit.synthesis import OneQubitEulerDecomposer

from qiskit_avgdrift.hamiltonians.quench import Quench, stacked
from qiskit_avgdrift.operators.blocks import Blocks, offsets_of
from qiskit_avgdrift.operators.bonds import is_local
from qiskit_avgdrift.operators.pauli import PauliSum, pack_bits, unpack_bits
from qiskit_avgdrift.operators.pauli.pauli_sum import distinct_strings
from qiskit_avgdrift.operators.states.circuit_states import CircuitState
from qiskit_avgdrift.operators.states.given import GivenState
from qiskit_avgdrift.operators.states.preparation import preparation
from qiskit_avgdrift.sampling import Schedule
from qiskit_avgdrift.synthesis.building import circuit_of
from qiskit_avgdrift.synthesis.costs import Cost
from qiskit_avgdrift.synthesis.light_cones import (
    Layer,
    Start,
    absorbed,
    gates_in_light_cone,
    in_light_cone,
    layers_of,
)
from qiskit_avgdrift.synthesis.program import ROTATION, Program, Resources, concatenate
from qiskit_avgdrift.synthesis.state_gates import prepared_for, undoing
from qiskit_avgdrift.synthesis.steps import Run, Steps

# Up to so many observables may be split over up to so many circuits. Each circuit takes shots, so
# an observable joins one that holds this share of its light cone already.
_FEW_OBSERVABLES, _MAX_GROUPS, _SHARED = 16, 4, 2 / 3
# Where all qubits are coupled, a cone fills at once. It saves the gates of one layer, and past so
# many terms that is not worth finding each bond's gates anew.
_FEW_BONDS = 1000


class Cut(NamedTuple):
    """What is left of a run for some of the observables.

    Attributes:
        observables: Their numbers.
        start: The state to prepare; None for the quench's own.
        program: The gates, on the quench's qubits. Any further ones of the state come first.
        resources: Their resources, with those of any pairs that are prepared.
    """

    observables: list[int]
    start: Start | None
    program: Program
    resources: Resources

    def fingerprint(self) -> bytes:
        """Return what is equal for cuts of one quench that have the same circuit."""
        factors, pairs = self.start or ((), {})
        arrays = (self.observables, *self.program[:2], factors, list(pairs), *pairs.values())
        return hashlib.sha256(b"|".join(np.round(each, 12).tobytes() for each in arrays)).digest()


def has_narrow_cones(steps: Steps) -> bool:
    """Say whether light cones are worth following term by term."""
    terms = steps.blocks.hamiltonian
    return steps.is_lattice and (is_local(terms) or len(terms) <= _FEW_BONDS)


def cuts_of(quench: Quench, run: Run, cost: Cost) -> list[Cut]:
    """Return the circuits of a run, each for observables whose light cones overlap."""
    steps, state, layers = run.steps, quench.circuit_state, list[Layer]()
    # Steps that share no gates can be cut term by term, and the others only gate by gate.
    is_apart = not steps.shares_gates
    if steps.blocks.bases is None and has_narrow_cones(steps):
        layers = layers_of(steps.blocks, run.schedule)
    if is_apart and layers and state is not None:
        # A first cut, so that the state is followed only through the gates that matter.
        inside = in_light_cone(layers, quench.observables)
        layers = [each.take(kept) for each, kept in zip(layers, inside, strict=True)]
        state, layers = absorbed(layers, state, entangles=cost.counts_two_qubit_gates)
    whole = None if is_apart and layers else steps.joined(_trimmed(quench, run), {})
    cuts = []
    for group in _groups(quench, layers):
        observables = [quench.observables[number] for number in group]
        program, held = gates_in_light_cone(
            whole or _terms_in_light_cone(steps, layers, observables), observables
        )
        start, first = (None, concatenate([])) if state is None else prepared_for(state, held)
        target = _projected_state(quench, group[0])
        program = concatenate([first, program, *([undoing(target)] if target else [])])
        pairs = {} if start is None else start.pairs
        own = program.resources(quench.num_qubits, steps.native).by_name().values()
        more = (3 * bool(pairs), 5 * len(pairs), len(pairs), bool(pairs))
        resources = Resources(*map(operator.add, own, more))
        cuts.append(Cut(group, start, program, resources))
    return cuts


def _trimmed(quench: Quench, run: Run) -> Schedule:
    """Drop a diagonal block at either end, where the state or the observables are diagonal too."""
    (groups, durations), blocks = run.schedule, run.steps.blocks
    if blocks.bases is not None or not len(groups):
        return run.schedule
    is_unfelt = (quench.bits is not None, not any(o.x.any() for o in quench.observables))
    first, last = (is_unfelt[end] and not blocks[groups[-end]].x.any() for end in (0, 1))
    span = slice(int(first), len(groups) - last)
    return Schedule(groups[span], durations[span]).with_head(run.schedule.head)


def _projected_state(quench: Quench, number: int) -> CircuitState | None:
    """Return the state that an observable projects on, if its circuit must undo one."""
    projected = quench.projection(number)
    return None if projected is None else projected.state


def _groups(quench: Quench, layers: Sequence[Layer]) -> list[list[int]]:
    numbers = [number for number, each in enumerate(quench.observables) if len(each)]
    apart = [[number] for number in numbers if _projected_state(quench, number)]
    return _overlapping(quench, layers, [k for k in numbers if [k] not in apart]) + apart


def _overlapping(quench: Quench, layers: Sequence[Layer], everything: list[int]) -> list[list[int]]:
    if not 1 < len(everything) <= _FEW_OBSERVABLES or not layers:
        return [everything] if everything else []
    groups: list[tuple[list[int], np.ndarray]] = []
    # From the lowest qubit up, so that a row of sites joins one circuit in whatever order it came.
    for number in sorted(everything, key=lambda k: quench.observables[k].support().argmax()):
        cone = np.concatenate(in_light_cone(layers, [quench.observables[number]]))
        for members, held in groups:
            if (cone & held).sum() >= _SHARED * min(cone.sum(), held.sum()):
                members.append(number)
                held |= cone
                break
        else:
            groups.append(([number], cone))
    return [members for members, _ in groups] if len(groups) <= _MAX_GROUPS else [everything]


def _terms_in_light_cone(
    steps: Steps, layers: Sequence[Layer], observables: Sequence[PauliSum]
) -> Program:
    inside = in_light_cone(layers, observables)
    parts = [each.take(kept).terms for each, kept in zip(layers, inside, strict=True) if kept.any()]
    if not parts:
        return concatenate([])
    # Equal layers, as those of a cone that is as wide as the system, get their gates once.
    distinct = {part.fingerprint(): part for part in parts}
    numbers = {key: number for number, key in enumerate(distinct)}
    strings = stacked(list(distinct.values()))
    offsets = offsets_of(np.array([len(part) for part in distinct.values()]))
    first, members = distinct_strings(strings.x, strings.z)
    blocks = Blocks(strings.take(first), members, offsets, strings.coeffs, kind=steps.blocks.kind)
    groups = np.array([numbers[part.fingerprint()] for part in parts])
    return steps.for_blocks(blocks).joined(Schedule(groups, np.ones(len(parts))), {})


def _used(program: Program, observables: Sequence[PauliSum]) -> np.ndarray:
    is_used, qubits = np.any([each.support() for each in observables], axis=0), program.ops[:, :2]
    is_used[qubits[qubits != ROTATION]] = True
    return is_used


def qubits_of(quench: Quench, cut: Cut) -> np.ndarray:
    """Return the quench's qubits that a cut's circuit needs."""
    if quench.circuit_state is None:
        return np.arange(quench.num_qubits)
    is_used = _used(cut.program, [quench.observables[k] for k in cut.observables])
    return np.union1d(
        np.flatnonzero(is_used), np.array(list(cut.start.pairs if cut.start else ()), int)
    )


def built(
    quench: Quench, cut: Cut, native: str, qubits: np.ndarray | None = None
) -> tuple[QuantumCircuit, list[SparsePauliOp], np.ndarray]:
    """Return a cut's circuit and its observables less their constants, on the qubits they need.

    Also return which of the quench's qubits those are. They may be given, with any others. An
    observable with long projectors comes as an outline, in the bases that are measured.
    """
    width, observables = quench.num_qubits, [quench.observables[k] for k in cut.observables]
    qubits = qubits_of(quench, cut) if qubits is None else qubits
    if (state := quench.circuit_state) is not None:
        circuit = _prepared(cut.start or Start(state.factors, {}), qubits)
    else:
        assert isinstance(quench.state, GivenState)
        circuit = QuantumCircuit(width).compose(quench.preparation or preparation(quench.state))
    program = cut.program.on(np.searchsorted(qubits, np.arange(width)))
    circuit.compose(circuit_of(program, len(qubits), native), inplace=True, copy=False)
    narrowed = []
    for each in observables:
        if _projected_state(quench, cut.observables[0]):
            each = each.take(
                np.flatnonzero(each.z.any(axis=1)), 2 * each.coeffs[each.z.any(axis=1)]
            )
        x, z = (pack_bits(unpack_bits(bits, width)[:, qubits]) for bits in (each.x, each.z))
        narrowed.append(PauliSum(len(qubits), x, z, each.coeffs).to_sparse_pauli_op())
    return circuit, narrowed, qubits


def _prepared(start: Start, qubits: np.ndarray) -> QuantumCircuit:
    factors, after, euler = start.factors.copy(), [], OneQubitEulerDecomposer("U")
    for (a, b), amplitudes in start.pairs.items():
        first, weights, second = np.linalg.svd(amplitudes)
        factors[a], factors[b] = weights / math.hypot(*weights), (1, 0)
        after.append((np.searchsorted(qubits, [a, b]).tolist(), (first, second.T)))
    circuit = preparation(GivenState(factors[qubits]))
    for pair, bases in after:
        circuit.cx(*pair)
        for qubit, basis in zip(pair, bases, strict=True):
            circuit.u(*euler.angles(basis), qubit)
    return circuit
