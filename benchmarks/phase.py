"""The phase protocol: its costs, and the checks that they rest on.

python phase.py costs [NAME ...]    Toffoli gates, qubits and depth; FeMoco only if it is named
python phase.py shells [NAME ...]   qDRIFT's cost in each plausible state, and with more open shells
python phase.py seeds [NAME ...]    the root mean square error over 100 seeds
python phase.py built [NAME ...]    counted gates and measurements against those of built circuits
python phase.py shifts [NAME ...]   the commutators' Trotter bias against the true one
python phase.py damping [NAME ...]  the true damping by samples over that assumed without simulation
python phase.py ladder              the error on the worst spectra that each overlap allows
"""

import sys
import time

import numpy as np
from common import show
from energy import chain, water

from qiskit_avgdrift import MethodCost, energy_cost
from qiskit_avgdrift.errors.energies.ground_peak import GroundPeak
from qiskit_avgdrift.errors.energies.plausible import PlausibleStates
from qiskit_avgdrift.errors.energies.trotter_bias import formula_shifts
from qiskit_avgdrift.experiments.energies.outcomes import native_start
from qiskit_avgdrift.experiments.energies.phase import estimate_phase
from qiskit_avgdrift.experiments.energies.phase_designer import Designer
from qiskit_avgdrift.experiments.energies.phase_shots import NativeShots, shot_circuit
from qiskit_avgdrift.experiments.energies.phase_tuner import PhaseSearch
from qiskit_avgdrift.experiments.energies.rounds import Rounds, pull
from qiskit_avgdrift.experiments.energies.target import DEFAULT_SHOTS, EnergyTarget
from qiskit_avgdrift.hamiltonians.sources import read_source
from qiskit_avgdrift.interfaces.energies import task_of
from qiskit_avgdrift.operators.states.levels import lowest_levels
from qiskit_avgdrift.simulation.moments.evaluation import moments_in_density, moments_in_vectors
from qiskit_avgdrift.simulation.moments.vectors import SparseStates

STDERR, SEEDS, BOHR = 1.6e-3, 100, 0.529177210903
CHAINS = {f"H{n}": (chain(n, 1.4 * BOHR), {"basis": "sto-6g"}) for n in range(4, 52, 2)}
SYSTEMS = CHAINS | {
    "H2O(4,4)": ("H2O", {"active_space": (4, 4)}),
    "N2(4,4)": ("N2", {"active_space": (4, 4)}),
    "NH3(4,4)": ("NH3", {"active_space": (4, 4)}),
    "H2@3.0": (chain(2, 3.0), {}),
}
STRETCHED = {
    f"H{n}@{bond}bohr": (chain(n, bond * BOHR), {"basis": "sto-6g"})
    for n, bond in ((6, 2.8), (6, 4.0), (8, 2.0), (8, 2.8), (8, 4.0))
} | {
    "N2(6,6)@1.6": ("N 0 0 0; N 0 0 1.6", {"active_space": (6, 6)}),
    "N2(6,6)@2.2": ("N 0 0 0; N 0 0 2.2", {"active_space": (6, 6)}),
    "C2(8,8)": ("C 0 0 0; C 0 0 1.25", {"active_space": (8, 8)}),
    "H2O@1.9": (water(1.9), {}),
}
SYSTEMS |= STRETCHED
# Lattices, with their starts.
LATTICES = {
    "hubbard:2x3:interaction=8": {"state": "100110011001", "electrons": (3, 3)},
    "hubbard:8:interaction=1": {"state": "1001" * 4, "electrons": (4, 4)},
    "heisenberg:10": {"state": "01" * 5, "electrons": 5},
    "ising:12": {"state": "0" * 12},
    "ising:12:field=0.3": {"state": "0" * 12},
}
# The system, the overlap stated for Hartree-Fock, the cost, and how the method is chosen.
CASES = {
    "H2O(4,4)": ("H2O(4,4)", 1, "toffoli", "best"),
    "NH3(4,4), algebra": ("NH3(4,4)", 1, "toffoli", "algebra"),
    "H2, draws": ("H2", 1, "toffoli", "draws"),
    "H2@3.0": ("H2@3.0", 0.5, "rz_depth", "best"),
}


def source(name):
    text, options = SYSTEMS.get(name, (name, {}))
    terms, electrons = read_source(text, **options)
    return terms, electrons or 54


def planned(name, overlap=1, cost="toffoli", way="best", stderr=STDERR):
    """Return the task and the design that `avgdrift energy` would run; or one of another way."""
    terms, electrons = source(name)
    start = LATTICES.get(name, {"state": "hartree_fock", "electrons": electrons})
    task = task_of(terms, {**start, "cost": cost})
    target = EnergyTarget("phase", stderr, overlap, DEFAULT_SHOTS, None)
    search = PhaseSearch(task, target, simulate=way == "best")
    return task, search.of_qdrift if way == "draws" else search.best


def solved(task):
    """Return the exact energy, and its weight in the state, from the sector's dense matrix."""
    inside = np.flatnonzero(task.inputs.sector.holds(np.arange(2**task.terms.num_qubits)))
    matrix = task.terms.to_sparse_pauli_op().to_matrix(sparse=True)[inside][:, inside]
    energies, vectors = np.linalg.eigh(matrix.toarray())
    return energies[0], abs(np.vdot(vectors[:, 0], task.state.vector()[inside])) ** 2


def costs(name):
    (terms, electrons), start = source(name), time.process_time()
    about = {"state": "hartree_fock", "electrons": electrons, "cost": "toffoli"}
    found = energy_cost(terms, protocol="phase", stderr=STDERR, overlap=1, **about)
    print(
        name,
        f"{time.process_time() - start:.0f} CPU seconds",
        found.details(),
        sep="\n",
        end="\n\n",
    )


def seeds(case):
    task, design = planned(*CASES[case])
    exact, weight = solved(task)
    shots, moments = NativeShots(design, native_start(task.state)), task.energy_moments()
    runs = [
        estimate_phase(design.rounds, moments, shots, np.random.default_rng(k))
        for k in range(SEEDS)
    ]
    errors = 1e3 * (np.array([each.peak.energy for each in runs]) - exact)
    figures = np.sqrt(np.mean(errors**2)), errors.mean(), np.abs(errors).max()
    doubted = sum(bool(each.doubts) for each in runs)
    return case, CASES[case][1], weight, design.name, design.total_cost, *figures, doubted


def built(name, way="best"):
    task, design = planned(name, way=way)
    rng = np.random.default_rng(1)
    multiple = max(1, round(2e4 / design.cost(design.interval)))
    circuits = [shot_circuit(design, multiple, 1.0, task.start.circuit(), rng) for _ in range(2)]
    (schedule,) = MethodCost.of_recipe(design, True).schedules
    stated, kinds = schedule.operations(multiple * design.interval), ("ccx", "t", "measure")
    gates = np.mean([[each.count_ops()[kind] for kind in kinds] for each in circuits], axis=0)
    ratios = gates / [stated.toffoli_gates, stated.t_gates, stated.measurements]
    return name, design.name, circuits[0].num_qubits, schedule.logical_qubits, *ratios


def shifts(name):
    task, design = planned(name, way="algebra")
    groups, split, step = design.decomposition, design.split, design.step
    values, stderr = formula_shifts(groups.steps.blocks, split.head, task.state)
    true = GroundPeak(task.system).measured_shift(groups.steps, split, step)
    true = np.nan if true is None else true / step**2
    return name, design.name, step, values[-1], stderr[-1], true, abs(true) * step**2 / design.shift


def damping(name):
    """Compare with the exact ground state, for draws alone and for the method that is chosen."""
    task, best = planned(name, way="algebra")
    drawn = planned(name, way="draws")[1]
    level = lowest_levels(task.terms, task.inputs.sector, [], task.terms)[0]
    ground, ratios = SparseStates(level.states, level.amplitudes[None]), []
    forms = [each.decomposition.steps.blocks for each in (drawn, best)]
    plausible = PlausibleStates(task.system, forms)
    for design in (drawn, best):
        groups = design.decomposition
        sample = GroundPeak(task.system, False, plausible).sample(design.method.fragments)
        means, variances = moments_in_vectors(sample.blocks, ground)[0]
        noises = variances + 2 * (means - groups.steps.blocks.centres[sample.groups]) ** 2
        true, start = (
            sample._replace(noises={"": each}).variance(design.head)
            for each in (noises, sample.noises["the start"])
        )
        ratios += [
            true / each if each else np.nan for each in (start, sample.variance(design.head))
        ]
    return name, *ratios[:2], best.name, ratios[3]


def open_shells(name):
    """Print the cost of qDRIFT alone, were more and more natural orbitals half filled at random."""
    terms, electrons = source(name)
    task = task_of(terms, {"state": "hartree_fock", "electrons": electrons, "cost": "toffoli"})
    target = EnergyTarget("phase", STDERR, 1, DEFAULT_SHOTS, None)
    search = PhaseSearch(task, target, simulate=False)
    design, cost = search.of_qdrift, task.strategy.device.cost
    whole, sample = design.decomposition.steps.blocks, search.peak.sample(design.method.fragments)
    field = PlausibleStates(task.system, [whole]).pure_states()[-1]
    filling, orbitals = np.linalg.eigh((field[::2, ::2] + field[1::2, 1::2]) / 2)
    rows = [(state, share * design.total_cost) for state, share in design.shares]
    electrons = int(np.sum(electrons))
    most = min(electrons, terms.num_qubits - electrons)
    for count in (*range(12, most, 12), most):
        full = (electrons - count) // 2
        shells = np.repeat([0, 0.5, 1], [len(filling) - full - count, count, full])
        density = np.kron(orbitals * shells @ orbitals.T, np.eye(2))
        means, variances = moments_in_density(sample.blocks, density)
        noises = {"": variances + 2 * (means - whole.centres[sample.groups]) ** 2}
        about = (search.peak, target, cost, search.longest, sample._replace(noises=noises))
        rows.append((f"{count} open shells", Designer(design.method, *about).of_qdrift.total_cost))
    print(f"{name}: the mean field has {np.sum(abs(filling - 0.5) < 0.25)} open shells")
    show(("state", "Toffoli gates"), rows)


def rounds(overlap, damping=0.2):
    """Run the quickest ladder of error 1 on two lines, at gaps in units of one over its time."""
    tops = pull(overlap) * np.geomspace(1.03, 14, 40)
    found = (Rounds.of(1, overlap, top, top / 200, 0, damping / top) for top in tops)
    best, rng, errors = min(found, key=lambda each: each.total_time), np.random.default_rng(0), []
    for gap in (4.5, 7, 100):
        energies = np.array([0, gap / best.max_time])

        def measure(multiples, angles, rng, energies=energies):
            times = multiples * best.interval
            waves = np.cos(np.outer(energies, times) - angles) * np.exp(-best.decay * times)
            means = [overlap, 1 - overlap] @ waves
            return np.where(rng.uniform(-1, 1, len(means)) < means, 1.0, -1.0)

        means = rng.uniform(0, 1 / best.interval, SEEDS)
        runs = [estimate_phase(best, (mean, 1e9), measure, rng).peak.energy for mean in means]
        errors.append(np.sqrt(np.mean(np.square(runs))))
    return overlap, best.max_time, best.total_time, best.total_shots, *errors


TABLES = {
    "seeds": (
        seeds,
        ("", "overlap", "true", "method", "price", "RMS, mHa", "mean", "worst", "doubted"),
        list(CASES),
    ),
    "built": (
        built,
        ("", "method", "qubits", "counted", "built / counted: Toffoli", "T", "measurements"),
        ["H4", "H20"],
    ),
    "shifts": (
        shifts,
        ("", "method", "step", "algebra", "+-", "true", "true / allowed"),
        ["H4", "H6", "H8", "H10", "H20", "LiH", "H2O", "N2(4,4)"],
    ),
    "damping": (
        damping,
        ("", "draws: true / start's", "true / assumed", "chosen method", "true / assumed"),
        ["H6", "H2O", *STRETCHED, *LATTICES],
    ),
    "ladder": (
        rounds,
        ("overlap", "longest", "total time", "shots", "gap 4.5", "7", "100"),
        [1, 0.9, 0.7, 0.5],
    ),
}

if __name__ == "__main__":
    mode, *names = sys.argv[1:]
    if mode in ("costs", "shells"):
        for name in names or ("H10", "H20"):
            (costs if mode == "costs" else open_shells)(name)
    else:
        function, header, usual = TABLES[mode]
        rows = []
        for name in names or usual:
            rows.append(function(name))
            print(*rows[-1], file=sys.stderr)
        show(header, rows)
