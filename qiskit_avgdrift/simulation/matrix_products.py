"""One state of a wide, thin lattice, evolved as a matrix product state by quimb."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import reverse_cuthill_mckee

from qiskit_avgdrift.operators.states.given import GivenState
from qiskit_avgdrift.simulation.statevectors.pair_gates import PairGates
from qiskit_avgdrift.support.checks import UnsuitableMethod
from qiskit_avgdrift.support.extras import require

_MOST_BOND = 160


class MatrixProducts:
    """Evolves a product state under gates on the bonds of a lattice.

    Args:
        state: The state.
        graph: The bonds.
        tolerance: The distance by which truncations may move the state.

    Raises:
        ImportError: If quimb is not installed.
    """

    def __init__(self, state: GivenState, graph: csr_array, tolerance: float) -> None:
        self._tensors, self._tolerance = require("quimb.tensor", "mps"), tolerance
        self._state, self._order = state, reverse_cuthill_mckee(graph, symmetric_mode=True)

    def evolve(self, gates: PairGates) -> tuple[Any, float]:
        """Return the end state, and the distance that truncation has moved it by.

        Raises:
            UnsuitableMethod: If the state becomes too entangled.
        """
        (pairs, matrices, _), places = gates, np.argsort(self._order).tolist()
        state = self._tensors.MPS_product_state(list(self._state.amplitudes[self._order]))
        centre = {"cur_orthog": "calc"}
        cut = {"cutoff": self._tolerance**2 / len(pairs), "cutoff_mode": "rsum2", "renorm": False}
        for (a, b), matrix in zip(pairs.tolist(), matrices, strict=True):
            if a == b:
                state.gate_(matrix[::2, ::2], places[a], contract=True)
                continue
            state.gate_with_auto_swap_(matrix, (places[a], places[b]), info=centre, **cut)
            if state.bond_size(low := min(places[a], places[b]), low + 1) > _MOST_BOND:
                raise UnsuitableMethod("the state becomes too entangled for a matrix product state")
        norm = abs(state.norm())
        return state / norm, math.sqrt(max(0.0, 1 - norm**2))
