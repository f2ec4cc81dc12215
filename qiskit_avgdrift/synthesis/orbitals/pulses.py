"""Givens networks as the statevector engine takes them."""

from collections.abc import Sequence

import numpy as np

from qiskit_avgdrift.operators.blocks import Blocks, offsets_of
from qiskit_avgdrift.operators.fermions.givens import Network
from qiskit_avgdrift.operators.fermions.jordan_wigner import spin_orbital_qubits
from qiskit_avgdrift.operators.pauli import PauliSum
from qiskit_avgdrift.operators.pauli.pauli_sum import pack_bits
from qiskit_avgdrift.synthesis.steps import Pulses


def with_rotations(parts: Sequence[Blocks], spin_order: str) -> Blocks:
    """Return some blocks, then for each spin the generators of phases and of Givens rotations.

    Those are Z / 2 for each orbital, and (XZ..ZY - YZ..ZX) / 2 for each but the last.
    """
    width = parts[0].terms.num_qubits
    ones, places = np.eye(width, dtype=bool), np.arange(width)
    pieces = [(p.terms.x[p.members], p.terms.z[p.members], p.coeffs, p.sizes) for p in parts]
    for qubits in spin_orbital_qubits(width // 2, spin_order):
        z, count = pack_bits(ones[qubits]), len(qubits)
        pieces.append((np.zeros_like(z), z, np.full(count, 0.5), np.ones(count, int)))
        low, high = np.repeat(qubits[:-1], 2), np.repeat(qubits[1:], 2)
        is_first = np.arange(len(low)) % 2 == 0
        between = (places > low[:, None]) & (places < high[:, None])
        z = pack_bits(between | ones[np.where(is_first, high, low)])
        x = pack_bits(ones[low] | ones[high])
        pieces.append((x, z, np.where(is_first, 0.5, -0.5), np.full(count - 1, 2)))
    x, z, coeffs, sizes = map(np.concatenate, zip(*pieces, strict=True))
    terms = PauliSum(width, x, z, coeffs)
    return Blocks(terms, np.arange(len(terms)), offsets_of(sizes), kind="commuting")


def network_pulses(networks: Sequence[Network], phase: float, size: int, first: int) -> Pulses:
    """Return a network for each spin, where :func:`with_rotations` began its own at ``first``."""
    generators = [
        first + spin * (2 * size - 1) + network.orbitals + size * ~network.is_phase
        for spin, network in enumerate(networks)
    ]
    phase += sum(network.angles[network.is_phase].sum() for network in networks) / 2
    return Pulses(np.concatenate(generators), np.concatenate([n.angles for n in networks]), phase)
