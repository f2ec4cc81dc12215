import warnings

import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.circuit.library import PauliEvolutionGate
from qiskit.primitives import StatevectorEstimator
from qiskit.quantum_info import Statevector
from scipy.linalg import expm

from qiskit_avgdrift import plan_dynamics
from qiskit_avgdrift.hamiltonians import ising
from qiskit_avgdrift.operators.states.given import as_state


def test_a_gate_added_after_planning_changes_no_value():
    bell = QuantumCircuit(2)
    bell.h(0)
    bell.cx(0, 1)
    experiment = plan_dynamics(ising(2), 0, "ZZ", bell)
    bell.x(0)
    assert experiment.run(StatevectorEstimator()).values[0, 0] == pytest.approx(1)


@pytest.mark.filterwarnings("ignore::scipy.sparse.SparseEfficiencyWarning")
@pytest.mark.parametrize("is_wrapped", [False, True])
@pytest.mark.parametrize("qubits", [[3, 0], [4, 0, 2, 1]])
def test_an_evolution_in_a_state_is_exact_and_says_so(qubits, is_wrapped):
    # One Trotter step of this Hamiltonian leaves a product state.
    hamiltonian, inner = ising(len(qubits)), QuantumCircuit(len(qubits))
    inner.append(PauliEvolutionGate(hamiltonian, 1.0), inner.qubits)
    circuit = QuantumCircuit(5)
    circuit.x(0)
    circuit.compose(inner.to_gate() if is_wrapped else inner, qubits, inplace=True)
    expected = expm(-1j * hamiltonian.apply_layout(qubits, 5).to_matrix())[:, 1]
    with pytest.warns(UserWarning, match="one Trotter step"):
        state = as_state(circuit)
    assert abs(np.vdot(expected, state.vector())) == pytest.approx(1)


def test_an_evolution_of_commuting_terms_needs_no_warning_and_no_vector():
    circuit = QuantumCircuit(60)
    circuit.append(PauliEvolutionGate(ising(60, coupling=0), 0.3), circuit.qubits)
    with warnings.catch_warnings():
        warnings.simplefilter("error", UserWarning)
        state = as_state(circuit)
    expected = Statevector(expm(-0.3j * ising(1).to_matrix())[:, 0].copy())
    assert expected.equiv(state.amplitudes[17])
