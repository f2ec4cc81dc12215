"""Checks of stored blocks: nothing may give a wrong sum, or send a kernel outside its arrays."""

import numpy as np

from qiskit_avgdrift.operators.blocks import Blocks
from qiskit_avgdrift.operators.fermions.bases import GIVEN, OrbitalBases
from qiskit_avgdrift.operators.fermions.jordan_wigner import SPIN_ORDERS
from qiskit_avgdrift.operators.pauli import PauliSum
from qiskit_avgdrift.operators.pauli.gf2 import structure
from qiskit_avgdrift.operators.pauli.pauli_sum import distinct_strings


def require(condition: bool | np.bool_, subject: str) -> None:
    """Raise ``ValueError`` unless a condition on a part of the file holds."""
    if not condition:
        raise ValueError(f"its {subject} are not valid")


def check_probabilities(probabilities: np.ndarray, count: int) -> None:
    """Require one positive probability for each block."""
    require(_are_floats(probabilities, (count,)) and (probabilities > 0).all(), "probabilities")
    require(not count or abs(probabilities.sum() - 1) < 1e-9, "probabilities")


def check_blocks(blocks: Blocks, *, adds_up: bool = True) -> None:
    """Require blocks that are of their ``kind`` and, if ``adds_up``, sum to their terms."""
    terms, members = blocks.terms, blocks.members
    _check_strings(terms, may_repeat=blocks.bases is not None)
    if blocks.original is not None:
        _check_strings(blocks.original, may_repeat=False)
    require(members.ndim == 1 and _within(members, len(terms)), "members")
    require(_are_offsets(blocks.offsets, len(members)) and (blocks.sizes > 0).all(), "offsets")
    require(blocks.shares is None or _are_floats(blocks.shares, members.shape), "shares")
    totals = np.bincount(members, blocks.coeffs, len(terms))
    require(not adds_up or np.allclose(totals, terms.coeffs, rtol=1e-9, atol=0), "shares")
    if blocks.shares is not None:
        places = blocks.block_of(np.arange(len(members))) * len(terms) + members
        require(len(np.unique(places)) == len(places), "members")
    require(blocks.centres is None or _are_floats(blocks.centres, (len(blocks),)), "centres")
    if blocks.gates is not None or blocks.gate_offsets is not None:
        _check_gates(blocks)
    if blocks.bases is not None:
        require(blocks.original is not None, "orbitals")
        _check_bases(blocks.bases, blocks)
    _check_kind(blocks)


def _within(array: np.ndarray, stop: int, start: int = 0) -> bool:
    return array.dtype.kind == "i" and bool(((array >= start) & (array < stop)).all())


def _are_floats(array: np.ndarray, shape: tuple[int, ...]) -> bool:
    return array.dtype == np.float64 and array.shape == shape and bool(np.isfinite(array).all())


def _are_offsets(offsets: np.ndarray, end: int) -> bool:
    is_row = offsets.ndim == 1 and offsets.dtype.kind == "i"
    return is_row and offsets[[0, -1]].tolist() == [0, end] and bool((np.diff(offsets) >= 0).all())


def _check_strings(terms: PauliSum, *, may_repeat: bool) -> None:
    used = terms.x | terms.z
    spare = np.uint64(2**64 - 2 ** (terms.num_qubits - 64 * (used.shape[1] - 1)))
    require(used.any(axis=1).all() and not (used[:, -1] & spare).any(), "strings")
    require(may_repeat or len(distinct_strings(terms.x, terms.z)[0]) == len(terms), "strings")


def _check_gates(blocks: Blocks) -> None:
    gates, offsets = blocks.gates, blocks.gate_offsets
    if gates is None or offsets is None:
        raise ValueError("its gates are not valid")
    require(gates.shape[1:] == (4,) and (gates[:, 0] != gates[:, 1]).all(), "gates")
    require(_within(gates[:, :2], blocks.terms.num_qubits) and _within(gates[:, 2:], 3), "gates")
    require(offsets.shape == blocks.offsets.shape and _are_offsets(offsets, len(gates)), "gates")


def _check_bases(bases: OrbitalBases, blocks: Blocks) -> None:
    rotations, (size, odd) = bases.rotations, divmod(blocks.terms.num_qubits, 2)
    require(not odd and bases.spin_order in SPIN_ORDERS, "orbitals")
    require(_are_floats(rotations, (len(rotations), 2, size, size)), "orbitals")
    products = rotations @ rotations.swapaxes(2, 3)
    require(np.allclose(products, np.eye(size), rtol=0, atol=1e-9), "orbitals")
    require(bases.labels.shape == (len(blocks),), "orbitals")
    require(_within(bases.labels, len(rotations), GIVEN), "orbitals")


def _check_kind(blocks: Blocks) -> None:
    require(blocks.kind in ("independent", "commuting", "any"), "settings")
    for index in np.flatnonzero(blocks.sizes > 1).tolist() if blocks.kind != "any" else []:
        group = blocks[index]
        rank, clash = structure(group)
        if clash is not None:
            first, second = map(group.label, clash)
            raise ValueError(f"the members {first} and {second} of group {index} do not commute")
        if blocks.kind == "independent" and rank < len(group):
            raise ValueError(f"the members of group {index} are not independent")
