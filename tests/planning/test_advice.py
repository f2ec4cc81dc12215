import numpy as np
import pytest
from qiskit import transpile
from qiskit.providers.fake_provider import GenericBackendV2
from qiskit.transpiler import CouplingMap
from qiskit_aer import AerSimulator
from qiskit_ibm_runtime.fake_provider import FakeManilaV2

from qiskit_avgdrift import plan
from qiskit_avgdrift.hamiltonians import ising
from tests.helpers import evolution_circuit, exact

OPERATOR, TIME = ising(5), 1.0


def planned(backend, target):
    return plan(OPERATOR, TIME, target, "two_qubit", state="00000", backend=backend)


def noisy_infidelity(choice, backend):
    circuit = evolution_circuit(OPERATOR, TIME, choice.synthesis)
    circuit = transpile(circuit, backend, seed_transpiler=1)
    circuit.save_density_matrix(circuit.layout.final_index_layout())
    simulator = AerSimulator.from_backend(backend, method="density_matrix")
    density, state = (
        simulator.run(circuit).result().data()["density_matrix"],
        exact(OPERATOR, TIME)[:, 0],
    )
    return 1 - np.vdot(state, np.asarray(density) @ state).real


def test_the_noise_and_the_looser_target_hold_on_a_noisy_simulator():
    backend = FakeManilaV2()
    tight = planned(backend, 1e-4)
    advice = tight.advice
    looser = planned(backend, advice.looser_target)
    measured = [noisy_infidelity(each, backend) for each in (tight, looser)]
    assert measured == pytest.approx([advice.total, advice.looser_total], rel=0.25)
    assert measured[1] < 0.6 * measured[0]
    assert looser.advice.looser_target is None


def test_no_advice_without_error_rates():
    silent = GenericBackendV2(5, coupling_map=CouplingMap.from_line(5), noise_info=False)
    assert planned(silent, 1e-2).advice is None
