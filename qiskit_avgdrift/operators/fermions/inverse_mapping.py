"""The integrals behind a Jordan-Wigner sum."""

import dataclasses
import warnings
from typing import NamedTuple

import numpy as np

from qiskit_avgdrift.operators.fermions.conservation import (
    chopping_tolerance,
    conserves,
    describe_term,
    other_spin_order,
    require_conserved,
)
from qiskit_avgdrift.operators.fermions.integrals import Integrals
from qiskit_avgdrift.operators.fermions.majorana_form import (
    MajoranaForm,
    antisymmetrized,
    majorana_form,
    unpacked,
)
from qiskit_avgdrift.operators.fermions.sectors import Sector
from qiskit_avgdrift.operators.pauli import PauliSum
from qiskit_avgdrift.operators.pauli.majorana import majorana_factors
from qiskit_avgdrift.operators.pauli.products import count_bits
from qiskit_avgdrift.support.caches import memoized
from qiskit_avgdrift.support.checks import UnsuitableMethod

__all__ = [
    "NotElectronic",
    "conserves",
    "electronic_form",
    "integrals_of",
    "negligible_size",
    "require_conserved",
    "split_electronic",
]

# The integrals of a few operators are kept, each if it is this small: 76 orbitals take 267 MB.
_KEPT_SPLITS, _MOST_KEPT_BYTES = 2, 300e6


class NotElectronic(UnsuitableMethod):
    """An operator is not the Jordan-Wigner image of real one- and two-body integrals."""


class ElectronicForm(NamedTuple):
    """An operator's tensors, and its terms without a place in them, which are all tiny."""

    form: MajoranaForm
    strays: PauliSum


def integrals_of(terms: PauliSum, spin_order: str = "interleaved") -> Integrals:
    """Undo :func:`jordan_wigner`.

    Where both spins have the same interaction, ``two_body`` holds one tensor three times, and
    likewise ``one_body``. Otherwise the operator does not fix the fully symmetric part of a
    same-spin tensor, which is left at zero.

    An operator whose small terms were dropped is not exactly electronic. It gets the nearest
    integrals and a warning; :func:`split_electronic` returns the difference instead.

    Raises:
        NotElectronic: If the operator is not real, spin-conserving and at most two-body.

    Examples:
        >>> from qiskit_avgdrift.hamiltonians import hubbard
        >>> integrals = integrals_of(hubbard(2, interaction=4.0, packed=True))
        >>> float(integrals.two_body[1][0, 0, 0, 0])
        4.0
    """
    integrals, remainder = split_electronic(terms, spin_order)
    if len(remainder):
        warnings.warn(
            f"the integrals leave out {len(remainder):,} small terms of l1 norm "
            f"{remainder.l1_norm:.2g}, which break their symmetries",
            stacklevel=2,
        )
    return integrals


def split_electronic(
    terms: PauliSum, spin_order: str = "interleaved"
) -> tuple[Integrals, PauliSum]:
    """Return the integrals of :func:`integrals_of`, and the terms that their image lacks.

    The remainder is empty unless small terms were dropped from the operator, as Qiskit Nature does,
    or its integrals had imaginary round-off. Recent results are kept, so the integrals' arrays are
    shared and read-only.

    Raises:
        NotElectronic: As :func:`integrals_of` does.
    """
    memo = _memo(terms.fingerprint(), spin_order)
    found = memo.found or _split_or_fault(terms, spin_order)
    if isinstance(found, str) or _num_bytes(*found) <= _MOST_KEPT_BYTES:
        memo.found = found
    if isinstance(found, str):
        raise NotElectronic(found)
    # Kernels want a sum's arrays writable, so each caller gets its own.
    return found[0], found[1].take(np.arange(len(found[1])))


@dataclasses.dataclass
class _Memo:
    """An operator's split, or why it has none."""

    found: tuple[Integrals, PauliSum] | str | None = None


@memoized(_KEPT_SPLITS)
def _memo(_fingerprint: bytes, _spin_order: str) -> _Memo:
    return _Memo()


def _num_bytes(integrals: Integrals, rest: PauliSum) -> int:
    arrays = (*integrals.two_body, rest.x, rest.z, rest.coeffs)
    return sum({id(array): array.nbytes for array in arrays}.values())


def _split_or_fault(terms: PauliSum, spin_order: str) -> tuple[Integrals, PauliSum] | str:
    try:
        form, strays = electronic_form(terms, spin_order)
    except NotElectronic as error:
        return str(error)
    integrals = _take_integrals(form, chopping_tolerance(terms))
    for array in (*integrals.one_body, *integrals.two_body):
        array.flags.writeable = False
    rest = form._replace(constant=0.0).to_terms(spin_order, negligible_size(terms))
    parts = zip((rest.x, rest.z, rest.coeffs), (strays.x, strays.z, strays.coeffs), strict=True)
    x, z, coeffs = (np.concatenate(part) for part in parts)
    return integrals, PauliSum(terms.num_qubits, x, z, coeffs)


def negligible_size(terms: PauliSum) -> float:
    """Return the size below which a computed coefficient is rounding, or the mapping's own cut."""
    largest = float(np.abs(terms.coeffs).max(initial=0.0))
    return float(np.clip(4e-12, 1e-14 * largest, 1e-10 * largest))


def electronic_form(terms: PauliSum, spin_order: str) -> ElectronicForm:
    """Lay an operator out as tensors, having checked that it is electronic.

    Raises:
        NotElectronic: With the cause, if it is not.
    """
    found = _form_or_fault(terms, spin_order)
    if isinstance(found, ElectronicForm):
        return found
    other = other_spin_order(spin_order)
    if isinstance(_form_or_fault(terms, other), ElectronicForm):
        raise NotElectronic(
            f"the operator is an electronic Hamiltonian with spin_order={other!r}, "
            f"but not with spin_order={spin_order!r}: {found}"
        )
    raise NotElectronic(f"the operator is not an electronic Hamiltonian: {found}")


def _form_or_fault(terms: PauliSum, spin_order: str) -> ElectronicForm | str:
    width, tolerance = terms.num_qubits, chopping_tolerance(terms)
    if width % 2 or not width:
        return f"its {width} qubits are not two spins of each orbital"
    if not conserves(terms, Sector(width, (0, 0), spin_order)):
        if conserves(terms, Sector(width, 0)):
            return "it does not conserve the number of electrons of each spin"
        return "it does not conserve the number of electrons under the Jordan-Wigner mapping"
    form, rows = majorana_form(terms, spin_order)
    strays = terms.take(rows[np.abs(terms.coeffs[rows]) > negligible_size(terms)])
    degrees = count_bits(np.hstack(majorana_factors(strays.x, strays.z)))
    # No rounding of integrals makes a term on three electrons, however small.
    faults = np.abs(strays.coeffs) * ((np.abs(strays.coeffs) > tolerance) | (degrees > 4))
    if not faults.any():
        # Conservation then implies the symmetries of real integrals.
        return ElectronicForm(form, strays)
    row = int(faults.argmax())
    if degrees[row] > 4:
        cause = "acts on more than two electrons under the Jordan-Wigner mapping"
    elif count_bits(strays.x & strays.z)[row] % 2:
        cause = "needs complex integrals"
    else:
        cause = "needs integrals without the symmetry (pq|rs) = (qp|rs) of real orbitals"
    return f"its term {describe_term(strays, row)} {cause}"


def _take_integrals(form: MajoranaForm, tolerance: float) -> Integrals:
    """Return the nearest integrals, and subtract their image from the form's tensors."""
    size = len(form.mixed)
    ab = form.mixed + form.mixed.transpose(1, 0, 2, 3)
    for slab in ab:
        slab += slab.transpose(0, 2, 1).copy()
    if form.treats_spins_alike(tolerance):
        matrix = ab.reshape(size**2, -1)
        aa = ab = bb = ((matrix + matrix.T) / 2).reshape(ab.shape)
    else:
        aa, bb = (_same_spin_integrals(same, size) for same in form.same)
    for rest, slab in zip(form.mixed, ab, strict=True):
        rest -= slab / 4

    quadratic = (form.quadratic + form.quadratic.transpose(0, 2, 1)) / 2
    restricted = aa is bb and np.abs(quadratic[0] - quadratic[1]).max() <= tolerance
    if restricted:
        quadratic[:] = quadratic.mean(axis=0)
    form.quadratic[:] -= quadratic

    constant, one_body = form.constant - np.einsum("pprr", ab) / 4, []
    for spin, (same, mixed) in enumerate(((aa, "pqrr->pq"), (bb, "rrpq->pq"))):
        form.same[spin] -= antisymmetrized(same) / 4
        kinetic = 2 * quadratic[spin] - (np.einsum("pqrr->pq", same) + np.einsum(mixed, ab)) / 2
        constant -= np.trace(kinetic) / 2 + (np.einsum("pprr", same) + np.einsum("pqpq", same)) / 8
        one = kinetic + np.einsum("prrq->pq", same) / 2
        one_body.append((one + one.T) / 2)
    return Integrals((one_body[0], one_body[0 if restricted else 1]), (aa, ab, bb), float(constant))


def _same_spin_integrals(same: np.ndarray, size: int) -> np.ndarray:
    """Return the smallest eightfold symmetric tensor with these same-spin coefficients."""
    tensor = unpacked(same + same.T, size)
    tensor = tensor + tensor.transpose(1, 0, 2, 3)
    return (tensor + tensor.transpose(0, 1, 3, 2)) / 3
