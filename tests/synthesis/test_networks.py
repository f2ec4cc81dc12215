import itertools
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from qiskit.circuit import Parameter
from qiskit.quantum_info import Operator, SparsePauliOp
from qiskit.transpiler import CouplingMap

from qiskit_avgdrift import BOTH_WAYS, Decomposition, as_pauli_sum, group_hamiltonian
from qiskit_avgdrift.hamiltonians import grid, heisenberg, hubbard, ising
from qiskit_avgdrift.operators.bonds import Bonds, without_strings
from qiskit_avgdrift.synthesis.bonds.network_steps import network_steps
from qiskit_avgdrift.synthesis.bonds.two_qubit import FERMIONIC, PLAIN, bond_program
from qiskit_avgdrift.synthesis.building import circuit_of
from qiskit_avgdrift.synthesis.costs import Cost
from qiskit_avgdrift.synthesis.coupling import line
from qiskit_avgdrift.synthesis.hardware import Hardware
from qiskit_avgdrift.synthesis.program import concatenate
from qiskit_avgdrift.synthesis.routing import openings
from tests.helpers import assert_implements, exact, infidelity
from tests.synthesis.references import assert_follows, assert_is_its_schedule
from tests.synthesis.test_bonds import model

TRIANGLE, STAR = [(0, 1), (1, 2), (0, 2)], [(0, 1), (0, 2), (0, 3), (0, 4)]
SWAP = np.eye(4)[[0, 2, 1, 3]]
MODELS = {
    "ising": ising([*STAR, (1, 4)]),
    "heisenberg": heisenberg([*STAR, (2, 3)], (1, 0.7, 0.4), field=0.3),
    "anything": model("everything", 4, [*TRIANGLE, (0, 3)]),
    "crossed axes": model("commuting", 4, [*TRIANGLE, (0, 3)]),
    "hubbard": hubbard(3, chemical_potential=0.4),
    "ring": hubbard(TRIANGLE, spin_order="blocked"),
}


def networks(operator, pairs, is_fixed=True):
    hardware = Hardware(operator.num_qubits) if pairs is None else Hardware.of(pairs)
    bonds, cost = Bonds.of(as_pauli_sum(operator)), Cost(two_qubit=1.0)
    found = list(network_steps(bonds, hardware, is_fixed, cost, 0.05, folds=True))
    assert found
    return [Decomposition(s, s.blocks.hs_norms / s.blocks.hs_norms.sum(), "given") for s in found]


@given(
    st.dictionaries(st.integers(1, 15), st.sampled_from([-1.3, 0.4, 2.0]), max_size=5),
    st.sampled_from([None, 1.0]),
)
def test_a_swap_follows_any_bond(terms, time):
    labels = [second + first for first in "IXYZ" for second in "IXYZ"]
    coeffs = tuple(terms.get(string, 0.0) for string in range(16))
    circuit = circuit_of(bond_program(coeffs, time, PLAIN), 2, "cx")
    assert_implements(circuit, SWAP @ exact(SparsePauliOp(labels, coeffs), 1.0))


@pytest.mark.parametrize(("hop", "interaction", "gates"), [(0, 0, 2), (0.3, 0, 2), (0.3, 0.7, 3)])
def test_a_fermionic_swap_shares_the_gates_of_its_bond(hop, interaction, gates):
    coeffs = tuple({5: hop, 10: hop, 15: interaction}.get(string, 0.0) for string in range(16))
    circuit = circuit_of(bond_program(coeffs, None, FERMIONIC), 2, "cx")
    bond = exact(SparsePauliOp(["XX", "YY", "ZZ"], [hop, hop, interaction]), 1.0)
    assert_implements(circuit, SWAP @ np.diag([1, 1, 1, -1]) @ bond)
    assert circuit.count_ops()["cx"] == gates


@given(st.permutations([0, 0, 0, 1, 1, 2]), st.permutations([0, 0, 0, 1, 1, 2]))
def test_every_way_to_pay_the_signs_is_right(species, wanted):
    species, order = np.array(species), np.empty(6, int)
    order[np.argsort(wanted, kind="stable")] = np.argsort(species, kind="stable")
    bits = np.arange(64)[:, None] >> np.arange(6) & 1
    passed = np.triu(order[:, None] > order, 1)
    expected = np.diag((-1.0) ** np.einsum("ka,ab,kb->k", bits, passed, bits))
    for program in list(openings.signs(order, species))[::2]:
        assert_implements(circuit_of(program, 6, "cx"), expected)


@pytest.mark.parametrize("name", MODELS)
@pytest.mark.parametrize("sampling", ["trotter1", "trotter2", "iid"])
def test_a_routed_circuit_is_its_schedule_on_the_users_qubits(name, sampling):
    pairs = line(MODELS[name].num_qubits)
    for groups in networks(MODELS[name], pairs)[:2]:
        assert_follows(assert_is_its_schedule(groups, sampling, {}), pairs)


@pytest.mark.parametrize("name", ["ising", "anything", "hubbard"])
@pytest.mark.parametrize(("value", "parameter"), [(1, None), (BOTH_WAYS, Parameter("t"))], ids=str)
def test_controls_and_parameters(name, value, parameter):
    width = MODELS[name].num_qubits
    groups = networks(MODELS[name], line(width))[0]
    assert_is_its_schedule(groups, "trotter2", {width: value}, parameter=parameter)


@pytest.mark.parametrize("name", ["hubbard", "ring"])
@pytest.mark.parametrize(("sides", "is_fixed"), [(None, False), ((2, 3), True), ((3, 4), False)])
def test_modes_on_other_graphs(name, sides, is_fixed):
    for groups in networks(MODELS[name], sides and grid(*sides), is_fixed)[::3]:
        circuit = assert_is_its_schedule(groups, "trotter2", {})
        if sides:
            assert_follows(circuit, groups.steps.placement.pairs)


@pytest.mark.parametrize(
    "terms",
    [
        {"XZX": 1},
        {"XZX": 1, "YZY": -1},
        {"XZY": 1, "YZX": -1},
        {"XIX": 1, "YIY": 1},
        {"XZX": 1, "YZY": 1, "ZZZ": 1},
        {"XZX": 1, "YZY": 1, "IIX": 1},
    ],
    ids=str,
)
def test_only_real_hops_lose_their_strings(terms):
    assert without_strings(as_pauli_sum(SparsePauliOp.from_list(terms.items()))) is None


@pytest.mark.parametrize(
    ("order", "sides", "most"),
    [("interleaved", (1, 16), 866), ("blocked", (1, 16), 978), ("interleaved", None, 712)],
)
def test_a_hubbard_chain_takes_no_more_than_a_network_made_by_hand(order, sides, most):
    coupling = sides and CouplingMap.from_grid(*sides)
    options = {"cost": "two_qubit", "sampling": "trotter2", "coupling_map": coupling}
    groups = group_hamiltonian(hubbard(8, spin_order=order), effort=0.5, routing="own", **options)
    gates = groups.circuit(2.0, 11, sampling="trotter2").count_ops()["cx"]
    assert gates == groups.resources(11, "trotter2").two_qubit <= most


def test_all_pairs_meet_on_a_line_without_a_swap_of_their_own():
    pairs = [(a, b) for a in range(8) for b in range(a)]
    groups = networks(heisenberg(pairs), line(8), is_fixed=False)[0]
    assert groups.resources(1, "trotter2").two_qubit <= 2 * 3 * len(pairs)


def test_files_of_format_3_open():
    loaded = Decomposition.load(Path(__file__).parents[1] / "data" / "format3_network.npz")
    assert (loaded.steps.kind, loaded.steps.native) == ("network", "rzz")
    assert infidelity(loaded.circuit(0.3, 5, sampling="trotter2"), exact(hubbard(3), 0.3)) < 1e-4


def test_a_saved_network_gives_the_same_circuit(tmp_path):
    groups = networks(MODELS["ring"], line(6))[0]
    groups.save(tmp_path / "groups.npz")
    loaded = Decomposition.load(tmp_path / "groups.npz")
    assert loaded.steps.placement == groups.steps.placement
    assert loaded.circuit(0.3, 2, sampling="trotter2") == groups.circuit(
        0.3, 2, sampling="trotter2"
    )
    arrays = dict(np.load(tmp_path / "groups.npz"))
    np.savez(tmp_path / "damaged.npz", **arrays | {"moves": arrays["moves"] + 6})
    with pytest.raises(ValueError, match="swaps are not valid"):
        Decomposition.load(tmp_path / "damaged.npz")


@given(st.floats(-9, 9), st.sampled_from([1, 4, 7, 10, 14, 15]))
def test_a_rotation_of_two_qubits_is_one_rzz_in_the_allowed_range(angle, string):
    program = bond_program(tuple(angle * (k == string) for k in range(16)), None)
    program = concatenate([program, program.on(np.array([2, 1]))])
    native, plain = (circuit_of(program, 3, gate) for gate in ("rzz", "cx"))
    np.testing.assert_allclose(Operator(native).data, Operator(plain).data, atol=1e-10)
    assert 2 * native.num_nonlocal_gates() == plain.num_nonlocal_gates()
    assert native.num_nonlocal_gates() == program.resources(3, "rzz").two_qubit
    assert all(0 <= each.params[0] <= np.pi / 2 for each in native.data if each.name == "rzz")


@pytest.mark.parametrize("spin_order", ["interleaved", "blocked"])
def test_a_map_that_couples_all_but_a_control_moves_no_mode(spin_order):
    operator, pairs = (
        hubbard(3, spin_order=spin_order),
        [*itertools.combinations(range(6), 2), (0, 6)],
    )
    groups = group_hamiltonian(operator, cost="two_qubit", sampling="trotter2", coupling_map=pairs)
    assert infidelity(groups.circuit(0.3, 8, sampling="trotter2"), exact(operator, 0.3)) < 1e-4
