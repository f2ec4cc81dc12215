"""Other ways to get bitstrings: IBM's SqDRIFT and Krylov recipes, LUCJ, and two classical ones.

It needs qiskit-fermions. Relabelling the modes of SqDRIFT needs `pip install pyomo highspy`.
"""

import itertools
import logging
import warnings
from functools import cache

import ffsim
import numpy as np
from pyscf import ao2mo, fci
from pyscf.fci import selected_ci
from qiskit import QuantumCircuit, transpile
from qiskit.circuit.library import XXPlusYYGate
from qiskit_fermions.circuit import FermionicCircuit
from qiskit_fermions.circuit.library import Evolution, InitializeModes
from qiskit_fermions.operators import FermionOperator
from qiskit_fermions.operators.terms import (
    filter_diagonal_terms,
    group_terms_by_electronic_structure,
)
from qiskit_fermions.transpiler import FermionicPassManager
from qiskit_fermions.transpiler.passes import QDriftTrotterization, RelabelModes
from qiskit_fermions.transpiler.presets import generate_preset_jw_pass_manager
from qiskit_ibm_runtime.fake_provider import FakeFez
from sample_cases import bits_of, molecule
from scipy.linalg import expm

FEZ = FakeFez()
# The seconds spent on the order of one circuit's modes. With 0.5, gates more than double.
SOLVER_SECONDS = 4
logging.getLogger("pyomo").setLevel(logging.ERROR)


def gates(circuits):
    return np.array([each.num_nonlocal_gates() for each in circuits])


def sqdrift(case, samples, times, skips_trivial, seed, count=120, routed=False):
    width = 2 * case.size
    terms = FermionOperator.from_1body_tril_spin_sym(
        case.one_body[np.tril_indices(case.size)], case.size
    )
    terms += FermionOperator.from_2body_tril_spin_sym(
        ao2mo.restore(8, case.two_body, case.size), case.size
    )
    terms = terms.normal_ordered().simplify(atol=1e-10)
    filter_diagonal_terms(terms)
    group_terms_by_electronic_structure(terms, width)
    passes = [QDriftTrotterization(samples, filter_trivial=skips_trivial, rng=seed)]
    options = {"optimization_level": 1, "basis_gates": ["cx", "rz", "sx", "x"]}
    if routed:
        from pyomo.environ import SolverFactory

        solver = SolverFactory("appsi_highs")
        solver.options["time_limit"] = SOLVER_SECONDS
        passes.append(RelabelModes(solver=solver))
        options = {"optimization_level": 3, "backend": FEZ}
    manager = generate_preset_jw_pass_manager(seed_transpiler=seed, **options)
    manager.optimization, found = FermionicPassManager(passes), []
    for time in itertools.islice(itertools.cycle(times), count):
        circuit = FermionicCircuit(width)
        filled = [orbital < own for own in case.electrons for orbital in range(case.size)]
        circuit.append(InitializeModes(filled), circuit.modes)
        circuit.append(Evolution(width, terms, time), circuit.modes)
        circuit.measure_all()
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            found.append(manager.run(circuit))
    return found


@cache
def best_sqdrift(name, budget):
    """The settings of least error against FCI, with the most samples whose mean gates fit."""
    case, tried = molecule(name), []
    for skips_trivial in (False, True):
        samples = budget // 25
        for _ in range(2):
            found = gates(sqdrift(case, samples, [1.0], skips_trivial, 0, 12, routed=True))
            samples = max(1, round(samples * (budget / found.mean()) ** 0.75))
        for scale in (0.125, 0.25, 0.5, 1.0):
            settings = samples, tuple(scale * k for k in (1, 2, 3)), skips_trivial
            bits = bits_of(sqdrift(case, *settings, 100), 100, np.random.default_rng(0))
            tried.append((np.prod(case.scores(bits)), settings))
    return min(tried)[1]


def lucj(case, layers):
    """The state from CCSD amplitudes, compressed in the way of least error, and its circuit."""
    pairs = [(k, k + 1) for k in range(case.size - 1)]
    manager, across = ffsim.qiskit.generate_lucj_pass_manager(
        FEZ, case.size, "heavy-hex", (pairs, None), optimization_level=3, seed_transpiler=0
    )
    singles, doubles = case.amplitudes
    start, tried = ffsim.hartree_fock_state(case.size, case.electrons), []
    for how in [{}, *({"optimize": True, "regularization": each} for each in (0, 1e-3, 1e-2))]:
        operator = ffsim.UCJOpSpinBalanced.from_t_amplitudes(
            doubles, t1=singles, n_reps=layers, interaction_pairs=(pairs, across), **how
        )
        vector = ffsim.apply_unitary(start, operator, case.size, case.electrons)
        bits = vector_bits(case, vector, 12_000, np.random.default_rng(100))
        tried.append((np.prod(case.scores(bits)), vector, operator))
    _, vector, operator = min(tried, key=lambda each: each[0])
    circuit = QuantumCircuit(2 * case.size)
    circuit.append(ffsim.qiskit.PrepareHartreeFockJW(case.size, case.electrons), circuit.qubits)
    circuit.append(ffsim.qiskit.UCJOpSpinBalancedJW(operator), circuit.qubits)
    circuit.measure_all()
    return vector, manager.run(circuit)


def vector_bits(case, vector, shots, rng):
    about = {"norb": case.size, "nelec": case.electrons, "shots": shots, "seed": rng}
    return ffsim.sample_state_vector(vector, bitstring_type=ffsim.BitstringType.BIT_ARRAY, **about)[
        :, ::-1
    ]


def krylov(case, step=0.2, count=8):
    """IBM's tutorial for an impurity: a fan of rotations at the Fermi level, then Trotter steps."""
    size, filled, impurity = case.size, case.electrons[0], (case.size - 1) // 2
    circuit, found = QuantumCircuit(2 * size), []
    fan = [k for layer in range(3) for k in range(filled - layer - 1, filled + layer, 2)]
    for first in (0, size):
        circuit.x(range(first, first + filled))
        for k in [*fan, fan[-1] + 1]:
            circuit.append(XXPlusYYGate(np.pi / 2, -np.pi / 2), [first + k, first + k + 1])
    hops = ffsim.qiskit.OrbitalRotationJW(size, expm(-1j * step * case.one_body))
    for _ in range(count):
        found.append(circuit.measure_all(inplace=False))
        circuit.cp(-step * case.two_body.max() / 2, impurity, size + impurity)
        circuit.append(hops, circuit.qubits)
        circuit.cp(-step * case.two_body.max() / 2, impurity, size + impurity)
    return transpile(found, FEZ, optimization_level=3, seed_transpiler=0)


def random_bits(case, shots, rng):
    """Uniformly random determinants of the sector."""
    rows = np.arange(case.size) < np.array(case.electrons)[:, None]
    return rng.permuted(np.tile(rows, (shots, 1, 1)), axis=2).reshape(shots, -1)


def selected_scores(case, sizes=(30, 60)):
    """The errors among the heaviest strings of selected CI, at the better of two cutoffs."""
    return np.min([_selected(case, sizes, cutoff) for cutoff in (2e-3, 2e-4)], axis=0).tolist()


def _selected(case, sizes, cutoff):
    solver = selected_ci.SCI().set(select_cutoff=cutoff, ci_coeff_cutoff=cutoff, verbose=0)
    vector = solver.kernel(case.one_body, case.two_body, case.size, case.electrons)[1]
    whole = selected_ci.to_fci(vector, case.size, case.electrons)
    strings = fci.cistring.make_strings(range(case.size), case.electrons[0])
    order = strings[np.argsort(-np.sum(whole**2, axis=1), kind="stable")]
    return [case.error(order[:size]) for size in sizes]
