"""A chemist's state as it comes: a CI vector, or determinants with their coefficients."""

from __future__ import annotations

import itertools
import math
import numbers
import re
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from qiskit_avgdrift.operators.fermions.conservation import require_spin_order
from qiskit_avgdrift.operators.fermions.sectors import Electrons, as_electrons
from qiskit_avgdrift.operators.pauli import PauliSum
from qiskit_avgdrift.operators.states.determinants import Determinants
from qiskit_avgdrift.support.checks import require_memory

_BITS = re.compile("(0b)?[01]+")
_FORMS = "a label, or an alpha and a beta string"


def may_be_ci_state(state: Any) -> bool:
    """Say whether a state is of a form that is read only once the Hamiltonian is known."""
    if isinstance(state, Mapping):
        return set(state) != {"real", "imag"}
    if isinstance(state, np.ndarray | list | tuple):
        return True
    return hasattr(state, "nelecas") or hasattr(state, "ci_strs_a")


def read_ci_state(state: Any, num_qubits: int, electrons: Any, spin_order: str) -> Any:
    """Return a chemist's state as ``Determinants``, and any other as it is.

    Raises:
        ValueError: If it does not fit the qubits or the electrons.
    """
    if not may_be_ci_state(state):
        return state
    reader = _Reader(num_qubits, None if electrons is None else as_electrons(electrons), spin_order)
    if isinstance(state, Mapping):
        return reader.listed(list(state.items()))
    if hasattr(state, "nelecas"):
        return reader.active_space(state.ci, state.ncas, state.nelecas)
    if hasattr(state, "ci_strs_a"):
        strings = (
            np.array([reader.string(s) for s in e]) for e in (state.ci_strs_a, state.ci_strs_b)
        )
        return reader.product(next(strings), next(strings), np.asarray(state.amplitudes))
    if not isinstance(state, np.ndarray) and state and all(map(_is_entry, state)):
        return reader.listed([(e[0], e[1]) if len(e) == 2 else (e[1:], e[0]) for e in state])
    return reader.vector(state)


def require_order_of(state: Any, terms: PauliSum, spin_order: str) -> None:
    """Raise ``ValueError`` if a state that was read names spins, and in the wrong order."""
    if isinstance(state, Determinants) and state.is_by_spin:
        require_spin_order(terms, spin_order, "a state of alpha and beta strings")


def _is_entry(entry: Any) -> bool:
    """Say whether something is ``(determinant, coefficient)`` or ``(coefficient, alpha, beta)``."""
    if not isinstance(entry, list | tuple) or len(entry) not in (2, 3):
        return False
    is_numbers = all(isinstance(each, numbers.Number) for each in entry)
    # A row of a matrix is of numbers alone, and PySCF's strings may be integers.
    return not is_numbers or (
        isinstance(entry, tuple)
        and len(entry) == 3
        and all(isinstance(each, numbers.Integral) for each in entry[1:])
    )


class _Reader:
    def __init__(self, num_qubits: int, electrons: Electrons | None, spin_order: str) -> None:
        self._width, self._spin_order = num_qubits, spin_order
        if isinstance(electrons, int):
            electrons = (electrons + 1) // 2, electrons // 2
        self._electrons = electrons

    @property
    def _size(self) -> int:
        if self._width % 2:
            raise ValueError(f"{self._width} qubits are not two spins of each orbital")
        return self._width // 2

    def listed(self, entries: Sequence[tuple[Any, Any]]) -> Determinants:
        """Read pairs of a determinant and its coefficient."""
        keys, values = [key for key, _ in entries], [value for _, value in entries]
        if not entries or not all(isinstance(each, numbers.Number) for each in values):
            raise ValueError("a state needs determinants, each with a number as its coefficient")
        coefficients = np.array(values, complex)
        if all(isinstance(key, str) for key in keys):
            found = Determinants.of(np.array([self._label(key) for key in keys]), coefficients)
        elif all(isinstance(key, tuple | list) and len(key) == 2 for key in keys):
            alpha, beta = (np.array([self.string(key[spin]) for key in keys]) for spin in (0, 1))
            found = Determinants.of_spins(alpha, beta, coefficients, self._spin_order)
        else:
            raise ValueError(f"all determinants of a state must be {_FORMS}, unlike {keys[0]!r}")
        if len(np.unique(found.bits, axis=0)) < len(found):
            raise ValueError("the state lists a determinant twice")
        return found

    def _label(self, label: str) -> np.ndarray:
        if set(label) - set("01") or len(label) != self._width:
            raise ValueError(
                f"the determinant {label[:200]!r} is no label of {self._width} zeros and ones"
            )
        return np.array([letter == "1" for letter in reversed(label)])

    def string(self, given: Any) -> np.ndarray:
        """Read one spin's occupations: bits as an integer or as text, or ascending orbitals."""
        own: Any = int(given, 2) if isinstance(given, str) and _BITS.fullmatch(given) else given
        if isinstance(own, numbers.Integral) and (number := int(own)) >= 0:
            own = [k for k in range(number.bit_length()) if number >> k & 1]
        is_list = isinstance(own, list | tuple | range | np.ndarray)
        if not is_list or not all(isinstance(k, numbers.Integral) for k in own):
            raise ValueError(f"{given!r} is neither the bits of one spin nor a list of orbitals")
        if not (np.diff([-1, *own, self._size]) > 0).all():
            raise ValueError(f"the orbitals of {given!r} must ascend, from 0 to {self._size - 1}")
        return np.isin(np.arange(self._size), own)

    def vector(self, state: Any) -> Any:
        """Read the coefficients of all alpha strings times all beta ones; leave a statevector."""
        try:
            array = np.asarray(state, complex)
        except (TypeError, ValueError):
            return state
        if array.ndim == 0 or (array.ndim == 1 and not self._is_flat(len(array))):
            return state
        if self._electrons is None:
            raise ValueError("a CI vector needs its numbers of electrons: give electrons")
        shape = tuple(math.comb(self._size, count) for count in self._electrons)
        if array.shape not in (shape, (math.prod(shape),)):
            raise ValueError(
                f"the state has shape {array.shape}. It needs {2**self._width:.12g} amplitudes, "
                f"or shape {shape} as a CI vector of {self._electrons} electrons in {self._size} "
                "orbitals. For a smaller active space give the CASCI object, and for selected CI "
                "its large_ci"
            )
        return self._in_space(array.reshape(shape), self._size, self._electrons, 0)

    def _is_flat(self, size: int) -> bool:
        """Say whether a row is meant as a CI vector. Else it is read as a statevector."""
        if self._electrons is None or self._width % 2:
            return False
        fits = size == math.prod(math.comb(self._size, count) for count in self._electrons)
        return fits or size.bit_count() != 1

    def active_space(self, ci: Any, size: int, electrons: tuple[int, int]) -> Determinants:
        """Read a CASCI's vector. Any further electrons fill the orbitals below its own."""
        if np.shape(ci) != tuple(math.comb(size, count) for count in electrons):
            raise ValueError("the CASCI object must hold one CI vector: run it, for one root")
        cores = {
            all_ - own for all_, own in zip(self._electrons or electrons, electrons, strict=True)
        }
        if self._electrons is None and size != self._size:
            raise ValueError("the active space is smaller than the Hamiltonian: give electrons")
        if len(cores) > 1 or not 0 <= min(cores) <= self._size - size:
            raise ValueError(
                f"an active space of {tuple(map(int, electrons))} electrons in {size} orbitals "
                f"does not fit {self._electrons} electrons in {self._size}"
            )
        return self._in_space(np.asarray(ci), size, electrons, min(cores))

    def _in_space(self, matrix: np.ndarray, size: int, electrons: Any, core: int) -> Determinants:
        strings = []
        for count in electrons:
            # PySCF lists strings by their value as binary numbers.
            filled = list(itertools.combinations(range(core + size - 1, core - 1, -1), count))[::-1]
            strings.append(own := np.zeros((len(filled), self._size), bool))
            np.put_along_axis(own, np.array(filled, int), True, axis=1)
            own[:, :core] = True
        return self.product(strings[0], strings[1], matrix)

    def product(self, alpha: np.ndarray, beta: np.ndarray, matrix: np.ndarray) -> Determinants:
        """Read a row of coefficients for each alpha string, with a column for each beta one."""
        require_memory(int(np.count_nonzero(matrix)) * (3 * self._width + 80), "this CI vector")
        rows, columns = np.nonzero(matrix)
        values = matrix[rows, columns]
        return Determinants.of_spins(alpha[rows], beta[columns], values, self._spin_order)
