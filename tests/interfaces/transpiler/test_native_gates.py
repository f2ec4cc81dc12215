"""Emitted gates are the target's: in their angles, their price and their qubits."""

import math

import numpy as np
import pytest
from qiskit import QuantumCircuit, qpy, transpile
from qiskit.circuit import Parameter
from qiskit.circuit.library import CPhaseGate, RXXGate, RYYGate, RZXGate, RZZGate, UGate
from qiskit.primitives import StatevectorEstimator
from qiskit.quantum_info import Operator, SparsePauliOp, Statevector
from qiskit.transpiler import CouplingMap, Target
from qiskit.transpiler.passes import HighLevelSynthesis, HLSConfig

from qiskit_avgdrift import AvgDrift, ensemble, group_hamiltonian, plan_dynamics
from qiskit_avgdrift.hamiltonians import grid, heisenberg, ising
from qiskit_avgdrift.interfaces.cli import main
from tests.helpers import evolution_circuit, exact, random_operator
from tests.synthesis.references import assert_follows

METHOD = {"sampling": "trotter2", "cost": "two_qubit", "effort": 0.1}
FRACTIONAL, LINE = ["cz", "rzz", "rx", "rz", "sx", "x"], CouplingMap.from_line(3)
# Its terms commute, so that one step is exact at any time.
COMMUTING = SparsePauliOp(["IXX", "IYY", "IZZ", "ZZZ", "ZII"], [0.7, -1.1, 0.4, 0.9, 0.3])
COUPLINGS = ising(3, field=0) + SparsePauliOp("IIZ")


def assert_in_range(circuit):
    angles = [each.params[0] for each in circuit.data if each.name == "rzz"]
    assert angles
    assert 0 <= min(angles) <= max(angles) <= math.pi / 2


def config(**options):
    return HLSConfig(PauliEvolution=[("avgdrift", options)])


@pytest.mark.parametrize("time", [0.4, -7.0, 1e4])
@pytest.mark.parametrize("basis", [FRACTIONAL, ["rzz", "rz", "sx"]], ids=["with cz", "alone"])
@pytest.mark.parametrize("operator", [COMMUTING, COUPLINGS], ids=["frames", "bonds"])
def test_rzz_keeps_its_range_through_the_optimizer(operator, basis, time):
    circuit, device = (
        evolution_circuit(operator, time),
        {"basis_gates": basis, "coupling_map": LINE},
    )
    plugin = config(routing="own", **METHOD)
    made = [transpile(circuit, hls_config=plugin, seed_transpiler=1, **device)]
    made += ensemble(
        circuit, None, 1, synthesis=AvgDrift(cost="two_qubit"), seed=1, **device
    ).circuits
    for each in made:
        assert_in_range(each)
        assert set(each.count_ops()) <= {*basis, "barrier"}
        np.testing.assert_allclose(
            Operator.from_circuit(each).data, exact(operator, time), atol=1e-7
        )


def test_the_command_folds_angles_and_needs_no_barriers(tmp_path):
    line = "compile heisenberg:3 -t -3 -n 2 --sampling trotter2 --cost two_qubit --basis-gates"
    main([*line.split(), ",".join(FRACTIONAL), "-o", str(tmp_path / "chain.qpy")])
    with (tmp_path / "chain.qpy").open("rb") as file:
        (circuit,) = qpy.load(file)
    assert_in_range(circuit)
    assert "barrier" not in circuit.count_ops()


def test_dynamics_folds_angles():
    target, observable = Target.from_configuration(FRACTIONAL, 3, LINE), SparsePauliOp("IZI")
    experiment = plan_dynamics(
        heisenberg(3), 1.5, observable, "010", backend=target, max_shot_factor=1
    )
    assert_in_range(experiment.pubs()[0].circuit)
    expected = (
        Statevector(exact(heisenberg(3), 1.5)[:, 2].copy()).expectation_value(observable).real
    )
    value = experiment.run(StatevectorEstimator()).values[0, 0]
    assert value == pytest.approx(expected, abs=experiment.error)


def with_gate(gate):
    target = Target(num_qubits=3)
    target.add_instruction(gate, dict.fromkeys(LINE.get_edges()))
    target.add_instruction(UGate(*map(Parameter, "abc")), dict.fromkeys([(0,), (1,), (2,)]))
    return target


@pytest.mark.parametrize(
    ("gate", "count"),
    [(kind(math.pi / 2), 4) for kind in (RXXGate, RYYGate, RZZGate, RZXGate)]
    + [(kind(Parameter("angle")), 2) for kind in (RXXGate, CPhaseGate)],
)
def test_a_rotation_is_priced_as_it_is_transpiled(gate, count):
    target = with_gate(gate)
    groups = group_hamiltonian(COUPLINGS, backend=target, **METHOD)
    circuit = transpile(groups.circuit(0.4, 1, sampling="trotter2"), target=target)
    assert groups.resources(1, "trotter2").two_qubit == circuit.num_nonlocal_gates() == count
    assert all(target.instruction_supported(e.name, parameters=e.params) for e in circuit.data)
    assert Operator.from_circuit(circuit) == Operator(exact(COUPLINGS, 0.4))


def test_a_fixed_angle_that_makes_no_cx_is_warned_of():
    with pytest.warns(UserWarning, match="fixed angles other than pi / 2"):
        AvgDrift(backend=with_gate(RXXGate(math.pi / 4)))


def after_layout(operator, qubits, **options):
    circuit = QuantumCircuit(5).compose(evolution_circuit(operator, 0.4), qubits)
    synthesis = HighLevelSynthesis(
        config(**options), CouplingMap.from_line(5), use_qubit_indices=True
    )
    return synthesis(circuit), Operator(circuit)


@pytest.mark.parametrize("options", [{}, METHOD], ids=["any cost", "two-qubit"])
def test_after_layout_gates_stay_on_the_map(options):
    apart = SparsePauliOp(["IIZZ", "XXII"], [0.5, 0.8])
    for operator, qubits in ((COMMUTING, [1, 3, 2]), (apart, [0, 1, 4, 3])):
        circuit, expected = after_layout(operator, qubits, **options)
        assert_follows(circuit, grid(5))
        assert Operator(circuit) == expected
    with pytest.raises(ValueError, match=r"qubits \[0, 2, 4\], which the coupling map does not"):
        after_layout(random_operator(3, 5, seed=1), [0, 2, 4], **options)


def test_a_parameter_is_refused_where_qiskit_would_lose_its_factor():
    time = Parameter("t")
    circuit = group_hamiltonian(1e-9 * COUPLINGS).circuit(time, 1)
    assert Operator(circuit.assign_parameters([4e8])) == Operator(exact(COUPLINGS, 0.4))
    with pytest.raises(ValueError, match="cannot multiply a parameter"):
        group_hamiltonian(1e-12 * ising(2)).circuit(time, 4000, sampling="trotter2")
    with pytest.warns(UserWarning, match="binds a time under"):
        group_hamiltonian(1e16 * COUPLINGS).circuit(time, 1)
