import numpy as np
import pytest
from qiskit import transpile
from qiskit.providers.fake_provider import GenericBackendV2
from qiskit.transpiler import CouplingMap
from qiskit_aer import AerSimulator
from qiskit_ibm_runtime.fake_provider import FakeManilaV2

from qiskit_avgdrift import plan, plan_energy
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


def test_a_plan_that_cannot_run_says_so_first():
    backend = FakeManilaV2()
    hopeless = plan(OPERATOR, 20.0, 1e-4, "two_qubit", backend=backend)
    assert "cannot run usefully" in str(hopeless).splitlines()[0]
    assert 0 < hopeless.advice.lost_from < 20
    usable = planned(backend, 0.05)
    assert str(usable).startswith("method") and usable.advice.lost_from is None
    assert 1 < usable.advice.machine_time < 1.2 and usable.advice.shots == 4096
    noise, total, _, _ = usable.advice
    assert 0 < noise < total


@pytest.mark.parametrize("protocol", ["spectrum", "phase"])
def test_the_advice_on_an_energy(protocol):
    experiment = plan_energy(
        ising(3), 0.01, "000", backend=FakeManilaV2(), protocol=protocol, seed=1
    )
    advice, summary = experiment.advice, experiment.summary()
    assert advice.shots == summary["shots"] and advice.machine_time > 250e-6 * advice.shots
    assert advice.by_time[-1]["two_qubit"] == pytest.approx(
        summary["resources"]["two_qubit"], rel=0.1
    )
    assert 0 < advice.lost_from < summary["max_time"]
    assert "cannot run usefully" in str(experiment).splitlines()[0]
