import numpy as np
import pytest
import stim
from hypothesis import given
from hypothesis import strategies as st
from qiskit import qasm3, qpy
from qiskit.quantum_info import Operator, SparsePauliOp
from scipy.linalg import block_diag

from qiskit_avgdrift import Decomposition, group_hamiltonian
from qiskit_avgdrift.hamiltonians import syk
from qiskit_avgdrift.synthesis.export import output_paths, write_circuits
from tests.helpers import (
    assert_implements,
    cached_molecule,
    exact,
    operators,
    random_operator,
    rz_depth,
    terms_of,
)
from tests.synthesis.references import rotations_of

STYLES = {
    "layers": {},
    "few gates": {"cost": "two_qubit"},
    "tree": {"cost": "two_qubit", "coupling_map": [(0, 2), (2, 1), (2, 3), (3, 4)]},
    "overlap": {"grouping": "overlap", "effort": 0.05},
    "packets on a line": {
        "grouping": "packets",
        "cost": "two_qubit",
        "coupling_map": [(k, k + 1) for k in range(4)],
    },
}


@pytest.mark.parametrize("style", STYLES)
@given(operator=operators((5,), 20), seed=st.integers(0, 9), control=st.sampled_from([None, 0, 1]))
def test_a_circuit_is_the_product_of_its_draws(style, operator, seed, control):
    decomposition = group_hamiltonian(operator, **STYLES[style])
    scheduler, groups = decomposition.scheduler, decomposition.groups
    schedule = scheduler.draw(4, scheduler.split("iid"), np.random.default_rng(seed))
    expected = np.eye(32) * np.exp(-0.7j * decomposition.hamiltonian.constant)
    for group, fraction in zip(*schedule, strict=True):
        expected = exact(groups[group], 0.7 * fraction) @ expected
    if control is not None:
        expected = block_diag(*[expected if value == control else np.eye(32) for value in (0, 1)])
    circuit = decomposition.circuit(0.7, 4, seed, controls={} if control is None else {5: control})
    assert_implements(circuit, expected)
    if "coupling_map" in STYLES[style] and control is None:
        used = {
            frozenset(circuit.find_bit(q).index for q in i.qubits)
            for i in circuit.data
            if i.name == "cx"
        }
        assert used <= set(map(frozenset, STYLES[style]["coupling_map"]))


@pytest.mark.parametrize("width", [20, 65, 130])
def test_wide_steps_match_stim(width):
    rng = np.random.default_rng(width)
    scrambler = stim.Circuit()
    for _ in range(6 * width):
        a, b = rng.choice(width, 2, replace=False).tolist()
        scrambler += stim.Circuit(f"{rng.choice(['H', 'S', 'SQRT_X'])} {a}\nCX {a} {b}")
    tableau = scrambler.to_tableau()
    labels = [str(tableau.z_output(k))[:0:-1].replace("_", "I") for k in range(len(tableau))]
    operator = SparsePauliOp(labels, rng.normal(size=len(labels)))
    circuit = group_hamiltonian(operator).circuit(0.5, 1)
    assert rz_depth(circuit) == 1
    assert rotations_of(circuit) == pytest.approx(terms_of(operator))


def test_dependent_terms_take_more_layers():
    operator = SparsePauliOp(["XX", "YY", "ZZ"], [0.3, -0.4, 0.5])
    circuit = Decomposition.from_groups([operator]).circuit(0.9, 5)
    assert_implements(circuit, exact(operator, 0.9))
    assert rz_depth(circuit) == 2


def test_only_drawn_groups_are_synthesized_and_equal_draws_merge():
    decomposition = Decomposition.from_groups([SparsePauliOp("XX"), SparsePauliOp("ZI", 1e-9)])
    assert decomposition.circuit(1, 1000, seed=1).count_ops()["rz"] == 1
    assert list(decomposition.steps._programs) == [0]


def two_qubit_saving(operator, **options):
    """Against CX ladders for term-by-term qDRIFT, at equal bound."""
    single, ours = group_hamiltonian(operator, "single"), group_hamiltonian(operator, **options)
    terms = single.hamiltonian
    ladders = single.probabilities @ (2 * (np.bitwise_count(terms.x | terms.z)[:, 0] - 1))
    gates = [np.count_nonzero(~ours.steps.program(j).is_rotation) for j in range(ours.num_groups)]
    return ours.improvement_factor * ladders / (ours.probabilities @ gates)


@pytest.mark.parametrize(
    ("name", "plain", "for_cost"), [("LiH", 1.16, 2), ("H2O", 1.8, 3), ("N2", 1.9, 3)]
)
def test_two_qubit_savings(name, plain, for_cost):
    assert two_qubit_saving(cached_molecule(name)) >= plain
    assert two_qubit_saving(cached_molecule(name), cost="two_qubit") >= for_cost


@pytest.mark.parametrize(
    "cost", ["rz_depth", "rz_count", "two_qubit", {"rz_depth": 5, "two_qubit": 1}]
)
def test_each_cost_gets_the_least_of_itself(cost):
    weights = cost if isinstance(cost, dict) else {cost: 1}

    def price(shaped_for):
        decomposition = group_hamiltonian(cached_molecule("H2O"), cost=shaped_for)
        resources = decomposition.resources(decomposition.steps_for(0.1, infidelity=1e-3))
        return sum(weight * getattr(resources, name) for name, weight in weights.items())

    assert price(cost) <= 1.05 * min(map(price, ["rz_depth", "rz_count", "two_qubit"]))


@pytest.mark.parametrize("cost", ["rz_depth", "two_qubit"])
@pytest.mark.parametrize("sampling", ["iid", "trotter2"])
def test_estimated_resources_match_the_circuit(cost, sampling):
    decomposition, steps = (
        group_hamiltonian(syk(5, seed=1), cost=cost),
        4000 if sampling == "iid" else 40,
    )
    circuit = decomposition.circuit(1, steps, seed=1, sampling=sampling, protect=False)
    counted = rz_depth(circuit), circuit.count_ops()["rz"], circuit.count_ops()["cx"]
    assert decomposition.resources(steps, sampling) == pytest.approx(counted, rel=0.05)


def test_files_keep_the_unitary_with_its_phase(tmp_path):
    circuits = group_hamiltonian(random_operator(3, 9, seed=1)).circuits(0.4, 5, 2, seed=1)
    for name in ("out.qasm", "out.qpy"):
        write_circuits(circuits, output_paths(tmp_path / name, 2))
    with (tmp_path / "out.qpy").open("rb") as file:
        assert qpy.load(file) == circuits
    assert_implements(qasm3.load(tmp_path / "out-1.qasm"), Operator(circuits[1]).data)


def test_gate_objects_carry_their_own_angles():
    circuit = group_hamiltonian(random_operator(3, 9, seed=1)).circuit(0.4, 50, seed=1)
    rotations = [instruction for instruction in circuit.data if instruction.name == "rz"]
    assert all(each.operation.params == each.params != [0] for each in rotations)
