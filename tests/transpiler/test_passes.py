import pytest
from qiskit import QuantumCircuit
from qiskit.circuit import AnnotatedOperation, ControlModifier, InverseModifier
from qiskit.circuit.library import PauliEvolutionGate
from qiskit.quantum_info import Operator, SparsePauliOp
from qiskit.transpiler import PassManager, generate_preset_pass_manager

from qiskit_avgdrift import AvgDrift, SynthesizeEvolutions
from tests.helpers import controlled_matrix, evolution_circuit, exact, infidelity, random_operator

OPERATOR = random_operator(3, 8, seed=2)


def evolution(time=0.1, **options):
    return PauliEvolutionGate(
        OPERATOR, time, synthesis=AvgDrift(**{"num_steps": 10, "seed": 1} | options)
    )


def synthesized(circuit, *arguments):
    return PassManager(SynthesizeEvolutions(*arguments)).run(circuit)


def draws(count):
    return synthesized(evolution_circuit(OPERATOR, 0.1, AvgDrift(10, seed=1), count))


@pytest.mark.parametrize("level", range(4))
@pytest.mark.parametrize("basis", [["cx", "rz", "sx", "x"], ["cx", "h", "s", "sdg", "t", "tdg"]])
def test_adjacent_evolutions_keep_their_draws(level, basis):
    manager = generate_preset_pass_manager(level, basis_gates=basis)
    manager.pre_init = PassManager(SynthesizeEvolutions())
    operator = SparsePauliOp(["XX", "ZI"], [1, 0.5])
    circuit = evolution_circuit(operator, 0.9, AvgDrift(2, seed=3), 2)
    drawn = Operator(synthesized(circuit)).data
    assert infidelity(manager.run(circuit), drawn) < 1e-3 < infidelity(circuit, drawn) / 50


def test_nested_gates_get_a_draw_each():
    inner, outer, circuit = QuantumCircuit(3), QuantumCircuit(3), QuantumCircuit(3)
    inner.append(evolution(), range(3))
    outer.append(inner.to_gate(), range(3))
    for _ in range(2):
        circuit.append(outer.to_instruction(), range(3))
    assert synthesized(circuit) == draws(2)


def test_for_loops_are_unrolled():
    circuit = QuantumCircuit(3)
    with circuit.for_loop(range(3)):
        circuit.append(evolution(), range(3))
    assert synthesized(circuit) == draws(3)


def test_a_loops_variable_may_be_the_time():
    circuit = QuantumCircuit(3)
    with circuit.for_loop((1, 2)) as index:
        circuit.append(evolution(0.1 * index, sampling="trotter2"), range(3))
    assert infidelity(synthesized(circuit), exact(OPERATOR, 0.3)) < 1e-6


def test_branches_and_while_loops():
    circuit = QuantumCircuit(3, 1)
    circuit.measure(0, 0)
    with circuit.if_test((0, 1)) as otherwise:
        circuit.append(evolution(), range(3))
    with otherwise, circuit.while_loop((0, 0)):
        circuit.append(evolution(), range(3))
    with pytest.warns(UserWarning, match="repeats one draw"):
        first, second = synthesized(circuit).data[1].operation.blocks
    loop = second.data[0].operation.blocks[0]
    assert first.count_ops() == draws(1).count_ops() != loop.count_ops()
    assert "rz" in loop.count_ops()


def test_annotated_gates_control_only_their_rotations():
    circuit = QuantumCircuit(4)
    gate = evolution(sampling="trotter2")
    circuit.append(AnnotatedOperation(gate, [InverseModifier(), ControlModifier(1, 0)]), range(4))
    result = synthesized(circuit)
    assert set(result.count_ops()) <= {"h", "s", "sdg", "cx", "rz", "p", "barrier"}
    assert infidelity(result, controlled_matrix(exact(OPERATOR, -0.1), 1, 0)) < 1e-8


def test_other_evolutions_are_left_unless_a_synthesis_is_given():
    circuit = evolution_circuit(OPERATOR, 0.1)
    assert synthesized(circuit) == circuit
    assert synthesized(circuit, AvgDrift(10, seed=1)) == draws(1)
