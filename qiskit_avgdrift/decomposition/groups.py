"""Blocks as Qiskit's operators."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from qiskit.quantum_info import SparsePauliOp

from qiskit_avgdrift.grouping.blocks import Blocks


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
        terms, centres, bases = self._blocks[chosen], self._blocks.centres, self._blocks.bases
        if bases is not None:
            terms = bases.in_given_orbitals(terms, int(bases.labels[chosen]))
        if centres is not None:
            terms = replace(terms, constant=terms.constant - float(centres[chosen]))
        return terms.to_sparse_pauli_op()
