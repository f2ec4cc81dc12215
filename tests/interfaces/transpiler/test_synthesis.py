import copy
import io
import json
import pickle
import subprocess
import sys

import numpy as np
import pytest
from qiskit import QuantumCircuit, qpy, transpile
from qiskit.circuit import Parameter
from qiskit.circuit.library import PauliEvolutionGate
from qiskit.quantum_info import Operator, Pauli, SparseObservable, SparsePauliOp, random_statevector
from qiskit.transpiler.passes import HLSConfig
from scipy.linalg import expm

from qiskit_avgdrift import AvgDrift, Hybrid, group_hamiltonian
from qiskit_avgdrift.hamiltonians import ising
from qiskit_avgdrift.interfaces.plugin import AvgDriftPlugin
from tests.helpers import (
    assert_implements,
    controlled_matrix,
    evolution_circuit,
    exact,
    infidelity,
    random_operator,
    rz_depth,
)

BASIS = ["h", "s", "sdg", "cx", "rz", "p"]
OPERATOR = random_operator(3, 12, seed=1)


def with_plugin(circuits, level=0, basis=BASIS, **options):
    config = HLSConfig(PauliEvolution=[("avgdrift", options)])
    return transpile(
        circuits,
        basis_gates=basis,
        hls_config=config,
        optimization_level=level,
    )


@pytest.fixture(params=["object", "plugin"])
def compiled(request):
    def compile_gate(operator, time, modify=lambda gate: gate, repeats=1, **options):
        synthesis = AvgDrift(**options) if request.param == "object" else None
        gate = modify(PauliEvolutionGate(operator, time, synthesis=synthesis))
        circuit = QuantumCircuit(gate.num_qubits)
        for _ in range(repeats):
            circuit.append(gate, circuit.qubits)
        if synthesis is None:
            return with_plugin(circuit, **options)
        return transpile(circuit, basis_gates=BASIS, optimization_level=0)

    return compile_gate


@pytest.mark.parametrize("time", [0.3, -0.3, 0])
@pytest.mark.parametrize(
    "terms",
    [
        [("Z", 2)],
        [("IIZ", 1), ("IZI", 1), ("IZZ", 1)],
        [("IIZ", 1), ("IYI", 2), ("XII", -3)],
        [("IIII", 1)],
        [("XY", 0)],
        [("XX", 1), ("ZI", 1), ("XX", 0.5), ("ZI", -1)],
        [("XX", 1 + 1e-17j), ("YY", 0.5 - 1e-18j)],
    ],
)
def test_commuting_operators_are_exact(compiled, terms, time):
    operator = SparsePauliOp.from_list(terms)
    operator.coeffs = np.real_if_close(operator.coeffs).astype(complex)
    # Three dependent terms make two groups, which one sweep of a formula applies exactly.
    options = {"sampling": "trotter1"} if len(terms) == 3 and terms[2][0] == "IZZ" else {}
    assert_implements(compiled(operator, time, num_steps=3, **options), exact(operator, time))


def test_imaginary_dust_is_dropped():
    circuit = group_hamiltonian(SparsePauliOp(["XX", "ZI"], [1 + 1e-17j, 1e-16j])).circuit(0.3, 1)
    assert_implements(circuit, exact(SparsePauliOp("XX"), 0.3))


@pytest.mark.parametrize("time", [0.8, -0.8])
@pytest.mark.parametrize("terms", [[("X", 1), ("Z", -1)], [("IIZ", 1), ("IZI", 1), ("IZZ", 1)]])
def test_sampled_circuits_meet_their_target(compiled, terms, time):
    operator = SparsePauliOp.from_list(terms)
    circuits = [compiled(operator, time, infidelity=2e-3, seed=seed) for seed in range(12)]
    assert np.mean([infidelity(circuit, exact(operator, time)) for circuit in circuits]) < 4e-3


def test_the_constant_costs_no_steps(compiled):
    plain = compiled(SparsePauliOp(["X", "Z"], [1, -0.5]), 0.5, seed=1)
    plain.global_phase -= 5
    assert compiled(SparsePauliOp(["I", "X", "Z"], [10, 1, -0.5]), 0.5, seed=1) == plain


def test_other_operator_types(compiled):
    assert_implements(compiled(Pauli("-XY"), 0.4), exact(-SparsePauliOp("XY"), 0.4))
    parts = [SparsePauliOp("XX"), SparsePauliOp(["ZZ", "XX"], [2, 1])]
    assert_implements(compiled(parts, 0.4), exact(sum(parts), 0.4))
    matrix = np.kron(np.kron(np.diag([0, 1]), np.full((2, 2), 0.5)), Pauli("XY").to_matrix())
    assert_implements(compiled(SparseObservable("1+XY"), 0.4), expm(-0.4j * matrix))
    assert_implements(compiled(SparseObservable("10"), 0.4), expm(-0.4j * np.diag([0, 0, 1, 0])))


@pytest.mark.parametrize(("controls", "state"), [(1, 1), (1, 0), (2, 3), (2, 1), (3, 2)])
def test_controlled_gates(compiled, controls, state):
    def control(gate):
        return gate.control(controls, ctrl_state=state)

    operator = SparsePauliOp(["I", "Z"], [0.7, 1])
    assert_implements(
        compiled(operator, 0.6, control), controlled_matrix(exact(operator, 0.6), controls, state)
    )
    plain = Operator(compiled(OPERATOR, 0.6, num_steps=5, seed=1)).data
    circuit = compiled(OPERATOR, 0.6, control, num_steps=5, seed=1)
    assert_implements(circuit, controlled_matrix(plain, controls, state))
    assert rz_depth(circuit) <= 6 * 2**controls


def test_a_parameter_as_time(compiled):
    time, operator = Parameter("t"), SparsePauliOp(["I", "Z"])
    after = compiled(operator, 2 * time, num_steps=4).assign_parameters([0.3])
    assert_implements(after, exact(operator, 0.6))
    before = evolution_circuit(operator, time, AvgDrift()).assign_parameters([0.3])
    assert_implements(transpile(before, basis_gates=BASIS), exact(operator, 0.3))
    assert_implements(with_plugin(before), exact(operator, 0.3))
    bound_late = compiled(OPERATOR, time, num_steps=90, seed=1).assign_parameters([0.3])
    assert bound_late == compiled(OPERATOR, 0.3, num_steps=90, seed=1)
    with pytest.raises(ValueError, match="needs a numeric time"):
        compiled(OPERATOR, time, infidelity=0.1)


def test_the_seed_fixes_the_output_and_gates_draw_independently(compiled):
    twice = compiled(OPERATOR, 0.3, repeats=2, num_steps=20, seed=7)
    once = compiled(OPERATOR, 0.3, num_steps=20, seed=7)
    assert twice == compiled(OPERATOR, 0.3, repeats=2, num_steps=20, seed=7)
    assert twice != once.compose(once)
    assert once != compiled(OPERATOR, 0.3, num_steps=20, seed=8)
    assert compiled(OPERATOR, 0.3, num_steps=20) != compiled(OPERATOR, 0.3, num_steps=20)


def test_one_circuit_transpiles_alike_twice():
    circuit = evolution_circuit(OPERATOR, 0.3, AvgDrift(20, seed=np.random.default_rng(1)), 2)
    assert transpile(circuit, basis_gates=BASIS) == transpile(circuit, basis_gates=BASIS)


def test_two_objects_of_one_seed_draw_independently():
    halves = [evolution_circuit(OPERATOR, 0.3, AvgDrift(20, seed=1)) for _ in range(2)]
    whole, half = (
        transpile(c, basis_gates=BASIS, optimization_level=0)
        for c in (halves[0].compose(halves[1]), halves[0])
    )
    assert whole != half.compose(half)


def test_the_default_target(compiled):
    assert compiled(OPERATOR, 0.1, seed=1) == compiled(OPERATOR, 0.1, infidelity=0.01, seed=1)


@pytest.mark.parametrize(
    ("time", "options", "cause"),
    [
        *((1, {"num_steps": steps}, "positive integer") for steps in (0, -1, 2.5, True, "3")),
        (1, {"num_steps": 1, "infidelity": 0.1}, "only one"),
        (1, {"infidelity": 0}, "above zero"),
        (1, {"signal_error": np.nan}, "finite"),
        (1, {"seed": -1}, "seed"),
        (np.nan, {}, "finite"),
        (np.inf, {"num_steps": 1}, "finite"),
        (1, {"num_steps": 10**12}, r"1,000,000,000,000 steps need about .*e\+12 gates.* max_gates"),
        (1, {"infidelity": 1e-14}, "max_gates"),
        (1, {"num_steps": 100, "max_gates": 100}, "max_gates"),
    ],
)
def test_bad_requests(compiled, time, options, cause):
    with pytest.raises(ValueError, match=cause):
        compiled(OPERATOR, time, **options)


def test_an_unknown_option_is_an_error(compiled):
    with pytest.raises(TypeError, match="reps"):
        compiled(OPERATOR, 1, reps=3)


def test_an_option_from_a_later_qiskit_does_not_stop_the_plugin():
    class Later(AvgDriftPlugin):
        def run(self, gate, **options):
            return super().run(gate, **options, new_in_qiskit=1)

    config = HLSConfig(PauliEvolution=[(Later(), {"seed": 1})])
    circuit = evolution_circuit(OPERATOR, 0.1)
    with pytest.warns(UserWarning, match="ignoring .*new_in_qiskit"):
        result = transpile(circuit, basis_gates=BASIS, hls_config=config, optimization_level=0)
    assert result == with_plugin(circuit, seed=1)


@pytest.mark.parametrize("wrong", [OPERATOR, Pauli("X"), QuantumCircuit(1), None])
def test_only_a_gate_can_be_synthesized(wrong):
    with pytest.raises(TypeError, match="PauliEvolutionGate"):
        AvgDrift().synthesize(wrong)


def test_options_are_attributes():
    synthesis = AvgDrift(3, coupling_map=[(1, 0)])
    synthesis.target, synthesis.num_steps = AvgDrift(signal_error=0.2).target, None
    assert repr(synthesis) == "AvgDrift(signal_error=0.2, coupling_map=[[0, 1]])"
    with pytest.raises(ValueError, match="effort"):
        synthesis.effort = 0
    # Release 0.1 pickled each option as an attribute.
    names = ("num_steps", "target", "grouping", "cost", "coupling_map", "seed", "stream_counts")
    old = AvgDrift.__new__(AvgDrift)
    old.__setstate__({name: getattr(synthesis, name) for name in names})
    assert old.settings == synthesis.settings


def test_settings_copies_and_pickles():
    synthesis = AvgDrift(3, sampling=Hybrid(head=2), cost={"rz_depth": 1, "t_count": 1}, seed=4)
    rebuilt = AvgDrift(**json.loads(json.dumps(synthesis.settings)))
    others = [
        rebuilt,
        copy.deepcopy(synthesis),
        pickle.loads(pickle.dumps(synthesis)),
        eval(repr(synthesis)),
    ]
    gate = PauliEvolutionGate(OPERATOR, 0.3)
    circuit = synthesis.synthesize(gate)
    assert all(other.synthesize(gate) == circuit for other in others)
    assert synthesis.synthesize(gate) != circuit


def test_qpy():
    circuit, file = evolution_circuit(OPERATOR, 0.3), io.BytesIO()
    qpy.dump([circuit, with_plugin(circuit, seed=1)], file)
    file.seek(0)
    plain, synthesized = qpy.load(file)
    assert with_plugin(plain, seed=1) == synthesized


@pytest.mark.parametrize("state", ["haar", "0+1", random_statevector(8, seed=1)])
def test_qpy_loads_a_carried_synthesis_once_qiskit_can_find_its_class(monkeypatch, state):
    circuit, file = evolution_circuit(OPERATOR, 0.3, AvgDrift(9, seed=1, state=state)), io.BytesIO()
    qpy.dump(circuit, file)
    # When this stops failing, the trap can leave docs/traps.md.
    with pytest.raises(Exception, match="AvgDrift"):
        qpy.load(io.BytesIO(file.getvalue()))
    monkeypatch.setattr("qiskit.synthesis.evolution.AvgDrift", AvgDrift, raising=False)
    assert qpy.load(io.BytesIO(file.getvalue()))[0].decompose() == circuit.decompose()


@pytest.mark.parametrize("level", range(4))
@pytest.mark.parametrize(("time", "steps"), [(0.1, 60), (2e-4, 60), (1e-5, 60)])
def test_optimization_keeps_the_circuit_and_its_small_rotations(level, time, steps):
    circuit, options = evolution_circuit(OPERATOR, time), {"num_steps": steps, "seed": 1}
    drawn = Operator(with_plugin(circuit, protect=False, **options)).data
    assert_implements(with_plugin(circuit, **options), drawn, atol=1e-12)
    optimized = with_plugin(circuit, level, ["cx", "rz", "sx", "x"], **options)
    difference = Operator(optimized).data - drawn
    assert np.linalg.norm(difference) ** 2 / 8 <= 0.02 * group_hamiltonian(
        OPERATOR
    ).infidelity_bound(time, steps)


def test_someone_elses_transpile_loads_only_the_plugin():
    script = (
        "import sys, qiskit; circuit = qiskit.QuantumCircuit(2); circuit.cx(0, 1);"
        "qiskit.transpile(circuit, basis_gates=['cz', 'u']);"
        "print(sorted(m for m in sys.modules if m.startswith(('qiskit_avgdrift', 'numba'))))"
    )
    output = subprocess.check_output([sys.executable, "-c", script], text=True)
    loaded = ["qiskit_avgdrift", "qiskit_avgdrift.interfaces", "qiskit_avgdrift.interfaces.plugin"]
    assert output.strip() == str(loaded)


def test_commuting_terms_need_no_plan_and_no_time():
    operator = SparsePauliOp(["ZZI", "ZIZ", "IZZ"], [5, 5, 5])
    circuit = with_plugin(evolution_circuit(operator, Parameter("t")), plan=True)
    assert_implements(circuit.assign_parameters([2.4]), exact(operator, 2.4))


def test_a_parameter_as_time_costs_a_formula_no_more_than_two_gates_a_bond():
    synthesis = AvgDrift(3, sampling="trotter2", cost="two_qubit")
    circuit = synthesis.synthesize(PauliEvolutionGate(ising(4), Parameter("t")))
    assert circuit.count_ops()["cx"] <= 2 * 3 * 4
    assert infidelity(circuit.assign_parameters([0.2]), exact(ising(4), 0.2)) < 1e-5
