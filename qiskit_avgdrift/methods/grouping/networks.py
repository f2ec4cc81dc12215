"""Groups grown together with their Cliffords, for few two-qubit gates.

At a fixed bound, a circuit costs about ``(sum_j |H_j| sqrt(C_j)) ** 2``, where a step of group j
costs ``C_j``. So the largest term left opens a group and is brought onto one qubit, with all the
candidates carried along through the same gates. The next member is the commuting candidate that
most lowers the group's ``|H_j| sqrt(C_j)`` relative to what its members would cost elsewhere,
which favours terms that the gates so far have already shortened. The group is cut where that ratio
was lowest. Members need not be independent, so a group may take several Rz layers.

A long list of terms is cut into stretches that are grouped apart, on separate threads. The cuts
depend on the terms alone.
"""

from collections.abc import Iterator
from itertools import pairwise

import numpy as np

from qiskit_avgdrift.methods.grouping.growth import Growth, Pool, grow_group
from qiskit_avgdrift.methods.grouping.shortlist import ROW_BITS, Candidates, Values
from qiskit_avgdrift.operators.blocks import Blocks, heaviest_first, offsets_of, window_sizes
from qiskit_avgdrift.operators.pauli import PauliSum
from qiskit_avgdrift.operators.pauli.frames import build_frame
from qiskit_avgdrift.operators.pauli.shortening import gates_alone
from qiskit_avgdrift.operators.pauli.tableau import row_mask
from qiskit_avgdrift.support.executors import thread_map
from qiskit_avgdrift.support.progress import progress

# The typical window, by the number of qubits. Candidates cost less where they are narrow.
_WINDOW_QUBITS, _WINDOW_SIZES = (20, 32, 48), (49152, 28672, 22528)
# Even a step without two-qubit gates is not free, or it would take all the probability.
_MIN_STEP_COST = 0.2
_MIN_STRETCH = 1 << 14
_STRETCH_WINDOWS = 2


def network_groups(
    terms: PauliSum,
    edges: np.ndarray | None = None,
    *,
    effort: float = 1.0,
    rotation_cost: float = 0.0,
    step_cost: float = 0.0,
) -> Blocks:
    """Partition the terms into commuting groups, each with the gates that implement it.

    Args:
        terms: The Hamiltonian, with at least one term.
        edges: The tree that gates must follow, as in :mod:`.pauli.trees`.
        effort: Scales how many later terms each group looks through.
        rotation_cost: The cost of an Rz, counted in two-qubit gates.
        step_cost: The fixed cost of a step, likewise.
    """
    order = heaviest_first(terms.coeffs)
    magnitudes = np.abs(terms.coeffs[order])
    magnitudes = np.maximum(magnitudes / magnitudes[0], 1e-60)
    typical = effort * float(np.interp(terms.num_qubits, _WINDOW_QUBITS, _WINDOW_SIZES))
    windows = np.minimum(window_sizes(magnitudes, typical), 1 << (ROW_BITS - 1))
    costs = (_MIN_STEP_COST + step_cost, float(rotation_cost))

    def group_stretch(span: slice) -> list[tuple[np.ndarray, np.ndarray]]:
        rows, found = order[span], []
        stretch = terms.take(rows, magnitudes[span])
        for members, gates in _grow_groups(stretch, windows[span], edges, *costs):
            found.append((rows[members], gates.copy()))
            advance(len(members))
        return found

    with progress("Grouping", len(terms)) as advance:
        stretches = thread_map(group_stretch, _stretches(windows))
    members, gates = zip(*(group for stretch in stretches for group in stretch), strict=True)
    offsets, gate_offsets = (offsets_of(np.array([*map(len, each)])) for each in (members, gates))
    found = np.concatenate(gates)
    return Blocks(terms, np.concatenate(members), offsets, None, found, gate_offsets, "commuting")


def _stretches(windows: np.ndarray) -> list[slice]:
    """Cut the terms into runs so long that few groups have their windows cut short."""
    cuts = [0]
    for stop in range(_MIN_STRETCH, len(windows) - _MIN_STRETCH, _MIN_STRETCH // 8):
        least = _STRETCH_WINDOWS * int(windows[stop])
        if stop - cuts[-1] >= max(least, _MIN_STRETCH) and len(windows) - stop >= least:
            cuts.append(stop)
    return [slice(start, stop) for start, stop in pairwise([*cuts, len(windows)])]


def _grow_groups(
    terms: PauliSum,
    windows: np.ndarray,
    edges: np.ndarray | None,
    step_cost: float,
    rotation_cost: float,
) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Yield the members and gates of each group, in arrays that the next group overwrites."""
    frame, alone, all_rows = build_frame(terms), gates_alone(terms, edges), row_mask(len(terms))
    alive = np.pad(all_rows, (0, frame.shape[2] - len(all_rows)))
    # In another group, a term would typically share over half of its gates.
    usual_costs = step_cost + rotation_cost + 2 * np.minimum(alone, 1 + 0.35 * alone)
    values = Values.of(terms.coeffs**2, terms.coeffs * np.sqrt(usual_costs))
    pool = Pool(frame, alive, values, step_cost, rotation_cost)
    most_words = min(len(all_rows), int(windows.max()) // 64 + 2)
    candidates = Candidates.room_for(most_words, terms.num_qubits, edges)
    growth = Growth.room_for(len(terms), terms.num_qubits)
    for word in range(len(all_rows)):
        while left := int(alive[word]):
            leader = 64 * word + (left & -left).bit_length() - 1
            words = min((leader + int(windows[leader])) // 64 + 1, len(all_rows)) - word
            size, num_gates = grow_group(
                pool, leader, words, int(alone[leader]), edges, candidates, growth
            )
            yield growth.members[:size], growth.gates[:num_gates]
