"""A real linear combination of Pauli strings, stored as packed bits."""

from __future__ import annotations

import hashlib
from dataclasses import dataclass

import numpy as np
from qiskit.quantum_info import PauliList, SparsePauliOp

from qiskit_avgdrift.support.checks import require_memory
from qiskit_avgdrift.support.compiled import kernel, plain_array

#: Imaginary parts below this fraction of the largest coefficient count as rounding error.
HERMITIAN_TOLERANCE = 1e-10
#: Coefficients are squared and divided by probabilities, which must not overflow.
MAX_COEFFICIENT = 1e100
#: Stored gates number their qubits in 16 bits.
MAX_QUBITS = 32767


def check_width(num_qubits: int) -> int:
    """Return a number of qubits, or raise ``ValueError`` if it is over the limit."""
    if num_qubits > MAX_QUBITS:
        raise ValueError(f"{num_qubits} qubits are over the limit of {MAX_QUBITS}")
    return num_qubits


def num_words(num_qubits: int) -> int:
    """Return the number of 64-bit words that hold one bit for each qubit."""
    return max(1, -(-num_qubits // 64))


def pack_bits(bits: np.ndarray) -> np.ndarray:
    """Pack each row of booleans into words; column ``q`` is bit ``q % 64`` of word ``q // 64``."""
    packed = np.zeros((len(bits), 8 * num_words(bits.shape[1])), np.uint8)
    packed[:, : -(-bits.shape[1] // 8)] = np.packbits(bits, axis=1, bitorder="little")
    return packed.view(np.uint64)


def unpack_bits(words: np.ndarray, count: int) -> np.ndarray:
    """Undo :func:`pack_bits`, for rows of ``count`` bits."""
    as_bytes = np.ascontiguousarray(words).view(np.uint8)
    return np.unpackbits(as_bytes, axis=1, count=count, bitorder="little").view(bool)


@dataclass(frozen=True, eq=False, repr=False)
class PauliSum:
    """The operator ``constant * I + sum_l coeffs[l] * P_l``, at two bits a qubit for each term.

    Qubit ``q`` of term ``l`` is bit ``q % 64`` of ``x[l, q // 64]`` and ``z[l, q // 64]``: X sets
    the first, Z the second and Y both. The strings are distinct and none is the identity. The
    constructor trusts its caller on that; :meth:`from_terms` and :func:`as_pauli_sum` see to it.
    Treat the arrays as read-only.

    Attributes:
        num_qubits: The width of the operator.
        x: The X bits, as ``uint64`` of shape (terms, words).
        z: The Z bits, likewise.
        coeffs: The real coefficients.
        constant: The coefficient of the identity.

    Examples:
        >>> from qiskit_avgdrift import as_pauli_sum
        >>> terms = as_pauli_sum(SparsePauliOp(["II", "ZX", "YI"], [3.0, 0.5, -1.0]))
        >>> len(terms), terms.constant, terms.l1_norm
        (2, 3.0, 1.5)
        >>> terms.label(0)
        'X0 Z1'
    """

    num_qubits: int
    x: np.ndarray
    z: np.ndarray
    coeffs: np.ndarray
    constant: float = 0.0

    def __post_init__(self) -> None:
        shape = (len(self.coeffs), num_words(check_width(self.num_qubits)))
        if self.x.shape != shape or self.z.shape != shape:
            raise ValueError(f"x and z must have shape {shape}: {self.x.shape}, {self.z.shape}")
        if np.iscomplexobj(self.coeffs):
            raise ValueError("a PauliSum has real coefficients; from_terms takes complex ones")
        for name, dtype in (("x", np.uint64), ("z", np.uint64), ("coeffs", np.float64)):
            object.__setattr__(self, name, plain_array(getattr(self, name), dtype))
        _check_magnitude(self.coeffs)
        _check_magnitude(np.array([self.constant]))

    @classmethod
    def from_terms(
        cls,
        num_qubits: int,
        x: np.ndarray,
        z: np.ndarray,
        coeffs: np.ndarray,
        constant: complex = 0.0,
        *,
        atol: float = 0.0,
    ) -> PauliSum:
        """Add up packed terms that may repeat, cancel, be the identity or have imaginary round-off.

        Terms keep the order of their first appearance. Those whose sum is at most ``atol`` in
        magnitude are dropped.

        Raises:
            ValueError: If a coefficient is not finite, or the sum is not Hermitian.
        """
        coeffs = np.asarray(coeffs)
        _check_magnitude(coeffs)
        first, labels = distinct_strings(x, z)
        real = np.bincount(labels, coeffs.real, len(first))
        is_identity = ~(x | z)[first].any(axis=1)
        imaginary = abs(constant.imag)
        if np.iscomplexobj(coeffs):
            imaginary = np.abs(np.bincount(labels, coeffs.imag)).max(initial=imaginary)
        scale = np.abs(coeffs).max(initial=abs(constant))
        if imaginary > HERMITIAN_TOLERANCE * scale:
            raise ValueError(
                f"the operator is not Hermitian: a coefficient has imaginary part {imaginary:.3g}"
            )
        keep = ~is_identity & (np.abs(real) > atol)
        rows = first[keep]
        total = float(constant.real + real[is_identity].sum())
        return cls(num_qubits, x[rows], z[rows], real[keep], total)

    def __len__(self) -> int:
        """Return the number of terms, without the identity."""
        return len(self.coeffs)

    def __repr__(self) -> str:
        return f"<PauliSum of {len(self)} terms on {self.num_qubits} qubits>"

    @property
    def l1_norm(self) -> float:
        """The sum of the coefficients' magnitudes without the constant: qDRIFT's lambda."""
        return float(np.abs(self.coeffs).sum())

    def take(self, rows: np.ndarray, coeffs: np.ndarray | None = None) -> PauliSum:
        """Return the terms at ``rows`` without the constant, with other coefficients if given."""
        coeffs = self.coeffs[rows] if coeffs is None else coeffs
        return PauliSum(self.num_qubits, self.x[rows], self.z[rows], coeffs)

    def without_zeros(self) -> PauliSum:
        """Return the sum without terms whose coefficient is zero; itself, if it has none."""
        if self.coeffs.all():
            return self
        return PauliSum.from_terms(self.num_qubits, self.x, self.z, self.coeffs, self.constant)

    def support(self) -> np.ndarray:
        """Say, for each qubit, whether any term acts on it."""
        used = np.bitwise_or.reduce(self.x | self.z, keepdims=True)
        return unpack_bits(used, self.num_qubits)[0]

    def label(self, row: int) -> str:
        """Name one string by its letters and their qubits, as in ``X0 Z3``."""
        x, z = (unpack_bits(bits[row : row + 1], self.num_qubits)[0] for bits in (self.x, self.z))
        return " ".join(
            f"{'IXZY'[x[qubit] + 2 * z[qubit]]}{qubit}" for qubit in np.flatnonzero(x | z)
        )

    def fingerprint(self) -> bytes:
        """Return a digest that two sums share when they hold the same terms in the same order."""
        digest = hashlib.sha256(repr((self.num_qubits, float(self.constant))).encode())
        for array in (self.x, self.z, self.coeffs):
            digest.update(array.ravel().data)
        return digest.digest()

    def export(self, packed: bool) -> SparsePauliOp | PauliSum:
        """Return the sum itself if ``packed``, and otherwise Qiskit's form of it."""
        return self if packed else self.to_sparse_pauli_op()

    def to_sparse_pauli_op(self) -> SparsePauliOp:
        """Return the same operator for Qiskit, with a non-zero constant as its first term.

        Raises:
            MemoryError: If the result, at two bytes a qubit for each term, would not fit.
        """
        require_memory(len(self) * (4 * self.num_qubits + 64), "a SparsePauliOp of this size")
        x, z, coeffs = self.x, self.z, self.coeffs
        if self.constant or not len(self):
            x, z = (np.pad(bits, ((1, 0), (0, 0))) for bits in (x, z))
            coeffs = np.concatenate([[self.constant], coeffs])
        paulis = PauliList.from_symplectic(
            unpack_bits(z, self.num_qubits), unpack_bits(x, self.num_qubits)
        )
        return SparsePauliOp(paulis, coeffs.astype(complex), copy=False)


def widened(terms: PauliSum, width: int) -> PauliSum:
    """Return an operator on so many qubits. It is idle on those past its own."""
    padding = ((0, 0), (0, num_words(width) - terms.x.shape[1]))
    x, z = np.pad(terms.x, padding), np.pad(terms.z, padding)
    return PauliSum(width, x, z, terms.coeffs, terms.constant)


def distinct_strings(x: np.ndarray, z: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the row where each distinct string first appears, and each row's number among them."""
    slots = np.full(1 << (2 * len(x)).bit_length(), -1, np.int64)
    first, labels = np.empty(len(x), np.int64), np.empty(len(x), np.int64)
    x, z = plain_array(x, np.uint64), plain_array(z, np.uint64)
    return first[: _label_strings(x, z, slots, first, labels)], labels


@kernel
def _label_strings(
    x: np.ndarray, z: np.ndarray, slots: np.ndarray, first: np.ndarray, labels: np.ndarray
) -> int:
    """Number the strings through a hash table, in which a taken slot passes on to the next."""
    mixer, half = np.uint64(0x9E3779B97F4A7C15), np.uint64(32)
    count = 0
    for row in range(len(x)):
        key = np.uint64(0)
        for word in range(x.shape[1]):
            key = (key ^ x[row, word]) * mixer
            key = (key ^ (key >> half)) * mixer
            key = (key ^ z[row, word]) * mixer
            key = (key ^ (key >> half)) * mixer
        slot = np.int64(key >> half) & (len(slots) - 1)
        while slots[slot] >= 0:
            other, same = first[slots[slot]], True
            for word in range(x.shape[1]):
                same &= x[row, word] == x[other, word] and z[row, word] == z[other, word]
            if same:
                break
            slot = (slot + 1) & (len(slots) - 1)
        if slots[slot] < 0:
            slots[slot], first[count] = count, row
            count += 1
        labels[row] = slots[slot]
    return count


def _check_magnitude(coeffs: np.ndarray) -> None:
    # For real coefficients the two extremes say enough, and spare a copy of the array.
    extremes = coeffs if np.iscomplexobj(coeffs) else [coeffs.min(initial=0), coeffs.max(initial=0)]
    largest = np.abs(extremes).max(initial=0.0)
    if not np.isfinite(largest):
        raise ValueError("the operator has a coefficient that is not finite (NaN or infinity)")
    if largest > MAX_COEFFICIENT:
        raise ValueError(f"a coefficient of {largest:.3g} is over the limit of {MAX_COEFFICIENT}")
