"""Groups chosen for a basis state.

Terms that flip the same qubits lead to the same determinant, where they often cancel. They cancel
in a step only if they share a group, so the grouping is shown them as neighbours of equal size.
"""

import dataclasses
from collections.abc import Iterator

import numpy as np

from qiskit_avgdrift.methods.grouping.sorted import sorted_groups
from qiskit_avgdrift.methods.strategy import Strategy
from qiskit_avgdrift.operators.flips import by_flip
from qiskit_avgdrift.operators.pauli import PauliSum
from qiskit_avgdrift.operators.states.inputs import Inputs
from qiskit_avgdrift.simulation.moments.evaluation import moments_in
from qiskit_avgdrift.synthesis.frames.pauli_steps import PauliSteps
from qiskit_avgdrift.synthesis.steps import Steps

# The share of their squared norm that terms keep, for when the state has moved.
_KEPT_OF_NORM = 0.5
_MOST_TERMS = 200_000


def steps_for_state(terms: PauliSum, inputs: Inputs, strategy: Strategy) -> Iterator[Steps]:
    """Yield a grouping by what terms do to the state, where that can beat one by their sizes."""
    is_basis_state = inputs.state is not None and inputs.state.bits is not None
    is_plain = strategy.grouping == "sorted" and not any(
        strategy.device.cost._replace(rz_depth=0.0)
    )
    if not (is_basis_state and is_plain and 0 < len(terms) <= _MOST_TERMS):
        return
    cells = by_flip(terms)
    squares = moments_in(cells, inputs).variances + _KEPT_OF_NORM * cells.hs_norms**2
    ordered = terms.take(cells.members)
    sizes = np.where(
        ordered.x.any(axis=1),
        np.repeat(np.sqrt(squares / cells.sizes), cells.sizes),
        np.sqrt(_KEPT_OF_NORM) * np.abs(ordered.coeffs),
    )
    shown = dataclasses.replace(ordered, coeffs=np.maximum(sizes, np.finfo(float).tiny))
    groups = sorted_groups(shown, effort=strategy.effort)
    yield PauliSteps(
        dataclasses.replace(groups, terms=terms, members=cells.members[groups.members])
    )
