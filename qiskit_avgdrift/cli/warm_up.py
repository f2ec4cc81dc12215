"""Compiling the kernels of circuits on a second core, while the first reads and groups."""

from qiskit.quantum_info import SparsePauliOp

from qiskit_avgdrift.circuits import diagonalize, lowering
from qiskit_avgdrift.pauli import PauliSum, pack_bits, tableau
from qiskit_avgdrift.support.first_use import compile_ahead


def prepare_circuits() -> None:
    """Start on the kernels that a circuit needs, if this is the first run after installing."""
    compile_ahead((tableau._slice, diagonalize._diagonalize, lowering._lower), _build_one_step)


def _build_one_step() -> None:
    operator = SparsePauliOp("XZ")
    x, z = pack_bits(operator.paulis.x), pack_bits(operator.paulis.z)
    lowering.lower(diagonalize.evolve_commuting(PauliSum(2, x, z, operator.coeffs.real)).ops, 2)
