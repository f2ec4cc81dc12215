import functools
import json
import pickle
from pathlib import Path

import numpy as np
import pytest
from qiskit import qpy, transpile
from qiskit.circuit import Parameter
from qiskit.circuit.library import PauliEvolutionGate
from qiskit.providers.fake_provider import GenericBackendV2
from qiskit.quantum_info import Operator, SparsePauliOp, Statevector, random_statevector
from qiskit.transpiler import CouplingMap
from qiskit.transpiler.passes import HLSConfig
from scipy.sparse.linalg import expm_multiply

from qiskit_avgdrift import (
    BOTH_WAYS,
    AvgDrift,
    Decomposition,
    clear_cache,
    estimate_errors,
    plan,
)
from qiskit_avgdrift.errors import fits as confirmation
from qiskit_avgdrift.hamiltonians import grid, heisenberg, hubbard, ising
from qiskit_avgdrift.interfaces.cli import main
from qiskit_avgdrift.methods.fitting import fitter
from qiskit_avgdrift.planning import fits as search
from tests.helpers import evolution_circuit, exact, infidelity, random_operator
from tests.methods.fitting.helpers import emit_wrongly, fit

STORED = Path(__file__).parents[2] / "data" / "format3_fitted.npz"
CHAIN = heisenberg(6) + SparsePauliOp("I" * 6, 0.7)


def uneven(width):
    couplings = np.random.default_rng(3).uniform(0.5, 1.5, width - 1)
    terms = [(p, [k, k + 1], j) for k, j in enumerate(couplings) for p in ("XX", "YY", "ZZ")]
    return SparsePauliOp.from_sparse_list(terms, width)


def distance(circuit, operator, time, start):
    """With the global phase."""
    wanted = expm_multiply(-1j * time * operator.to_matrix(sparse=True), start.data)
    return np.linalg.norm(start.copy().evolve(circuit).data - wanted)


def mean_squared_distance(circuit, matrix):
    return np.linalg.norm(Operator(circuit).data - matrix) ** 2 / len(matrix)


def take_as_wide(monkeypatch, most):
    for module in (fitter, confirmation, search):
        monkeypatch.setattr(module, "MOST_QUBITS", most)
        monkeypatch.setattr(module, "LARGE_PATCH", most - 2)
    monkeypatch.setattr(fitter, "_PATCH", most - 2)
    monkeypatch.setattr(fitter, "_PATCH_OF_A_STATE", most)


@functools.cache
def chain_plan():
    return plan(CHAIN, 2.0, 1e-3, "two_qubit", fit=True)


def test_a_fit_leads_the_plain_plan_and_meets_its_target():
    found, plain = chain_plan(), plan(CHAIN, 2.0, 1e-3, "two_qubit")
    assert (found.best.name, found.best.basis) == ("fitted", "simulated estimate")
    assert found.best.cost < 0.85 * plain.best.cost
    assert not any("fitted" in each.name or each.synthesis.fit for each in plain.candidates)
    circuit = found.synthesis.synthesize(PauliEvolutionGate(CHAIN, 2.0))
    assert circuit.count_ops()["cx"] == found.best.resources.two_qubit
    assert mean_squared_distance(circuit, exact(CHAIN, 2.0)) == pytest.approx(
        found.best.error, 0.06
    )
    assert infidelity(circuit, exact(CHAIN, 2.0)) <= found.best.error <= 1e-3
    measured = estimate_errors(found.best.decomposition, 2.0, 1, 20, seed=1)
    assert measured.infidelity == pytest.approx(found.best.error, rel=0.2)


@pytest.mark.parametrize(
    ("operator", "time", "options", "conserved"),
    [
        (heisenberg(5), -1.5, {}, ["X", "Y", "Z"]),
        (heisenberg(5, (1, 1, 0.4), 0.3), 1.5, {}, ["Z"]),
        (heisenberg(grid(2, 3)), 1.0, {"cost": "rz_depth"}, ["X", "Z"]),
        (ising(6), 2.0, {}, ["XXXXXX"]),
        (hubbard(3), 2.0, {}, ["Z"]),
        (hubbard(3, spin_order="blocked"), 2.0, {"coupling_map": CouplingMap.from_line(6)}, ["Z"]),
    ],
)
def test_fits_are_right_and_keep_the_symmetries(operator, time, options, conserved):
    circuit, width = fit(operator, time, 1e-3, **options).circuit(time, 1), operator.num_qubits
    assert mean_squared_distance(circuit, exact(operator, time)) <= 1e-3
    matrix = Operator(circuit).data
    for name in conserved:
        total = SparsePauliOp.from_sparse_list([(name[0], [q], 1) for q in range(width)], width)
        own = (total if len(name) == 1 else SparsePauliOp(name)).to_matrix()
        np.testing.assert_allclose(matrix @ own, own @ matrix, atol=1e-9)


def test_a_fit_for_a_state_says_so_and_serves_no_other():
    found = plan(CHAIN, 1.0, 1e-3, "two_qubit", state="010101", fit=True)
    groups = found.best.decomposition
    for shown in (repr(found), found._repr_html_(), repr(found.best), repr(groups)):
        assert "right for this state only" in shown
    end = Statevector.from_label("010101").evolve(circuit := groups.circuit(1.0, 1))
    assert distance(circuit, CHAIN, 1.0, Statevector.from_label("010101")) ** 2 <= 1e-3
    assert end.probabilities()[np.bitwise_count(np.arange(64)) == 3].sum() == pytest.approx(1)
    with pytest.raises(ValueError, match="fitted for other inputs"):
        groups.for_state("000111")


def test_the_better_of_two_starts_is_taken():
    # From second order alone, nothing under 24 sweeps (150 gates) meets this target.
    assert fit(heisenberg(5), 2.0, 1e-3).resources(1).two_qubit < 120


def test_an_entangled_state_and_a_sector_are_fitted_too():
    state = random_statevector(32, seed=4)
    circuit = fit(heisenberg(5), 1.5, 1e-4, state=state).circuit(1.5, 1)
    assert distance(circuit, heisenberg(5), 1.5, state) ** 2 <= 1e-4
    circuit = fit(hubbard(3), 2.0, 1e-3, electrons=2).circuit(2.0, 1)
    errors = (Operator(circuit).data - exact(hubbard(3), 2.0))[
        :, np.bitwise_count(np.arange(64)) == 2
    ]
    assert np.linalg.norm(errors) ** 2 / 15 <= 1e-3


def test_fitted_gates_refuse_what_they_were_not_fitted_for():
    groups = chain_plan().best.decomposition
    for call in (
        lambda: groups.circuit(1.0, 1),
        lambda: groups.circuit(-2.0, 5, sampling="trotter4"),
        lambda: groups.circuit(Parameter("t"), 1),
        lambda: groups.predict(2.001, 1),
        lambda: groups.steps_for(1.0, infidelity=0.1),
        lambda: estimate_errors(groups, 1.0, 1, 2),
    ):
        with pytest.raises(ValueError, match=r"fitted for time 2\.0"):
            call()
    with pytest.raises(ValueError, match="looser target"):
        groups.steps_for(2.0, infidelity=1e-5)
    with pytest.raises(ValueError, match="no bound"):
        groups.diamond_bound(2.0, 1)
    assert not groups.predict(2.0, 9, "trotter4").is_bound
    with pytest.raises(ValueError, match="takes no num_steps"):
        chain_plan().synthesis.replace(num_steps=3)
    with pytest.raises(ValueError, match="needs simulation"):
        plan(CHAIN, 1.0, 1e-3, fit=True, bounds_only=True)


@pytest.mark.parametrize("other", [CHAIN, ising(4), random_operator(4, 9, 1), SparsePauliOp("ZZ")])
def test_its_synthesis_meets_the_target_on_another_gate(other):
    synthesis = AvgDrift(**json.loads(json.dumps(chain_plan().synthesis.settings)))
    circuit = synthesis.synthesize(PauliEvolutionGate(other, 0.8))
    assert infidelity(circuit, exact(other, 0.8)) <= 1e-3


def test_what_is_no_lattice_gets_the_plain_plan_and_the_reason():
    operator = random_operator(4, 9, 1)
    *table, note = repr(plan(operator, 1.0, 1e-2, fit=True)).splitlines()
    assert table == repr(plan(operator, 1.0, 1e-2)).splitlines()
    assert note == "Dropped out: fitted (only a lattice whose layers do not commute is fitted)"


def test_fermions_without_a_sharp_number_get_a_short_and_right_fit():
    synthesis = AvgDrift(infidelity=1e-5, cost="two_qubit", state="0+1+", fit=True)
    circuit = synthesis.synthesize(PauliEvolutionGate(hubbard(2), 1.5))
    assert distance(circuit, hubbard(2), 1.5, Statevector.from_label("0+1+")) ** 2 <= 1e-5
    assert circuit.count_ops()["cx"] <= 30


@pytest.mark.parametrize("value", [0, 1, BOTH_WAYS])
def test_a_control_sees_the_right_phase(value):
    operator, start = heisenberg(4, field=0.4) + SparsePauliOp("IIII", 0.7), "0101"
    groups = fit(operator, 1.5, 1e-4, state=start, fold=False)
    circuit = groups.circuit(1.5, 1, controls={4: value})
    both = (
        SparsePauliOp(["I", "Z"], {0: [0.5, 0.5], 1: [0.5, -0.5], BOTH_WAYS: [0, 1]}[value])
        ^ operator
    )
    assert abs(groups.steps.energy) > 1e-3
    assert distance(circuit, both, 1.5, Statevector.from_label("+" + start)) ** 2 <= 1e-4


def test_whole_gates_keep_their_phase_under_a_control_and_do_not_run_both_ways():
    groups = fit(CHAIN, 1.0, 1e-3, state="010101")
    circuit, both = (
        groups.circuit(1.0, 1, controls={6: 1}),
        SparsePauliOp(["I", "Z"], [0.5, -0.5]) ^ CHAIN,
    )
    assert distance(circuit, both, 1.0, Statevector.from_label("+010101")) ** 2 <= 1e-3
    with pytest.raises(ValueError, match="forward in time"):
        groups.circuit(1.0, 1, controls={6: BOTH_WAYS})


def test_a_controlled_gate_is_fitted_through_the_plugin():
    operator = heisenberg(4) + SparsePauliOp("IIII", 0.7)
    circuit = evolution_circuit(SparsePauliOp("IIIIZ"), 0.0).copy_empty_like()
    circuit.append(PauliEvolutionGate(operator, 2.0).control(), range(5))
    counts = []
    for option in ("plan", "fit"):
        config = HLSConfig(
            PauliEvolution=[("avgdrift", {option: True, "infidelity": 1e-4, "cost": "two_qubit"})]
        )
        done = transpile(circuit, basis_gates=["cx", "u"], hls_config=config, optimization_level=1)
        counts.append(done.count_ops()["cx"])
    assert counts[1] < counts[0]
    assert (
        mean_squared_distance(done, exact(operator ^ SparsePauliOp(["I", "Z"], [0.5, -0.5]), 2.0))
        <= 1e-4
    )


def test_a_fit_follows_a_device():
    ring = heisenberg(grid(5, periodic=True))
    backend = GenericBackendV2(5, coupling_map=CouplingMap.from_line(5), seed=1)
    best = (found := plan(ring, 1.0, 1e-3, "two_qubit", backend=backend, fit=True)).best
    assert 0 < found.advice.noise < 1
    done = transpile(evolution_circuit(ring, 1.0, best.synthesis), backend, seed_transpiler=1)
    assert best.name == "fitted"
    assert done.count_ops()["cx"] <= best.resources.two_qubit
    assert infidelity(Operator.from_circuit(done), exact(ring, 1.0)) <= 1e-3


@pytest.mark.parametrize("arguments", [(heisenberg(4), 2.0, 1e-3), (hubbard(2), 2.0, 1e-3)])
def test_a_fit_is_the_same_again_and_after_saving(arguments, tmp_path):
    groups = fit(*arguments)
    groups.save(tmp_path / "fit.npz")
    clear_cache()
    for other in (
        Decomposition.load(tmp_path / "fit.npz"),
        pickle.loads(pickle.dumps(groups)),
        fit(*arguments),
    ):
        assert other is not groups
        assert other.circuit(2.0, 1) == groups.circuit(2.0, 1)
        assert other.predict(2.0, 1) == groups.predict(2.0, 1)


def test_a_stored_fit_opens():
    groups = Decomposition.load(STORED)
    found = distance(groups.circuit(1.0, 1), CHAIN, 1.0, Statevector.from_label("010101"))
    assert found**2 == pytest.approx(groups.predict(1.0, 1).infidelity, rel=1e-6)
    assert "this state only" in repr(groups)


def test_the_command_fits(tmp_path, capsys):
    flags = ["heisenberg:6", "-t", "1", "--cost", "two_qubit", "--state", "010101", "--fit"]
    for command in (["plan"], ["compile", "-o", str(tmp_path / "fit.qpy")]):
        assert main([*command, *flags, "--infidelity", "1e-3"]) == 0
        assert "right for this state only" in capsys.readouterr().out
    with (tmp_path / "fit.qpy").open("rb") as file:
        (circuit,) = qpy.load(file)
    assert distance(circuit, heisenberg(6), 1.0, Statevector.from_label("010101")) ** 2 <= 1e-3


def test_the_command_takes_a_saved_fit_at_its_own_time_only(capsys):
    assert main(["compile", str(STORED)]) == 0
    assert "right for this state only" in capsys.readouterr().out
    assert main(["compile", str(STORED), "-t", "2"]) != 0
    assert "fitted for time 1.0" in capsys.readouterr().err


def test_a_long_evolution_repeats_a_stretch(monkeypatch):
    for module in ("planning.fits", "methods.fitting.fit"):
        monkeypatch.setattr(f"qiskit_avgdrift.{module}.MOST_PASSES", 40)
    circuit = fit(heisenberg(5), 8.0, 1e-3).circuit(8.0, 1)
    assert mean_squared_distance(circuit, exact(heisenberg(5), 8.0)) <= 1e-3


@pytest.mark.parametrize(
    ("operator", "state"),
    [
        (heisenberg(15), "haar"),
        (uneven(15), "haar"),
        (uneven(15), "01" * 7 + "0"),
        (hubbard(7), "1001" * 3 + "10"),
    ],
)
def test_patches_stand_for_a_lattice_that_is_taken_to_be_too_wide(operator, state, monkeypatch):
    if state != "haar":
        pytest.importorskip("quimb")
    take_as_wide(monkeypatch, 12)
    groups, width = fit(operator, 0.5, 1e-3, state=state), operator.num_qubits
    start = (
        random_statevector(2**width, seed=1) if state == "haar" else Statevector.from_label(state)
    )
    found = distance(groups.circuit(0.5, 1), operator, 0.5, start) ** 2
    assert found <= groups.predict(0.5, 1).infidelity <= min(1e-3, 4 * found)


@pytest.mark.parametrize("state", ["0+1+", "0" * 11])
def test_a_fit_whose_gates_are_emitted_wrongly_is_refused(state, monkeypatch):
    if len(state) > 4:
        pytest.importorskip("quimb")
    take_as_wide(monkeypatch, 10)
    assert fit(ising(len(state)), 0.5, 2e-4, state=state, effort=0.02) is not None
    clear_cache()
    emit_wrongly(monkeypatch)
    assert fit(ising(len(state)), 0.5, 2e-4, state=state, effort=0.02) is None
    clear_cache()
