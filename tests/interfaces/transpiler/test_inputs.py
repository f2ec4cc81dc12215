"""The options that describe the input, through each of Qiskit's routes."""

import numpy as np
import pytest
from qiskit import QuantumCircuit, transpile
from qiskit.circuit.library import PauliEvolutionGate
from qiskit.quantum_info import Operator, Statevector
from qiskit.transpiler import CouplingMap
from qiskit.transpiler.passes import HighLevelSynthesis, HLSConfig

from qiskit_avgdrift import AvgDrift, SynthesizeEvolutions, plan
from qiskit_avgdrift.hamiltonians import ising
from qiskit_avgdrift.interfaces.transpiler.gate_parts import system_of
from qiskit_avgdrift.interfaces.transpiler.synthesis import suited
from tests.helpers import cached_molecule, controlled_matrix, exact, infidelity

ROUTES = ["object", "plugin", "plan", "pass"]
LOWERING = {"basis_gates": ["h", "s", "sdg", "cx", "rz", "p"], "optimization_level": 0}


def compiled(route, options, modify):
    synthesis = AvgDrift(**options) if route == "object" else None
    gate = modify(PauliEvolutionGate(cached_molecule("H2"), 0.7, synthesis=synthesis))
    circuit = QuantumCircuit(gate.num_qubits)
    circuit.append(gate, circuit.qubits)
    if route == "pass":
        return SynthesizeEvolutions(AvgDrift(**options))(circuit)
    given = options | {"plan": route == "plan"}
    config = None if synthesis else HLSConfig(PauliEvolution=[("avgdrift", given)])
    return transpile(circuit, hls_config=config, **LOWERING)


@pytest.mark.parametrize("route", ROUTES)
@pytest.mark.parametrize(
    ("about", "label"),
    [
        ({"state": "hartree_fock", "electrons": 2}, "0011"),
        ({"electrons": (1, 1), "orbitals": "optimized"}, "0110"),
        ({"state": Statevector.from_label("0+1r"), "shift": False}, "0+1r"),
    ],
)
def test_inputs_describe_the_system_without_its_controls(route, about, label):
    options, start = {"infidelity": 1e-3, "seed": 1, **about}, Statevector.from_label(label)
    plain = Operator(compiled(route, options, lambda gate: gate)).data
    assert np.linalg.norm((plain - exact(cached_molecule("H2"), 0.7)) @ start.data) ** 2 < 1e-2
    controlled = compiled(route, options, lambda gate: gate.control(2, ctrl_state=1))
    if route == "plan":
        # A control exposes the phase, so the plan under it may be another.
        plain = Operator(controlled).data[1::4, 1::4]
        assert np.linalg.norm((plain - exact(cached_molecule("H2"), 0.7)) @ start.data) ** 2 < 4e-3
    np.testing.assert_allclose(Operator(controlled).data, controlled_matrix(plain, 2, 1), atol=1e-9)


@pytest.mark.parametrize("route", ROUTES)
def test_a_state_of_the_wrong_width_is_refused(route):
    with pytest.raises(ValueError, match="the state has 5 qubits"):
        compiled(route, {"state": "00111"}, lambda gate: gate.control())


@pytest.mark.parametrize("width", [4, 5])
def test_a_controlled_gates_system_follows_the_coupling_map(width):
    synthesis = AvgDrift(30, cost="two_qubit", coupling_map=CouplingMap.from_line(width), seed=1)
    circuit = synthesis.synthesize(PauliEvolutionGate(cached_molecule("H2"), 1).control())
    pairs = {tuple(sorted(circuit.find_bit(q).index for q in i.qubits)) for i in circuit.data}
    # A map as wide as the system leaves the control to Qiskit's router.
    mapped = {pair for pair in pairs if len(pair) == 2 and pair[0] >= 5 - width}
    assert mapped == {(qubit, qubit + 1) for qubit in range(5 - width, 4)}


@pytest.mark.parametrize("is_planned", [False, True])
def test_a_controlled_gate_needs_no_swap_on_a_line(is_planned):
    operator, circuit = ising(3), QuantumCircuit(5)
    circuit.append(PauliEvolutionGate(operator, 0.3).control(2, ctrl_state=2), range(5))
    options = {"cost": "two_qubit", "infidelity": 1e-3, "seed": 1, "plan": is_planned}
    config = HLSConfig(PauliEvolution=[("avgdrift", options)])
    result = HighLevelSynthesis(config, coupling_map=CouplingMap.from_line(5))(circuit)
    pairs = [[result.find_bit(q).index for q in i.qubits] for i in result.data if i.name == "cx"]
    assert {abs(a - b) for a, b in pairs} == {1}
    assert infidelity(result, controlled_matrix(exact(operator, 0.3), 2, 2)) < 2e-3


def test_a_control_unfolds_bonds_unless_a_plan_counted_on_them():
    system = system_of(PauliEvolutionGate(ising(4)).control())
    assert suited(AvgDrift(num_steps=3).options, system).fold is False
    chosen = plan(ising(4), 2.0, 1e-3, cost="two_qubit", simulate=False).synthesis
    assert suited(chosen.options, system).fold is True
