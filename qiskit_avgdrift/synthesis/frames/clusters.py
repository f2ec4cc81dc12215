"""Circuits for local terms: small clusters, each searched for once and laid side by side.

A cluster is a set of qubits that some block acts on and no other block contains, with blocks that
lie within it. Each cluster's gates end in the frame that they start in, so clusters that share no
qubit run at once. A lattice has few shapes of cluster, and so each can have a wide search.
"""

from collections import Counter
from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from qiskit_avgdrift.operators.pauli import PauliSum
from qiskit_avgdrift.operators.pauli.incidence import incidence
from qiskit_avgdrift.operators.pauli.pauli_sum import unpack_bits
from qiskit_avgdrift.operators.pauli.products import count_bits
from qiskit_avgdrift.support.caches import memoized
from qiskit_avgdrift.synthesis.frames.aim import EDITION, Aim
from qiskit_avgdrift.synthesis.frames.beam_search import Weights, closed_circuit
from qiskit_avgdrift.synthesis.frames.carrying import Route
from qiskit_avgdrift.synthesis.frames.cluster_orders import orders_of
from qiskit_avgdrift.synthesis.frames.global_phase import clifford_phase
from qiskit_avgdrift.synthesis.frames.gray_code import gray_code_circuit
from qiskit_avgdrift.synthesis.program import Program, concatenate
from qiskit_avgdrift.synthesis.reordering import reordered

#: The most qubits of a cluster. At this width the beam search stops paying off.
MAX_CLUSTER = 8
# These bound the time to find and order clusters: the terms, the clusters, and the pairs
# of supports or of clusters that meet on a qubit.
_MAX_TERMS, _MAX_CLUSTERS, _MAX_MEETINGS, _MAX_CONFLICTS = 100_000, 10_000, 1e7, 1e6
# The searches take about as long as the greedy tries: so many nanoseconds for each term, counting
# between the fewest and the most terms.
_WORK_OF_A_TERM, _FEWEST_TERMS, _MOST_TERMS = 1.5e5, 100, 2000
_NARROWEST_BEAM, _WIDEST_BEAM = 4, 256
# Each shape is searched for twice, since neither wins always: with a weight of homing, and weights
# of idling for the count and for depth.
_SEARCHES = ((0.1, 0.03, 0.25), (0.2, 0.0, 0.12))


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


class _Circuit(NamedTuple):
    """A shape's program at unit rates, the string of each rotation in it, and its depth."""

    program: Program
    sources: np.ndarray
    depth: float


def tiled(terms: PauliSum, offsets: np.ndarray, aim: Aim) -> Route | None:
    """Return blocks in any order as clusters; None if they are too wide or too many to search.

    Args:
        terms: The strings and their rates, block after block.
        offsets: Where each block starts, then the end of the last.
        aim: What to spend least of.
    """
    # Terms on two qubits are handled as bonds.
    if len(terms) > _MAX_TERMS or not 2 < count_bits(terms.x | terms.z).max() <= MAX_CLUSTER:
        return None
    owners = np.repeat(np.arange(len(offsets) - 1), np.diff(offsets))
    stages = [_clusters(terms, *each) for each in _stages(terms, offsets, owners)]
    if not all(stages):
        return None
    uses = Counter(cluster.shape for stage in stages for cluster in stage)
    work = aim.effort * _WORK_OF_A_TERM * np.clip(len(terms), _FEWEST_TERMS, _MOST_TERMS)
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

    programs, sources = zip(
        *(_side_by_side(each, circuits, terms.num_qubits) for each in stages), strict=True
    )
    whole, rows = concatenate(programs), np.concatenate(sources)
    blocks, first_rotations = np.unique(owners[rows[whole.is_timed]], return_index=True)
    order = blocks[first_rotations.argsort()]
    return Route(whole.scaled(terms.coeffs[rows]), owners[rows], order, None)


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
    """Give each part to the first of the widest clusters that contain it; none if too many."""
    starts = np.flatnonzero(np.diff(parts, prepend=-1))
    masks = np.bitwise_or.reduceat((terms.x | terms.z)[rows], starts)
    masks, labels = np.unique(masks[:, ::-1], axis=0, return_inverse=True)
    supports, sizes = incidence(masks[:, ::-1], terms.num_qubits), count_bits(masks)
    if _meetings(supports) > _MAX_MEETINGS:
        return []
    shared = (supports @ supports.T).tocoo()
    is_within = shared.data == sizes[shared.row]
    inner, outer = shared.row[is_within], shared.col[is_within]
    hosts = np.empty(len(masks), np.int64)
    best_last = np.lexsort([-outer, sizes[outer]])
    hosts[inner[best_last]] = outer[best_last]
    widest = supports[np.unique(hosts)]
    if widest.shape[0] > _MAX_CLUSTERS or _meetings(widest) > _MAX_CONFLICTS:
        return []
    hosts = np.repeat(hosts[labels.ravel()], np.diff(starts, append=len(rows)))

    by_host, clusters = np.argsort(hosts, kind="stable"), []
    for members in np.split(by_host, np.flatnonzero(np.diff(hosts[by_host])) + 1):
        host, own = hosts[members[0]], rows[members]
        qubits = np.sort(supports.indices[supports.indptr[host] : supports.indptr[host + 1]])
        x, z = (unpack_bits(bits[own], terms.num_qubits)[:, qubits] for bits in (terms.x, terms.z))
        letters = (x ^ 3 * z).astype(np.uint8)
        owners = np.cumsum(np.diff(parts[members], prepend=parts[members[0]]) != 0)
        shape = _Shape(len(qubits), letters.tobytes(), owners.astype(np.int64).tobytes())
        clusters.append(_Cluster(qubits, own, shape))
    return clusters


def _meetings(supports: csr_array) -> float:
    return float(np.square(supports.sum(axis=0)).sum())


@memoized(1024)
def _circuit(shape: _Shape, beam: int, depth_share: float) -> _Circuit | None:
    """Return the best circuit found for a shape, with its exact phase."""
    width, owners = shape.width, np.frombuffer(shape.owners, np.int64).copy()
    letters = np.frombuffer(shape.letters, np.uint8).reshape(-1, width).astype(np.int64)
    tries = [gray_code_circuit(letters > 0) if np.isin(letters, (0, 3)).all() else None]
    for homing, for_count, for_depth in _SEARCHES:
        weights = Weights(homing=homing, idling=for_count + depth_share * (for_depth - for_count))
        most = 2 * int(np.count_nonzero(letters))
        tries.append(closed_circuit(letters, owners, beam, weights, most))
    if not (found := [each for each in tries if each is not None]):
        return None
    aim = Aim(depth_share, edition=EDITION)
    program, sources = min(found, key=lambda each: aim.price(reordered(each[0], width), width))
    program = program._replace(phase=-clifford_phase(program, width))
    return _Circuit(program, sources, program.resources(width).two_qubit_depth)


def _side_by_side(
    clusters: list[_Cluster], circuits: Mapping[_Shape, _Circuit], num_qubits: int
) -> tuple[Program, np.ndarray]:
    """Return the clusters' programs in the shallowest order found, and each rotation's row."""
    programs = [circuits[each.shape].program.on(each.qubits) for each in clusters]
    depths = np.array([circuits[each.shape].depth for each in clusters])

    def joined(order: list[int]) -> Program:
        return concatenate([programs[number] for number in order])

    best = min(
        orders_of([each.qubits for each in clusters], depths, num_qubits),
        key=lambda each: reordered(joined(each), num_qubits).resources(num_qubits).two_qubit_depth,
    )
    rows = [each.rows[circuits[each.shape].sources] for each in clusters]
    return joined(best), np.concatenate([rows[number] for number in best])
