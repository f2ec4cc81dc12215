"""Hamiltonians from models, molecules and files.

Each function returns a ``SparsePauliOp`` with the constant energy in its identity term or, with
``packed=True``, a :class:`~qiskit_avgdrift.PauliSum`.
"""

from qiskit_avgdrift.hamiltonians.electronic import (
    femoco,
    from_fcidump,
    from_integral_file,
    from_integrals,
    from_qiskit_nature,
    molecule,
)
from qiskit_avgdrift.hamiltonians.lattices import grid, heisenberg, hubbard, ising
from qiskit_avgdrift.hamiltonians.random_models import syk
from qiskit_avgdrift.hamiltonians.sources import from_pauli_text, load

__all__ = [
    "femoco",
    "from_fcidump",
    "from_integral_file",
    "from_integrals",
    "from_pauli_text",
    "from_qiskit_nature",
    "grid",
    "heisenberg",
    "hubbard",
    "ising",
    "load",
    "molecule",
    "syk",
]
