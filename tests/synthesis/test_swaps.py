import numpy as np
import pytest
from qiskit import transpile
from qiskit.quantum_info import Operator

from qiskit_avgdrift import group_hamiltonian
from qiskit_avgdrift.hamiltonians import hubbard


def test_the_optimizer_relabels_no_qubits():
    groups, relabelled = group_hamiltonian(hubbard(3), cost="two_qubit"), {True: 0, False: 0}
    for seed in range(12):
        circuits = {each: groups.circuit(0.3, 60, seed, protect=each) for each in relabelled}
        for protect, circuit in circuits.items():
            layout = transpile(circuit, basis_gates=["cx", "rz", "sx", "x"]).layout
            relabelled[protect] += layout is not None and layout.final_index_layout() != [*range(6)]
        if seed == 1:
            np.testing.assert_allclose(
                *(Operator(each).data for each in circuits.values()), atol=1e-9
            )
    assert not relabelled[True]
    if not relabelled[False]:
        pytest.skip("this Qiskit relabels none of these circuits even without protection")
