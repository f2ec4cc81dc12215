import cmath
import math

import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.circuit import Parameter
from qiskit.primitives import StatevectorEstimator
from qiskit.quantum_info import SparsePauliOp, Statevector
from scipy.interpolate import CubicSpline

from qiskit_avgdrift import plan_dynamics
from qiskit_avgdrift.errors.observables.on_patches import ObservableErrors
from qiskit_avgdrift.hamiltonians.drives import Drive
from qiskit_avgdrift.interfaces.operator_arguments import as_driven
from qiskit_avgdrift.methods.fragments import Fragments
from qiskit_avgdrift.methods.multi_product import MultiProduct
from qiskit_avgdrift.methods.strategy import Strategy
from qiskit_avgdrift.operators.bonds import Bonds
from qiskit_avgdrift.synthesis.bonds.bond_steps import BondSteps
from qiskit_avgdrift.synthesis.building import build_circuit
from tests.experiments.dynamics.references import exact_values, on_each, pauli

X, Z, XX, ZZ = (SparsePauliOp.sum(on_each(4, each)) for each in ("X", "Z", "XX", "ZZ"))
OBSERVABLES = [pauli(4, "Z", 1), pauli(4, "YX", 1, 2)]


def one(_time):
    return 1.0


def test_integrals_follow_a_narrow_pulse_and_find_jumps():
    pulse = Drive(lambda t: math.exp(-(((t - 0.7) / 1e-3) ** 2)), 0, 2)
    assert pulse.integral(2) == pytest.approx(1e-3 * math.sqrt(math.pi), rel=1e-8)
    assert not len(pulse.jumps)
    square = Drive(lambda t: 3.0 * (0.3 <= t < 1.0), -1, 2)
    assert square.integral([0.5, 2]) == pytest.approx([0.6, 2.1], abs=1e-10)
    assert np.unique(square.jumps.round(9)).tolist() == [0.3, 1.0]


@pytest.mark.parametrize(
    ("sampling", "products", "order"), [("trotter2", 1, 2), ("trotter4", 1, 4), ("trotter2", 2, 4)]
)
def test_a_driven_formula_keeps_its_order(sampling, products, order):
    hamiltonian = [(ZZ, one), (X, lambda t: math.cos(3 * t)), (XX + Z, lambda t: t)]
    times, expected = np.ones(1), exact_values(hamiltonian, [1.0], OBSERVABLES, "01+0")
    driven = as_driven(hamiltonian, times)
    steps = BondSteps(next(Bonds(driven.terms).layerings(folds=False)))
    layers, strategy = Fragments(steps, np.ones(len(steps.blocks)), ""), Strategy(sampling=sampling)
    formula = MultiProduct(
        "", layers, strategy, driven=driven, num_terms=products, max_shot_factor=3
    )
    errors = []
    for count in (8, 16):
        values = 0
        for run in formula.runs(1.0, count):
            circuit = build_circuit(run.steps, run.schedule, 1.0, {})
            end = Statevector.from_label("01+0").evolve(circuit)
            values += run.weight * np.array([end.expectation_value(o) for o in OBSERVABLES])
        errors.append(np.abs(values - expected).max())
    assert math.log2(errors[0] / errors[1]) == pytest.approx(order, abs=0.4)


@pytest.mark.parametrize(
    "hamiltonian",
    [
        [(X, lambda t: 1 - t / 2), (ZZ, lambda t: t / 2)],
        [(ZZ + Z, one), (X, lambda t: 20 * math.exp(-(((t % 1 - 0.5) / 0.02) ** 2)))],
        [(ZZ - X, one), (X, lambda t: math.sin(9 * t))],
    ],
    ids=["ramp", "kicks", "periodic"],
)
def test_driven_values_match_an_ode_solver(hamiltonian):
    times = [-0.4, 1.2]
    found = plan_dynamics(hamiltonian, times, OBSERVABLES, "0+00", 3e-3).run(StatevectorEstimator())
    expected = exact_values(hamiltonian, times, OBSERVABLES, "0+00")
    assert np.abs(found.values - expected).max() <= 3e-3


def test_a_drive_on_one_qubit_is_not_taken_for_one_exact_step():
    hamiltonian, z = [(pauli(1, "Z", 0), one), (pauli(1, "X", 0), math.cos)], [pauli(1, "Z", 0)]
    found = plan_dynamics(hamiltonian, 3.0, z).run(StatevectorEstimator())
    assert found.values == pytest.approx(exact_values(hamiltonian, [3.0], z, "0"), abs=0.01)


def test_square_kicks_become_their_exact_circuit():
    hamiltonian = [[X, lambda t, args: 0.7 * (t % 1 < 0.5)], [ZZ, lambda t: t % 1 >= 0.5]]
    experiment = plan_dynamics(hamiltonian, 3, on_each(4, "X"), error=1e-6)
    circuit = QuantumCircuit(4)
    for _ in range(3):
        circuit.rx(0.7, range(4))
        circuit.rzz(1.0, range(3), range(1, 4))
    expected = [Statevector(circuit).expectation_value(each).real for each in on_each(4, "X")]
    assert experiment.run(StatevectorEstimator()).values[0] == pytest.approx(expected, abs=1e-6)
    assert experiment.resources.two_qubit <= 2 * 3 * 3


@pytest.mark.parametrize(
    ("drive", "message"),
    [
        (lambda t: math.nan if t > 0.5 else 1.0, "finite number, not nan at t = 0.50"),
        (lambda t: 1j, "not Hermitian"),
        (lambda t: None, "finite number"),
        (lambda t: [t, t], "finite number"),
    ],
)
def test_a_bad_drive_is_named(drive, message):
    with pytest.raises(ValueError, match=message):
        plan_dynamics([ZZ, (X, drive)], 1.0, OBSERVABLES)


def test_steps_follow_a_drive_alike_in_any_unit():
    def shares(unit):
        driven = as_driven([(unit * X, lambda t: t * unit)], np.array([1 / unit]))
        progress = driven.progress(np.array([0.5, 1]) / unit)
        return progress[0] / progress[1]

    assert [shares(1.0), shares(1e-9), shares(1e-24)] == pytest.approx([0.25] * 3)


def areas(hamiltonian, end, **keywords):
    """The integral of the Hamiltonian as it is read, as a matrix."""
    driven = as_driven(hamiltonian, np.array([end]), **keywords)
    pairs = zip(driven.parts, driven.drives, strict=True)
    return sum(f.integral(end) * part.to_sparse_pauli_op().to_matrix() for part, f in pairs)


@pytest.mark.parametrize(
    "drive",
    [
        lambda t, args: args["w"] * t,
        lambda t, args=None: args["w"] * t,
        lambda t, **kwargs: kwargs["w"] * t,
        lambda t, w: w * t,
        lambda t, nu, *, w=9.0, other=2.0: w * t * nu * other / 4,
        lambda t, _: 3 * t,
        lambda t: 3 * t,
        CubicSpline([0, 1, 2], [0, 3, 6]),
    ],
)
def test_a_drive_takes_qutips_args(drive):
    found = areas([X, drive], 2.0, args={"w": 3.0, "nu": 2})
    np.testing.assert_allclose(found, 6 * X.to_matrix(), atol=1e-9)


def test_a_missing_argument_is_named():
    with pytest.raises(TypeError, match="takes 'w' after the time"):
        plan_dynamics([ZZ, [X, lambda t, w: w]], 1.0, OBSERVABLES, args={"omega": 1})
    with pytest.raises(TypeError, match="args must be a mapping"):
        plan_dynamics([ZZ, [X, lambda t, w: w]], 1.0, OBSERVABLES, args=(1,))


LOWER = SparsePauliOp(["IX", "IY", "XZ", "YZ"], [0.5, 0.5j, 0.2 + 0.1j, 0.3j])


def chirp(t, w=2.0):
    return (1 + t) * cmath.exp(1j * w * t * t)


def test_a_complex_drive_with_its_adjoint_matches_an_ode_solver():
    static, observables = SparsePauliOp(["ZZ", "IZ"]), [pauli(2, "Y", 0), pauli(2, "XY", 0, 1)]
    pairs = [(LOWER, chirp), (LOWER.adjoint(), lambda t, w=2.0: chirp(t, w).conjugate())]
    options = {"args": {"w": -1.5}, "max_shot_factor": 1}
    found = plan_dynamics([static, *pairs], 1, observables, "+0", **options)
    bound = [(part, lambda t, f=f: f(t, -1.5)) for part, f in pairs]
    expected = exact_values([(static, one), *bound], [1], observables, "+0")
    assert np.abs(found.run(StatevectorEstimator()).values - expected).max() <= 0.01
    # One part for the real drive and one for the imaginary, or every gate would come twice.
    assert len(as_driven(pairs, np.ones(1)).parts) == 2


@pytest.mark.parametrize("unit", [1.0, 1e-24])
def test_only_the_sum_must_be_hermitian(unit):
    def gate(t):
        return unit * (1 + 2j) * (t < 0.3)

    lower, upper, field = LOWER.to_matrix(), LOWER.adjoint().to_matrix(), SparsePauliOp("ZI")
    hamiltonian = [
        (LOWER, lambda t: gate(t) + unit * (1 + 2j) * t),
        (LOWER.adjoint(), lambda t: unit * (1 - 2j) * t),
        (LOWER.adjoint(), lambda t: gate(t).conjugate()),
    ]
    hamiltonian += [(1j * field, 1j * unit), (field, lambda t: 3 * unit * cmath.exp(2j * math.pi))]
    expected = 0.8 * ((1 + 2j) * lower + (1 - 2j) * upper) + 2 * field.to_matrix()
    np.testing.assert_allclose(areas(hamiltonian, 1.0) / unit, expected, atol=1e-9)
    with pytest.raises(ValueError, match=r"not Hermitian near t = 0(:|\.[0-2])"):
        areas(hamiltonian[:2], 1.0)
    for wrong in (
        [(LOWER, gate), (LOWER.adjoint(), gate)],
        [field, (field, lambda t: unit * (1 + 1e-6j))],
        [field, (SparsePauliOp("II"), -1j * unit)],
    ):
        with pytest.raises(ValueError, match="not Hermitian"):
            areas(wrong, 1.0)
    with pytest.raises(ValueError, match="not Hermitian"):
        plan_dynamics([field, (LOWER, gate)], 0.0, "ZZ")


def evolved(coeffs, time, observable="Z", error=0.01):
    """The value and the state that the evolver gives for coefficients of X and Z, from plus."""
    algorithms = pytest.importorskip("qiskit_algorithms")
    from qiskit_avgdrift import AvgDriftQRTE

    t, start = Parameter("t"), QuantumCircuit(1)
    start.h(0)
    operator, observables = SparsePauliOp(["X", "Z"], coeffs(t)), [SparsePauliOp(observable)]
    problem = algorithms.TimeEvolutionProblem(operator, time, start, observables, t_param=t)
    result = AvgDriftQRTE(StatevectorEstimator(), error=error).evolve(problem)
    return result.aux_ops_evaluated[0][0], Statevector(result.evolved_state)


@pytest.mark.parametrize(
    ("coeffs", "time", "plain"),
    [
        (lambda t: [1e9 * (1 - t / 4e-9), 1e9 * (t / 4e-9)], 4e-9, lambda t: (1 - t / 4, t / 4)),
        (lambda t: [1e-9 * (1 - t / 4e9), 1e-9 * (t / 4e9)], 4e9, lambda t: (1 - t / 4, t / 4)),
        (
            lambda t: [1e9, 1e9 * (-((t - 2e-9) ** 2) / 1e-9 / 1e-9).exp()],
            4e-9,
            lambda t: (1, math.exp(-((t - 2) ** 2))),
        ),
        (lambda t: [(1 - t / 4) ** 0.5, 1], 3.0, lambda t: (math.sqrt(1 - t / 4), 1)),
        (lambda t: [(1 - t / 7) ** 0.5, 1], 7.0, lambda t: (math.sqrt(abs(1 - t / 7)), 1)),
    ],
    ids=["nanoseconds", "slow", "pulse", "root", "root to its end"],
)
def test_the_evolver_reads_drives_in_any_unit_and_only_within_the_time(coeffs, time, plain):
    x, z = pauli(1, "X", 0), pauli(1, "Z", 0)
    hamiltonian = [(x, lambda t: plain(t)[0]), (z, lambda t: plain(t)[1])]
    expected = exact_values(hamiltonian, [time if 1 < time < 10 else 4.0], [z], "+")[0, 0]
    value, state = evolved(coeffs, time)
    assert [value, state.expectation_value(z).real] == pytest.approx([expected] * 2, abs=0.01)


def test_the_evolvers_state_is_as_good_for_an_observable_in_hertz():
    def coeffs(t):
        return [1 - t / 4, t / 4]

    value, state = evolved(coeffs, 4.0, 1e9 * pauli(1, "Z", 0), error=1e7)
    assert [value / 1e9, state.probabilities() @ [1, -1]] == pytest.approx([0.971] * 2, abs=0.011)


def test_a_drive_that_qiskit_has_lost_is_refused():
    if str(1e-24 * Parameter("t")).endswith("t"):
        pytest.skip("this Qiskit keeps so small a factor")
    with pytest.raises(ValueError, match="takes so small a factor for zero"):
        evolved(lambda t: [1e-24, 1e-24 * (t / 1e24).sin()], 1e24)
    with pytest.warns(UserWarning, match="if it should vary"):
        evolved(lambda t: [1e-9, 1e-9 * (-2e-18 * (t - 2e9) ** 2).exp()], 4e9)


def test_a_carrier_of_thousands_of_periods_is_followed():
    rate = 2 * math.pi * 5e9
    drive, times = Drive(lambda t: math.cos(rate * t), 0.0, 3e-7), np.linspace(0, 3e-7, 72)
    assert rate * drive.integral(times) == pytest.approx(np.sin(rate * times), abs=1e-5)


@pytest.mark.parametrize("is_driven", [False, True])
def test_the_evolver_stands_in_for_trotter_qrte(is_driven):
    algorithms = pytest.importorskip("qiskit_algorithms")
    from qiskit_avgdrift import AvgDriftQRTE

    t, h = Parameter("t"), Parameter("h")
    field = SparsePauliOp(X.paulis, [k * h * (t.sin() if is_driven else 1) for k in (1, 1, 2, 2)])
    start, named = QuantumCircuit(4), dict(zip("ab", OBSERVABLES, strict=True))
    start.ry(h, 0)
    start.cx(0, 1)
    problem = algorithms.TimeEvolutionProblem(
        ZZ + field, 1.0, start, named, t_param=t if is_driven else None, param_value_map={h: 0.5}
    )
    evolver = AvgDriftQRTE(StatevectorEstimator(), 2, error=0.005)
    result = evolver.evolve(problem)
    weighted = SparsePauliOp(X.paulis, [0.5, 0.5, 1, 1])
    hamiltonian = [(ZZ, one), (weighted, math.sin if is_driven else one)]
    expected = exact_values(hamiltonian, [0, 0.5, 1], OBSERVABLES, start.assign_parameters([0.5]))
    assert isinstance(evolver, algorithms.RealTimeEvolver)
    found = [[row[name][0] for name in "ab"] for row in result.observables]
    assert np.abs(found - expected).max() <= 0.005
    assert result.aux_ops_evaluated == result.observables[-1]
    end = Statevector(result.evolved_state).expectation_value(OBSERVABLES[0])
    assert end == pytest.approx(expected[-1, 0], abs=0.05)


def test_a_drive_over_its_work_is_simulated_at_fewer_times_and_keeps_its_error(monkeypatch):
    hamiltonian, simulated = [(ZZ - X, one), (X, lambda t: math.sin(9 * t))], []
    simulate = ObservableErrors._simulated

    def recorded(self, method, time, *rest):
        simulated.append(time)
        return simulate(self, method, time, *rest)

    monkeypatch.setattr(ObservableErrors, "_simulated", recorded)
    plan_dynamics(hamiltonian, 1.2, OBSERVABLES, "0+00", 3e-3)
    assert len(set(simulated)) > 1
    simulated.clear()
    hurried = plan_dynamics(hamiltonian, [1.2], OBSERVABLES, "0+00", 3e-3, effort=1e-7)
    assert set(simulated) == {1.2}
    expected = exact_values(hamiltonian, [1.2], OBSERVABLES, "0+00")
    assert np.abs(hurried.run(StatevectorEstimator()).values - expected).max() <= 3e-3
