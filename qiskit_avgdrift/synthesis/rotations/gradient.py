"""Layers of Rz gates as additions into a phase-gradient state, at about one Toffoli gate a digit.

Each angle is rounded at random to a multiple of ``2 pi / 2**bits``, so that its mean is right, and
written in signed binary digits. A digit is a qubit in a column. Full adders sum each column into
the gradient's qubit, which the sum leaves as it was but for the wanted phase, and pass their
carries on. Carries are erased by measurement. The three highest columns are T, S and Z gates.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from qiskit.circuit import (
    AncillaRegister,
    ClassicalRegister,
    QuantumCircuit,
    QuantumRegister,
    Qubit,
)

from qiskit_avgdrift.operators.blocks import ranks_within
from qiskit_avgdrift.synthesis.rotations.phasing import rounding
from qiskit_avgdrift.synthesis.rotations.prices import estimate_t_count

#: The fewest and the most bits of an angle.
BITS = range(4, 49)
_TOP_GATES = ("t", "s", "z")
# The gradient state is used and never changed, so its error counts once in a shot.
_PREPARATION_INFIDELITY = 1e-3


class Gradient(NamedTuple):
    """How rotations are applied.

    Attributes:
        bits: Angles are multiples of ``2 pi / 2**bits``.
        ancillas: The qubits of the gradient state and of the carries together. A layer with more
            digits than they leave :attr:`room` for is added in several parts.
    """

    bits: int
    ancillas: int

    @classmethod
    def with_room(cls, bits: int, digits: int) -> Gradient:
        """Return the one with the fewest ancillas that adds so many digits at once."""
        return cls(bits, digits - cls(bits, 0).room)

    @property
    def spacing(self) -> float:
        """What angles are multiples of."""
        return 2 * math.pi / 2**self.bits

    @property
    def width(self) -> int:
        """The qubits of the gradient state."""
        return self.bits - len(_TOP_GATES)

    @property
    def room(self) -> int:
        """The digits that can be added at once: d of them never take over d + width - 1 carries."""
        return self.ancillas - 2 * self.width + 1

    @property
    def preparation(self) -> float:
        """The estimated Toffoli gates that prepare the gradient state, at two T gates to one."""
        return estimate_t_count(self.width, _PREPARATION_INFIDELITY) / 2

    def multiples(self, angles: np.ndarray, luck: np.ndarray) -> np.ndarray:
        """Round Rz angles, given a uniform number for each. Opposite angles round oppositely."""
        lower, chances, _ = rounding(np.abs(angles), self.spacing)
        return (np.sign(angles) * (lower + (luck < chances))).astype(np.int64)

    def losses(self, angles: np.ndarray) -> np.ndarray:
        """Return the share by which rounding shrinks each rotation's mean."""
        return rounding(np.abs(angles), self.spacing)[2]

    def digits(self, multiples: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return the owner, column and sign of the fewest digits that sum to each multiple."""
        halves = np.abs(multiples) >> 1
        sums = np.abs(multiples) + halves
        left = (halves ^ sums) & (1 << self.bits) - 1
        owners, found = np.arange(len(left)), [np.empty((3, 0), np.int64)]
        while len(owners := owners[left[owners] != 0]):
            lowest = left[owners] & -left[owners]
            left[owners] ^= lowest
            signs = np.where(sums[owners] & lowest, 1, -1) * np.sign(multiples[owners])
            found.append(np.array([owners, np.bitwise_count(lowest - 1), signs]))
        owners, columns, signs = np.concatenate(found, axis=1)
        return owners, columns, signs

    def gates(self, multiples: np.ndarray, layers: np.ndarray) -> tuple[np.ndarray, int]:
        """Count the gates of layers 0, 1, ..., given each rotation's; and the most digits in one.

        Each layer has a row, with its Toffoli gates and its T gates.
        """
        owners, columns, _ = self.digits(multiples)
        sizes = np.bincount(layers[owners], minlength=layers.max(initial=-1) + 1)
        parts = -(-sizes // self.room)
        columns = np.sort(layers[owners] * self.bits + columns) % self.bits
        part = np.repeat(np.cumsum(parts) - parts, sizes) + ranks_within(sizes) // self.room
        table = np.bincount(part * self.bits + columns, minlength=parts.sum() * self.bits)
        table = table.reshape(-1, self.bits).T
        carries, total = np.zeros((2, parts.sum()), np.int64)
        for column in table[: self.width]:
            carries = (column + carries + 1) // 2
            total += carries
        owner, kinds = np.repeat(np.arange(len(sizes)), parts), (total, table[self.width] + carries)
        counts = np.transpose([np.bincount(owner, each, len(sizes)) for each in kinds])
        return counts, int(sizes.max(initial=0))


def phase_by_gradient(
    circuit: QuantumCircuit, gradient: Gradient, rng: np.random.Generator
) -> QuantumCircuit:
    """Return a circuit whose mean over its random choices is the given one, slightly damped.

    Its ancillas come last and start in zero, as does its last bit, which erases the carries. Its
    only gates that are neither Clifford, T nor Toffoli are the P gates that prepare the gradient.
    """
    result, waiting = circuit.copy_empty_like(), dict[Qubit, float]()
    adders = _Adders(result, gradient)

    def release() -> None:
        qubits, angles = list(waiting), np.array(list(waiting.values()))
        multiples = gradient.multiples(angles, rng.random(len(angles)))
        owners, columns, signs = gradient.digits(multiples)
        order = np.argsort(columns, kind="stable").tolist()
        digits = [_Digit(qubits[owners[k]], int(columns[k]), bool(signs[k] < 0)) for k in order]
        for start in range(0, len(digits), gradient.room):
            adders.add(digits[start : start + gradient.room])
        # A negative digit is added as one less its qubit.
        owed = multiples.sum() / 2 + (2.0 ** columns[signs < 0]).sum()
        result.global_phase -= gradient.spacing * owed
        waiting.clear()

    for each in circuit.data:
        if each.name in ("rz", "p"):
            waiting[each.qubits[0]] = waiting.get(each.qubits[0], 0.0) + each.params[0]
            result.global_phase += each.params[0] / 2 * (each.name == "p")
            continue
        # A rotation waits for the first gate that does not commute with it.
        changed = {"cx": each.qubits[1:], "s": (), "sdg": ()}.get(each.name, each.qubits)
        if any(qubit in waiting for qubit in changed):
            release()
        result._append(each)
    release()
    return result


def count_toffolis(circuit: QuantumCircuit) -> float:
    """Return a circuit's Toffoli gates and half its T gates."""
    counts = circuit.count_ops()
    return counts.get("ccx", 0) + (counts.get("t", 0) + counts.get("tdg", 0)) / 2


class _Digit(NamedTuple):
    qubit: Qubit
    column: int
    is_negative: bool


class _Adders:
    """Appends additions into the gradient state to a circuit, which gains their qubits and bit."""

    def __init__(self, circuit: QuantumCircuit, gradient: Gradient) -> None:
        self._circuit, self._width, self._bits = circuit, gradient.width, gradient.bits
        circuit.add_register(ancillas := AncillaRegister(gradient.ancillas, "ancilla"))
        circuit.add_register(bit := ClassicalRegister(1, "carry"))
        self._ancillas, self._templates = list(ancillas), dict[Any, list[Any]]()
        for column, qubit in enumerate(self._ancillas[: gradient.width]):
            circuit.h(qubit)
            circuit.p(-gradient.spacing * 2**column, qubit)
        for key in itertools.product((1, 2), (False, True)):
            adder = _adder(*key, bit)
            places = ([adder.find_bit(qubit).index for qubit in each.qubits] for each in adder.data)
            self._templates[key] = list(zip(adder.data, places, strict=True))

    def add(
        self, digits: list[_Digit], column: int = 0, carries: Sequence[Qubit] = (), used: int = 0
    ) -> None:
        """Give each digit the phase of its column, from a column up that also takes carries."""
        circuit, own = self._circuit, [digit for digit in digits if digit.column == column]
        qubits = [*(digit.qubit for digit in own), *carries]
        self._negate(own)
        if column >= self._width:
            for qubit in qubits:
                getattr(circuit, _TOP_GATES[column - self._width])(qubit)
            self._negate(own)
            if column + 1 < self._bits:
                self.add(digits, column + 1)
            return
        total, free = self._ancillas[column], self._ancillas[self._width + used :]
        adders = [[*qubits[k : k + 2], total, free[k // 2]] for k in range(0, len(qubits), 2)]
        for wires in adders:
            self._apply(wires, erases=False)
        self._negate(own)
        self.add(digits, column + 1, free[: len(adders)], used + len(adders))
        self._negate(own)
        for wires in reversed(adders):
            self._apply(wires, erases=True)
        for qubit in qubits:
            circuit.cx(qubit, total)
        self._negate(own)

    def _negate(self, digits: list[_Digit]) -> None:
        for digit in digits:
            if digit.is_negative:
                self._circuit.x(digit.qubit)

    def _apply(self, wires: list[Qubit], *, erases: bool) -> None:
        for each, places in self._templates[len(wires) - 2, erases]:
            self._circuit._append(each.replace(qubits=[wires[place] for place in places]))


def _adder(inputs: int, erases: bool, bit: ClassicalRegister) -> QuantumCircuit:
    """Return gates that add one or two qubits to the next, with a clean carry; or their inverse."""
    circuit = QuantumCircuit(QuantumRegister(inputs + 2), bit)
    *terms, total, carry = circuit.qubits
    # The majority of a, b and c is c + (a + c)(b + c), modulo 2.
    factors = terms if inputs == 2 else [*terms, total]
    if erases:
        circuit.cx(terms, total)
    if inputs == 2:
        circuit.cx(total, [*terms, carry])
    if erases:
        # Measured in the X basis, a product leaves at most a sign, which a CZ takes back.
        circuit.h(carry)
        circuit.measure(carry, 0)
        with circuit.if_test((bit[0], True)):
            circuit.cz(*factors)
            circuit.x(carry)
    else:
        circuit.ccx(*factors, carry)
    if inputs == 2:
        circuit.cx(total, terms)
    if not erases:
        circuit.cx(terms, total)
    return circuit
