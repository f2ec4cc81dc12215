import itertools

import numpy as np
import pytest
from qiskit.circuit import Parameter
from qiskit.circuit.library import PauliEvolutionGate
from qiskit.quantum_info import SparsePauliOp

from qiskit_avgdrift import AvgDrift, Decomposition, Hybrid, as_pauli_sum
from qiskit_avgdrift.methods.decomposition.layers import lattice_layers
from qiskit_avgdrift.operators.flips import flip_groups, taken_apart
from qiskit_avgdrift.synthesis.building import circuit_of
from qiskit_avgdrift.synthesis.costs import Cost
from qiskit_avgdrift.synthesis.device import Device
from qiskit_avgdrift.synthesis.frames import clusters, frame_steps, route_search
from qiskit_avgdrift.synthesis.frames.aim import Aim
from qiskit_avgdrift.synthesis.frames.frame_steps import FrameSteps
from tests.helpers import assert_implements, exact, random_operator, terms_of
from tests.synthesis.references import assert_is_its_schedule, rotations_of

COSTS = ("two_qubit", "two_qubit_depth")


def on_sets(local, sets, width):
    return SparsePauliOp.sum([local.apply_layout(list(each), width) for each in sets]).simplify()


def z2_gauge(size, seed=0):
    """An open lattice, with its links numbered at random."""
    width = 2 * size * (size + 1)
    across, up = np.random.default_rng(seed).permutation(width).reshape(2, size, size + 1)
    plaquettes = [
        [*across[x, y : y + 2], *up[y, x : x + 2]] for x in range(size) for y in range(size)
    ]
    field = on_sets(SparsePauliOp("X", 0.7), np.arange(width)[:, None], width)
    return on_sets(SparsePauliOp("ZZZZ"), plaquettes, width) + field


def all_z_strings(width):
    labels = ["".join(each) for each in itertools.product("IZ", repeat=width)][1:]
    return SparsePauliOp(labels, np.random.default_rng(0).uniform(0.1, 1, len(labels)))


def formula(operator, cost, sampling="trotter1", steps=1):
    synthesis = AvgDrift(steps, sampling=sampling, cost=cost, protect=False, effort=0.5)
    return synthesis.synthesize(PauliEvolutionGate(operator, 0.5))


def count_and_depth(circuit):
    return circuit.count_ops()["cx"], circuit.depth(lambda each: each.name == "cx")


@pytest.mark.parametrize("seed", range(8))
def test_clusters_are_the_product_of_their_blocks_in_the_stated_order(seed, monkeypatch):
    # The diagonal block is then too wide for one cluster.
    monkeypatch.setattr(clusters, "MAX_CLUSTER", 3)
    operator = on_sets(random_operator(3, 14, seed), [(0, 1, 2), (4, 2, 3), (4, 5, 0)], 6)
    operator += on_sets(SparsePauliOp("ZZZ"), [(0, 1, 2), (1, 3, 5)], 6)
    blocks = flip_groups(as_pauli_sum(operator))
    blocks = taken_apart(blocks) if seed % 2 else blocks
    route = clusters.tiled(blocks.terms.take(blocks.members), blocks.offsets, Aim(seed // 4, 0.2))
    expected = np.eye(64)
    for block in route.order:
        expected = exact(blocks[block].to_sparse_pauli_op(), 1.0) @ expected
    assert sorted(route.order) == list(range(len(blocks)))
    assert_implements(circuit_of(route.program, 6, "cx"), expected)


@pytest.mark.parametrize(
    "sampling", ["trotter1", "trotter2", "trotter4", Hybrid(head=4, draws=2)], ids=str
)
@pytest.mark.parametrize("controls", [{}, {5: 1}], ids=str)
def test_a_formula_of_clusters_is_its_schedule(sampling, controls, monkeypatch):
    # Clusters win wherever they are tried.
    monkeypatch.setattr(route_search, "_HOPELESS", 1e-9)
    monkeypatch.setattr(frame_steps, "MAX_CLUSTER", 3)
    local = random_operator(3, 12, seed=3) + SparsePauliOp("ZZZ")
    blocks = flip_groups(as_pauli_sum(on_sets(local, [(0, 1, 2), (2, 3, 4)], 5)))
    steps = FrameSteps(blocks, None, Aim(1.0, 0.1, reorders=True, edition=2))
    decomposition = Decomposition(steps, blocks.hs_norms / blocks.hs_norms.sum(), "given")
    assert_is_its_schedule(decomposition, sampling, controls)
    assert_is_its_schedule(decomposition, sampling, controls, parameter=Parameter("t"))


@pytest.mark.parametrize("controls", [{}, {4: 0}], ids=str)
def test_a_lattice_layer_takes_clusters_and_keeps_them_when_saved(controls, tmp_path):
    operator = all_z_strings(4) + SparsePauliOp(["IIIX", "XIII"])
    device = Device(Cost(two_qubit=1.0))
    [(_, steps)] = lattice_layers(as_pauli_sum(operator), device, is_driven=False)
    Decomposition(steps, np.full(2, 0.5), "given").save(tmp_path / "layers.npz")
    loaded = Decomposition.load(tmp_path / "layers.npz")
    assert_is_its_schedule(loaded, "trotter2", controls)
    assert loaded.steps.program(0).resources(4).two_qubit == 14


def test_all_strings_of_z_take_the_gates_of_a_gray_code():
    operator = all_z_strings(7)
    circuit = formula(operator, "two_qubit")
    assert count_and_depth(circuit)[0] <= 2**7 - 2
    assert_implements(circuit, exact(operator, 0.5))


@pytest.mark.parametrize("cost", COSTS)
@pytest.mark.parametrize("sampling", ["trotter1", "trotter2"])
def test_a_gauge_theory_costs_no_more_than_a_checkerboard(cost, sampling):
    circuit = formula(z2_gauge(4), cost, sampling, 3)
    assert np.less_equal(count_and_depth(circuit), (3 * 16 * 6, 3 * 8)).all()


def test_a_ring_of_bosons_is_no_deeper_for_being_longer():
    lowering = SparsePauliOp.from_operator(np.diag(np.sqrt([1, 2, 3]), 1))
    hop = 0.1 * lowering.tensor(lowering.adjoint())
    found = []
    for width in (12, 72):
        bonds = (np.arange(0, width, 2)[:, None] + np.arange(4)) % width
        operator = on_sets(hop + hop.adjoint(), bonds, width)
        circuit = formula(operator, "two_qubit")
        assert rotations_of(circuit) == pytest.approx(terms_of(operator))
        found.append(count_and_depth(circuit))
        # A bond has 32 strings.
        assert found[-1][0] < 24 * len(bonds)
    assert found[1][1] <= 1.2 * found[0][1]


@pytest.mark.parametrize(("sampling", "steps"), [("trotter1", 1), ("trotter2", 3)])
@pytest.mark.parametrize("seed", range(4))
def test_asking_for_depth_gives_no_deeper_formula(seed, sampling, steps, monkeypatch):
    # The search for depth is made to lose.
    styles = route_search._styles

    def spoiled(terms, offsets, aim):
        found = styles(terms, offsets, aim)[:2]
        return [each._replace(depth_price=-1.0) for each in found] if aim.depth_share else found

    monkeypatch.setattr(route_search, "_styles", spoiled)
    operator = random_operator(10, 30 + seed, seed)
    if seed % 2:
        operator = SparsePauliOp(
            [label.replace("X", "I").replace("Y", "Z") for label in operator.paulis.to_labels()],
            operator.coeffs,
        )
    by_count, by_depth = (count_and_depth(formula(operator, c, sampling, steps)) for c in COSTS)
    assert by_depth[1] <= by_count[1]


def test_a_wide_lattice_of_triangles_shares_gates_among_its_bonds():
    bonds = [("ZZ", [a, a + step], 0.5 * step) for step in (1, 2) for a in range(40 - step)]
    hamiltonian = SparsePauliOp.from_sparse_list(bonds + [("X", [a], 1) for a in range(40)], 40)
    synthesis = AvgDrift(1, sampling="trotter1", cost="two_qubit")
    circuit = synthesis.synthesize(PauliEvolutionGate(hamiltonian, 0.1))
    assert circuit.count_ops()["cx"] < 0.9 * 2 * len(bonds)
