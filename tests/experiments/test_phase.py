import numpy as np
import pytest
from qiskit.primitives import StatevectorSampler
from qiskit.quantum_info import Operator, SparsePauliOp, Statevector
from qiskit_aer import AerSimulator
from qiskit_aer.primitives import SamplerV2
from scipy.linalg import expm

from qiskit_avgdrift import Hybrid, energy_cost, estimate_energy, ground_energy, group_hamiltonian
from qiskit_avgdrift.errors.energies.ground_peak import GroundPeak
from qiskit_avgdrift.errors.energies.plausible import PlausibleStates
from qiskit_avgdrift.errors.energies.trotter_bias import _products, formula_shifts
from qiskit_avgdrift.errors.problem import Problem
from qiskit_avgdrift.errors.questions import Infidelity
from qiskit_avgdrift.experiments.energies.likelihood import Shots, lowest_peak
from qiskit_avgdrift.experiments.energies.outcomes import native_start
from qiskit_avgdrift.experiments.energies.phase import estimate_phase
from qiskit_avgdrift.experiments.energies.phase_shots import NativeShots, shot_circuit
from qiskit_avgdrift.experiments.energies.phase_tuner import PhaseSearch, _own_strategies
from qiskit_avgdrift.experiments.energies.question import localized
from qiskit_avgdrift.experiments.energies.rounds import Rounds, pull
from qiskit_avgdrift.experiments.energies.target import DEFAULT_SHOTS, EnergyTarget
from qiskit_avgdrift.hamiltonians import hubbard, ising, molecule
from qiskit_avgdrift.interfaces.energies import task_of
from qiskit_avgdrift.simulation.moments.evaluation import moments_in_vectors
from qiskit_avgdrift.simulation.moments.vectors import SparseStates
from qiskit_avgdrift.synthesis.rotations.gradient import count_toffolis

QUBIT = SparsePauliOp(["X", "Z", "I"], [0.2, 0.6, 1.0])
CHAIN = ising(3, field=0.4)


def lowest(operator):
    return np.linalg.eigvalsh(operator.to_matrix())[0]


def designs(operator, state, stderr, **options):
    task = task_of(operator, {"state": state, "cost": "toffoli", **options})
    return task, PhaseSearch(task, EnergyTarget("phase", stderr, 1.0, DEFAULT_SHOTS, None))


def quickest(overlap):
    tops = pull(overlap) * np.geomspace(1.03, 14, 30)
    ladders = (Rounds.of(1, overlap, top, top / 64, 0, 0.2 / top) for top in tops)
    return min(ladders, key=lambda each: each.total_time)


def climbs(stated, weights, gap, count):
    """Run on lines at 0 and at a gap in units of one over the longest time."""
    rounds, rng = quickest(stated), np.random.default_rng(0)
    energies = np.array([0, gap / rounds.max_time])

    def measure(multiples, angles, rng):
        times = multiples * rounds.interval
        means = weights @ np.cos(np.outer(energies, times) - angles) * np.exp(-rounds.decay * times)
        return np.where(rng.uniform(-1, 1, len(means)) < means, 1.0, -1.0)

    moments = weights @ energies, max(np.sqrt(np.prod(weights)) * energies[1], 1.0)
    return [estimate_phase(rounds, moments, measure, rng) for _ in range(count)]


@pytest.mark.parametrize(
    ("overlap", "gap", "count"), [(1, 0, 100), (0.8, 4, 30), (0.5, 5, 10), (0.5, 60, 15)]
)
def test_the_ladder_reaches_its_error_whatever_the_gap(overlap, gap, count):
    runs = climbs(overlap, np.array([overlap, 1 - overlap]), gap, count)
    assert np.sqrt(np.mean([each.peak.energy**2 for each in runs])) < 1
    assert not any(each.doubts for each in runs)


def test_the_total_time_is_under_five_pi_and_rises_smoothly():
    times = np.array([quickest(overlap).total_time for overlap in np.linspace(1, 0.5, 11)])
    assert times[0] < 5 * np.pi
    assert ((times[1:] > times[:-1]) & (times[1:] < 2.2 * times[:-1])).all()


@pytest.mark.parametrize(("stated", "true"), [(1, 0.5), (0.9, 0.3), (0.5, 0.25), (0.7, 0.1)])
def test_a_false_overlap_is_doubted(stated, true):
    assert all(each.doubts for each in climbs(stated, np.array([true, 1 - true]), 40, 5))


@pytest.mark.parametrize(
    ("overlap", "weights", "is_lower_taken"),
    [(1, [0.5, 0.9], False), (0.5, [0.5, 0.5], True), (1, [0.75, 1.0], True)],
)
def test_a_lower_peak_that_may_be_noise_must_suit_the_overlap(overlap, weights, is_lower_taken):
    # Each outcome is its own mean, so that the weights, known to 0.1, are read as they are given.
    rng, energies = np.random.default_rng(0), np.array([-0.5, 0])
    shots = Shots(rng.integers(1, 60, 800), rng.uniform(0, 7, 800), np.full(800, 0.5), None)
    found = lowest_peak(shots._replace(outcomes=weights @ shots.waves(energies)), overlap)
    assert found.energy == pytest.approx(-0.5 if is_lower_taken else 0, abs=0.01)
    assert found.passed_over == (None if is_lower_taken else pytest.approx(-0.5, abs=0.01))


def test_sampled_products_are_right_on_average():
    rng = np.random.default_rng(0)
    left, right = rng.normal(size=4), np.array([3, -1, 0.5, -0.2, 0.1, 0.1, -0.05])
    mean = np.zeros((4, 7))
    for _ in range(2000):
        rows, columns, values = _products(left, right, 10, rng)
        np.add.at(mean, (rows, columns), values / 2000)
    assert len(rows) < 16
    assert np.allclose(mean, np.outer(left, right), atol=0.015)


@pytest.mark.parametrize("orbitals", ["given", "optimized"])
def test_the_algebra_gives_the_mean_of_the_formulas_error(orbitals):
    model, step = hubbard(3, interaction=0.5), 0.01
    task = task_of(model, {"state": "011001", "electrons": 3})
    groups = group_hamiltonian(model, electrons=3, orbitals=orbitals)
    head = groups.scheduler.split("trotter2").head
    shifts = formula_shifts(groups.steps.blocks, head, task.state).values
    parts, state = [groups.groups[j].to_matrix() for j in head], task.state.vector()
    for size in (1, len(head)):
        rest = sum(parts[size:], np.zeros((64, 64)))
        formula = expm(-1j * step * rest)
        for part in reversed(parts[:size]):
            formula = expm(-0.5j * step * part) @ formula @ expm(-0.5j * step * part)
        error = state @ (formula - expm(-1j * step * sum(parts))) @ state
        assert shifts[size - 1] == pytest.approx(-error.imag / step**3, rel=0.02, abs=1e-4)
    assert abs(shifts[-1]) > 1e-3


@pytest.mark.parametrize("sampling", ["trotter2", "trotter4", Hybrid(head=1)])
def test_the_measured_shift_is_that_of_the_formulas_eigenvalue(sampling):
    task, step = task_of(CHAIN, {"state": "000"}), 0.3
    groups = group_hamiltonian(CHAIN)
    split = groups.scheduler.split(sampling)
    unitary = Operator(groups.circuit(step, 1, sampling=sampling, protect=False)).data
    energies = -np.angle(np.linalg.eigvals(unitary)) / step
    found = GroundPeak(task.system).measured_shift(groups.steps, split, step)
    assert found == pytest.approx(energies.min() - lowest(CHAIN), rel=0.03)


def test_biases_are_simulated_within_one_allowance_that_the_effort_scales():
    task, groups = task_of(CHAIN, {"state": "000"}), group_hamiltonian(CHAIN)
    split, steps = groups.scheduler.split("trotter2"), np.linspace(0.1, 0.3, 8)
    measured = []
    for effort in (1e-3, 2e-3, 1):
        peak = GroundPeak(task.system, effort=effort)
        measured.append(sum(peak.measured_shift(groups.steps, split, s) is not None for s in steps))
    assert 0 < measured[0] < measured[1] < measured[2] == len(steps)


def test_a_wide_lattices_orbitals_are_optimized_only_with_an_effort():
    def labels(effort):
        options = {"state": "1001" * 25, "electrons": 50, "effort": effort}
        return [label for label, _ in _own_strategies(task_of(hubbard(50), options))]

    assert (labels(1), labels(2)) == (["sorted"], ["optimized orbitals", "sorted"])


@pytest.mark.parametrize("way", ["best", "of_qdrift"])
def test_draws_and_rounding_damp_the_line_as_predicted(way):
    ground = Statevector(np.linalg.eigh(CHAIN.to_matrix())[1][:, 0])
    task, search = designs(CHAIN, ground, 0.02)
    design, rng = getattr(search, way), np.random.default_rng(0)
    multiple = round(0.3 / design.rounds.decay / design.interval)
    shots, time = NativeShots(design, native_start(task.state)), multiple * design.interval
    mean = np.mean([shots.signal(np.array([multiple]), rng)[0] for _ in range(150)])
    assert 0.6 < -np.log(abs(mean)) / (design.rounds.decay * time) < 1.25
    assert abs(np.angle(mean * np.exp(1j * lowest(CHAIN) * time))) < design.shift * time + 0.1


def damping_assumed_over_true(operator, heads, **options):
    task = task_of(operator, {"state": "hartree_fock", "cost": "toffoli", **options})
    # The groups that the search would draw from, without its work on the formulas that follow.
    problem = Problem(task.system, 1.0, Infidelity(1.0))
    drawn = localized(GroundPeak(task.system, simulate=False), problem, "", task.strategy)
    groups, matrix = drawn.fragments, operator.to_matrix(sparse=True)
    sector, blocks = task.inputs.sector, groups.steps.blocks
    inside = np.arange(matrix.shape[0])
    inside = inside[sector.holds(inside)] if sector else inside
    ground = np.linalg.eigh(matrix[inside][:, inside].toarray())[1][:, :1].T
    means, variances = moments_in_vectors(blocks, SparseStates(inside, ground))[0]
    noises = (variances + 2 * (means - blocks.centres) ** 2) / groups.probabilities
    peak = GroundPeak(task.system, simulate=False, plausible=PlausibleStates(task.system, [blocks]))
    order, sample = groups.scheduler.split("trotter2").head, peak.sample(groups)
    tails = (order[head:] for head in heads)
    true = [noises[tail].sum() * groups.probabilities[tail].sum() for tail in tails]
    return np.array([sample.variance(head) for head in heads]) / true


@pytest.mark.parametrize(
    ("bond", "orbitals", "most"), [(0.74, "given", 1.6), (2.1, "optimized", 2.5)]
)
def test_without_simulation_draws_are_planned_for_a_correlated_ground_state(bond, orbitals, most):
    options = {"electrons": (2, 2), "spin_order": "blocked", "orbitals": orbitals}
    model = molecule("; ".join(f"H 0 0 {bond * k}" for k in range(4)), spin_order="blocked")
    ratios = damping_assumed_over_true(model, (0, 1, 3, 8), **options)
    assert 0.85 < ratios.min() <= ratios.max() < most


def test_without_simulation_a_spin_chain_is_taken_to_relax():
    assert 1 < damping_assumed_over_true(ising(8), (0,), state="0" * 8)[0] < 3


@pytest.mark.parametrize(("letter", "along", "across"), [("+", "X", "Y"), ("r", "Y", "Z")])
def test_a_spin_chain_relaxes_alike_along_any_axis(letter, along, across):
    def ratio(letter, along, across):
        terms = [(2 * along, [k, k + 1], -1) for k in range(5)]
        terms += [(across, [k], 0.3) for k in range(6)]
        chain = SparsePauliOp.from_sparse_list(terms, 6)
        return damping_assumed_over_true(chain, (0,), state=6 * letter)

    assert ratio(letter, along, across) == pytest.approx(ratio("0", "Z", "X"), rel=0.05)


def test_a_wide_systems_cost_is_the_top_of_its_range():
    about = {"protocol": "phase", "stderr": 1.0, "overlap": 1, "cost": "toffoli"}
    found = energy_cost(ising(26), state="0" * 26, **about)
    drawn = dict(found.independent.by_state)
    assert drawn["the relaxed start"] == found.independent.toffolis[0].total
    assert drawn["the relaxed start"] > 5 * drawn["the start"]
    assert found.summary()["cost_range"][1] == found.toffolis
    assert "cost for the relaxed start" in str(found)
    assert energy_cost(QUBIT, state="1", **about).cost_range is None


def test_a_built_shot_has_the_counted_gates_and_the_signal():
    task, search = designs(molecule("H2"), "hartree_fock", 0.02, electrons=2)
    design, rng, prep = search.best, np.random.default_rng(0), task.start.circuit()
    gradient = design.repetition.gradient
    long = shot_circuit(design, 40, 0.0, prep, rng)
    assert long.num_qubits == 5 + gradient.ancillas
    counted = design.cost(40 * design.interval)
    assert count_toffolis(long) + gradient.preparation == pytest.approx(counted, rel=0.15)

    task, search = designs(QUBIT, "1", 0.02)
    design, angle = search.best, 2.0
    tests = [shot_circuit(design, 2, angle, task.start.circuit(), rng) for _ in range(30)]
    counts = AerSimulator().run(tests, shots=10, seed_simulator=1).result().get_counts()
    mean = np.mean([sum(n * (1 - 2 * int(k[-1])) for k, n in each.items()) for each in counts]) / 10
    exact = expm(-2j * design.interval * QUBIT.to_matrix())[1, 1] * np.exp(1j * angle)
    assert mean == pytest.approx(exact.real, abs=0.17)


@pytest.mark.parametrize("cost", ["toffoli", "rz_depth"])
def test_a_molecules_energy_has_its_error(cost):
    model = molecule("H2")
    about = {"protocol": "phase", "stderr": 5e-3, "overlap": 1, "electrons": 2, "cost": cost}
    found, counted = ground_energy(model, seed=1, **about), energy_cost(model, **about)
    assert abs(found.energy - lowest(model)) < 3 * found.stderr < 0.02
    assert (found.method, found.shots) == (counted.best.method, counted.best.shots)
    assert found.toffolis == (counted.toffolis and pytest.approx(counted.toffolis, rel=0.1))


def test_it_runs_on_a_sampler_within_the_limit():
    about = {"state": "1", "protocol": "phase", "stderr": 0.05, "overlap": 0.95, "seed": 1}
    found = ground_energy(QUBIT, sampler=SamplerV2(), **about)
    assert abs(found.energy - lowest(QUBIT)) < 0.25
    with pytest.raises(ValueError, match="over the limit"):
        ground_energy(QUBIT, sampler=SamplerV2(), max_gates=50, **about)


def test_a_sampler_with_a_fixed_seed_still_gives_independent_shots():
    about = {"state": "1", "protocol": "phase", "stderr": 0.05, "overlap": 0.95, "seed": 1}
    fixed, flowing = (
        ground_energy(QUBIT, sampler=StatevectorSampler(seed=seed), **about).energy
        for seed in (42, np.random.default_rng(42))
    )
    assert fixed == flowing
    assert abs(fixed - lowest(QUBIT)) < 0.15


@pytest.mark.parametrize("scale", [1e-9, 1e9])
def test_nothing_depends_on_the_unit(scale):
    about = {"state": "1", "protocol": "phase", "overlap": 0.95, "cost": "toffoli", "seed": 1}
    found, scaled = (ground_energy(k * QUBIT, 0.2 * k, **about) for k in (1, scale))
    assert (scaled.energy / scale, scaled.toffolis) == pytest.approx((found.energy, found.toffolis))


@pytest.mark.parametrize("usual", [{"precision": 1.6e-3}, {"shots": 20_000}])
def test_a_usual_value_that_cannot_be_used_is_ignored_with_a_warning(usual):
    about = {"state": "1", "protocol": "phase", "stderr": 0.1}
    with pytest.warns(UserWarning, match=f"{next(iter(usual))}=.* is ignored") as caught:
        found = energy_cost(QUBIT, **about, **usual)
    assert caught[0].filename == __file__
    assert found.precision == 0.4


def test_a_state_that_is_mostly_excited_is_doubted():
    with pytest.warns(UserWarning, match="may be wrong"):
        found = ground_energy(QUBIT, state="0", protocol="phase", stderr=0.01, overlap=1, seed=1)
    assert found.doubts
    with pytest.warns(UserWarning, match="not the ground energy"):
        estimate_energy(group_hamiltonian(QUBIT), SamplerV2(seed=1), precision=0.1, num_draws=2)


@pytest.mark.parametrize("protocol", ["phase", "spectrum"])
def test_fewer_ancillas_cost_more_toffoli_gates(protocol):
    about = {"state": "0" * 6, "protocol": protocol, "stderr": 5e-3, "cost": "toffoli"}
    costs = [energy_cost(ising(6, field=0.4), ancillas=n, **about) for n in (None, 26, 0)]
    assert costs[0].toffolis <= costs[1].toffolis <= costs[2].toffolis
    assert costs[0].toffolis < costs[2].toffolis / 2
    assert costs[1].logical_qubits <= 33
    assert costs[2].toffolis == pytest.approx(costs[2].best.total.t_count / 2, rel=0.1)
    assert costs[2].summary()["logical_qubits"] == 7


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"protocol": "qpe"}, "protocol must be"),
        ({"protocol": "phase", "overlap": 0.4}, "at least 0.5"),
        ({"overlap": 1.2}, "at most 1"),
        ({"precision": 0.1, "stderr": 0.1}, "only one of"),
        ({"stderr": -1}, "stderr must be"),
        ({"protocol": "phase", "shots": 100}, "its own shots"),
        ({"ancillas": 3}, "toffoli"),
        ({"ancillas": -1, "cost": "toffoli"}, "non-negative"),
    ],
)
def test_bad_arguments_are_named(arguments, message):
    for function in (ground_energy, energy_cost):
        with pytest.raises(ValueError, match=message):
            function(QUBIT, state="1", **arguments)
