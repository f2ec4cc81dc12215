"""FCIDUMP files: real or complex, restricted, unrestricted or over spin orbitals.

Records are ``value i j k l``: the integral (ij|kl); with k = l = 0 a one-body integral; with only
i an orbital energy, which is skipped; with no index the constant.
"""

import warnings
from collections.abc import Sequence

import numpy as np

from qiskit_avgdrift.hamiltonians.files import fcidump_layouts as layouts
from qiskit_avgdrift.hamiltonians.files.fcidump_header import Header, split_header
from qiskit_avgdrift.hamiltonians.files.fcidump_layouts import Layout
from qiskit_avgdrift.hamiltonians.files.fcidump_records import Records
from qiskit_avgdrift.hamiltonians.files.text import without_comments
from qiskit_avgdrift.hamiltonians.spin_orbitals import (
    SpinOrbitals,
    assign_spins,
    check_spin_orbitals,
)
from qiskit_avgdrift.operators.fermions.integrals import (
    AnyIntegrals,
    check_size,
    pair_index,
    real_if_possible,
    unfold,
)
from qiskit_avgdrift.operators.fermions.jordan_wigner import SPIN_ORDERS
from qiskit_avgdrift.support.checks import finite_number
from qiskit_avgdrift.support.files import PathLike


def parse_fcidump(
    text: str,
    source: PathLike,
    *,
    symmetry: int | None = None,
    tolerance: float | None = None,
    spin_orbitals: SpinOrbitals = None,
) -> AnyIntegrals:
    """Return the integrals in an FCIDUMP's text; the options are those of :func:`from_fcidump`.

    Raises:
        ValueError: With the line at fault, or the option that settles what the file leaves open.
    """
    if symmetry not in (None, 4, 8):
        raise ValueError(f"symmetry must be 4 or 8, not {symmetry!r}")
    if tolerance is not None and finite_number("tolerance", tolerance) < 0:
        raise ValueError(f"tolerance must not be negative, not {tolerance!r}")
    check_spin_orbitals(spin_orbitals)
    header, body = split_header(without_comments(text, "#!"), source)
    records = Records(body, header.size, source, tolerance)
    layout, is_paired = _layout(header, records, spin_orbitals)
    constant = _constant(records, source)
    num_spins = 2 if layout.spins.any() else 1
    check_size(layout.size, 2 * num_spins - 1)
    reversible = np.zeros(len(records.ranks), bool)
    if symmetry is None and any(header.momenta):
        symmetry, reversible = 4, _reversible_records(header, records)
    symmetry = symmetry or _symmetry(header, records, layout, source)
    one_body = tuple(_one_body(records, layout, spin) for spin in range(num_spins))
    two_body = tuple(
        _two_body(records, layout, k, symmetry, reversible) for k in range(2 * num_spins - 1)
    )
    suspicion = ""
    if header.is_unrestricted:
        suspicion = "the header declares unrestricted integrals, which may be cut off"
    elif header.is_relativistic:
        suspicion = "the header declares complex relativistic integrals"
    try:
        spin_orbitals = False if is_paired else spin_orbitals
        return assign_spins(
            one_body, two_body, constant, header.electrons, spin_orbitals, suspicion
        )
    except ValueError as error:
        raise ValueError(f"{source}: {error}") from error


def _layout(header: Header, records: Records, spin_orbitals: SpinOrbitals) -> tuple[Layout, bool]:
    """Return what the indices stand for, and whether that already pairs up spin orbitals."""
    indices, ranks = records.indices, records.ranks
    beyond = layouts.exceeds_norb(header, indices)
    if layouts.has_molpro_blocks(header, indices):
        records.refuse(beyond, records.out_of_range)
        blocks = layouts.block_numbers(indices)
        if blocks[-1] < 5:
            records.refuse_end("the file is cut off: it has not all five blocks of IUHF=1")
        expected = np.select([blocks < 3, blocks < 5], [4, 2], 0)
        records.refuse((ranks > 1) & (ranks != expected), "the record is in the wrong block")
        return layouts.molpro_layout(header.size, indices), False
    if beyond.any():
        layout = layouts.paired_layout(header.size, indices, "blocked")
        # One stray index must not make a restricted file pass for an unrestricted one.
        is_whole = layouts.covers_both_spins(layout, ranks)
        faulty = layouts.flips_spin(layout, ranks) if is_whole else beyond
        records.refuse(faulty, records.out_of_range)
        return layout, False
    orders = SPIN_ORDERS if spin_orbitals is None and header.is_unrestricted else [spin_orbitals]
    for order in orders:
        if isinstance(order, str) and header.size % 2 == 0:
            layout = layouts.paired_layout(header.size // 2, indices, order)
            if (
                layouts.covers_both_spins(layout, ranks)
                and not layouts.flips_spin(layout, ranks).any()
            ):
                return layout, True
    return layouts.plain_layout(header.size, indices), False


def _symmetry(header: Header, records: Records, layout: Layout, source: PathLike) -> int:
    rows = records.ranks == 4
    indices = layout.orbitals[rows] + layout.size * layout.spins[rows].astype(np.int64)
    values = real_if_possible(records.values[rows] / records.unit)
    tolerance = records.tolerance / records.unit
    symmetry, is_certain = layouts.listed_symmetry(header, indices, values, tolerance)
    # A SYMLZ of zeros says that the orbitals can be real.
    if not is_certain and not (header.momenta and symmetry == 8):
        warning = (
            f"{source} leaves the symmetry of its integrals open: set symmetry=8 if the orbitals "
            "are real, so that (pq|rs) = (qp|rs), or symmetry=4 for momentum, Lz or other complex "
            "orbitals"
        )
        if symmetry == 4 or header.is_general:
            raise ValueError(warning)
        warnings.warn(f"{warning}; it was read as 8", stacklevel=2)
    return symmetry


def _reversible_records(header: Header, records: Records) -> np.ndarray:
    """Mark the records over Lz orbitals that stand for (qp|rs) too, since p and q share an Lz.

    Such orbitals differ by real factors only, and some programs list one of the two integrals.
    """
    if np.abs(records.values.imag).max() > records.tolerance:
        return np.zeros(len(records.ranks), bool)
    p, q, r, s = np.array(header.momenta)[records.indices % header.size].T
    is_two_body = records.ranks == 4
    records.refuse(
        is_two_body & (p + r != q + s) & (np.abs(records.values) > records.tolerance),
        "this integral does not conserve the Lz of the header's SYMLZ: set symmetry=8 if the "
        "orbitals are real, or else symmetry=4",
    )
    return is_two_body & (p == q) & (r == s)


def _one_body(records: Records, layout: Layout, spin: int) -> np.ndarray:
    rows = np.flatnonzero((records.ranks == 2) & (layout.spins[:, 0] == spin))
    p, q = layout.orbitals[rows, :2].T
    return _hermitian(records, rows, layout.size, [(p, q)], [(q, p)])


def _two_body(
    records: Records, layout: Layout, kind: int, symmetry: int, reversible: np.ndarray
) -> np.ndarray:
    """Return the tensor whose two pairs have ``kind`` beta spins between them."""
    size, spins = layout.size, layout.spins
    rows = np.flatnonzero((records.ranks == 4) & (spins[:, 0] + spins[:, 2] == kind))
    orbitals = layout.orbitals[rows]
    if kind == 1:
        orbitals = np.where(spins[rows, :1] == 1, orbitals[:, [2, 3, 0, 1]], orbitals)
    p, q, r, s = orbitals.T
    if symmetry == 4:
        copies = 1 if kind == 1 else 2

        def fourfold(rows: np.ndarray, *indices: np.ndarray) -> np.ndarray:
            p, q, r, s = indices
            equal, conjugate = [(p, q, r, s), (r, s, p, q)], [(q, p, s, r), (s, r, q, p)]
            return _hermitian(records, rows, size, equal[:copies], conjugate[:copies])

        tensor, both = fourfold(rows, p, q, r, s), reversible[rows]
        if not both.any():
            return tensor
        return np.where(tensor == 0, fourfold(rows[both], *orbitals[both].T[[1, 0, 2, 3]]), tensor)
    records.refuse_imaginary(rows, "with symmetry=8 a two-body integral cannot be complex")
    values, pairs = records.values[rows].real, size * (size + 1) // 2
    left, right = pair_index(p, q), pair_index(r, s)
    if kind == 1:
        packed = _assign(records, rows, values, left * pairs + right, pairs**2)
        return unfold(packed.reshape(pairs, pairs), size)
    packed = _assign(records, rows, values, pair_index(left, right), pairs * (pairs + 1) // 2)
    return unfold(packed, size)


def _hermitian(
    records: Records,
    rows: np.ndarray,
    size: int,
    equal: Sequence[tuple[np.ndarray, ...]],
    conjugate: Sequence[tuple[np.ndarray, ...]],
) -> np.ndarray:
    """Store each record at the indices in ``equal``, and its conjugate at the others."""
    shape = (size,) * len(equal[0])
    places, mirrors = (
        np.array([np.ravel_multi_index(copy, shape) for copy in copies])
        for copies in (equal, conjugate)
    )
    own, mirror = places.min(axis=0), mirrors.min(axis=0)
    records.refuse_imaginary(rows[own == mirror], "this integral must be real to be Hermitian")
    values = real_if_possible(records.values[rows])
    first, is_mirrored = np.minimum(own, mirror), mirror < own
    values = np.where(is_mirrored, values.conj(), values)
    array = _assign(records, rows, values, first, size ** len(shape))
    values = np.where(is_mirrored, array[first].conj(), array[first])
    values = np.where(own == mirror, values.real, values)
    array[places], array[mirrors] = values, values.conj()
    return array.reshape(shape)


def _assign(
    records: Records, rows: np.ndarray, values: np.ndarray, places: np.ndarray, length: int
) -> np.ndarray:
    """Store records, which may repeat an integral but not contradict it. Copies are averaged."""
    packed = np.zeros(length, values.dtype)
    packed[places[::-1]] = values[::-1]
    deviations = values - packed[places]
    cause = "this record conflicts with a duplicate of the same integral, or with its adjoint, by"
    records.refuse_deviations(rows, deviations, cause)
    if deviations.any():
        _, labels, counts = np.unique(places, return_inverse=True, return_counts=True)
        np.add.at(packed, places, deviations / counts[labels])
    return packed


def _constant(records: Records, source: PathLike) -> float:
    rows = np.flatnonzero(records.ranks == 0)
    if not len(rows) and not (records.ranks == 2).any():
        records.refuse_end("the file is cut off: it has no one-body integrals or constant")
    # Five records without indices are only the ends of Molpro's blocks.
    if not len(rows) or (len(rows) == 5 and not records.values[rows].any()):
        message = f"{source} has no constant (indices 0 0 0 0), so it may be cut off"
        warnings.warn(message, stacklevel=2)
    records.refuse_imaginary(rows, "the constant must be real")
    rows = rows[records.values[rows].real != 0]
    return float(_assign(records, rows, records.values[rows].real, np.zeros_like(rows), 1)[0])
