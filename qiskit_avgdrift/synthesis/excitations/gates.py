r"""The gates of excitations between neighbouring modes, for a known determinant as the input.

An excitation mixes two patterns of its modes. A ladder of CX makes them differ in one qubit, the
*target*, which then turns where the other qubits say so. That is the construction of Yordanov,
Arvidsson-Shukur and Barnes (arXiv:2005.14475), here on a linear chain of qubits. A control is left
out where no pattern that can occur needs it, and so is a CX whose control is known. The first
double excitation thus takes 3 gates, and one on any input 17 on such a chain.
"""

from __future__ import annotations

import cmath
import itertools
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from qiskit.circuit import ClassicalRegister, QuantumCircuit

from qiskit_avgdrift.operators.fermions.excitations import NO_MODE, ladder_sign
from qiskit_avgdrift.support.caches import memoized
from qiskit_avgdrift.synthesis.excitations.ordering import planned_swaps
from qiskit_avgdrift.synthesis.excitations.steps import Rotation, flipped

#: The name of the measured bits, as `measure_all` has it.
REGISTER = "meas"
_Pattern = tuple[int, ...]


class _Gate(NamedTuple):
    """An ``"x"``, ``"cx"`` or ``"cz"``; or a ``"turn"`` by a share of the angle."""

    name: str
    qubits: tuple[int, ...]
    share: float = 0.0


def circuit_on_a_line(
    bits: np.ndarray, rotations: Sequence[Rotation], *, is_line: bool
) -> QuantumCircuit:
    """Return the circuit of some rotations from a determinant, with mode k measured into bit k.

    Unless ``is_line``, all qubits are coupled, and a swap only renames them.
    """
    order, swaps = np.empty(0, int), np.empty((0, 2), int)
    if rotations:
        modes = np.array([each.modes + (NO_MODE,) * (4 - len(each.modes)) for each in rotations])
        order, swaps = planned_swaps(modes, np.array([e.num_flips for e in rotations]), is_line)
    line = _Line(bits, [*order.tolist(), *np.setdiff1d(range(len(bits)), order).tolist()], is_line)
    starts = np.searchsorted(swaps[:, 0], range(1, len(rotations)))
    for rotation, sites in zip(rotations, np.split(swaps[:, 1], starts), strict=False):
        for site in sites.tolist():
            line.swap(site)
        line.rotate(rotation)
    return line.measured()


class _Line:
    """Modes in a Jordan-Wigner order, each on a wire, and the gates so far."""

    def __init__(self, bits: np.ndarray, order: list[int], is_line: bool) -> None:
        self._order, self._wires, self._is_line = order, list(range(len(order))), is_line
        self._known = dict(enumerate(bits.tolist()))
        self._circuit = QuantumCircuit(len(order))
        for wire, mode in enumerate(order):
            if self._known[mode]:
                self._circuit.x(wire)

    def swap(self, site: int) -> None:
        """Exchange the modes at a site and the next, with the sign of two fermions."""
        span, circuit = slice(site, site + 2), self._circuit
        (a, b), values = self._wires[span], [self._known.get(mode) for mode in self._order[span]]
        self._order[span] = self._order[span][::-1]
        if not self._is_line:
            self._wires[span] = b, a
            if values == [None, None]:
                circuit.cz(a, b)
            elif True in values:
                circuit.z(b if values[0] else a)
        elif None in values:
            circuit.h(a)
            circuit.cx(a, b)
            circuit.cx(b, a)
            circuit.h(b)
        elif values[0] != values[1]:
            circuit.x([a, b])

    def rotate(self, rotation: Rotation) -> None:
        """Apply a rotation whose modes lie side by side."""
        sites = [self._order.index(mode) for mode in rotation.modes]
        start, count, circuit = min(sites), rotation.num_flips, self._circuit
        wires, members = self._wires[start : start + len(sites)], np.argsort(sites).tolist()
        before, after, *inputs = (
            tuple(pattern[member] for member in members)
            for pattern in (rotation.before, flipped(rotation.before, count), *rotation.inputs)
        )
        if not count:
            # Up to phases on its two modes, a coupling is a rotation about ZZ.
            signs, half = [1 - 2 * bit for bit in before], rotation.angle.real / 2
            circuit.cx(*wires)
            circuit.rz(signs[0] * signs[1] * half, wires[1])
            circuit.cx(*wires)
            for wire, sign in zip(wires, signs, strict=True):
                circuit.rz(sign * half, wire)
            return
        angle = rotation.angle * ladder_sign([site - start for site in sites[:count]], before)
        target, gates = _gates_for(before, after, frozenset(inputs), self._is_line)
        axis = cmath.phase(angle) * (-1 if before[target] else 1)
        for name, qubits, share in gates:
            if name == "turn":
                circuit.r(2 * share * abs(angle), axis, wires[target])
            else:
                getattr(circuit, name)(*(wires[each] for each in qubits))
        for mode in rotation.modes[:count]:
            self._known.pop(mode, None)

    def measured(self) -> QuantumCircuit:
        self._circuit.add_register(register := ClassicalRegister(len(self._order), REGISTER))
        self._circuit.measure(self._wires, [register[mode] for mode in self._order])
        return self._circuit


@memoized(1 << 14)
def _gates_for(
    before: _Pattern, after: _Pattern, inputs: frozenset[_Pattern], is_line: bool
) -> tuple[int, list[_Gate]]:
    """Return the target and the fewest gates that mix two patterns, and keep the other inputs."""
    flips, found = [k for k, (a, b) in enumerate(zip(before, after, strict=True)) if a != b], []
    for target in flips:
        rungs = [(k + 1, k) for k in flips if k < target]
        rungs += [(k - 1, k) for k in reversed(flips) if k > target]
        inward, seen = _ladder(rungs, inputs)
        outward, _ = _ladder(rungs, inputs | {before, after})
        pair = _ladder(rungs, frozenset({before, after}))[1]
        value = next(iter(pair))
        for controls, walk in _walks(target, len(before), is_line):
            if all(any(each[k] != value[k] for k in controls) for each in seen - pair):
                found.append((target, [*inward, *_turns(target, walk, value), *outward[::-1]]))
    return min(found, key=lambda each: sum(len(gate.qubits) == 2 for gate in each[1]))


def _ladder(
    rungs: list[tuple[int, int]], patterns: frozenset[_Pattern]
) -> tuple[list[_Gate], frozenset[_Pattern]]:
    """Return the gates that do to some patterns what CX on these pairs do, and what they become."""
    gates = []
    for control, target in rungs:
        if len(values := {each[control] for each in patterns}) > 1:
            gates.append(_Gate("cx", (control, target)))
        elif values == {1}:
            gates.append(_Gate("x", (target,)))
        patterns = frozenset(
            (*each[:target], each[target] ^ each[control], *each[target + 1 :]) for each in patterns
        )
    return gates, patterns


def _walks(target: int, size: int, is_line: bool) -> Iterator[tuple[_Pattern, list[_Pattern]]]:
    """Yield sets of controls, each with pairs that take the target once through all their parities.

    A pair that ends in the target is a CZ, and another a CX, which brings a far control near.
    """
    near = [k for k in range(size) if k != target and (abs(k - target) == 1 or not is_line)]
    for count in range(len(near) + 1):
        for controls in itertools.combinations(near, count):
            gray = [min((k & -k).bit_length(), count) - 1 for k in range(1, 2**count + 1)]
            yield controls, [(controls[k], target) for k in gray if count]
    for middle in near if is_line else ():
        if 0 <= (far := 2 * middle - target) < size:
            b, c = (middle, target), (far, middle)
            yield (middle, far), [b, c] * 4
            for other in set(near) - {middle}:
                a = (other, target)
                yield (other, middle, far), [a, b, a, c, b, a, c, b, a, c, b, c]


def _turns(target: int, walk: list[_Pattern], value: _Pattern) -> list[_Gate]:
    """Return a rotation where the controls have their values, as equal shares on their parities."""
    if not walk:
        return [_Gate("turn", (target,), 1.0)]
    gates, values, parity = [], list(value), 0
    share = 1 / sum(last == target for _, last in walk)
    for first, last in walk:
        if last == target:
            parity ^= values[first]
            gates += [_Gate("cz", (first, last)), _Gate("turn", (last,), share * (-1) ** parity)]
        else:
            values[last] ^= values[first]
            gates.append(_Gate("cx", (first, last)))
    return gates
