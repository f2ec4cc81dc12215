import json
import pickle
from pathlib import Path

import numpy as np
import pytest
from qiskit import transpile
from qiskit.circuit import Parameter
from qiskit.quantum_info import Operator, SparsePauliOp, Statevector, random_statevector
from qiskit.synthesis import SuzukiTrotter
from qiskit.transpiler import CouplingMap, PassManager, Target, generate_preset_pass_manager
from qiskit.transpiler.passes import HLSConfig
from qiskit_ibm_runtime.fake_provider import FakeGuadalupeV2
from scipy.sparse.linalg import expm_multiply

from qiskit_avgdrift import AvgDrift, SynthesizeEvolutions, ensemble, group_hamiltonian, plan
from qiskit_avgdrift.hamiltonians import grid, heisenberg, hubbard, ising
from qiskit_avgdrift.interfaces.cli import main
from qiskit_avgdrift.synthesis.hardware import Hardware
from qiskit_avgdrift.synthesis.routing.router import two_qubit_figures
from tests.helpers import evolution_circuit, exact, infidelity, random_operator
from tests.synthesis.references import assert_follows

TARGET = FakeGuadalupeV2().target
METHOD = {"num_steps": 4, "sampling": "trotter2", "cost": "two_qubit", "effort": 0.3, "seed": 1}
SHUFFLED = np.random.default_rng(0).permutation(16)[Hardware.of(TARGET).edges]


def compiled(route, operator, target=TARGET, time=0.4, **changes):
    options, device = METHOD | changes, {"target": target, "seed_transpiler": 1}
    circuit, coupling = evolution_circuit(operator, time), target.build_coupling_map()
    if route == "plugin":
        config = HLSConfig(PauliEvolution=[("avgdrift", options)])
        return transpile(circuit, hls_config=config, **device)
    if route == "ensemble":
        return ensemble(circuit, None, 1, synthesis=AvgDrift(**options), **device).circuits[0]
    if route == "pass":
        manager = generate_preset_pass_manager(2, **device)
        manager.pre_init = PassManager(SynthesizeEvolutions(AvgDrift(**options), backend=target))
        return manager.run(circuit)
    options |= {"blind": {}, "backend": {"backend": target}, "map": {"coupling_map": coupling}}[
        route
    ]
    return transpile(evolution_circuit(operator, time, AvgDrift(**options)), **device)


def gates(circuit):
    return two_qubit_figures(circuit)[0]


@pytest.mark.parametrize("route", ["plugin", "ensemble", "pass", "backend", "map"])
def test_a_model_that_fits_needs_no_swap_however_it_is_numbered(route):
    operator = ising(SHUFFLED)
    anywhere = AvgDrift(**METHOD).synthesize(evolution_circuit(operator, 0.4).data[0].operation)
    assert gates(compiled(route, operator)) == gates(anywhere)


@pytest.mark.parametrize(
    ("route", "operator"),
    [("plugin", heisenberg(grid(3, 3))), ("map", hubbard(4)), ("backend", ising(grid(3, 3)))],
    ids=["heisenberg", "hubbard", "ising"],
)
def test_a_model_that_does_not_fit_beats_the_router_and_is_right_through_its_layout(
    route, operator
):
    routed = compiled(route, operator, time=0.2)
    assert gates(routed) < gates(compiled("blind", operator, time=0.2))
    start, layout = random_statevector(2**operator.num_qubits, seed=1), routed.layout
    before, after = layout.initial_index_layout(filter_ancillas=True), layout.final_index_layout()
    state = start.copy()
    for each in routed.data:
        if each.name != "barrier":
            state = state.evolve(
                each.operation, [before.index(routed.find_bit(q).index) for q in each.qubits]
            )
    assert before == after
    expected = expm_multiply(-0.2j * operator.to_matrix(sparse=True), start.data)
    assert abs(np.exp(1j * routed.global_phase) * Statevector(expected).inner(state) - 1) < 5e-3


def test_the_cost_that_is_reported_is_the_routers():
    operator = random_operator(7, 25, seed=2)
    options = {name: METHOD[name] for name in ("cost", "sampling", "effort")}
    groups = group_hamiltonian(operator, backend=TARGET, routing="qiskit", **options)
    routed = transpile(
        groups.circuit(0.4, 4, sampling="trotter2"), target=TARGET, seed_transpiler=1
    )
    assert groups.resources(4, "trotter2").two_qubit == pytest.approx(gates(routed), rel=0.15)
    assert gates(routed) > 1.3 * gates(groups.circuit(0.4, 4, sampling="trotter2"))


@pytest.mark.parametrize("controls", [{}, {6: 1}], ids=str)
def test_a_map_of_the_hamiltonians_own_qubits_is_kept_to_by_the_router_too(controls):
    operator, options = random_operator(6, 8, seed=1), {"cost": "two_qubit", "sampling": "trotter2"}
    routed, anywhere = (
        group_hamiltonian(operator, **options, **more).circuit(
            0.3, 1, sampling="trotter2", controls=controls
        )
        for more in ({"coupling_map": grid(2, 3), "routing": "qiskit"}, {})
    )
    assert Operator(routed) == Operator(anywhere)
    assert_follows(routed, [*grid(2, 3), (0, 6)])


def test_a_given_layout_keeps_to_the_first_qubits():
    operator = heisenberg(grid(2, 2))
    groups = group_hamiltonian(
        operator, cost="two_qubit", sampling="trotter2", backend=TARGET, layout="given"
    )
    assert_follows(groups.circuit(0.3, 2, sampling="trotter2"), [(0, 1), (1, 2), (2, 3)])


def test_a_plan_of_release_0_2_still_meets_its_target():
    stored = Path(__file__).parents[2] / "data" / "planned_synthesis_0_2.pickle"
    gate = evolution_circuit(hubbard(4), 1.5).data[0].operation
    circuit = pickle.loads(stored.read_bytes()).synthesize(gate)
    assert infidelity(circuit, exact(hubbard(4), 1.5)) < 0.01
    assert_follows(circuit, grid(8))


def test_all_to_all_a_plan_may_reorder_modes_but_given_steps_keep_their_blocks():
    groups = group_hamiltonian(hubbard(6), cost="two_qubit", sampling="trotter2", effort=0.1)
    best = plan(hubbard(6), 1.0, 0.01, "two_qubit", effort=0.1, simulate=False).best
    assert (groups.steps.kind, best.decomposition.steps.kind) == ("frames", "network")


def test_the_better_qubits_are_chosen():
    errors = [0.02, 0.02, 0.02, 0.001, 0.001, 0.02]
    backend = {"num_qubits": 7, "pairs": grid(7), "pair_errors": errors}
    groups = group_hamiltonian(ising(3), cost="two_qubit", sampling="trotter2", backend=backend)
    assert sorted(groups.steps.placement.sites) == [3, 4, 5]


@pytest.mark.parametrize("time", [-0.4, Parameter("t")], ids=str)
def test_fractional_gates_halve_an_ising_model(time):
    plain, fractional = (
        compiled(
            "plugin",
            ising(5),
            Target.from_configuration(basis, 5, CouplingMap.from_line(5)),
            time,
            fold=False,
        )
        for basis in (["cz", "rz", "sx", "x"], ["cz", "rzz", "rx", "rz", "sx", "x"])
    )
    assert 2 * gates(fractional) == gates(plain)
    matrices = [
        Operator.from_circuit(c.assign_parameters([0.7] * c.num_parameters))
        for c in (plain, fractional)
    ]
    assert matrices[0] == matrices[1]


@pytest.mark.parametrize("basis", ["ecr rz sx x", "iswap rz sx x", "rxx rz ry rx"])
def test_other_gates_take_no_more_than_qiskits_formula_and_are_priced(basis):
    operator = heisenberg(5, (1, 0.5, 0)) + SparsePauliOp("ZZIII") + ising(5, 0)
    coupling = None if "rxx" in basis else CouplingMap.from_line(5)
    target = Target.from_configuration(basis.split(), 5, coupling)
    theirs = transpile(evolution_circuit(operator, 0.4, SuzukiTrotter(2, 4)), target=target)
    ours = compiled("plugin", operator, target, fold=False)
    groups = group_hamiltonian(
        operator, cost="two_qubit", sampling="trotter2", backend=target, fold=False
    )
    assert gates(ours) == groups.resources(4, "trotter2").two_qubit <= gates(theirs)


def test_the_command_follows_the_device(capsys):
    line = "compile heisenberg:3x3 -t 0.4 -n 4 --sampling trotter2 --cost two_qubit --effort 0.3"
    main([*line.split(), "--backend", "fake_guadalupe", "--seed", "1", "--json"])
    figures = json.loads(capsys.readouterr().out)
    assert figures["device_two_qubit"] == figures["two_qubit"]
