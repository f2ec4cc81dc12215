"""Sample-based diagonalization and total spins, against PySCF's FCI."""

import json
import warnings

import numpy as np
import pytest
from pyscf import fci
from qiskit import QuantumCircuit
from qiskit.circuit.library import XXPlusYYGate
from qiskit.primitives import BitArray, DataBin, SamplerPubResult, StatevectorSampler

from qiskit_avgdrift import energy_cost, ground_energy, plan_energy, plan_samples
from qiskit_avgdrift.hamiltonians import from_integrals, heisenberg, hubbard, molecule
from qiskit_avgdrift.interfaces.cli import main
from tests.experiments.samples.references import spin_free_integrals
from tests.helpers import lowest_energy, random_integrals

INTEGRALS = spin_free_integrals(4, 0)
SQD = {"protocol": "sqd", "budget": 40, "circuits": 10, "seed": 1}


def lowest(integrals, electrons, spin=None):
    size = len(integrals[0])
    energies, vectors = fci.direct_spin1.FCI().kernel(*integrals, size, electrons, nroots=4)
    squares = [fci.spin_square(each, size, electrons)[0] for each in vectors]
    pairs = zip(energies, squares, strict=True)
    return next(e for e, s in pairs if spin is None or abs(s - spin * (spin + 1)) < 1e-6)


def biradical():
    """Two close orbitals with a large exchange, whose ground state is a triplet, as in CH2."""
    two = np.zeros((2,) * 4)
    two[0, 0, 0, 0] = two[1, 1, 1, 1] = 0.7
    two[0, 0, 1, 1] = two[1, 1, 0, 0] = 0.5
    two[0, 1, 0, 1] = two[1, 0, 1, 0] = two[0, 1, 1, 0] = two[1, 0, 0, 1] = 0.1
    return np.diag([0.0, 0.15]), two


@pytest.mark.parametrize(
    ("order", "electrons", "unit"), [("interleaved", (2, 2), 1), ("blocked", (2, 1), 1e-9)]
)
def test_the_energy_is_that_of_fci_once_the_samples_span_the_sector(order, electrons, unit):
    operator = from_integrals(*(unit * e for e in INTEGRALS), 0.5 * unit, spin_order=order)
    sampler = StatevectorSampler(seed=1)
    found = ground_energy(operator, electrons=electrons, spin_order=order, sampler=sampler, **SQD)
    assert found.energy / unit == pytest.approx(lowest(INTEGRALS, electrons) + 0.5, abs=1e-7)
    assert found.mean > found.energy + 0.01 * unit and 0.5 < found.weight < 1
    assert (found.shots, found.circuits, found.in_sector) == (12_000, 10, 1)
    summary = json.loads(json.dumps(found.summary(), allow_nan=False))
    assert summary["subspace_size"] == found.subspace_size > 20 and "upper bound" in repr(found)


@pytest.fixture(scope="module")
def experiment():
    return plan_samples(from_integrals(*INTEGRALS), electrons=4, budget=40, circuits=4, seed=1)


def test_a_small_subspace_gives_an_upper_bound(experiment):
    found = experiment.run().ground_energy(subspace_size=10)
    assert found.subspace_size == 9
    assert lowest(INTEGRALS, (2, 2)) + 1e-3 < found.energy < found.mean


def test_shots_that_are_all_outside_the_sector_are_recovered(experiment):
    bits = np.random.default_rng(0).random((500, 8)) < 0.5
    shots = BitArray.from_bool_array(bits[bits.sum(axis=1) != 4])
    result = experiment.read([SamplerPubResult(DataBin(meas=shots))] * 4)
    found = result.ground_energy()
    assert not result.in_sector.any() and found.in_sector == 0
    assert found.energy == pytest.approx(lowest(INTEGRALS, (2, 2)), abs=1e-7)


def test_recovery_needs_no_determinant_of_the_start():
    """A wide circuit's state lists none."""
    start = QuantumCircuit(28)
    start.x([0, 1])
    start.append(XXPlusYYGate(1.0), [0, 2])
    hops = -np.eye(14, k=1) - np.eye(14, k=-1)
    operator = from_integrals(hops, np.zeros((14,) * 4))
    experiment = plan_samples(operator, start, times=0, electrons=(1, 1))
    bits = np.random.default_rng(0).random((500, 28)) < 0.5
    result = experiment.read([SamplerPubResult(DataBin(meas=BitArray.from_bool_array(bits)))])
    assert not result.in_sector.any()
    assert result.ground_energy().energy == pytest.approx(2 * np.linalg.eigvalsh(hops)[0])


@pytest.mark.parametrize("protocol", ["sqd", "spectrum", "phase"])
def test_a_singlet_above_a_triplet_is_found_without_a_warning(protocol):
    about = SQD if protocol == "sqd" else {"protocol": protocol, "precision": 0.01, "seed": 1}
    singlet, triplet = (lowest(biradical(), (1, 1), spin) for spin in (0, 1))
    assert singlet > triplet + 0.05
    with warnings.catch_warnings():
        warnings.filterwarnings("error", "the energy may be wrong|the state has")
        warnings.filterwarnings("ignore", "state='hartree_fock'")
        found = ground_energy(from_integrals(*biradical()), electrons=(2, 0), total_spin=0, **about)
    assert found.energy == pytest.approx(singlet, abs=0.02) and not found.doubts


def test_an_open_shell_start_has_the_spin_alone():
    # The triplet of two orbitals far apart lies just under their open-shell singlet.
    one, two = biradical()
    two[0, 0, 0, 0] = two[1, 1, 1, 1] = 2.0
    found = ground_energy(from_integrals(one, two), 0.02, electrons=2, total_spin=0, seed=1)
    assert found.energy == pytest.approx(lowest((one, two), (1, 1), 0), abs=0.02)
    assert found.state.startswith("a sum of 2") and found.weight > 0.9


def test_a_triplet_above_a_singlet_is_found():
    assert ground_energy(hubbard(2), electrons=(1, 1), total_spin=1, **SQD).energy == pytest.approx(
        0
    )
    assert ground_energy(hubbard(2), electrons=2, **SQD).energy == pytest.approx(2 - 8**0.5)


def test_the_solver_leaves_the_symmetry_of_the_lowest_determinant():
    operator = molecule("H 0 0 0; H 0 0 1.5; H 0 1.5 0; H 0 1.5 1.5")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        found = ground_energy(operator, electrons=(2, 2), **SQD)
    assert found.subspace_size == 36
    assert found.energy == pytest.approx(lowest_energy(operator, 4), abs=1e-6)


def test_a_singlet_far_above_a_triplet_is_found():
    integrals = np.zeros((2, 2)), biradical()[1]
    found = ground_energy(from_integrals(*integrals), state="0011", total_spin=0, **SQD)
    assert found.energy == pytest.approx(lowest(integrals, (1, 1), 0)) and not found.doubts


class Unreachable:
    def run(self, *_, **__):
        raise AssertionError("a device was used before the error")


@pytest.mark.parametrize(
    ("operator", "arguments", "message"),
    [
        (hubbard(2), {"electrons": 2, "precision": 0.1, **SQD}, "precision does not apply"),
        (hubbard(2), {"electrons": 2, "budget": 30}, "budget needs protocol='sqd'"),
        (hubbard(2), {"electrons": 2, "subspace_size": 0, **SQD}, "subspace_size must be"),
        (hubbard(2), {"electrons": 2, "total_spin": 0.5}, "is one of 0, 1, and not 0.5"),
        (hubbard(2), {"state": "1001", "total_spin": 0}, "not of total_spin 0 alone"),
        (hubbard(2), {"state": "0101", "total_spin": 0, **SQD}, "is one of 1, and not 0"),
        (hubbard(2), {"state": "1001", "total_spin": 1, **SQD}, r"needs samples of \(2, 0\)"),
        (heisenberg(4), {"state": "0101", **SQD}, "needs real integrals"),
        (from_integrals(*random_integrals(2, 0)), {"state": "0011", **SQD}, "unrestricted"),
    ],
)
def test_what_cannot_work_is_refused_before_any_shot(operator, arguments, message):
    with pytest.raises(ValueError, match=message):
        ground_energy(operator, sampler=Unreachable(), **arguments)


@pytest.mark.parametrize("function", [plan_energy, energy_cost])
def test_hadamard_tests_point_to_the_plan_of_samples(function):
    with pytest.raises(ValueError, match="plan_samples"):
        function(hubbard(2), electrons=2, protocol="sqd")


def test_the_commands(capsys, tmp_path):
    def run(text):
        assert main([*text.split(), "--json", "--seed", "1"]) == 0
        return json.loads(capsys.readouterr().out)

    found = run("energy hubbard:2 --electrons 2 --protocol sqd --budget 20 --subspace-size 4")
    assert found["energy"] == pytest.approx(2 - 8**0.5) and found["is_upper_bound"]
    found = run(
        f"samples heisenberg:2 --state neel -t 0,{np.pi / 4} --shots 5 -o {tmp_path}/a.json"
    )
    assert found["counts"] == [{"01": 5}, {"10": 5}]
    assert json.loads((tmp_path / "a.json").read_text()) == found
    assert main(["energy", "H2", "--budget", "9"]) == 2
    assert "--budget needs --protocol sqd" in capsys.readouterr().err
