"""Energies as experiments: fixed in advance, saved, and planned for a device."""

import json

import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.providers.fake_provider import GenericBackendV2
from qiskit.quantum_info import SparsePauliOp
from qiskit.transpiler import CouplingMap
from qiskit_aer.primitives import SamplerV2

from qiskit_avgdrift import energy_cost, ground_energy, load_experiment, plan_energy
from qiskit_avgdrift.experiments.energies import spectrum_design
from qiskit_avgdrift.experiments.energies.phase import fixed_shots, read_phase, with_mean
from qiskit_avgdrift.experiments.energies.rounds import Rounds, pull
from qiskit_avgdrift.hamiltonians import ising
from qiskit_avgdrift.interfaces.cli import main

SPIN = SparsePauliOp(["X", "Z"], [0.3, 0.4])
LINE = GenericBackendV2(4, coupling_map=CouplingMap.from_line(4), seed=1)


@pytest.fixture(autouse=True)
def few_times(monkeypatch):
    monkeypatch.setattr(spectrum_design, "_MAX_TIMES", 10)
    monkeypatch.setattr(spectrum_design, "_MIN_INTERVALS", 10)
    monkeypatch.setattr(spectrum_design, "_RANDOM_HANDICAP", 1e9)


def turned(angle):
    circuit = QuantumCircuit(1)
    circuit.ry(angle, 0)
    return circuit


@pytest.mark.parametrize("protocol", ["spectrum", "phase"])
def test_jobs_that_were_sent_before_saving_give_the_energy(protocol, tmp_path):
    options = {"protocol": protocol, "overlap": 0.95}
    experiment = plan_energy(SPIN, 0.1, turned(3.6), **options)
    jobs = experiment.jobs()
    results = [SamplerV2(seed=seed).run(job).result() for seed, job in enumerate(jobs)]
    experiment.save(tmp_path / "saved")
    loaded = load_experiment(tmp_path / "saved")
    found, summary = loaded.read(results), json.loads(json.dumps(loaded.summary()))
    assert found.energy == experiment.read(results).energy == pytest.approx(-0.5, abs=0.1)
    assert summary == experiment.summary()
    pubs = [pub for job in jobs for pub in job]
    assert (summary["circuits"], summary["shots"]) == (len(pubs), sum(pub.shots for pub in pubs))
    assert [pub.circuit for pub in loaded.pubs()] == [pub.circuit for pub in pubs]
    expected = ground_energy(SPIN, 0.1, turned(3.6), seed=1, **options)
    assert loaded.run(seed=1).summary() == expected.summary()


def test_a_round_that_falls_short_warns_at_the_users_line():
    experiment = plan_energy(SPIN, 0.05, "1", shots=400, seed=1)
    results = SamplerV2(seed=1).run(experiment.pubs())
    with pytest.warns(UserWarning, match="may be wrong.*a further round") as from_read:
        experiment.read(results)
    with pytest.warns(UserWarning, match="may be wrong") as from_run:
        ground_energy(SPIN, 0.05, "1", shots=400, seed=1, max_rounds=1)
    assert from_read[0].filename == from_run[0].filename == __file__


def test_fixed_quadratures_reach_the_standard_error():
    stderr, weights, energies = 0.01, np.array([0.8, 0.2]), np.array([-0.3, 0.4])
    rounds = Rounds.of(stderr, 0.8, 2 * pull(0.8) / stderr, 1.0, 0.0, 0.0)
    moments, rng, errors = (weights @ energies, 0.28), np.random.default_rng(1), []
    for _ in range(40):
        multiples, angles = fixed_shots(rounds, moments, rng)
        signal = np.exp(-1j * np.outer(multiples, energies)) @ weights
        means = (signal * np.exp(1j * with_mean(angles, multiples, moments[0], rounds))).real
        outcomes = np.where(rng.uniform(-1, 1, len(means)) < means, 1.0, -1.0)
        errors.append(read_phase(rounds, moments, multiples, angles, outcomes).peak.energy + 0.3)
    assert np.sqrt(np.mean(np.square(errors))) < stderr


def test_an_energy_is_planned_counted_and_run_for_a_device():
    hamiltonian = SparsePauliOp(["ZI", "IZ", "XX"], [-1, -0.8, 0.9])
    energies, arguments = np.linalg.eigvalsh(hamiltonian.to_matrix()), (hamiltonian, 0.1, "00")
    experiment, sent = plan_energy(*arguments, backend=LINE, seed=1), []

    class Recording(SamplerV2):
        def run(self, pubs, *, shots):
            sent.extend(pubs)
            return super().run(pubs, shots=shots)

    found = experiment.run(Recording(seed=1), max_rounds=1)
    assert found.energy == pytest.approx(energies[0], abs=0.05)
    longest = max(sent, key=QuantumCircuit.num_nonlocal_gates)
    for each in longest.data:
        qubits = tuple(longest.find_bit(qubit).index for qubit in each.qubits)
        assert each.name == "barrier" or LINE.target.instruction_supported(each.name, qubits)
    stated = experiment.summary()["resources"]["two_qubit"]
    assert stated == pytest.approx(longest.num_nonlocal_gates(), rel=0.2)
    assert energy_cost(*arguments, backend=LINE).best.longest.two_qubit == pytest.approx(stated)


def test_the_control_needs_room(capsys):
    with pytest.raises(ValueError, match="has 4 qubits, and an energy needs 5"):
        energy_cost(ising(4), state="0000", backend=LINE)
    assert main(["estimate", "ising:4", "--state", "0000", "--coupling-map", "line:4"]) == 2
    assert "an energy needs 5" in capsys.readouterr().err


TOFFOLI = {"protocol": "phase", "overlap": 1, "cost": "toffoli"}


def test_ancillas_keep_to_the_room_on_the_backend():
    arguments, options = (SPIN, 0.3, "1"), {"backend": GenericBackendV2(2), **TOFFOLI}
    assert energy_cost(*arguments, **options).logical_qubits == 2
    assert plan_energy(*arguments, **options).summary()["num_qubits"] == 2
    with pytest.raises(ValueError, match="has 2 qubits, and an energy needs"):
        energy_cost(*arguments, ancillas=20, **options)


def test_a_backend_without_if_else_is_named():
    experiment = plan_energy(SPIN, 0.3, "1", backend=GenericBackendV2(12), seed=1, **TOFFOLI)
    with pytest.raises(ValueError, match=r"need if_else.*ancillas=0"):
        experiment.pubs()
