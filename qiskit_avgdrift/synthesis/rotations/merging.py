"""Joining rotations about one Pauli string that only commuting rotations separate. It is exact."""

from __future__ import annotations

from typing import NamedTuple

from qiskit.circuit import QuantumCircuit

# Looking further back for a partner would cost more time than it saves gates.
_FARTHEST = 2000


class _String(NamedTuple):
    """The operator ``i**turns * X**x * Z**z``, with a bit of ``x`` and ``z`` for each qubit."""

    x: int
    z: int
    turns: int = 0

    def times(self, other: _String, turns: int = 0) -> _String:
        turns += self.turns + other.turns + 2 * (self.z & other.x).bit_count()
        return _String(self.x ^ other.x, self.z ^ other.z, turns % 4)

    def commutes(self, other: _String) -> bool:
        return not ((self.x & other.z) ^ (self.z & other.x)).bit_count() % 2


def merge_rotations(circuit: QuantumCircuit) -> QuantumCircuit:
    """Return an equal circuit, with as few Rz gates as joining them can leave.

    Raises:
        ValueError: If it has gates other than H, S, Sdg, CX, Rz and barriers, which are dropped.
    """
    places = {qubit: place for place, qubit in enumerate(circuit.qubits)}
    # What X and Z on each qubit are at the circuit's start, seen through the Cliffords so far.
    xs = [_String(1 << place, 0) for place in places.values()]
    zs = [_String(0, 1 << place) for place in places.values()]
    kept: list[_String] = []
    latest: dict[tuple[int, int], int] = {}
    positions: list[int] = []
    angles: dict[int, float] = {}
    for position, instruction in enumerate(circuit.data):
        name, qubits = instruction.name, [places[qubit] for qubit in instruction.qubits]
        if name == "cx":
            control, target = qubits
            xs[control], zs[target] = xs[control].times(xs[target]), zs[control].times(zs[target])
        elif name == "h":
            xs[qubits[0]], zs[qubits[0]] = zs[qubits[0]], xs[qubits[0]]
        elif name in ("s", "sdg"):
            xs[qubits[0]] = xs[qubits[0]].times(zs[qubits[0]], 3 if name == "s" else 1)
        elif name == "rz":
            axis, angle = zs[qubits[0]], float(instruction.params[0])
            partner = latest.get(axis[:2])
            if (
                partner is not None
                and len(kept) - partner <= _FARTHEST
                and all(axis.commutes(kept[later]) for later in range(partner + 1, len(kept)))
            ):
                angles[positions[partner]] += angle if axis == kept[partner] else -angle
            else:
                latest[axis[:2]], angles[position] = len(kept), angle
                kept.append(axis)
                positions.append(position)
        elif name != "barrier":
            raise ValueError(f"Clifford+T takes H, S, Sdg, CX and Rz gates, not {name}")

    result = circuit.copy_empty_like()
    for position, instruction in enumerate(circuit.data):
        if angles.get(position):
            result.rz(angles[position], instruction.qubits[0])
        elif instruction.name not in ("rz", "barrier"):
            result.append(instruction, copy=False)
    return result
