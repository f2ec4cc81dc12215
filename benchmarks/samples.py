"""Sample-based diagonalization beside its peers, within 300 two-qubit gates on Fez.

python benchmarks/samples.py molecules N2:1.1 N2:2.0    # Errors among the commonest strings
python benchmarks/samples.py sqdrift N2:1.1 N2:2.0      # The same for a peer, as is lucj
python benchmarks/samples.py noise N2:1.1               # With faults and their recovery
python benchmarks/samples.py impurity
python benchmarks/samples.py planning
python benchmarks/samples.py constants N2:1.1 N2:2.0    # What each tuned constant is worth
python benchmarks/samples.py other_constants
"""

import resource
import sys
import time
from itertools import product
from unittest.mock import patch

import numpy as np
import sample_peers as peers
from common import changed, show
from sample_cases import Case, anderson, anderson_integrals, bits_of, molecule

from qiskit_avgdrift import plan_samples
from qiskit_avgdrift.experiments.samples.diagonalizer import Diagonalizer
from qiskit_avgdrift.hamiltonians import molecule as from_geometry

BUDGET, SHOTS, NOISE = 300, 12_000, 0.004
SUBSPACES = 900, 3600
CONSTANTS = [
    {"methods.excitations.MOST_ANGLE": np.inf},
    {"methods.excitations.EXCITATIONS_A_SHOT": 0.8},
    {"methods.excitations.EXCITATIONS_A_SHOT": 7.0},
    {"methods.excitations.ASSUMED_EXCITATIONS": 0.0},
    {"methods.excitations.ASSUMED_EXCITATIONS": 1.0},
    {"methods.excitations.WINDOW": 0.1},
    {"methods.excitations.EARLIEST": 1.0},
    {"synthesis.excitations.ordering._MOVES": 0},
]


def ours(case, seed, budget=BUDGET):
    about = {"budget": budget, "backend": peers.FEZ, "seed": seed, **case.keywords}
    return plan_samples(case.hamiltonian, **about)


def mean_scores(case, make_bits, seeds):
    found = [case.scores(make_bits(seed, np.random.default_rng(seed))) for seed in range(seeds)]
    return [f"{m:.3g} +- {s:.2g}" for m, s in zip(np.mean(found, 0), sem(found), strict=True)]


def sem(values):
    return np.std(values, axis=0, ddof=1) / len(values) ** 0.5


def in_words(circuits):
    counts = peers.gates(circuits)
    return f"{counts.mean():.0f} (to {counts.max()})"


def molecules(name):
    case, made = molecule(name), []

    def sampled(seed, rng):
        made.extend(circuits := ours(case, seed).circuits)
        return bits_of(circuits, 100, rng)

    scores = mean_scores(case, sampled, 8 if name in ("N2:1.1", "N2:2.0") else 4)
    yield name, "ours", in_words(made), *scores
    yield (
        name,
        "random",
        None,
        *mean_scores(case, lambda _, r: peers.random_bits(case, SHOTS, r), 4),
    )
    yield name, "selected CI", None, *peers.selected_scores(case)


def sqdrift(name):
    case = molecule(name)
    settings = peers.best_sqdrift(name, BUDGET)
    routed = peers.sqdrift(case, *settings, 1, 20, routed=True)
    scores = mean_scores(
        case, lambda s, rng: bits_of(peers.sqdrift(case, *settings, s), 100, rng), 4
    )
    yield name, f"SqDRIFT {settings}", in_words(routed), *scores


def lucj(name):
    case = molecule(name)
    for layers in (1, 4):
        vector, circuit = peers.lucj(case, layers)
        scores = mean_scores(
            case, lambda _, rng, v=vector: peers.vector_bits(case, v, SHOTS, rng), 4
        )
        yield name, f"LUCJ of {layers}", in_words([circuit]), *scores


def recovered(case, bits):
    """The errors in mHa after configuration recovery, each the mean of three seeds."""
    start = np.concatenate([np.arange(case.size) < own for own in case.electrons])[None]
    solvers = (
        Diagonalizer(case.hamiltonian, case.electrons, "blocked", k, None) for k in SUBSPACES
    )
    seeds = list(map(np.random.default_rng, range(3)))
    energies = [[solver.solved(bits, start, rng).energy for rng in seeds] for solver in solvers]
    return (1e3 * (np.mean(energies, axis=1) - case.exact)).tolist()


def noise(name):
    case, rng = molecule(name), np.random.default_rng(0)
    settings = peers.best_sqdrift(name, BUDGET)
    sources = {
        "ours": ours(case, 0).circuits,
        "SqDRIFT": peers.sqdrift(case, *settings, 0, routed=True),
        "LUCJ of 1": [peers.lucj(case, 1)[1]],
    }
    for label, circuits in sources.items():
        shots = SHOTS // len(circuits)
        # LUCJ entangles too much for a matrix product state.
        with patch("qiskit_avgdrift.simulation.ideal_shots._AMPLITUDES", 2**30 * (shots == SHOTS)):
            bits = bits_of(circuits, shots, rng, NOISE, max(3, 30 // len(circuits)))
        inside = (bits.reshape(len(bits), 2, -1).sum(axis=2) == case.electrons).all(axis=1).mean()
        yield name, label, f"{inside:.0%} in the sector", *recovered(case, bits)
    bits = rng.random((SHOTS, 2 * case.size)) < 0.5
    yield name, "random bits", None, *recovered(case, bits)
    yield name, "selected CI", None, *peers.selected_scores(case)


def impurity(onsite):
    case, rng = anderson(10, float(onsite)), np.random.default_rng(0)
    for budget in (100, 300, 1000):
        experiment = ours(case, 0, budget)
        bits = experiment.run().samples.to_bool_array(order="little")
        label = f"{experiment.method}, {len(experiment.circuits)} circuits"
        yield f"U = {onsite}", label, in_words(experiment.circuits), *recovered(case, bits)
    circuits = peers.krylov(case)
    bits = bits_of(circuits, SHOTS // len(circuits), rng)
    yield f"U = {onsite}", "IBM's tutorial", in_words(circuits), *recovered(case, bits)
    yield f"U = {onsite}", "random", None, *recovered(case, peers.random_bits(case, SHOTS, rng))
    yield f"U = {onsite}", "selected CI", None, *peers.selected_scores(case)


def label_of(change):
    words = (f"{name.rpartition('.')[2]} = {value}" for name, value in change.items())
    return ", ".join(words) or "unchanged"


def constants(name):
    case = molecule(name)
    for budget, change in product((100, BUDGET), [{}, *CONSTANTS]):
        with changed(change):
            made = [ours(case, seed, budget).circuits for seed in range(3)]
        scores = mean_scores(case, lambda s, rng, made=made: bits_of(made[s], 100, rng), 3)
        yield name, label_of(change), in_words(made[0]), *scores


def other_constants(_):
    """Those of lattices and of the diagonalization."""
    series, solver = "experiments.samples.planning", "experiments.samples.diagonalizer"
    of_solver = [{f"{solver}.KEPT_SHARE": 0.0}, {f"{solver}._CARRIED": 0.005}]
    for name, case, budget, changes in [
        ("U = 10", anderson(10, 10.0), 1000, [{f"{series}.LIVELY": 0.0}]),
        ("U = 10", anderson(10, 10.0), 100, [{"methods.excitations.ASSUMED_HOPS": 0.0}]),
        ("U = 3", anderson(10, 3.0), 600, [{f"{series}.STEP_ANGLE": 0.2}]),
        ("N2:1.1", molecule("N2:1.1"), BUDGET, of_solver),
        ("N2:2.0", molecule("N2:2.0"), BUDGET, of_solver),
    ]:
        for change in [{}, *changes]:
            with changed(change):
                experiment = ours(case, 0, budget)
                bits = experiment.run().samples.to_bool_array("little")
                errors = recovered(case, bits)
            label = f"{label_of(change)}: {experiment.method}"
            yield name, label, in_words(experiment.circuits), *errors
    wide = Case(*anderson_integrals(30, 3.0), (15, 15), np.nan)
    no_walk = {"synthesis.routing.networks._hub_walk": lambda _: None}
    for label, change in [("unchanged", {}), ("no walk through the bath", no_walk)]:
        with changed(change):
            circuits = ours(wide, 0, 5000).circuits
        yield "30 orbitals", label, in_words(circuits), None, None


def planning():
    hamiltonian = from_geometry("N 0 0 0; N 0 0 1.1", basis="cc-pvdz", frozen_core=True)
    start = time.perf_counter()
    experiment = plan_samples(hamiltonian, electrons=(5, 5), budget=BUDGET, backend=peers.FEZ)
    seconds, memory = time.perf_counter() - start, resource.getrusage(resource.RUSAGE_SELF)
    print(f"{len(hamiltonian):,} terms on {hamiltonian.num_qubits} qubits: {seconds:.0f} s")
    print(f"{memory.ru_maxrss / 1e6:.1f} GB\n{experiment}")


if __name__ == "__main__":
    KIND, *NAMES = sys.argv[1:]
    if KIND == "planning":
        planning()
    for NAME in NAMES or {"impurity": ["10", "3"], "other_constants": [None]}.get(KIND, []):
        header = ("system", "method", "gates", "mHa at 900 determinants", "at 3,600")
        show(header, globals()[KIND](NAME))
