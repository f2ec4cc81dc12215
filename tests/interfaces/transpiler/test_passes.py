import numpy as np
import pytest
from qiskit import QuantumCircuit, transpile
from qiskit.circuit import AnnotatedOperation, ControlModifier, InverseModifier, Parameter
from qiskit.circuit.library import PauliEvolutionGate, UnitaryGate, phase_estimation
from qiskit.quantum_info import Operator, SparsePauliOp
from qiskit.transpiler import PassManager, generate_preset_pass_manager

from qiskit_avgdrift import AvgDrift, SynthesizeEvolutions, ensemble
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
    with pytest.warns(UserWarning, match="repeats one random circuit"):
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


def step(time=0.2, synthesis=None):
    """An evolution among other gates and a phase, all of which a control must reach."""
    circuit = QuantumCircuit(3, global_phase=0.4)
    circuit.ry(0.3, 1)
    circuit.append(PauliEvolutionGate(OPERATOR, time, synthesis=synthesis), [2, 0, 1])
    circuit.cx(0, 2)
    return circuit


def wrapped(operation):
    circuit = QuantumCircuit(operation.num_qubits)
    circuit.append(operation, circuit.qubits)
    return circuit


def exact_step(time=0.2):
    circuit = step(time)
    circuit.data[1] = circuit.data[1].replace(operation=UnitaryGate(exact(OPERATOR, time)))
    return circuit


def power(circuit, exponent):
    return circuit.to_gate().power(exponent, annotated=True)


HIDING = {
    "control": lambda c: c.control(1, annotated=False),
    "open controls": lambda c: c.control(2, ctrl_state=1, annotated=False),
    "annotated control": lambda c: c.control(2, ctrl_state=2, annotated=True),
    "two controls": lambda c: c.control(1, ctrl_state=0, annotated=False).control(annotated=True),
    "controlled twice": lambda c: wrapped(
        c.to_gate().control(ctrl_state=0, annotated=False).control(annotated=False)
    ),
    "phase estimation": lambda c: phase_estimation(2, c),
    "power": lambda c: wrapped(power(c, 3)),
    "no power": lambda c: wrapped(power(c, 0)),
    "controlled negative power": lambda c: wrapped(power(c, -2).control(ctrl_state=0)),
    "power of a control": lambda c: wrapped(power(c.control(1, annotated=False), -2)),
    "inverse of a power": lambda c: wrapped(power(wrapped(power(c, 2)), -1)),
    "root": lambda c: wrapped(power(c, 0.5).control()),
}


@pytest.mark.parametrize("hide", HIDING.values(), ids=HIDING)
def test_hidden_evolutions_are_reached(hide):
    # Qiskit's own single Trotter step, which a missed gate would keep, is off by about 0.1.
    result = synthesized(hide(step()), AvgDrift(12, sampling="trotter2"))
    assert not SynthesizeEvolutions(AvgDrift()).applies_to(result)
    np.testing.assert_allclose(Operator(result).data, Operator(hide(exact_step())).data, atol=1e-3)


@pytest.mark.parametrize("annotated", [False, True])
def test_a_time_bound_after_the_control(annotated):
    time, other = Parameter("t"), Parameter("s")
    circuit = step(2 * time).control(1, annotated=annotated).assign_parameters([other / 2])
    result = synthesized(circuit.assign_parameters([0.2]), AvgDrift(12, sampling="trotter2"))
    expected = controlled_matrix(Operator(exact_step()).data, 1, 1)
    np.testing.assert_allclose(Operator(result).data, expected, atol=1e-3)


def test_each_repeat_of_a_power_is_drawn_anew():
    assert synthesized(wrapped(power(wrapped(evolution()), 3))) == draws(3)


def test_an_ensemble_of_a_controlled_circuit():
    circuit = step(synthesis=AvgDrift(10)).control(1, annotated=False)
    first, second = ensemble(circuit, None, 2, seed=1, optimization_level=0).circuits
    assert first != second


def test_the_limit_holds_for_all_draws_together():
    circuit = wrapped(evolution(max_gates=2000))
    assert len(ensemble(circuit, None, 2, optimization_level=0).circuits) == 2
    with pytest.raises(ValueError, match=r"together need about .* limit of 2,000"):
        ensemble(circuit, None, 10**9)
    with pytest.raises(ValueError, match="max_gates"):
        synthesized(wrapped(power(circuit, 2**40)))
    assert ensemble(circuit, None, 60, max_gates=10**5, optimization_level=0).circuits


def looped(gate):
    circuit = QuantumCircuit(3)
    with circuit.for_loop(range(3)):
        circuit.append(gate, range(3))
    return circuit


@pytest.mark.parametrize(
    ("repeat", "cause"), [(looped, "a loop"), (lambda g: wrapped(power(wrapped(g), 4)), "power")]
)
def test_plain_transpile_warns_of_a_repeated_draw(repeat, cause):
    with pytest.warns(
        UserWarning, match=f"{cause} repeats one random circuit.*SynthesizeEvolutions"
    ):
        transpile(repeat(evolution()), basis_gates=["u", "cx", "for_loop"], optimization_level=0)


def test_tiny_rotations_do_not_stop_qiskit_from_adding_a_control():
    assert "barrier" in synthesized(wrapped(evolution(1e-5))).count_ops()
    controlled = wrapped(evolution(1e-5)).control(1, annotated=False)
    assert infidelity(controlled, controlled_matrix(exact(OPERATOR, 1e-5), 1, 1)) < 1e-9


@pytest.mark.filterwarnings("error::UserWarning")
def test_a_state_describes_only_the_first_evolution():
    first, second = (wrapped(evolution(state=state)) for state in ("001", "010"))
    synthesized(first.compose(second))
    for circuit in (first.compose(first), wrapped(power(first, 2))):
        with pytest.warns(UserWarning, match="first evolution only"):
            synthesized(circuit)
    with pytest.warns(UserWarning, match="first evolution only"):
        transpile(first.compose(first), basis_gates=["u", "cx"])
