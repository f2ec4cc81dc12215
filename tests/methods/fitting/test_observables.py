import numpy as np
import pytest
from qiskit.primitives import StatevectorEstimator
from qiskit.quantum_info import Pauli, Statevector

from qiskit_avgdrift import as_pauli_sum, plan_dynamics
from qiskit_avgdrift.errors.estimates import FINE
from qiskit_avgdrift.errors.estimator import ErrorEstimator
from qiskit_avgdrift.errors.observables.on_patches import ObservableErrors
from qiskit_avgdrift.errors.problem import Problem
from qiskit_avgdrift.experiments.dynamics.families import Scope, families_for
from qiskit_avgdrift.experiments.dynamics.on_device import Emitter, RunSettings
from qiskit_avgdrift.experiments.dynamics.question import Observables
from qiskit_avgdrift.hamiltonians import heisenberg, ising
from qiskit_avgdrift.hamiltonians.drives import Driven
from qiskit_avgdrift.hamiltonians.quench import Quench
from qiskit_avgdrift.interfaces.options import Options
from tests.helpers import exact
from tests.methods.fitting.helpers import emit_wrongly


@pytest.mark.parametrize(("operator", "state"), [(heisenberg(6), "010101"), (ising(6), "000000")])
def test_fitted_circuits_are_shorter_and_give_the_values(operator, state):
    times, labels = [0.0, 0.7, 1.5], ["IIZIII", "IXXIII"]
    plain, short = (
        plan_dynamics(operator, times, labels, state, max_shot_factor=1, fit=fit)
        for fit in (False, True)
    )
    assert "right for this state only" in repr(short)
    assert "fitted" not in repr(plain)
    assert short.resources.two_qubit < plain.resources.two_qubit
    ends = [Statevector.from_label(state).evolve(exact(operator, time)) for time in times]
    wanted = [[end.expectation_value(Pauli(label)).real for label in labels] for end in ends]
    np.testing.assert_allclose(short.run(StatevectorEstimator()).values, wanted, atol=0.01)


def test_a_driven_system_gets_the_plain_plan():
    driven = [heisenberg(3), (ising(3, coupling=0.0), np.cos)]
    assert "fitted" not in plan_dynamics(driven, 0.5, "IZI", "010", fit=True).method


@pytest.mark.parametrize("widest", [2, 16])
def test_a_fit_for_observables_is_judged_by_its_emitted_gates(widest, monkeypatch):
    monkeypatch.setattr("qiskit_avgdrift.experiments.dynamics.question.LARGE_PATCH", widest)
    terms, options = as_pauli_sum(heisenberg(4)), Options(state="01+r", cost="two_qubit")
    quench = Quench(
        Driven([terms]), options.state, np.array([1.0]), (as_pauli_sum(Pauli("IIZI")),), 0.01
    )

    def error():
        errors = ObservableErrors(quench)
        emitter = Emitter(quench, None, RunSettings(options.cost, options.max_gates, None))
        problem = Problem(options.system(terms), 1.0, Observables(1e-4, errors, emitter))
        *_, family = families_for(
            problem, errors, options.strategy, Scope(fit=True), lambda _: None
        )
        method = family.make(problem, family.label, family.strategy.replace(sampling="trotter1"))
        assert method.name == "fitted, right for this state only"
        return ErrorEstimator(problem, method).estimate(6, FINE).total ** 0.5

    assert error() <= 0.01
    emit_wrongly(monkeypatch)
    assert error() > 0.01
