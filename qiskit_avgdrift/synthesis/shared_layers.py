"""Layers of two-qubit gates, as noise learning tells them apart, and circuits that share a few.

To share layers, the pairs that any circuit uses are coloured so that those of one colour are
disjoint. A circuit then goes in *rounds*. Each applies the whole layer of one colour a few times,
and on a pair that needs fewer gates, the spare ones cancel.
"""

from __future__ import annotations

import math
from collections import defaultdict, deque
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np
import rustworkx
from qiskit.circuit import QuantumCircuit
from qiskit.circuit.library import HGate, RXGate, SdgGate
from qiskit.synthesis import OneQubitEulerDecomposer

from qiskit_avgdrift.support.checks import UnsuitableMethod

Pair = tuple[int, int]
_ONE = np.eye(2, dtype=complex)
_H, _SDG, _QUARTER_X = HGate().to_matrix(), SdgGate().to_matrix(), RXGate(math.pi / 2).to_matrix()


def distinct_layers(circuits: Iterable[QuantumCircuit]) -> int:
    """Count the different layers of two-qubit gates in some circuits.

    As in the boxing of IBM's samplomatic, each gate joins the earliest layer that it can, and a
    layer includes the qubits that wait in it: all that have a two-qubit gate in its circuit.
    """
    found = set()
    for circuit in circuits:
        numbers = {qubit: number for number, qubit in enumerate(circuit.qubits)}
        depths, layers, active = [0] * len(numbers), defaultdict(set), set[int]()
        for gate in circuit.data:
            if len(gate.qubits) < 2 and gate.name != "barrier":
                continue
            qubits = tuple(map(numbers.__getitem__, gate.qubits))
            depth = max(map(depths.__getitem__, qubits))
            for qubit in qubits:
                depths[qubit] = depth + 1
            if gate.name != "barrier":
                is_symmetric = gate.name in ("cz", "rzz", "iswap")
                layers[depth].add((gate.name, *(sorted(qubits) if is_symmetric else qubits)))
                active.update(qubits)
        waiting = frozenset(active)
        found |= {(frozenset(each), waiting) for each in layers.values()}
    return len(found)


def pairs_in(circuit: QuantumCircuit) -> list[Pair]:
    """Return the qubits of each two-qubit gate in order of time, each pair ascending."""
    numbers = {qubit: number for number, qubit in enumerate(circuit.qubits)}
    gates = (g.qubits for g in circuit.data if len(g.qubits) == 2 and g.name != "barrier")
    return [(min(numbers[a], numbers[b]), max(numbers[a], numbers[b])) for a, b in gates]


class _Round(NamedTuple):
    """A layer, how often it is applied, and the numbers of the gates that it does on each pair."""

    layer: list[Pair]
    repeats: int
    gates: dict[Pair, list[int]]


class SharedLayers:
    """A few layers that hold every pair of some circuits.

    Args:
        circuits: The pairs of each circuit's gates, as :func:`pairs_in` gives them.
        most: The most layers.

    Raises:
        UnsuitableMethod: If more are needed.
    """

    def __init__(self, circuits: Sequence[Sequence[Pair]], most: int) -> None:
        by_length = sorted(circuits, key=len, reverse=True)
        pairs = list(dict.fromkeys(pair for each in by_length for pair in each))
        colourings = [_first_fit(pairs), _fewest_colours(pairs)]
        if (fewest := min(map(len, colourings))) > most:
            raise UnsuitableMethod(
                f"max_layers={most} cannot be met: the pairs of qubits that these circuits couple "
                f"need {fewest} layers. Allow as many, or give a backend with fewer couplers"
            )
        longest = by_length[0] if by_length else []
        self.layers = min(
            (each for each in colourings if len(each) <= most),
            key=lambda layers: _figures(_rounds(layers, longest)),
        )

    def figures(self, pairs: Sequence[Pair]) -> tuple[int, int]:
        """Return the two-qubit gates and the depth that a circuit would have."""
        return _figures(_rounds(self.layers, pairs))

    def applied_to(self, circuit: QuantumCircuit) -> QuantumCircuit:
        """Return a circuit in these layers, with barriers between. Both have CZ as their one gate.

        From all zeros, it gives the same state up to a phase.

        Raises:
            ValueError: If a qubit is reset after a two-qubit gate.
        """
        numbers = {qubit: number for number, qubit in enumerate(circuit.qubits)}
        last, before, coupled = defaultdict[int, np.ndarray](lambda: _ONE), [], set[int]()
        for gate in circuit.data:
            qubits = sorted(map(numbers.__getitem__, gate.qubits))
            if gate.name == "cz":
                before.append(tuple(last.pop(qubit, _ONE) for qubit in qubits))
                coupled.update(qubits)
            elif gate.name == "reset":
                if qubits[0] in coupled:
                    raise ValueError(
                        "max_layers takes no state that resets a qubit after a two-qubit gate"
                    )
                last[qubits[0]] = _ONE
            elif gate.is_standard_gate() and len(qubits) == 1:
                last[qubits[0]] = gate.matrix @ last[qubits[0]]
        writer = _Writer(circuit.num_qubits, {q for layer in self.layers for p in layer for q in p})
        for layer, repeats, gates in _rounds(self.layers, pairs_in(circuit)):
            padded = [_padded([before[k] for k in gates.get(pair, [])], repeats) for pair in layer]
            for turn in range(repeats + 1):
                for pair, stages in zip(layer, padded, strict=True):
                    writer.turn(zip(pair, stages[turn], strict=True))
                if turn < repeats:
                    writer.entangle(layer)
        writer.turn(last.items())
        writer.flush(range(circuit.num_qubits))
        return writer.circuit


class _Writer:
    """Writes layers, with the one-qubit gates between two of them joined."""

    def __init__(self, width: int, active: set[int]) -> None:
        self.circuit, self._active = QuantumCircuit(width), sorted(active)
        self._waiting, self._euler = dict[int, np.ndarray](), OneQubitEulerDecomposer("U")

    def turn(self, matrices: Iterable[tuple[int, np.ndarray]]) -> None:
        for qubit, matrix in matrices:
            if matrix is not _ONE:
                self._waiting[qubit] = matrix @ self._waiting.get(qubit, _ONE)

    def flush(self, qubits: Iterable[int]) -> None:
        for qubit in qubits:
            if qubit in self._waiting:
                self.circuit.u(*self._euler.angles(self._waiting.pop(qubit)), qubit)

    def entangle(self, layer: list[Pair]) -> None:
        self.flush(qubit for pair in layer for qubit in pair)
        self.circuit.cz(*zip(*layer, strict=True))
        self.circuit.barrier(self._active)


def _padded(stages: list[tuple[np.ndarray, ...]], count: int) -> list[tuple[np.ndarray, ...]]:
    """Return the one-qubit gates around so many CZ, given those before each of fewer.

    Two CZ cancel, and one becomes two: up to a phase it is Sdg on both qubits and RZZ(pi / 2),
    which is RX(pi / 2) on the second qubit between two CZ and two H.
    """
    nothing = (_ONE, _ONE)
    stages = stages + [nothing] * (2 * ((count - len(stages)) // 2))
    if len(stages) == count:
        return [*stages, nothing]
    first, second = stages.pop()
    return [*stages, (_SDG @ first, _H @ _SDG @ second), (_ONE, _QUARTER_X), (_ONE, _H)]


def _rounds(layers: list[list[Pair]], pairs: Sequence[Pair]) -> Iterator[_Round]:
    """Yield a circuit's rounds, each of the colour on which the longest chain of gates waits."""
    runs, queues = list[list[int]](), defaultdict[int, deque[int]](deque)
    for number, (a, b) in enumerate(pairs):
        if not (queues[a] and queues[b] and queues[a][-1] == queues[b][-1]):
            queues[a].append(len(runs))
            queues[b].append(len(runs))
            runs.append([])
        runs[queues[a][-1]].append(number)
    chains, longest = [0] * len(runs), defaultdict[int, int](int)
    for at in reversed(range(len(runs))):
        a, b = pairs[runs[at][0]]
        chains[at] = longest[a] = longest[b] = len(runs[at]) + max(longest[a], longest[b])
    colours = {pair: colour for colour, layer in enumerate(layers) for pair in layer}
    ready, unused = defaultdict[int, dict[Pair, int]](dict), set(range(len(layers)))

    def admit(qubits: Iterable[int]) -> None:
        for at in (queues[qubit][0] for qubit in qubits if queues[qubit]):
            if queues[(pair := pairs[runs[at][0]])[0]][0] == queues[pair[1]][0]:
                ready[colours[pair]][pair] = at

    admit(list(queues))
    while ready:
        colour = max(ready, key=lambda each: max(chains[at] for at in ready[each].values()))
        gates = {pair: runs[at] for pair, at in ready.pop(colour).items()}
        is_full = len(gates) == len(layers[colour])
        yield _Round(layers[colour], max(1 if is_full else 2, *map(len, gates.values())), gates)
        unused.discard(colour)
        for qubit in (qubits := [qubit for pair in gates for qubit in pair]):
            queues[qubit].popleft()
        admit(qubits)
    # Otherwise fewer qubits would wait in this circuit's layers, which would then count anew.
    yield from (_Round(layers[colour], 2, {}) for colour in sorted(unused) if pairs)


def _figures(rounds: Iterable[_Round]) -> tuple[int, int]:
    sizes = [(len(layer) * repeats, repeats) for layer, repeats, _ in rounds]
    return sum(gates for gates, _ in sizes), sum(depth for _, depth in sizes)


def _first_fit(pairs: list[Pair]) -> list[list[Pair]]:
    """Colour the pairs in their order of time, which finds the layers of a product formula."""
    layers, taken = defaultdict[int, list[Pair]](list), defaultdict[int, set[int]](set)
    for a, b in pairs:
        colour = min(set(range(len(layers) + 1)) - taken[a] - taken[b])
        layers[colour].append((a, b))
        taken[a].add(colour)
        taken[b].add(colour)
    return list(layers.values())


def _fewest_colours(pairs: list[Pair]) -> list[list[Pair]]:
    """Colour a bipartite graph with the fewest colours, and another with at most one more."""
    graph, layers = rustworkx.PyGraph(), defaultdict[int, list[Pair]](list)
    graph.extend_from_edge_list(pairs)
    is_bipartite = rustworkx.is_bipartite(graph)
    colour = (
        rustworkx.graph_bipartite_edge_color
        if is_bipartite
        else rustworkx.graph_misra_gries_edge_color
    )
    for edge, own in sorted(colour(graph).items() if pairs else ()):
        layers[own].append(pairs[edge])
    return list(layers.values())
