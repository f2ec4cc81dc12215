"""Orders in which circuits on overlapping sets of qubits take few layers."""

from collections.abc import Iterator, Sequence
from itertools import combinations

import numpy as np
import rustworkx

# The time of `_busiest_first` grows as the square of the circuits.
_MOST_LISTED = 1500
# The layers that a circuit may start late, for each qubit that has as much left as the busiest.
_URGENCY = 6.0


def orders_of(
    supports: Sequence[np.ndarray], depths: np.ndarray, num_qubits: int
) -> Iterator[list[int]]:
    """Yield one order that suits a regular lattice, and one for circuits that are less alike."""
    yield _by_colour(supports, num_qubits)
    if 2 < len(supports) <= _MOST_LISTED:
        yield _busiest_first(supports, depths, num_qubits)


def _by_colour(supports: Sequence[np.ndarray], num_qubits: int) -> list[int]:
    """Colour the circuits by Brélaz's DSATUR, which finds a checkerboard wherever there is one."""
    graph = rustworkx.PyGraph(multigraph=False)
    graph.add_nodes_from(range(len(supports)))
    on_qubit: list[list[int]] = [[] for _ in range(num_qubits)]
    for number, qubits in enumerate(supports):
        for qubit in qubits.tolist():
            on_qubit[qubit].append(number)
    graph.add_edges_from_no_data([pair for each in on_qubit for pair in combinations(each, 2)])
    colours = rustworkx.graph_greedy_color(graph, strategy=rustworkx.ColoringStrategy.Saturation)
    return sorted(range(len(supports)), key=colours.__getitem__)


def _busiest_first(
    supports: Sequence[np.ndarray], depths: np.ndarray, num_qubits: int
) -> list[int]:
    """Take next the circuit that can start first, favouring qubits with much still to do."""
    # Narrow circuits are padded with a qubit that is always free.
    table = np.full((max(map(len, supports)), len(supports)), num_qubits)
    levels, loads = np.zeros((2, num_qubits + 1))
    for number, qubits in enumerate(supports):
        table[: len(qubits), number] = qubits
        loads[qubits] += depths[number]
    order, barred = [], np.zeros(len(supports))
    for _ in supports:
        starts, urgency = levels[table].max(axis=0), loads[table].sum(axis=0) / max(loads.max(), 1)
        order.append(number := int((starts - _URGENCY * urgency + barred).argmin()))
        barred[number] = np.inf
        levels[supports[number]] = starts[number] + depths[number]
        loads[supports[number]] -= depths[number]
    return order
