"""A method that gives nothing but its runs is planned and synthesized as ours are."""

import numpy as np
import pytest
from qiskit.circuit.library import PauliEvolutionGate
from qiskit.quantum_info import Statevector
from scipy.linalg import expm

from qiskit_avgdrift import Evidence, clear_cache, plan
from qiskit_avgdrift.hamiltonians import ising
from qiskit_avgdrift.methods.decomposition.choice import decompose
from qiskit_avgdrift.methods.method import Method
from qiskit_avgdrift.planning import families
from qiskit_avgdrift.planning.family import Family
from qiskit_avgdrift.sampling import Schedule
from qiskit_avgdrift.synthesis.steps import Run
from tests.helpers import assert_implements, exact, infidelity

# Omelyan's formula of second order for two blocks, which has the least leading error.
OUTER = 0.1931833275
BLOCKS, SHARES = [0, 1, 0, 1, 0], [OUTER, 0.5, 1 - 2 * OUTER, 0.5, OUTER]


class Omelyan(Method):
    def runs(self, time, num_steps):
        durations = np.tile(SHARES, num_steps) * time / num_steps
        schedule = Schedule(np.tile(BLOCKS, num_steps), durations).merged()
        return [Run(self.fragments.steps, schedule, 1.0)]


def omelyan(problem, label, strategy):
    return Omelyan(label, decompose(problem.system, strategy), strategy)


@pytest.fixture
def _registered(monkeypatch):
    def source(_problem, strategy, _fixed):
        yield Family("Omelyan", strategy, ("trotter2",), make=omelyan)

    monkeypatch.setattr(families, "FAMILIES", [*families.FAMILIES, source])
    yield
    clear_cache()


@pytest.mark.usefixtures("_registered")
def test_it_wins_a_plan_and_its_own_circuit_meets_the_target():
    operator, time, target = ising(4), 1.0, 1e-4
    best = plan(operator, time, target, "rz_count").best
    assert (best.name, best.evidence) == ("Omelyan", Evidence.SIMULATED_WHOLE)
    circuit = best.synthesis.synthesize(PauliEvolutionGate(operator, time))
    assert circuit.count_ops()["rz"] == best.cost
    assert infidelity(circuit, exact(operator, time)) <= best.error <= target

    matrices, step = [each.to_matrix() for each in best.decomposition.groups], np.eye(16)
    for block, share in zip(BLOCKS, SHARES, strict=True):
        step = expm(-1j * share * time / best.num_steps * matrices[block]) @ step
    assert_implements(circuit, np.linalg.matrix_power(step, best.num_steps))


@pytest.mark.usefixtures("_registered")
def test_it_drops_out_where_nothing_may_be_simulated():
    found = plan(ising(4), 2.0, 1e-3, simulate=False)
    assert found.dropped == (("Omelyan", "only a simulation can state its error"),)


class Shuffled(Method):
    def runs(self, time, num_steps):
        blocks = np.tile(np.arange(len(self.fragments)), (num_steps, 1))
        blocks = np.random.default_rng(self.seed).permuted(blocks, axis=1).ravel()
        return [
            Run(self.fragments.steps, Schedule(blocks, np.full(len(blocks), time / num_steps)), 1.0)
        ]


def test_a_random_method_meets_its_target_on_average(monkeypatch):
    def make(problem, label, strategy):
        return Shuffled(label, decompose(problem.system, strategy), strategy)

    def source(_problem, strategy, _fixed):
        yield Family("shuffled", strategy, ("trotter1",), make=make)

    monkeypatch.setattr(families, "FAMILIES", [source])
    operator, time, target = ising(2), 1.0, 0.01
    found = plan(operator, time, target, state="01")
    start = Statevector.from_label("01")
    wanted = exact(operator, time) @ start.data
    errors = [1 - abs(np.vdot(wanted, start.evolve(c).data)) ** 2 for c in found.circuits(100, 1)]
    assert np.std(errors) > target / 10
    assert target / 4 < np.mean(errors) < 1.2 * target
    with pytest.raises(ValueError, match="no method was offered"):
        plan(operator, time, target, bounds_only=True)
    monkeypatch.setattr(families, "FAMILIES", [])
    with pytest.raises(ValueError, match="'shuffled' offers no method"):
        found.circuits(1)
