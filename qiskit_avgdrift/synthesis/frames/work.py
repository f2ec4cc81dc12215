"""The work of finding Clifford gates for Pauli strings, counted before any is looked for.

Each gate is chosen greedily, so the work follows the number of gates. In a molecule a string lies a
few gates from the one before. A random string on a hundred qubits lies a hundred away, and there a
search costs most and saves least.
"""

import numpy as np

from qiskit_avgdrift.operators.pauli import PauliSum
from qiskit_avgdrift.operators.pauli.shortening import gates_alone

# The nanoseconds of choosing a gate in a carried frame with the smallest window: once, and for
# each qubit. Then those of a gate by which a group grows.
_GATE_WORK, _QUBIT_WORK, _GROWING_WORK = 5e3, 100.0, 5e3
# The most for one pass through all terms, or one grouping: in all, or else for each term.
_MOST_WORK, _MOST_OF_A_TERM = 1.5e9, 4e5
# The tries and the window of a search suit terms of up to this work, as a small molecule's on a
# linear chain of qubits.
_USUAL_OF_A_TERM = 1.2e5
# At an effort of 1 a search takes as long as so many terms in the smallest window.
_SEARCHED_TERMS = 20_000
# Gates are counted on about so many terms.
_COUNTED_TERMS = 20_000


def frame_effort(terms: PauliSum, edges: np.ndarray | None, effort: float) -> float:
    """Return the effort that a carried frame can afford; zero if not even one pass."""
    each = _frame_work(terms, edges)
    return effort * min(1.0, _USUAL_OF_A_TERM / each) * _fits(each, len(terms), effort)


def search_work(terms: PauliSum, edges: np.ndarray | None, effort: float) -> float:
    """Return about the nanoseconds of the search for a pass through some terms."""
    return _frame_work(terms, edges) * max(len(terms), effort * _tried(len(terms)))


def affords_growing(terms: PauliSum, edges: np.ndarray | None, effort: float) -> bool:
    """Say whether groups can be grown together with their Cliffords."""
    return _fits(_GROWING_WORK * _gates_between(terms, edges), len(terms), effort)


def _tried(num_terms: int) -> float:
    """Few terms fill no window, and get a limited number of tries."""
    return _SEARCHED_TERMS * min(1.0, num_terms / 1500)


def _fits(each: float, num_terms: int, effort: float) -> bool:
    # A low effort shortens a search, and should not double the gates by ruling it out.
    return each * num_terms <= max(effort, 1.0) * max(_MOST_WORK, _MOST_OF_A_TERM * num_terms)


def _frame_work(terms: PauliSum, edges: np.ndarray | None) -> float:
    """Return the work of one term. On a tree a frame does not find the strings that lie close."""
    if edges is None:
        gates = _gates_between(terms, None)
    else:
        gates = float(gates_alone(_some(terms), edges).mean())
    return max(gates, 1.0) * (_GATE_WORK + _QUBIT_WORK * terms.num_qubits)


def _gates_between(terms: PauliSum, edges: np.ndarray | None) -> float:
    """Return the mean gates of a string, from no frame or from its neighbour in sorted order."""
    some = _some(terms)
    order = np.lexsort([*some.z.T, *some.x.T])
    before = np.roll(order, 1)
    x, z = (bits[order] ^ bits[before] for bits in (some.x, some.z))
    products = gates_alone(PauliSum(terms.num_qubits, x, z, some.coeffs), edges) + 1
    return float(np.minimum(gates_alone(some, edges)[order], products).mean())


def _some(terms: PauliSum) -> PauliSum:
    """Return the terms, or a stretch from their middle, whose neighbours are mostly in it too."""
    start = max(0, (len(terms) - _COUNTED_TERMS) // 2)
    return terms.take(np.arange(start, min(len(terms), start + _COUNTED_TERMS)))
