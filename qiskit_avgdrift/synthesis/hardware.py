"""A backend as plain data: what a ``BackendV2`` or a ``Target`` says of its gates and errors."""

from __future__ import annotations

import dataclasses
import itertools
import math
import warnings
from collections.abc import Collection, Iterable, Mapping
from functools import cached_property
from typing import Any

import numpy as np
from qiskit.circuit import ParameterExpression
from qiskit.circuit.library import get_standard_gate_name_mapping
from qiskit.transpiler import CouplingMap, Target

from qiskit_avgdrift.support.checks import one_of, positive_integer
from qiskit_avgdrift.synthesis.coupling import is_complete, pairs_of

#: The kinds of two-qubit gate, best first, each with the gates that cost the same in any circuit.
#: A rotation whose angle is fixed counts as a CX, which it is at a quarter turn.
NATIVE_GATES = {
    "rzz": ("rzz", "rxx", "ryy", "rzx", "cp", "crx", "cry", "crz"),
    "cx": ("cx", "cz", "ecr", "cy"),
    "iswap": ("iswap", "dcx"),
}
#: A gate with this error is out of order. IBM gives such a one the error 1.
BROKEN = 0.25
# The width of a device of which only the gates are known.
_ANY_WIDTH = 2**31 - 1
# One-qubit operations that are no pulse, or no gate.
_NOT_PULSES = ("rz", "p", "u1", "id", "delay", "measure", "reset", "z", "s", "sdg", "t", "tdg")


@dataclasses.dataclass(frozen=True, repr=False)
class Hardware:
    """A device, in a form that can be compared, pickled and written as JSON.

    Attributes:
        num_qubits: Its width.
        pairs: The coupled qubits, each pair once and in ascending order; None if all are.
        native: Its best kind of two-qubit gate, a key of ``NATIVE_GATES``.
        pair_errors: The average infidelity of that gate on each pair, if known. Where all qubits
            are coupled, it is one median.
        qubit_errors: That of a pulse on each qubit, if known.
        dead_qubits: Those whose pulses or measurement are missing or out of order.
        has_loose_rzz: Whether its one free rotation is an RZZ of no stated range, to which Qiskit's
            optimizer gives any angle.
    """

    num_qubits: int
    pairs: tuple[tuple[int, int], ...] | None = None
    native: str = "cx"
    pair_errors: tuple[float, ...] = ()
    qubit_errors: tuple[float, ...] = ()
    dead_qubits: tuple[int, ...] = ()
    has_loose_rzz: bool = False

    @classmethod
    def of(cls, backend: Any) -> Hardware:
        """Read a ``BackendV2``, a ``Target``, a ``CouplingMap`` or its pairs, or :attr:`settings`.

        Raises:
            TypeError: If it is none of those.
            ValueError: If the settings are not valid.
        """
        if isinstance(backend, Hardware):
            return backend
        if isinstance(backend, Mapping) and not isinstance(backend, Target):
            return cls._from_settings(**backend)
        if isinstance(backend, CouplingMap):
            return cls.coupled(pairs_of(backend), backend.size())
        if isinstance(backend, list | tuple | np.ndarray):
            return cls.coupled(pairs_of(backend))
        if not isinstance(target := getattr(backend, "target", backend), Target):
            kind = type(backend).__name__
            raise TypeError(f"backend must be a BackendV2, a Target or a CouplingMap, not {kind}")
        return cls._from_target(target)

    @classmethod
    def described(
        cls,
        target: Any = None,
        basis_gates: Collection[str] | None = None,
        coupling_map: Any = None,
    ) -> Hardware | None:
        """Return the device of these arguments of ``transpile``; the target counts least."""
        if target is None and basis_gates is None and coupling_map is None:
            return None
        device = cls(_ANY_WIDTH) if target is None else cls.of(target)
        if coupling_map is not None:
            device = cls.of(coupling_map).with_gates_of(device)
        if not basis_gates:
            return device
        gates = cls(1, native=_native(basis_gates), has_loose_rzz=_is_only_rzz(basis_gates))
        return device.with_gates_of(gates)

    @classmethod
    def coupled(cls, pairs: np.ndarray, num_qubits: int = 0, native: str = "cx") -> Hardware:
        """Return a device of which only the graph is known, from distinct ascending pairs."""
        width = max(num_qubits, int(pairs.max(initial=0)) + 1)
        own = None if is_complete(pairs, width) else tuple(map(tuple, pairs.tolist()))
        return cls(width, own, native)

    @classmethod
    def _from_target(cls, target: Target) -> Hardware:
        standard = get_standard_gate_name_mapping()
        gates = [name for name in sorted(target.operation_names) if name in standard]
        entangling = [name for name in gates if standard[name].num_qubits == 2]
        pulses = [n for n in gates if standard[n].num_qubits == 1 and n not in _NOT_PULSES]
        width, coupling = target.num_qubits or _ANY_WIDTH, target.build_coupling_map()
        made = cls(width) if coupling is None else cls.coupled(pairs_of(coupling), width)
        by_pair, pairs = _errors(target, entangling), made.pairs
        if coupling is not None and max(by_pair.values(), default=0) >= BROKEN:
            pairs = tuple(map(tuple, made.edges.tolist()))
        pair_errors = _filled(by_pair, pairs or [None]) if by_pair else ()
        by_qubit = _errors(target, pulses)
        qubit_errors = _filled(by_qubit, [(k,) for k in range(width)]) if by_qubit else ()
        dead = {qubit for (qubit,), error in by_qubit.items() if error >= BROKEN}
        readout = ["measure"] if "measure" in target else []
        dead |= {qubit for (qubit,), error in _errors(target, readout).items() if error >= 1}
        # X and Y alone do not make a qubit usable.
        dead |= _omitted(target, {*pulses} - {"x", "y"}) | _omitted(target, readout)
        kinds = {"cx" if _is_fixed(target, name) else name for name in entangling}
        if entangling and all(_is_odd_rotation(target, name) for name in entangling):
            warnings.warn(
                "the device's two-qubit gates have fixed angles other than pi / 2, so Qiskit may "
                "not translate a CX to them: gates are counted as CX, and may leave the target",
                stacklevel=3,
            )
        if "rzz" in target and "rzz" not in kinds:
            # Qiskit would take any RZZ of ours for the one that the device has.
            kinds = {"cx"}
        is_loose = _is_only_rzz(kinds) and not target.gate_has_angle_bounds("rzz")
        if is_loose and None not in target["rzz"]:
            is_loose = len(pairs_of(list(target["rzz"]))) == len(made.edges)
        errors = pair_errors, qubit_errors
        return cls(width, pairs, _native(kinds), *errors, tuple(sorted(dead)), is_loose)

    @classmethod
    def _from_settings(
        cls,
        num_qubits: int,
        pairs: Any = None,
        native: str = "cx",
        pair_errors: Any = (),
        qubit_errors: Any = (),
        dead_qubits: Any = (),
        has_loose_rzz: bool = False,
    ) -> Hardware:
        width = positive_integer("num_qubits", num_qubits)
        if pairs is not None:
            given, pairs = np.reshape(pairs, (-1, 2)), pairs_of(pairs)
            if not np.array_equal(given, pairs) or pairs.max(initial=0) >= width:
                raise ValueError("a backend's pairs must be its own qubits, in ascending order")
            pairs = tuple(map(tuple, pairs.tolist()))
        errors = tuple(map(float, pair_errors)), tuple(map(float, qubit_errors))
        sizes = 1 if pairs is None else len(pairs), width
        for each, size in zip(errors, sizes, strict=True):
            if len(each) not in (0, size) or not all(0 <= error <= 1 for error in each):
                raise ValueError("a backend needs an error from 0 to 1 for each pair and qubit")
        if not all(qubit in range(width) for qubit in dead_qubits):
            raise ValueError("a backend's dead qubits must be its own")
        native, dead = one_of("native", native, NATIVE_GATES), sorted({*map(int, dead_qubits)})
        return cls(width, pairs, native, *errors, tuple(dead), bool(has_loose_rzz))

    @property
    def settings(self) -> dict[str, Any]:
        """What :meth:`of` makes an equal device from, as data that JSON can hold."""
        values = {field.name: getattr(self, field.name) for field in dataclasses.fields(self)}
        given = {name: value for name, value in values.items() if value not in ((), False)}
        return {name: np.asarray(value).tolist() for name, value in given.items()}

    def with_gates_of(self, other: Hardware) -> Hardware:
        """Return this device with another's kind of two-qubit gate."""
        return dataclasses.replace(self, native=other.native, has_loose_rzz=other.has_loose_rzz)

    @cached_property
    def edges(self) -> np.ndarray:
        """The coupled pairs as an array. Ask only where they are few, or not all are coupled."""
        every = itertools.combinations(range(self.num_qubits), 2)
        return np.array(list(every) if self.pairs is None else self.pairs, np.int64).reshape(-1, 2)

    def require_room(self, num_qubits: int) -> None:
        """Raise ``ValueError`` if the device has fewer qubits."""
        if self.num_qubits < num_qubits:
            raise ValueError(
                f"the device has {self.num_qubits} qubits, and the Hamiltonian {num_qubits}"
            )

    @cached_property
    def dead_pairs(self) -> frozenset[tuple[int, int]]:
        """The couplers that are out of order, or that join a dead qubit."""
        pairs, qubits = self.pairs or (), {*self.dead_qubits}
        errors = zip(pairs, self.pair_errors or itertools.repeat(0.0), strict=False)
        return frozenset(pair for pair, error in errors if error >= BROKEN or qubits & {*pair})

    @property
    def has_dead_parts(self) -> bool:
        """Whether any qubit or coupler is out of order."""
        return bool(self.dead_qubits or self.dead_pairs)

    def dead_among(self, places: Iterable[Iterable[int]]) -> set[tuple[int, ...]]:
        """Return the dead qubits and couplers that operations on some sets of qubits meet."""
        used = {tuple(sorted(each)) for each in places}
        qubits = {*itertools.chain(*used)}.intersection(self.dead_qubits)
        pairs = {each for each in used & self.dead_pairs if not qubits & {*each}}
        return pairs | {(qubit,) for qubit in qubits}

    @property
    def working_edges(self) -> np.ndarray:
        """Those of :attr:`edges` that are not dead."""
        if not self.dead_pairs:
            return self.edges
        return self.edges[[pair not in self.dead_pairs for pair in self.pairs or ()]]

    @cached_property
    def working(self) -> tuple[Hardware, tuple[int, ...]]:
        """The device without its dead parts, and the number that each of its qubits has here."""
        live = tuple(sorted({*range(self.num_qubits)}.difference(self.dead_qubits)))
        pairs, errors = self.pairs, self.pair_errors
        if pairs is not None:
            errors = tuple(
                e for p, e in zip(pairs, errors, strict=False) if p not in self.dead_pairs
            )
            pairs = tuple(map(tuple, np.searchsorted(live, self.working_edges).tolist()))
        pulses = tuple(self.qubit_errors[qubit] for qubit in live) if self.qubit_errors else ()
        return Hardware(len(live), pairs, self.native, errors, pulses), live

    def __repr__(self) -> str:
        coupled = "all coupled" if self.pairs is None else f"{len(self.pairs)} couplers"
        return f"<{self.num_qubits} qubits, {coupled}, {self.native}>"


def _native(gates: Collection[str]) -> str:
    return next((kind for kind, alike in NATIVE_GATES.items() if {*gates} & {*alike}), "cx")


def _is_only_rzz(gates: Collection[str]) -> bool:
    return {*gates} & {*NATIVE_GATES["rzz"]} == {"rzz"}


def _is_fixed(target: Target, name: str) -> bool:
    """Say whether a gate has an angle that cannot be chosen."""
    angles = target.operation_from_name(name).params
    return not all(isinstance(angle, ParameterExpression) for angle in angles)


def _is_odd_rotation(target: Target, name: str) -> bool:
    """Say whether a gate is a rotation about two Paulis, by a fixed angle that makes no CX."""
    if name not in ("rzz", "rxx", "ryy", "rzx") or not _is_fixed(target, name):
        return False
    return not math.isclose(abs(math.sin(target.operation_from_name(name).params[0])), 1.0)


def _omitted(target: Target, names: Collection[str]) -> set[int]:
    """Return the qubits that have none of some operations, where others do."""
    places = {qubits for name in names for qubits in target[name]}
    if not places or None in places:
        return set()
    return {qubit for qubit in range(target.num_qubits) if (qubit,) not in places}


def _errors(target: Target, names: list[str]) -> dict[tuple[int, ...], float]:
    """Return the error of the best of some gates on each set of qubits that states one.

    Where one of them is out of order, it is that one's: Qiskit may choose any.
    """
    found: dict[tuple[int, ...], list[float]] = {}
    for name in names:
        for qubits, properties in target[name].items():
            if qubits is not None and getattr(properties, "error", None) is not None:
                found.setdefault(tuple(sorted(qubits)), []).append(min(1.0, properties.error))
    return {key: float(max(own) if max(own) >= BROKEN else min(own)) for key, own in found.items()}


def _filled(errors: dict[tuple[int, ...], float], places: Any) -> tuple[float, ...]:
    """List the errors of some places, with the median for any that has none."""
    usual = float(np.median(list(errors.values())))
    return tuple(errors.get(place, usual) for place in places)
