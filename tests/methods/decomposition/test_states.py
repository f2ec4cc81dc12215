"""Errors on a given state or sector, against the exact average over draws."""

import numpy as np
import pytest
from qiskit import transpile
from qiskit.circuit import Parameter
from qiskit.quantum_info import Operator, SparsePauliOp, Statevector

from qiskit_avgdrift import AvgDrift, Decomposition, estimate_errors, group_hamiltonian
from qiskit_avgdrift.hamiltonians import from_integrals, heisenberg, hubbard, ising
from qiskit_avgdrift.simulation.moments.block_moments import Moments
from qiskit_avgdrift.simulation.system import System
from tests.helpers import (
    assert_implements,
    cached_molecule,
    evolution_circuit,
    exact,
    random_integrals,
)

ELECTRONIC = from_integrals(*random_integrals(2, seed=3), 0.4)
OTHER_ORBITALS = [{}, {"orbitals": "optimized"}, {"grouping": "factorized"}]
BASIS = ["cx", "rz", "sx", "x"]


def mean_errors(decomposition, operator, vector, time, steps):
    """The exact infidelity and signal error of independent draws, from the public groups."""
    chances, ideal = decomposition.probabilities, exact(operator, time) @ vector
    unitaries = [
        exact(group, time / steps / chance)
        for group, chance in zip(decomposition.groups, chances, strict=True)
    ]
    channel = sum(p * np.kron(u, u.conj()) for p, u in zip(chances, unitaries, strict=True))
    density = np.linalg.matrix_power(channel, steps) @ np.kron(vector, vector.conj())
    mean = np.linalg.matrix_power(np.tensordot(chances, unitaries, 1), steps) @ vector
    energy = np.vdot(vector, (operator - sum(decomposition.groups)).to_matrix() @ vector).real
    signal = np.exp(-1j * energy * time) * np.vdot(vector, mean)
    return 1 - np.vdot(np.kron(ideal, ideal.conj()), density).real, abs(
        signal - np.vdot(vector, ideal)
    )


@pytest.mark.parametrize("reach", [1, 20, 200])
@pytest.mark.parametrize(
    ("operator", "about"),
    [
        (ising(4), {"state": "0000"}),
        (ising(4), {"state": "r+0l"}),
        (heisenberg(4), {"state": "0101"}),
        (hubbard(2), {"state": "1001", "electrons": (1, 1)}),
        (ELECTRONIC, {"state": "hartree_fock", "electrons": 2}),
    ],
)
def test_targets_hold_on_a_moving_state(operator, about, reach):
    groups = group_hamiltonian(operator, **about)
    time, vector = reach / groups.hamiltonian.l1_norm, groups.inputs.state.vector()
    steps = groups.steps_for(time, infidelity=1e-3)
    assert not groups.predict(time, steps).is_bound
    assert 0.8e-3 < mean_errors(groups, operator, vector, time, steps)[0] < 1.1e-3
    steps = groups.steps_for(time, signal_error=1e-3)
    assert mean_errors(groups, operator, vector, time, steps)[1] < 1.1e-3


@pytest.mark.parametrize(("time", "steps"), [(0.02, 1), (0.3, 40), (2, 20_000)])
def test_the_bound_holds_on_an_eigenstate(time, steps):
    vector = np.linalg.eigh(ising(4).to_matrix())[1][:, 0]
    groups = group_hamiltonian(ising(4), state=Statevector(vector))
    *bounds, is_bound = groups.predict(time, steps)
    errors = np.array(mean_errors(groups, ising(4), vector, time, steps))
    assert is_bound
    assert (errors <= bounds).all()
    assert (errors >= 0.5 * np.array(bounds)).all()


@pytest.mark.parametrize("electrons", [2, (1, 1), 3])
@pytest.mark.parametrize(("time", "steps"), [(0.01, 1), (0.1, 100), (1, 50_000)])
def test_the_bound_holds_on_a_sector(electrons, time, steps):
    groups = group_hamiltonian(ELECTRONIC, electrons=electrons)
    *bounds, is_bound = groups.predict(time, steps)
    # The proof needs only that the inputs average to the sector's mixture, as its basis does.
    vectors = np.eye(16)[groups.inputs.sector.holds(np.arange(16))]
    errors = np.mean([mean_errors(groups, ELECTRONIC, v, time, steps) for v in vectors], axis=0)
    assert is_bound
    assert (errors <= bounds).all()
    # A basis state's infidelity is blind to diagonal errors, so it stays well under the bound.
    assert errors[0] >= 0.2 * bounds[0]


@pytest.mark.parametrize("more", OTHER_ORBITALS)
def test_the_variance_is_that_of_the_centred_groups(more):
    groups = group_hamiltonian(ELECTRONIC, state="hartree_fock", electrons=2, **more)
    state = Statevector.from_label("0011")
    assert np.allclose([state.expectation_value(group) for group in groups.groups], 0)
    squares = [state.expectation_value(group @ group).real for group in groups.groups]
    whole = sum(groups.groups)
    expected = squares @ (1 / groups.probabilities) - state.expectation_value(whole @ whole).real
    assert groups.variance == pytest.approx(expected)


@pytest.mark.parametrize("controls", [None, {4: 1}])
def test_the_mean_circuit_has_the_right_phase(controls):
    groups = group_hamiltonian(ELECTRONIC, state="hartree_fock", electrons=2)
    label = "+0011" if controls else "0011"
    ideal = exact(ELECTRONIC, 0.3)
    ideal = np.kron(np.diag([1, 0]), np.eye(16)) + np.kron(np.diag([0, 1]), ideal)
    start = Statevector.from_label(label)
    ideal = ideal[-len(start) :, -len(start) :] @ start.data
    circuits = groups.circuits(
        0.3, groups.steps_for(0.3, signal_error=0.01), 4, seed=1, controls=controls
    )
    overlap = np.mean([np.vdot(ideal, Operator(each).data @ start.data) for each in circuits])
    assert abs(overlap - 1) < 0.05


@pytest.mark.parametrize("more", OTHER_ORBITALS)
@pytest.mark.parametrize("electrons", [1, 2, (2, 1)])
def test_the_circuit_is_the_evolution_on_the_sector(electrons, more):
    groups = group_hamiltonian(ELECTRONIC, electrons=electrons, **more)
    inside = groups.inputs.sector.holds(np.arange(16))
    found = Operator(groups.circuit(0.1, 3, sampling="trotter4")).data
    np.testing.assert_allclose(found[:, inside], exact(ELECTRONIC, 0.1)[:, inside], atol=1e-5)


@pytest.mark.parametrize(("name", "electrons", "released", "gain"), [("LiH", 4, 44.3, 10)])
def test_knowing_the_state_saves_steps(name, electrons, released, gain):
    operator = cached_molecule(name)
    groups = group_hamiltonian(operator, state="hartree_fock", electrons=electrons)
    steps = groups.steps_for(2, signal_error=0.01)
    assert steps < 2**2 * released / (2 * 0.01) / gain
    errors = estimate_errors(groups, 2, steps, num_trajectories=100, mean_signal="exact", seed=1)
    assert errors.signal_error < 0.0115


@pytest.mark.parametrize(
    ("operator", "about"),
    [
        (ising(8), {"state": "0" * 8}),
        (ising(8), {"state": "r" * 8}),
        (heisenberg(8), {"state": "00001111"}),
        (hubbard(4), {"state": "01100110"}),
        ("LiH", {"state": "hartree_fock", "electrons": 4}),
    ],
)
def test_the_model_for_wide_states_errs_on_the_safe_side(operator, about):
    followed = group_hamiltonian(
        cached_molecule(operator) if operator == "LiH" else operator, **about
    )
    system = System(followed.hamiltonian, followed.inputs)
    system.trajectory = None
    modelled = Moments(followed.moments.blocks, system)
    chances = modelled.weights / modelled.weights.sum()
    for time in np.array([1, 10, 200]) / followed.hamiltonian.l1_norm:
        model, truth = (
            each.variance(chances, each.spread(time).fluctuations)
            for each in (modelled, followed.moments)
        )
        assert 0.95 * truth < model < 8 * truth


def test_a_wide_chain_needs_no_vector():
    groups = group_hamiltonian(ising(120), state="0" * 120)
    small = group_hamiltonian(ising(12), state="0" * 12)
    steps = [each.steps_for(1, infidelity=0.01) for each in (groups, small)]
    assert 10 < steps[0] / steps[1] < 40


def test_groups_can_be_centred_on_another_state():
    groups = group_hamiltonian(ELECTRONIC, electrons=2)
    assert groups.for_state("haar") is groups
    assert groups.for_state("hartree_fock").variance < groups.variance
    with pytest.raises(ValueError, match="does not have 2 electrons"):
        groups.for_state("0111")
    with pytest.raises(ValueError, match="does not have 2 electrons"):
        estimate_errors(groups, 1, 10, states="0111")


def test_a_sector_needs_a_conserved_number():
    with pytest.raises(ValueError, match="does not conserve the number"):
        group_hamiltonian(ising(4), electrons=2)


@pytest.mark.parametrize("more", OTHER_ORBITALS[1:])
def test_other_orbitals_need_an_electronic_operator(more):
    with pytest.raises(ValueError, match="electronic"):
        group_hamiltonian(ising(4), **more)


def test_the_wrong_order_of_spins_is_noticed():
    blocked = from_integrals(*random_integrals(3, seed=1), spin_order="blocked")
    with pytest.raises(ValueError, match="spin_order='blocked'"):
        group_hamiltonian(blocked, state="hartree_fock", electrons=2)


@pytest.mark.parametrize("about", [{"state": "+0r1"}, {"state": "1001", "electrons": (1, 1)}])
@pytest.mark.parametrize("more", OTHER_ORBITALS)
def test_a_file_keeps_the_state_and_the_shift(tmp_path, about, more):
    saved = group_hamiltonian(ELECTRONIC, **about, **more)
    saved.save(tmp_path / "groups")
    loaded = Decomposition.load(tmp_path / "groups")
    assert loaded.summary() == saved.summary()
    assert loaded.predict(1, 50) == saved.predict(1, 50)
    assert loaded.circuit(0.3, 20, seed=1) == saved.circuit(0.3, 20, seed=1)


@pytest.mark.parametrize("cost", ["rz_depth", "two_qubit", "t_count"])
@pytest.mark.parametrize("labels", [["ZZI", "ZIZ", "IZZ"], ["XXI", "YYI", "ZZI", "ZZX"]])
def test_commuting_terms_meet_a_target_exactly(cost, labels):
    operator, time = 5 * SparsePauliOp(labels), Parameter("t")
    synthesis = AvgDrift(infidelity=0.01, cost=cost)
    circuit = transpile(evolution_circuit(operator, time, synthesis), basis_gates=BASIS)
    assert_implements(circuit.assign_parameters([2.4]), exact(operator, 2.4))
    assert circuit.count_ops()["cx"] <= 8
