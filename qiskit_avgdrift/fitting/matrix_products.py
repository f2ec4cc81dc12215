"""The error of fitted layers on one state of a wide, thin lattice, by quimb's matrix products."""

from __future__ import annotations

import cmath
import math
from typing import Any

import numpy as np
from scipy.sparse.csgraph import reverse_cuthill_mckee

from qiskit_avgdrift.fitting.ansatz import Layers
from qiskit_avgdrift.fitting.confirmation import Finding
from qiskit_avgdrift.fitting.fitter import CannotFit, Fitter
from qiskit_avgdrift.fitting.loss import layer_gates
from qiskit_avgdrift.support.extras import require

#: The share of the target's distance that the reference may be off by, as may each truncation.
SHARE = 0.03
_MOST_BOND = 160


class OnMatrixProducts:
    """The :class:`.Confirmation` that compares with a far finer formula.

    Args:
        fitter: The lattice, with a product state.
        reference: That formula.
        distance: The target.

    Raises:
        ImportError: If quimb is not installed.
        CannotFit: If the state becomes too entangled.
    """

    basis = "simulated estimate"

    def __init__(self, fitter: Fitter, reference: Layers, distance: float) -> None:
        self._tensors, self._slack = require("quimb.tensor", "mps"), SHARE * distance
        self._blueprint = fitter.blueprint(fitter.whole)
        self._order = reverse_cuthill_mckee(fitter.whole.graph, symmetric_mode=True)
        self._wanted, self._lost = self._evolved(reference)

    def _evolved(self, layers: Layers) -> tuple[Any, float]:
        """Return the end state, and the distance that truncation has moved it by."""
        blueprint, places = self._blueprint, np.argsort(self._order).tolist()
        (pairs, matrices, _), given = layer_gates(blueprint, layers), blueprint.lattice.inputs.state
        assert given is not None
        state = self._tensors.MPS_product_state(list(given.amplitudes[self._order]))
        centre = {"cur_orthog": "calc"}
        cut = {"cutoff": self._slack**2 / len(pairs), "cutoff_mode": "rsum2", "renorm": False}
        for (a, b), matrix in zip(pairs.tolist(), matrices, strict=True):
            if a == b:
                state.gate_(matrix[::2, ::2], places[a], contract=True)
                continue
            state.gate_with_auto_swap_(matrix, (places[a], places[b]), info=centre, **cut)
            if state.bond_size(low := min(places[a], places[b]), low + 1) > _MOST_BOND:
                raise CannotFit("the state becomes too entangled to confirm a fit")
        norm = abs(state.norm())
        return state / norm, math.sqrt(max(0.0, 1 - norm**2))

    def __call__(self, layers: Layers) -> Finding:
        """Return the error, with what the reference and the truncations may hide."""
        state, lost = self._evolved(layers)
        overlap = complex(self._wanted.H @ state)
        distance = math.sqrt(max(0.0, 2 * (1 - abs(overlap))))
        # Truncations take off parts that are all but orthogonal to a circuit's error.
        squared = (distance + self._slack) ** 2 + (lost + self._lost) ** 2
        return Finding(squared, cmath.phase(overlap))
