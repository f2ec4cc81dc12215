import itertools

import numpy as np
import pytest
import rustworkx
from hypothesis import given
from hypothesis import strategies as st
from qiskit.circuit import Parameter
from qiskit.quantum_info import SparsePauliOp, random_statevector

from qiskit_avgdrift import BOTH_WAYS, Decomposition, as_pauli_sum, group_hamiltonian
from qiskit_avgdrift.hamiltonians import grid, heisenberg, ising
from qiskit_avgdrift.operators.blocks import Blocks
from qiskit_avgdrift.operators.bonds import Bonds, colour_edges
from qiskit_avgdrift.simulation.statevectors.native import NativeEngine
from qiskit_avgdrift.synthesis.bonds.bond_steps import BondSteps
from qiskit_avgdrift.synthesis.coupling import CouplingTree, line
from tests.helpers import assert_implements, exact, infidelity, operators
from tests.synthesis.references import assert_follows, assert_is_its_schedule, scheduled_matrix

COUPLINGS = ["".join(letters) for letters in itertools.product("XYZ", repeat=2)]
MODELS = {
    "commuting": (["XY", "YZ", "ZX"], []),
    "any coupling": (COUPLINGS, []),
    "fields": (["ZZ"], ["X", "Y", "Z"]),
    "everything": (COUPLINGS, ["X", "Z"]),
}


def model(name, width=4, pairs=((0, 1), (1, 2))):
    couplings, fields = MODELS[name]
    terms = [(label, pair) for pair in pairs for label in couplings]
    terms += [(label, [qubit]) for qubit in range(width) for label in fields] + [("", [])]
    coeffs = np.random.default_rng(0).normal(size=len(terms))
    listed = [(*term, coeff) for term, coeff in zip(terms, coeffs, strict=True)]
    return SparsePauliOp.from_sparse_list(listed, width)


def in_bonds(blocks, device=None):
    return Decomposition(
        BondSteps(blocks, device), blocks.hs_norms / blocks.hs_norms.sum(), "given"
    )


def layerings(operator):
    return Bonds(as_pauli_sum(operator)).layerings(folds=True)


@given(operators((2,), 16), st.sampled_from([1e-9, 1e-5, 0.7, np.pi / 4, 16 * np.pi]))
def test_any_operator_on_two_qubits_takes_three_gates_at_most(operator, time):
    operator += SparsePauliOp("XZ", 7.0)
    decomposition = in_bonds(Blocks.of_all(as_pauli_sum(operator)))
    circuit = decomposition.circuit(time, 1, protect=False)
    assert_implements(circuit, exact(operator, time))
    assert circuit.count_ops().get("cx", 0) <= 3


@pytest.mark.parametrize("labels", [["ZZ"], ["XX", "YY"], ["XY", "XZ", "ZY"], ["ZZ", "XI", "IX"]])
def test_two_gates_where_they_are_enough(labels):
    operator = SparsePauliOp(labels, [0.3, -0.7, 0.45][: len(labels)])
    circuit = in_bonds(Blocks.of_all(as_pauli_sum(operator))).circuit(0.8, 1)
    assert_implements(circuit, exact(operator, 0.8))
    assert circuit.count_ops()["cx"] == 2


@pytest.mark.parametrize("name", MODELS)
@pytest.mark.parametrize("controls", [{}, {4: 1}, {4: BOTH_WAYS}], ids=str)
@pytest.mark.parametrize("parameter", [None, Parameter("t")], ids=str)
def test_a_circuit_is_its_schedule(name, controls, parameter):
    for blocks in layerings(model(name)):
        assert_is_its_schedule(in_bonds(blocks), "trotter2", controls, parameter=parameter)


@pytest.mark.parametrize("name", MODELS)
def test_the_engine_and_a_saved_file_agree_with_the_schedule(name, tmp_path):
    operator, state = model(name), random_statevector(16, seed=1).data
    for blocks in layerings(operator):
        in_bonds(blocks).save(tmp_path / "bonds.npz")
        decomposition = Decomposition.load(tmp_path / "bonds.npz")
        scheduler = decomposition.scheduler
        schedule = scheduler.draw(2, scheduler.split("trotter4"), np.random.default_rng(0))
        found = NativeEngine(decomposition.steps).evolve(state, schedule, 0.7)
        found *= np.exp(-0.7j * decomposition.hamiltonian.constant)
        expected = scheduled_matrix(decomposition, schedule, 0.7, {}) @ state
        np.testing.assert_allclose(found, expected, atol=1e-10)


@pytest.mark.parametrize("name", ["commuting", "everything"])
def test_gates_to_controls_follow_the_device(name):
    for blocks in layerings(model(name, 3)):
        decomposition = in_bonds(blocks, CouplingTree.of(line(5), 3))
        assert_follows(assert_is_its_schedule(decomposition, "trotter1", {3: 1, 4: 0}), line(5))


@pytest.mark.parametrize("seed", range(5))
def test_colourings_are_proper_and_least_on_bipartite_graphs(seed):
    bipartite = rustworkx.undirected_random_bipartite_graph(15, 15, 0.4, seed=seed)
    others = (rustworkx.undirected_gnp_random_graph(25, density, seed) for density in (0.4, 1.0))
    for graph, spare in ((bipartite, 0), *((each, 1) for each in others)):
        pairs = np.random.default_rng(seed).permutation(np.array(graph.edge_list()))
        colours = colour_edges(pairs)
        assert (
            len({(q, c) for pair, c in zip(pairs, colours, strict=True) for q in pair})
            == pairs.size
        )
        assert colours.max() < np.bincount(pairs.ravel()).max() + spare


@pytest.mark.parametrize(
    ("operator", "sampling", "steps", "gates", "depth"),
    [
        (heisenberg(grid(4, 4)), "trotter1", 1, 72, 12),
        (heisenberg(16), "trotter2", 43, 1956, 261),
        (heisenberg(16, field=0.5), "trotter4", 19, 5151, 687),
        (ising(grid(9, 9)), "trotter1", 1, 288, 8),
    ],
)
def test_lattices_take_their_known_counts(operator, sampling, steps, gates, depth):
    shuffled = operator[np.random.default_rng(0).permutation(len(operator))]
    found = [
        group_hamiltonian(h, cost="two_qubit", sampling=sampling) for h in (operator, shuffled)
    ]
    circuit, other = (each.circuit(1, steps, sampling=sampling, protect=False) for each in found)
    assert circuit == other
    assert circuit.count_ops()["cx"] == gates
    assert circuit.depth(lambda instruction: instruction.name == "cx") == depth
    resources = found[0].resources(steps, sampling)
    assert (resources.two_qubit, resources.two_qubit_depth) == (gates, depth)


def test_folding_the_fields_in_lowers_the_error_of_an_ising_chain_at_equal_gates():
    found = []
    for fold in (True, False):
        groups = group_hamiltonian(ising(6), cost="two_qubit", sampling="trotter2", fold=fold)
        circuit = groups.circuit(2, 12, sampling="trotter2")
        found.append((circuit.count_ops()["cx"], infidelity(circuit, exact(ising(6), 2))))
    assert found[0][0] <= 1.05 * found[1][0]
    assert found[0][1] < found[1][1] / 4


def test_overlapping_bonds_must_commute():
    with pytest.raises(ValueError, match="group 0 has no circuit"):
        in_bonds(Blocks.of_all(as_pauli_sum(heisenberg(3)))).circuit(1, 1)
