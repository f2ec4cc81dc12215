"""Circuits for local terms: small clusters, each searched for once and laid side by side.

A cluster is a set of qubits that some block acts on and no other block contains, with blocks that
lie within it. Each cluster's gates end in the frame that they start in, so clusters that share no
qubit run at once. A lattice has few shapes of cluster, and so each can have a wide search.
"""

from collections import Counter
from collections.abc import Iterator
from itertools import combinations, pairwise
from typing import NamedTuple

import numpy as np
import rustworkx

from qiskit_avgdrift.operators.blocks import Blocks
from qiskit_avgdrift.operators.pauli import PauliSum
from qiskit_avgdrift.operators.pauli.incidence import incidence
from qiskit_avgdrift.operators.pauli.pauli_sum import distinct_strings, unpack_bits
from qiskit_avgdrift.operators.pauli.products import count_bits
from qiskit_avgdrift.support.caches import memoized
from qiskit_avgdrift.synthesis.frames.aim import Aim
from qiskit_avgdrift.synthesis.frames.beam_search import Weights, closed_circuit
from qiskit_avgdrift.synthesis.frames.carrying import Route
from qiskit_avgdrift.synthesis.frames.global_phase import clifford_phase
from qiskit_avgdrift.synthesis.frames.gray_code import gray_code_circuit
from qiskit_avgdrift.synthesis.program import Program, concatenate
from qiskit_avgdrift.synthesis.reordering import reordered

# A search on more qubits than this did no better than the greedy one in the same time.
MAX_CLUSTER = 8
_MAX_TERMS = 100_000
# The work of all searches, for each term, in units of about a nanosecond; and the terms that count.
_WORK_FOR_A_TERM, _FEWEST_TERMS, _MOST_TERMS = 1.5e5, 100, 2000
_NARROWEST_BEAM, _WIDEST_BEAM = 4, 256


class _Shape(NamedTuple):
    """A cluster's strings on its own qubits, and their blocks counted from zero, as bytes."""

    width: int
    letters: bytes
    owners: bytes

    @property
    def size(self) -> int:
        return len(self.letters) // self.width

    @property
    def work(self) -> int:
        """The work of a search, for each circuit of its beam."""
        return (self.size + self.width) * self.width**2 * (self.size + 100)


class _Cluster(NamedTuple):
    qubits: np.ndarray
    rows: np.ndarray
    shape: _Shape


def tiled(terms: PauliSum, offsets: np.ndarray, aim: Aim) -> Route | None:
    """Return blocks in any order as clusters; None if they are too wide or too many to search.

    Args:
        terms: The strings and their rates, block after block.
        offsets: Where each block starts, then the end of the last.
        aim: What to spend least of.
    """
    # Bonds serve terms on two qubits.
    if len(terms) > _MAX_TERMS or not 2 < count_bits(terms.x | terms.z).max() <= MAX_CLUSTER:
        return None
    owners = np.repeat(np.arange(len(offsets) - 1), np.diff(offsets))
    stages = [_clusters(terms, *each) for each in _stages(terms, offsets, owners)]
    if not all(stages):
        return None
    uses = Counter(cluster.shape for stage in stages for cluster in stage)
    work = aim.effort * _WORK_FOR_A_TERM * np.clip(len(terms), _FEWEST_TERMS, _MOST_TERMS)
    if work < _NARROWEST_BEAM * sum(shape.work for shape in uses):
        return None
    circuits = {}
    for shape, count in uses.items():
        beam = np.clip(work * count * shape.size / len(terms) / shape.work, 1, _WIDEST_BEAM)
        # A power of two, so that other sums with this shape find it in the cache.
        found = _circuit(shape, max(_NARROWEST_BEAM, 1 << int(np.log2(beam))), aim.depth_share)
        if found is None:
            return None
        circuits[shape] = found

    programs, sources = [], []
    for stage in stages:
        for cluster in _side_by_side(stage, circuits, terms.num_qubits):
            program, own = circuits[cluster.shape]
            programs.append(program.on(cluster.qubits))
            sources.append(cluster.rows[own])
    whole, rows = concatenate(programs), np.concatenate(sources)
    blocks, first_rotations = np.unique(owners[rows[whole.is_timed]], return_index=True)
    return Route(
        whole.scaled(terms.coeffs[rows]), owners[rows], blocks[first_rotations.argsort()], None
    )


def _stages(
    terms: PauliSum, offsets: np.ndarray, owners: np.ndarray
) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Yield rows that are clustered together, with labels of the parts that must stay whole.

    The terms of a block commute, so one that is too wide is taken apart, in a stage of its own.
    """
    supports = np.bitwise_or.reduceat(terms.x | terms.z, offsets[:-1])
    is_wide = count_bits(supports) > MAX_CLUSTER
    for block in np.flatnonzero(is_wide):
        rows = np.arange(offsets[block], offsets[block + 1])
        yield rows, rows
    if len(rows := np.flatnonzero(~is_wide[owners])):
        yield rows, owners[rows]


def _clusters(terms: PauliSum, rows: np.ndarray, parts: np.ndarray) -> list[_Cluster]:
    """Give each part to the first of the widest clusters that contain it."""
    starts = np.flatnonzero(np.diff(parts, prepend=-1))
    masks = np.bitwise_or.reduceat((terms.x | terms.z)[rows], starts)
    masks, labels = np.unique(masks[:, ::-1], axis=0, return_inverse=True)
    supports, sizes = incidence(masks[:, ::-1], terms.num_qubits), count_bits(masks)
    shared = (supports @ supports.T).tocoo()
    is_within = shared.data == sizes[shared.row]
    inner, outer = shared.row[is_within], shared.col[is_within]
    hosts = np.empty(len(masks), np.int64)
    best_last = np.lexsort([-outer, sizes[outer]])
    hosts[inner[best_last]] = outer[best_last]
    hosts = np.repeat(hosts[labels.ravel()], np.diff(starts, append=len(rows)))

    by_host, clusters = np.argsort(hosts, kind="stable"), []
    for members in np.split(by_host, np.flatnonzero(np.diff(hosts[by_host])) + 1):
        host, own = hosts[members[0]], rows[members]
        qubits = np.sort(supports.indices[supports.indptr[host] : supports.indptr[host + 1]])
        x, z = (unpack_bits(bits[own], terms.num_qubits)[:, qubits] for bits in (terms.x, terms.z))
        letters = (x ^ 3 * z).astype(np.uint8)
        owners = np.cumsum(np.diff(parts[members], prepend=parts[members[0]]) != 0)
        clusters.append(
            _Cluster(qubits, own, _Shape(len(qubits), letters.tobytes(), owners.tobytes()))
        )
    return clusters


@memoized(1024)
def _circuit(shape: _Shape, beam: int, depth_share: float) -> tuple[Program, np.ndarray] | None:
    """Return the best circuit found for a shape at unit rates, and the string of each rotation."""
    letters = np.frombuffer(shape.letters, np.uint8).reshape(-1, shape.width).astype(np.int64)
    owners, aim, found = np.frombuffer(shape.owners, np.int64).copy(), Aim(depth_share), []
    if np.isin(letters, (0, 3)).all():
        found.append(gray_code_circuit(letters > 0))
    for homing, idling in zip(
        (0.1, 0.2), np.add((0.03, 0.0), np.multiply((0.22, 0.12), depth_share))
    ):
        weights = Weights(homing=homing, idling=float(idling))
        most = 2 * np.count_nonzero(letters)
        if (each := closed_circuit(letters, owners, beam, weights, most)) is not None:
            found.append(each)
    if not found:
        return None
    program, sources = min(
        found, key=lambda each: aim.price(reordered(each[0], shape.width), shape.width)
    )
    return program._replace(phase=-clifford_phase(program, shape.width)), sources


def _side_by_side(
    clusters: list[_Cluster], circuits: dict[_Shape, tuple[Program, np.ndarray]], num_qubits: int
) -> list[_Cluster]:
    """Return the clusters in an order that takes few layers."""
    graph = rustworkx.PyGraph(multigraph=False)
    graph.add_nodes_from(range(len(clusters)))
    on_qubit: list[list[int]] = [[] for _ in range(num_qubits)]
    for number, cluster in enumerate(clusters):
        for qubit in cluster.qubits.tolist():
            on_qubit[qubit].append(number)
    graph.add_edges_from_no_data([pair for each in on_qubit for pair in combinations(each, 2)])
    colours = rustworkx.graph_greedy_color(graph, strategy=rustworkx.ColoringStrategy.Saturation)
    return [clusters[number] for number in sorted(range(len(clusters)), key=colours.__getitem__)]
