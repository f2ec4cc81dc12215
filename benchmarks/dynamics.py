"""Observables over time: measured errors and gates, beside plans, tuned formulas and IBM's addons.

Name the parts to run: models, sites, mpf, obp, speed. Errors are measured by Aer on the circuits of
`pubs()`. The peers need qiskit-addon-mpf, qiskit-addon-obp and qiskit-addon-utils; the second
does not import with qiskit-ibm-runtime 0.52, and does with 0.43.
"""

import itertools
import resource
import sys
import time

import numpy as np
from common import LOW_ENERGY, show, singlets
from qiskit import QuantumCircuit, transpile
from qiskit.circuit.library import PauliEvolutionGate
from qiskit.quantum_info import SparsePauliOp, Statevector
from qiskit.synthesis import LieTrotter, SuzukiTrotter
from qiskit.transpiler import CouplingMap
from qiskit_aer.primitives import EstimatorV2
from scipy.linalg import expm
from scipy.sparse.linalg import expm_multiply

from qiskit_avgdrift import plan, plan_dynamics
from qiskit_avgdrift.hamiltonians import grid, heisenberg, hubbard, ising, molecule

CHAINS = {"method": "matrix_product_state", "max_memory_mb": -1}
CHAINS["matrix_product_state_truncation_threshold"] = 1e-8


def pauli(width, letters, *qubits):
    return SparsePauliOp.from_sparse_list([(letters, qubits, 1)], width)


def estimator(width):
    return EstimatorV2(options={"backend_options": CHAINS if width > 18 else {}})


def exact(hamiltonian, times, observables, state, window=None):
    """By sparse matrices; with a window, on those qubits alone."""
    if window is not None:
        places = {qubit: place for place, qubit in enumerate(sorted(window))}

        def inside(operator):
            terms = [term for term in operator.to_sparse_list() if set(term[1]) <= set(places)]
            moved = [(letters, [places[q] for q in on], c) for letters, on, c in terms]
            return SparsePauliOp.from_sparse_list(moved, len(places))

        hamiltonian, observables = inside(hamiltonian), [inside(each) for each in observables]
        state = "".join(state[-1 - qubit] for qubit in reversed(places))
    matrix, vector, rows = hamiltonian.to_matrix(sparse=True), Statevector.from_label(state), []
    for step in np.diff(times, prepend=0):
        vector = Statevector(expm_multiply(-1j * step * matrix, vector.data))
        rows.append([vector.expectation_value(each).real for each in observables])
    return np.array(rows)


def ising_chain_x(width, field, times, sites):
    """X on some sites of an Ising chain from all plus, by its free Majoranas."""
    hops = np.diag(np.tile([2 * field, 2.0], width)[:-1], 1)
    pairs = np.diag(np.tile([1.0, 0.0], width)[:-1], 1)
    turns = (expm((hops - hops.T) * each) for each in times)
    return np.array([np.diag(r @ (pairs - pairs.T) @ r.T, 1)[::2][sites] for r in turns])


def ours(hamiltonian, times, observables, state, truth, error=0.01, **options):
    """Return the gates of the longest circuit, the error over the target, and more."""
    start = time.process_time()
    experiment = plan_dynamics(hamiltonian, times, observables, state, error, **options)
    seconds, circuits = time.process_time() - start, [pub.circuit for pub in experiment.pubs()]
    found = experiment.run(estimator(max(each.num_qubits for each in circuits))).values
    gates = max(each.num_nonlocal_gates() for each in circuits)
    ratio = float(np.abs(found - truth).max() / error)
    return gates, round(ratio, 2), round(experiment.shot_factor, 1), experiment.bases[-1], seconds


OURS = ("gates", "error / target", "shots", "basis", "CPU s")


def random_xxz(width):
    couplings = np.random.default_rng(0).uniform(0.5, 1.5, width - 1)
    return SparsePauliOp.from_sparse_list(
        [
            (letters, [k, k + 1], couplings[k] * (2 if letters == "ZZ" else 1))
            for k in [*range(0, width - 1, 2), *range(1, width - 1, 2)]
            for letters in ("XX", "YY", "ZZ")
        ],
        width,
    )


def models():
    def row(name, hamiltonian, times, observables, state, window=None, truth=None, **options):
        if truth is None:
            truth = exact(hamiltonian, times, observables, state, window)
        own = ours(hamiltonian, times, observables, state, truth, **options)
        whole = plan(hamiltonian, times[-1], 0.01, "two_qubit", state=state, **options).best
        return name, times[-1], *own, round(whole.cost), round(whole.cost / own[0], 1)

    def rows():
        middle = [pauli(100, "ZZ", 49, 50)]
        yield row("Heisenberg 100, ZZ", heisenberg(100), [1], middle, "01" * 50, range(40, 60))
        few = [pauli(40, "Z", 19), pauli(40, "ZZ", 19, 20), pauli(40, "XX", 20, 21)]
        yield row("Random XXZ 40", random_xxz(40), [0.3, 0.6], few, "01" * 20, range(11, 29))
        times, sites = [1, 2, 3], [0, 30, 55]
        truth, few = ising_chain_x(80, 0.7, times, sites), [pauli(80, "X", k) for k in sites]
        yield row("Ising 80, three X", ising(80, field=0.7), times, few, "+" * 80, truth=truth)
        few = [pauli(60, "Z", 30), pauli(60, "ZZ", 30, 31)]
        yield row("Hubbard, 30 sites", hubbard(30), [0.2, 0.4], few, "1001" * 15, range(24, 38))
        hexagons = CouplingMap.from_heavy_hex(5)
        centre = max(
            range(57),
            key=lambda q: (len(hexagons.neighbors(q)), -hexagons.distance_matrix[q].max()),
        )
        near = np.argsort(hexagons.distance_matrix[centre], kind="stable")[:19].tolist()
        few = [pauli(57, "Z", centre), pauli(57, "X", centre)]
        yield row("Heavy-hex Ising 57", ising(hexagons), [0.5, 1], few, "0" * 57, near)
        few = [pauli(16, "Z", 5), pauli(16, "ZZ", 5, 6)]
        yield row("Ising 4 x 4", ising(grid(4, 4), field=2), [0.5, 1], few, "0" * 16)
        occupations = [(pauli(12, "I", k) - pauli(12, "Z", k)) / 2 for k in range(12)]
        hole = "000000011011"
        yield row("LiH, excited", molecule("LiH"), [2, 4], occupations, hole, electrons=4)

    show(("", "t", *OURS, "plan at 0.01", "ratio"), rows())


def formula(hamiltonian, duration, order, steps):
    synthesis = LieTrotter(reps=steps) if order == 1 else SuzukiTrotter(order, steps)
    circuit = QuantumCircuit(hamiltonian.num_qubits)
    circuit.append(PauliEvolutionGate(hamiltonian, duration, synthesis=synthesis), circuit.qubits)
    return circuit.decompose()


def compiled(evolution, state):
    circuit = QuantumCircuit(len(state))
    for qubit in np.flatnonzero([letter == "1" for letter in reversed(state)]).tolist():
        circuit.x(qubit)
    return transpile(circuit.compose(evolution), basis_gates=["cx", "u"], optimization_level=2)


def values(circuit, observables):
    return estimator(circuit.num_qubits).run([(circuit, observables)]).result()[0].data.evs


def sites():
    """Every Z of a chain, beside the best of Qiskit's formulas on even and odd bonds."""
    width, state, rows = 16, "01" * 8, []
    every = [pauli(width, "Z", k) for k in range(width)]
    uniform = SparsePauliOp(random_xxz(width).paulis)
    for name, hamiltonian in (("Heisenberg 16", uniform), ("Random XXZ 16", random_xxz(width))):
        truth, best = exact(hamiltonian, [1], every, state), np.inf
        for order, terms in itertools.product((2, 4, 1), (hamiltonian, hamiltonian[::-1])):
            for steps in itertools.count(1):
                circuit = compiled(formula(terms, 1, order, steps), state)
                if circuit.num_nonlocal_gates() >= best:
                    break
                if np.abs(values(circuit, every) - truth).max() <= 0.01:
                    best = circuit.num_nonlocal_gates()
        plain = ours(hamiltonian, [1], every, state, truth, max_shot_factor=1)
        rows.append((name, *ours(hamiltonian, [1], every, state, truth)[:3], *plain[:2], best))
    show(("", *OURS[:3], "one product", "error / target", "tuned"), rows)


def middle_zz(width, duration):
    """The job of `mpf`: the Hamiltonian, the times, the observable, the state and exact values."""
    hamiltonian, state, centre = random_xxz(width), "01" * (width // 2), width // 2
    middle, times = [pauli(width, "ZZ", centre - 1, centre)], duration * np.r_[1:5] / 4
    window = range(centre - 8, centre + 8) if width > 16 else None
    return hamiltonian, times, middle, state, exact(hamiltonian, times, middle, state, window)


def mpf():
    """The addon's static weights, exact or bounded, on the best two or three counts of steps."""
    from qiskit_addon_mpf.costs import setup_sum_of_squares_problem
    from qiskit_addon_mpf.static import setup_static_lse

    def weights(counts):
        system = setup_static_lse(list(counts), order=2, symmetric=True)
        if np.abs(found := system.solve()).sum() ** 2 <= 10:
            return found
        if max(counts) > 12:
            return np.eye(len(counts))[-1]
        problem, bounded = setup_sum_of_squares_problem(system, max_l1_norm=10**0.5)
        problem.solve()
        return bounded.value

    rows = []
    for width, duration in ((50, 0.6), (12, 3)):
        hamiltonian, times, middle, state, truth = middle_zz(width, duration)
        found, best = {}, None
        for steps in itertools.count(1):
            circuits = [compiled(formula(hamiltonian, each, 2, steps), state) for each in times]
            found[steps] = np.array([values(each, middle) for each in circuits])
            others = [k for k in range(1, steps) if steps < 10 or k % 2 == 0]
            for fewer in [*itertools.combinations(others, 1), *itertools.combinations(others, 2)]:
                mixed = np.tensordot(
                    weights([*fewer, steps]), [found[k] for k in (*fewer, steps)], 1
                )
                if np.abs(mixed - truth).max() <= 0.01:
                    best = (str([*fewer, steps]), circuits[-1].num_nonlocal_gates())
                    break
            if best:
                break
        rows.append((width, duration, *ours(hamiltonian, times, middle, state, truth), *best))
    show(("spins", "t", *OURS, "addon's steps", "gates"), rows)


def xyz_chains(width):
    """An XYZ chain in a field, with its terms in four orders."""
    bonds = dict(zip(("XX", "YY", "ZZ"), np.pi / np.array([8, 4, 2]), strict=True))
    fields = dict(zip("XYZ", np.pi / np.array([3, 6, 9]), strict=True))
    even, odd = (
        [(each, [k, k + 1], c) for k in range(first, width - 1, 2) for each, c in bonds.items()]
        for first in (0, 1)
    )
    ones = [(each, [k], c) for k in range(width) for each, c in fields.items()]
    orders = (even + odd + ones, ones + even + odd, even + ones + odd, odd + ones + even)
    return [SparsePauliOp.from_sparse_list(terms, width) for terms in orders]


def mean_z():
    """The job of `obp`, in the form of `middle_zz`."""
    width, duration = 50, 0.2
    hamiltonian, state = xyz_chains(width)[0], "0" * width
    mean = SparsePauliOp.sum([pauli(width, "Z", k) for k in range(width)]) / width
    truth = values(compiled(formula(hamiltonian, duration, 4, 3), state), [mean])
    return hamiltonian, [duration], [mean], state, truth


def obp():
    """The fewest gates that backpropagation leaves, for a limit on the measurement bases."""
    from qiskit_addon_obp import backpropagate
    from qiskit_addon_obp.utils.simplify import OperatorBudget
    from qiskit_addon_obp.utils.truncating import setup_budget
    from qiskit_addon_utils.slicing import combine_slices, slice_by_depth

    _, (duration,), (mean,), state, truth = job = mean_z()
    width = len(state)
    best = dict.fromkeys((1, 8, 15), np.inf)
    for hamiltonian, (order, steps) in itertools.product(
        xyz_chains(width), [(1, 1), (2, 1), (1, 2)]
    ):
        whole = formula(hamiltonian, duration, order, steps)
        spare = 0.01 - abs(values(compiled(whole, state), [mean]) - truth)[0]
        budgets = (None, setup_budget(max_error_total=spare, p_norm=2)) if spare > 0 else ()
        for bases, budget in itertools.product(best, budgets):
            moved, left, _ = backpropagate(
                mean,
                slice_by_depth(whole, 1),
                truncation_error_budget=budget,
                operator_budget=OperatorBudget(max_qwc_groups=bases),
            )
            circuit = compiled(combine_slices(left) or QuantumCircuit(width), state)
            is_better = circuit.num_nonlocal_gates() < best[bases]
            if is_better and abs(values(circuit, [moved]) - truth)[0] <= 0.01:
                best[bases] = circuit.num_nonlocal_gates()
    own = ours(*job)
    show(("t", *OURS, "addon, 1 basis", "8 bases", "15 bases"), [(duration, *own, *best.values())])


def speed():
    plan_dynamics(heisenberg(40, field=0.1), 0.5, pauli(40, "Z", 20), "01" * 20)
    every, rows = [pauli(100, "Z", k) for k in range(100)], []
    neel, entangled = "01" * 50, singlets(100, LOW_ENERGY)
    bonds = [pauli(100, "ZZ", k, k + 1) for k in range(99)]
    for name, hamiltonian, last, observables, state in (
        ("Heisenberg 100, ZZ", heisenberg(100), 1, bonds[49], neel),
        ("The same", heisenberg(100), 3, bonds[49], neel),
        ("Random XXZ 100, every Z", random_xxz(100), 1, every, neel),
        ("Ising 10 x 10, Z", ising(grid(10, 10)), 1, every[55], neel),
        ("Heisenberg 100 from singlets, ZZ", heisenberg(100), 1, bonds[49], entangled),
        ("The same, every ZZ", heisenberg(100), 1, bonds, entangled),
    ):
        rows.append([name, last])
        for count in (1, 20):
            start = time.process_time()
            plan_dynamics(hamiltonian, np.linspace(0, last, count + 1)[1:], observables, state)
            rows[-1].append(round(time.process_time() - start, 1))
    show(("", "t", "one time, CPU s", "twenty"), rows)
    print(f"Peak memory: {resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6:.1f} GB")


if __name__ == "__main__":
    PARTS = {each.__name__: each for each in (models, sites, mpf, obp, speed)}
    for part in sys.argv[1:] or PARTS:
        PARTS[part]()
