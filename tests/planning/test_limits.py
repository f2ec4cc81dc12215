"""Work is counted before it starts, and what does not fit falls back on weaker evidence."""

import itertools

import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.circuit.library import PauliEvolutionGate
from qiskit.quantum_info import SparsePauliOp, Statevector
from qiskit.transpiler import CouplingMap
from qiskit_aer.primitives import EstimatorV2
from scipy.sparse.linalg import expm_multiply

from qiskit_avgdrift import AvgDrift, Evidence, as_pauli_sum, clear_cache, plan, plan_dynamics
from qiskit_avgdrift.errors.allowance import UNSHARED, Allowance
from qiskit_avgdrift.errors.observables import on_chains, on_patches
from qiskit_avgdrift.hamiltonians import ising
from qiskit_avgdrift.hamiltonians.drives import Driven
from qiskit_avgdrift.hamiltonians.quench import Quench
from qiskit_avgdrift.interfaces.operator_arguments import as_driven
from qiskit_avgdrift.interfaces.state_arguments import gates_of
from qiskit_avgdrift.simulation.subsystems.cover import Cover
from qiskit_avgdrift.synthesis.frames import work
from tests.helpers import assert_implements, cached_molecule, exact, random_operator


def z_on(site, width):
    return SparsePauliOp.from_sparse_list([("Z", [site], 1)], width)


def evolved(hamiltonian, time, label):
    start = Statevector.from_label(label).data
    return Statevector(expm_multiply(-1j * time * hamiltonian.to_matrix(sparse=True), start))


def true_error(experiment, hamiltonian, time, observable, label):
    right = evolved(hamiltonian, time, label).expectation_value(observable).real
    return abs(experiment.run(EstimatorV2()).values[0, 0] - right)


def long_range(width, power=1):
    pairs = itertools.combinations(range(width), 2)
    terms = [("ZZ", pair, (pair[1] - pair[0]) ** -power) for pair in pairs]
    return SparsePauliOp.from_sparse_list(terms + [("X", [k], 0.7) for k in range(width)], width)


def test_limits_shrink_as_an_allowance_is_spent():
    allowance = Allowance(100)
    assert allowance.scale("first", 1) == 1
    for _ in range(3):
        allowance.pay("first", 75)
    assert allowance.scale("second", 1) == 0.5
    assert allowance.scale("third", 2) == 2
    allowance.pay("second", 1000)
    assert 0 < allowance.scale("fourth", 1) < 0.1
    assert (allowance.scale("first", 1), allowance.scale("second", 1)) == (1, 0.5)
    UNSHARED.pay("any", 1e30)
    assert UNSHARED.scale("other", 3) == 3


def test_less_effort_gives_weaker_evidence_of_an_error_that_holds():
    hamiltonian, label = long_range(15), "01" * 7 + "0"
    usual = plan(hamiltonian, 0.5, 1e-2, state=label)
    quick = plan(hamiltonian, 0.5, 1e-2, state=label, effort=1e-3)
    assert usual.best.evidence is Evidence.SIMULATED_WHOLE
    assert quick.best.evidence in (Evidence.EXTRAPOLATED, Evidence.ANALYTIC)
    ends = (Statevector.from_label(label).evolve(each) for each in quick.circuits(2, seed=1))
    right = evolved(hamiltonian, 0.5, label)
    assert np.mean([1 - abs(right.inner(end)) ** 2 for end in ends]) <= 1e-2


@pytest.mark.parametrize(("limit", "basis"), [(1e7, "extrapolated"), (1e3, "whole state")])
def test_steps_that_take_too_long_get_smaller_patches_or_none(monkeypatch, limit, basis):
    monkeypatch.setattr(on_patches, "_FINE_WORK", limit)
    monkeypatch.setattr(on_patches, "_ROUGH_WORK", limit)
    monkeypatch.setattr(on_chains, "has_simulator", lambda: False)
    arguments = (ising(14, field=0.6), 6.0, z_on(7, 14), "0" * 14)
    experiment = plan_dynamics(*arguments, max_shot_factor=1)
    assert experiment.bases[0] == basis
    assert true_error(experiment, *arguments) <= experiment.errors[0] <= 0.01


def test_a_decayed_value_gets_the_few_steps_that_small_patches_would_refuse():
    arguments = (ising(14), 6.0, z_on(7, 14), "0" * 14)
    experiment = plan_dynamics(*arguments, max_shot_factor=1)
    # Eight steps of second order meet the target, and two of fourth take 282 gates.
    assert experiment.resources.two_qubit <= 8 * 2 * 13
    assert true_error(experiment, *arguments) <= 0.01


def test_a_formula_of_lower_order_is_checked_in_both_directions():
    experiment = plan_dynamics(ising(30), 6.0, z_on(15, 30), "0" * 30, max_shot_factor=1)
    # Four steps of fourth order take 1,210 gates.
    assert experiment.method == "bonds, trotter2"
    assert experiment.resources.two_qubit < 1100


def test_a_driven_system_of_long_range_gets_patches_that_it_can_afford():
    field = SparsePauliOp.from_sparse_list([("X", [k], 0.5) for k in range(40)], 40)
    parts, times = [long_range(40, power=0.5), (field, np.cos)], np.array([1.0])
    observables = tuple(as_pauli_sum(z_on(site, 40)) for site in range(40))
    quench = Quench(as_driven(parts, times), gates_of(QuantumCircuit(40)), times, observables, 0.01)
    usual, hurried = (Cover(quench, times, effort) for effort in (1.0, 1e-4))
    assert usual.are_patches_poor
    assert len(usual.reach(False, False).regions) > 1
    (region,), largest = hurried.reach(False, False)
    assert largest == 8 and {19, 20} & set(region.core.tolist())


def test_a_chain_stops_once_its_bonds_outgrow_its_work():
    width, times = 16, np.array([6.0])
    terms = [("XZX", [k, k + 1, k + 2], 1) for k in range(width - 2)]
    hamiltonian = as_pauli_sum(ising(width) + SparsePauliOp.from_sparse_list(terms, width))
    observables = (as_pauli_sum(z_on(8, width)),)
    quench = Quench(
        Driven([hamiltonian]), gates_of(QuantumCircuit(width)), times, observables, 0.01
    )
    chain = on_chains.chain_of(quench, times, effort=0.05)
    assert chain.at(6.0, tolerance=np.inf) is None
    assert 0 < chain.twins.work_spent < 2 * chain.twins.most_work


def test_only_strings_that_lie_far_apart_are_refused_a_search():
    molecule, scattered = (
        as_pauli_sum(each) for each in (cached_molecule("LiH"), random_operator(156, 3000, 1))
    )
    assert work.frame_effort(molecule, None, 1.0) == 1
    assert work.affords_growing(molecule, None, 1.0)
    assert work.frame_effort(scattered, None, 1.0) == 0
    assert not work.affords_growing(scattered, None, 1.0)
    assert work.frame_effort(scattered, None, 10.0) > 0


@pytest.mark.parametrize("line", [None, CouplingMap.from_line(4)])
def test_a_formula_without_any_search_for_gates_is_still_right(monkeypatch, line):
    monkeypatch.setattr(work, "_fits", lambda *_: False)
    clear_cache()
    hamiltonian = random_operator(4, 140, 2)
    synthesis = AvgDrift(2, sampling="trotter2", cost="two_qubit", coupling_map=line)
    circuit = synthesis.synthesize(PauliEvolutionGate(hamiltonian, 0.002))
    clear_cache()
    assert_implements(circuit, exact(hamiltonian, 0.002), atol=1e-6)


def test_only_a_method_that_could_win_is_routed_by_qiskit():
    options = {
        "state": "hartree_fock",
        "electrons": 4,
        "coupling_map": CouplingMap.from_heavy_hex(3),
    }
    found = plan(cached_molecule("LiH"), 2, 1e-3, "two_qubit", **options)
    routed = [each for each in found.candidates if "routed by qiskit" in each.name]
    assert len(routed) <= 2 < len(found.candidates) - len(routed)
    assert all(each.cost < 3 * found.best.cost for each in routed)


def test_times_for_which_no_work_is_left_take_their_steps_from_later_ones(monkeypatch):
    usual = on_patches.affordable_reach

    def without_work_in_between(cover, reach, method, time, count, limit, tiles):
        return usual(cover, reach, method, time, count, limit * (not 1 < time < 4), tiles)

    monkeypatch.setattr(on_patches, "affordable_reach", without_work_in_between)
    hamiltonian, times, label = ising(8), np.linspace(0.5, 6, 12), "0" * 8
    experiment = plan_dynamics(hamiltonian, times, z_on(4, 8), label, max_shot_factor=1)
    is_carried = np.array(experiment.bases) == "extrapolated"
    assert is_carried.tolist() == [1 < time < 4 for time in times]
    assert experiment.steps[is_carried].max() <= experiment.steps[~is_carried].max()
    right = [evolved(hamiltonian, t, label).expectation_value(z_on(4, 8)).real for t in times]
    assert experiment.run(EstimatorV2()).values[:, 0] == pytest.approx(right, abs=0.01)
