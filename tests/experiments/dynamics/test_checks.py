"""Matrix product states that check a whole chain, and finer circuits that let the device check."""

import numpy as np
import pytest
from qiskit.primitives import StatevectorEstimator

from qiskit_avgdrift import Evidence, as_pauli_sum, load_experiment, plan_dynamics
from qiskit_avgdrift.errors.observables.on_chains import chain_of
from qiskit_avgdrift.experiments.dynamics.checking import warning_of
from qiskit_avgdrift.hamiltonians import grid, heisenberg, hubbard, ising
from qiskit_avgdrift.hamiltonians.drives import Driven
from qiskit_avgdrift.hamiltonians.quench import Quench
from qiskit_avgdrift.interfaces.operator_arguments import as_driven
from qiskit_avgdrift.interfaces.state_arguments import gates_of
from tests.experiments.dynamics.references import (
    CHAINS,
    dimers,
    exact_values,
    free_fermion_z,
    on_each,
    pauli,
)

IDEAL = StatevectorEstimator()


def whole_chain(parts, times, observables, state, effort=1.0):
    times, sums = np.array(times), tuple(map(as_pauli_sum, observables))
    driven = as_driven(parts, times) if len(parts) > 1 else Driven([as_pauli_sum(parts[0][0])])
    return chain_of(Quench(driven, gates_of(state), times, sums, 0.01), np.sort(times), effort)


@pytest.mark.parametrize(
    "parts",
    [
        [(heisenberg(grid(2, 3), field=0.4), lambda _: 1)],
        [(hubbard(3), lambda _: 1)],
        [(ising(6), lambda _: 1), (pauli(6, "Y", 2), lambda t: np.cos(9 * t) + 2 * (t > 0.3))],
    ],
    ids=["ladder", "fermions", "driven"],
)
def test_a_converged_state_has_the_dense_values(parts):
    observables = [*on_each(6, "ZZ"), pauli(6, "XZZX", 0, 1, 2, 3) + 0.3 * pauli(6, "YY", 5, 0)]
    state = dimers(6, [0.2])
    state.cry(0.4, 0, 5)
    chain = whole_chain(parts, [-0.2, 0.6], observables, state)
    for time in (0.6, -0.2):
        found, _ = chain.at(time, 2e-3)
        assert found.values == pytest.approx(
            exact_values(parts, [time], observables, state)[0], abs=1e-3
        )


def test_a_state_that_does_not_converge_is_not_used():
    chain = whole_chain(
        [(heisenberg(24), 1)], [0.1, 4.0], [pauli(24, "ZZ", 11, 12)], dimers(24, [])
    )
    assert chain.at(4.0, 2e-3) is None and chain.at(0.1, 2e-3) is not None


def test_a_square_lattice_is_no_chain():
    assert whole_chain([(ising(grid(6, 6)), 1)], [1.0], [pauli(36, "Z", 0)], dimers(36, [])) is None


def test_few_particles_are_settled_and_take_fewer_gates(monkeypatch):
    bits = np.arange(30) < 2
    arguments = (heisenberg(30, (0.5, 0.5, 0)), 6.0, pauli(30, "Z", 12), "0" * 28 + "11")
    settled = plan_dynamics(*arguments, max_shot_factor=1)
    error = abs(settled.run(CHAINS).values - free_fermion_z(np.full(29, 0.5), [6], bits)[0, 12])
    assert settled.evidence == (Evidence.SIMULATED_WHOLE,) and "extrapolated" not in str(settled)
    assert error <= settled.errors[0] <= 0.01
    monkeypatch.setattr("qiskit_avgdrift.errors.observables.on_chains.has_simulator", lambda: False)
    cautious = plan_dynamics(*arguments, max_shot_factor=1)
    assert settled.resources.two_qubit < 0.8 * cautious.resources.two_qubit
    for shown in (cautious, cautious.run(CHAINS)):
        assert "The error at t = 6 is extrapolated" in str(shown) and "check=True" in str(shown)


@pytest.fixture(scope="module")
def checked():
    arguments = (heisenberg(4), [0.0, 1.0], on_each(4, "Z"), "0101")
    return plan_dynamics(*arguments, 0.02, check=True, max_shot_factor=1), exact_values(*arguments)


def test_a_check_measures_the_trotter_error(checked, tmp_path):
    experiment, right = checked
    experiment.save(tmp_path / "saved")
    result = load_experiment(tmp_path / "saved").read(IDEAL.run(experiment.pubs()))
    errors = np.abs(result.values - right)
    assert errors.max() > 0.005 and result.trotter_errors == pytest.approx(errors, abs=1e-3)
    assert result.warning is None and "trotter error" in str(result)


def test_shot_noise_is_stated_and_raises_no_alarm(checked):
    experiment, _ = checked
    noisy = StatevectorEstimator(seed=np.random.default_rng(0))
    results = [experiment.run(noisy, precision=0.1) for _ in range(10)]
    measured = np.array([each.trotter_errors[1] for each in results])
    assert np.mean(measured**2) ** 0.5 == pytest.approx(results[0].trotter_stderr[1, 0], rel=0.3)
    assert not any(each.warning for each in results)


@pytest.mark.parametrize("metric", ["max", "rms"])
def test_a_missed_target_gets_a_warning(monkeypatch, metric):
    # An estimate that is five times too low stands for an extrapolation that fails.
    monkeypatch.setattr("qiskit_avgdrift.errors.observables.on_patches.EXACT_SHARE", -4)
    arguments = (heisenberg(4), [1.0], on_each(4, "Z"), "0101")
    experiment = plan_dynamics(*arguments, check=True, max_shot_factor=1, metric=metric)
    with pytest.warns(UserWarning, match="The check shows a Trotter error of at least"):
        result = experiment.run(IDEAL)
    assert np.abs(result.values - exact_values(*arguments)).max() > 0.013
    assert result.warning in " ".join(str(result).split())


def test_a_rough_check_does_not_overrule_a_simulation():
    shown = (np.array([[0.014]]), np.zeros((1, 1)), 0.01, "max")
    assert warning_of(np.ones(1), [Evidence.SIMULATED_WHOLE], *shown) is None
    assert "at least 0.014" in warning_of(np.ones(1), [Evidence.EXTRAPOLATED], *shown)


def test_a_budget_holds_for_the_finer_circuits_too():
    experiment = plan_dynamics(heisenberg(4), 1.0, "IIIZ", "0101", budget=100, check=True)
    assert 70 < max(pub.circuit.num_nonlocal_gates() for pub in experiment.pubs()) <= 100


def test_a_checked_budget_is_spent_whole_and_its_refusal_names_what_fits():
    arguments = (heisenberg(4, 0.5), 0.5, on_each(4, "ZZ"), dimers(4, [0.1, 0.2, 0.3, 0.4]))
    aimed = plan_dynamics(*arguments, 0.02, check=True, max_shot_factor=1)
    within = plan_dynamics(*arguments, budget=aimed.resources.two_qubit, check=True)
    assert within.error <= 0.02
    with pytest.raises(ValueError, match="the least that will do") as refusal:
        plan_dynamics(*arguments, budget=5, check=True)
    least = refusal.value.least
    assert plan_dynamics(*arguments, budget=least, check=True).resources.two_qubit == least
