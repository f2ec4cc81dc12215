"""The operators of Qiskit and of other packages as packed Pauli sums."""

import os
from collections.abc import Sequence
from typing import Any, TypeAlias

import numpy as np
from qiskit.quantum_info import Pauli, SparseObservable, SparsePauliOp

from qiskit_avgdrift.operators.pauli.foreign import read_foreign
from qiskit_avgdrift.operators.pauli.ladders import Strings, as_numbers
from qiskit_avgdrift.operators.pauli.pauli_sum import (
    HERMITIAN_TOLERANCE,
    PauliSum,
    num_words,
    pack_bits,
)
from qiskit_avgdrift.operators.pauli.register import Foreign, Register, least_width, shared_register
from qiskit_avgdrift.support.checks import one_of, require_memory
from qiskit_avgdrift.support.units import rounding_level

_Single: TypeAlias = PauliSum | SparsePauliOp | Pauli | SparseObservable
OperatorLike: TypeAlias = _Single | Sequence[_Single]

_BitTerm = SparseObservable.BitTerm
#: The documented layout of a BitTerm: two bits for the basis (Z, X), then two for the eigenvalue.
Z_BIT, X_BIT, MINUS, PLUS = 1, 2, 4, 8


def as_pauli_sum(operator: OperatorLike | Any, *, spin_order: str = "interleaved") -> PauliSum:
    """Convert an operator, or the sum of a list of operators, to a :class:`PauliSum`.

    Projectors are expanded into Pauli strings, repeated strings are added up and zeros dropped.

    Args:
        operator: One of Qiskit's, or a qubit or fermionic operator of OpenFermion, PennyLane,
            ffsim or qiskit-fermions. Qubit, wire or mode k becomes qubit k, under the
            Jordan-Wigner mapping.
        spin_order: For a fermionic operator, ``"blocked"`` puts all alpha orbitals first.

    Raises:
        TypeError: If the operator is of another type.
        ValueError: If it is not Hermitian, or a coefficient is not a finite number.
        MemoryError: If its projectors expand into more terms than fit.

    Examples:
        >>> as_pauli_sum([Pauli("XX"), SparsePauliOp(["XX", "ZI"], [1.0, -0.5])]).coeffs.tolist()
        [2.0, -0.5]
    """
    if isinstance(operator, PauliSum):
        return operator
    summands = summands_of(operator, spin_order)
    return hermitian_sum(summands, shared_register([summands]))


def summands_of(operator: Any, spin_order: str = "interleaved") -> list[Any]:
    """Return the operators of a list, or the one that is given; other packages' as ``Foreign``."""
    one_of("spin_order", spin_order, ("interleaved", "blocked"))
    given = operator if isinstance(operator, list | tuple) else [operator]
    if not given:
        raise ValueError("the list of operators is empty")
    return [_recognized(each, spin_order) for each in given]


def hermitian_sum(summands: Sequence[Any], register: Register) -> PauliSum:
    """Add up operators, at the register's width unless they state one or need more."""
    if len(summands) == 1 and isinstance(summands[0], PauliSum):
        return summands[0]
    width, (x, z, coeffs), constant, atol = _joined(summands, register)
    return PauliSum.from_terms(width, x, z, coeffs, constant, atol=atol)


def hermitian_parts(summands: Sequence[Any], register: Register) -> tuple[PauliSum, PauliSum]:
    """Return the Hermitian R and I of a sum ``R + iI``. One that is only rounding is empty."""
    width, (x, z, coeffs), constant, atol = _joined(summands, register)
    rounding = HERMITIAN_TOLERANCE * np.abs(coeffs).max(initial=0.0)

    def part(own: np.ndarray, constant: float) -> PauliSum:
        terms = PauliSum.from_terms(width, x, z, own, constant, atol=atol)
        is_rounding = np.abs(terms.coeffs).max(initial=abs(terms.constant)) <= rounding
        return terms.take(np.empty(0, int)) if is_rounding else terms

    return part(coeffs.real, constant), part(coeffs.imag, 0.0)


def _joined(summands: Sequence[Any], register: Register) -> tuple[int, Strings, float, float]:
    """Return a sum's width, strings and constant, and the size up to which a term is rounding."""
    width = least_width(summands, register.wires)
    stated = {each.num_qubits for each in summands if not isinstance(each, Foreign)}
    if stated - {width}:
        widths = sorted({width, *stated})
        raise ValueError(f"the operators act on different numbers of qubits: {widths}")
    register = register._replace(width=width if stated else max(width, register.width))
    packed = (_pack(each, register) for each in summands)
    x, z, coeffs = (np.concatenate(arrays) for arrays in zip(*packed, strict=True))
    constant = sum(each.constant for each in summands if isinstance(each, PauliSum))
    is_fermionic = any(isinstance(each, Foreign) and each.is_fermionic for each in summands)
    atol = rounding_level(np.abs(coeffs).max(initial=0.0)) if is_fermionic else 0.0
    return register.width, (x, z, coeffs), constant, atol


def split_controls(operator: OperatorLike) -> tuple[PauliSum, dict[int, int]]:
    """Factor out the projectors onto 0 or 1 that all terms share, as ``gate.control`` adds them.

    Returns:
        The rest of the operator, at full width and idle on the controls, and a map from each
        control qubit to the value that switches the evolution on.
    """
    parts = summands_of(operator)
    is_even = len({part.num_qubits for part in parts}) == 1
    if not (is_even and all(isinstance(part, SparseObservable) for part in parts)):
        return as_pauli_sum(operator), {}
    whole: SparseObservable = parts[0]
    for part in parts[1:]:
        whole = whole + part
    letters, qubits = np.asarray(whole.bit_terms), np.asarray(whole.indices)
    controls = {
        int(qubit): value
        for value, projector in enumerate((_BitTerm.ZERO, _BitTerm.ONE))
        for qubit in np.flatnonzero(np.bincount(qubits[letters == projector]) == whole.num_terms)
    }
    keep = ~np.isin(qubits, list(controls))
    boundaries = np.asarray(whole.boundaries).astype(np.int64)
    boundaries -= len(controls) * np.arange(len(boundaries))
    rest = SparseObservable.from_raw_parts(
        whole.num_qubits,
        np.asarray(whole.coeffs),
        letters[keep],
        qubits[keep],
        boundaries.astype(np.uintp),
    )
    return as_pauli_sum(rest), dict(sorted(controls.items()))


def _recognized(operator: Any, spin_order: str) -> Any:
    if isinstance(operator, PauliSum | SparsePauliOp | Pauli | SparseObservable | Foreign):
        return operator
    if foreign := read_foreign(operator, spin_order):
        return foreign
    from_nature = type(operator).__module__.startswith("qiskit_nature")
    hint = ": map it with hamiltonians.from_qiskit_nature" if from_nature else ""
    if isinstance(operator, str | os.PathLike):
        hint = ": read a file or a model's name with hamiltonians.load"
    raise TypeError(
        "a Hamiltonian must be a SparsePauliOp, Pauli, SparseObservable or PauliSum, a qubit or "
        "fermionic operator of OpenFermion, PennyLane, ffsim or qiskit-fermions, or a list of "
        f"them, not {type(operator).__name__}{hint}"
    )


def _pack(operator: _Single | Foreign, register: Register) -> Strings:
    if isinstance(operator, Foreign):
        return operator.strings(register)
    if isinstance(operator, PauliSum):
        return operator.x, operator.z, operator.coeffs
    if isinstance(operator, SparseObservable):
        return _pack_observable(operator)
    if isinstance(operator, Pauli):
        operator = SparsePauliOp(operator)
    coeffs = as_numbers(operator.coeffs)
    x, z = pack_bits(operator.paulis.x), pack_bits(operator.paulis.z)
    phases = operator.paulis.phase
    if phases.any():
        coeffs = coeffs * np.array([1, -1j, -1, 1j])[phases]
    return x, z, coeffs


def _pack_observable(operator: SparseObservable) -> Strings:
    words = num_words(operator.num_qubits)
    is_projector = np.asarray(operator.bit_terms) & (MINUS | PLUS) != 0
    if is_projector.any():
        projectors = np.bincount(_term_of_letter(operator)[is_projector])
        expanded = np.exp2(np.minimum(projectors, 500)).sum()
        require_memory(
            expanded * (5 * operator.num_qubits + 100),
            f"expanding the operator's projectors into {expanded:.3g} Pauli terms",
        )
        operator = operator.as_paulis()
    letters, qubits = np.asarray(operator.bit_terms), np.asarray(operator.indices)
    cells = _term_of_letter(operator) * words + qubits // 64
    bits = np.uint64(1) << (qubits % 64).astype(np.uint64)
    x, z = np.zeros((2, operator.num_terms * words), np.uint64)
    for packed, flag in ((x, X_BIT), (z, Z_BIT)):
        np.add.at(packed, cells, bits * (letters & flag != 0))
    return x.reshape(-1, words), z.reshape(-1, words), np.asarray(operator.coeffs)


def _term_of_letter(operator: SparseObservable) -> np.ndarray:
    lengths = np.diff(np.asarray(operator.boundaries)).astype(np.int64)
    return np.repeat(np.arange(operator.num_terms), lengths)
