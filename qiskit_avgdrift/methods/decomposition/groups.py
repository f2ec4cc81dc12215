"""Blocks as Qiskit's operators."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

from qiskit.quantum_info import SparsePauliOp

from qiskit_avgdrift.operators.blocks import Blocks


class Groups(Sequence[SparsePauliOp]):
    """The blocks, centred and in the user's orbitals, each made when it is asked for."""

    def __init__(self, blocks: Blocks) -> None:
        self._blocks = blocks

    def __len__(self) -> int:
        return len(self._blocks)

    def __getitem__(self, index: Any) -> Any:
        chosen = range(len(self))[index]
        if isinstance(chosen, range):
            return [self[each] for each in chosen]
        return self._blocks.in_given_orbitals(chosen).to_sparse_pauli_op()
