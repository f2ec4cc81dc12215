"""The planner beside ffsim's double-factorized Trotter step, from Hartree-Fock at equal error.

    python benchmarks/molecules.py [NAME ...] [--target 1e-3] [--only ours] [--interleaved]

Gates are counted after `transpile` at level 2, all to all. Our error is the mean over emitted
circuits, run on Aer up to 16 qubits and on the native engine past that. ffsim gets the fewest steps
that meet the target, in its own simulator, for each of its settings, and then the best of those:
"plain" tunes the tolerance and the order; "best" also the number of terms, the Z representation,
Cholesky or eigenvectors, and its compressed factorization. Its gates and depth are each the least.
"""

import argparse
import itertools
import time
from functools import partial

import ffsim
import numpy as np
from common import show
from qiskit import QuantumCircuit, transpile
from qiskit_aer import AerSimulator
from scipy.sparse.linalg import expm_multiply

from qiskit_avgdrift import estimate_errors, hartree_fock_state, plan
from qiskit_avgdrift.hamiltonians.chemistry.molecules import Molecule
from qiskit_avgdrift.operators.fermions.jordan_wigner import jordan_wigner


def chain(count, spacing=1.0):
    return "; ".join(f"H 0 0 {spacing * atom}" for atom in range(count))


# Geometry, basis and time. The factorization's constants were tuned on the first five.
CASES = {
    "LiH": ("LiH", "sto-3g", 2.0),
    "H6": (chain(6), "sto-3g", 2.0),
    "H2O": ("H2O", "sto-3g", 1.0),
    "BeH2": ("BeH2", "sto-3g", 2.0),
    "H4/6-31G": (chain(4), "6-31g", 2.0),
    "H2": ("H2", "sto-3g", 2.0),
    "H4": (chain(4), "sto-3g", 2.0),
    "H6 stretched": (chain(6, 2.0), "sto-3g", 2.0),
    "HF": ("F 0 0 0; H 0 0 0.917", "sto-3g", 1.0),
    "NH3": ("NH3", "sto-3g", 1.0),
    "N2": ("N2", "sto-3g", 1.0),
    "H2/cc-pVDZ": ("H2", "cc-pvdz", 2.0),
}
DRAWS, LARGEST_ON_AER, MOST_STEPS = 24, 16, 60


def transpiled(circuit):
    basis = ["cx", "rz", "sx", "x"]
    return transpile(circuit, basis_gates=basis, optimization_level=2, seed_transpiler=0)


def size_of(circuit):
    return circuit.count_ops().get("cx", 0), circuit.depth(lambda gate: len(gate.qubits) == 2)


def ours(integrals, duration, target, cost, spin_order):
    """Return the gates, the depth, the measured error, the seconds of planning and the method."""
    operator = jordan_wigner(integrals, spin_order).to_sparse_pauli_op()
    width, electrons, start = operator.num_qubits, sum(integrals.electrons), time.process_time()
    about = {"state": "hartree_fock", "electrons": electrons, "spin_order": spin_order}
    best = plan(operator, duration, target, cost, **about).best
    seconds, sampling = time.process_time() - start, best.synthesis.sampling
    count = DRAWS if width <= LARGEST_ON_AER else 4
    drawn = best.decomposition.circuits(duration, best.num_steps, count, 0, sampling=sampling)
    circuits = [transpiled(circuit) for circuit in drawn]
    if width <= LARGEST_ON_AER:
        prepare = hartree_fock_state(width, electrons, spin_order=spin_order)
        ends = [final_state(prepare.compose(circuit), circuit.layout) for circuit in circuits]
        exact = expm_multiply(-1j * duration * operator.to_matrix(True), final_state(prepare))
        error = np.mean([1 - abs(np.vdot(exact, end)) ** 2 for end in ends])
    else:
        error = estimate_errors(
            best.decomposition, duration, best.num_steps, 1, DRAWS, sampling, seed=1
        ).infidelity
    gates, depth = np.mean([size_of(circuit) for circuit in circuits], axis=0).round().astype(int)
    return int(gates), int(depth), float(error), round(seconds), f"{best.name} x{best.num_steps}"


def final_state(circuit, layout=None):
    circuit = circuit.copy()
    circuit.save_statevector()
    state = np.asarray(AerSimulator().run(circuit).result().get_statevector())
    if layout is None:
        return state
    # The transpiler may replace gates that amount to a swap by a new order of the qubits.
    axes = [circuit.num_qubits - 1 - qubit for qubit in layout.final_index_layout()[::-1]]
    return state.reshape([2] * circuit.num_qubits).transpose(axes).ravel()


def peer(integrals, duration, target, measure=lambda circuit: size_of(transpiled(circuit))):
    """Yield ffsim's fewest gates and least depth: in its plain form, and then in any form."""
    size, electrons = integrals.num_orbitals, integrals.electrons
    molecule = ffsim.MolecularHamiltonian(integrals.one_body[0], integrals.two_body[0])
    start = ffsim.hartree_fock_state(size, electrons)
    generator = -1j * duration * ffsim.linear_operator(molecule, size, electrons)
    exact = expm_multiply(generator, start, traceA=0)

    def meets(factorized, order, steps):
        end = ffsim.simulate_trotter_double_factorized(
            start, factorized, duration, norb=size, nelec=electrons, n_steps=steps, order=order
        )
        return 1 - abs(np.vdot(exact, end)) ** 2 <= target

    sizes, least = [], np.inf
    for forms in peer_forms(molecule):
        found = []
        # Its orders 0 and 1 are the first and the second.
        for factorized, order in itertools.product(forms, (1, 0)):
            layers = (order + 1) * len(factorized.diag_coulomb_mats) + 1
            ladder = np.unique(np.geomspace(1, MOST_STEPS, 60).round().astype(int))
            ladder = ladder[ladder * layers <= 1.3 * least].tolist()
            if any(meets(factorized, order, steps) for steps in ladder[-2:]):
                steps = next(steps for steps in ladder if meets(factorized, order, steps))
                found.append((steps * layers, factorized, order, steps))
                least = min(least, steps * layers)
        for _, factorized, order, steps in sorted(found, key=lambda each: each[0])[:3]:
            circuit = QuantumCircuit(2 * size)
            gate = ffsim.qiskit.SimulateTrotterDoubleFactorizedJW(
                factorized, duration, n_steps=steps, order=order
            )
            circuit.append(gate, circuit.qubits)
            sizes.append(measure(ffsim.qiskit.PRE_INIT.run(circuit)))
        yield " / ".join(f"{each:,}" for each in np.min(sizes, axis=0)) if sizes else None


def peer_forms(molecule):
    """Yield ffsim's factorizations: those of each tolerance, and then all the others."""
    factorize = partial(ffsim.DoubleFactorizedHamiltonian.from_molecular_hamiltonian, molecule)
    plain = [factorize(tol=tol) for tol in (1e-3, 3e-3, 1e-2, 3e-2, 1e-1, 3e-4, 1e-4)]
    yield plain
    counts = sorted({round(molecule.norb * share) for share in (0.7, 1, 1.4, 2, 2.5)})
    others = [factorize(max_vecs=count, cholesky=False) for count in counts]
    others += [factorize(max_vecs=n, optimize=True, options={"maxiter": 500}) for n in counts[:4]]
    yield [each.to_z_representation() for each in others + plain] + others


def row(name, arguments):
    geometry, basis, duration = CASES[name]
    is_blocked, target = not arguments.interleaved, arguments.target
    integrals = Molecule(geometry, basis, align_orbitals=is_blocked).integrals()
    cells = [name, 2 * integrals.num_orbitals, duration]
    if arguments.only != "ffsim":
        order = "blocked" if is_blocked else "interleaved"
        for cost in arguments.costs:
            gates, depth, error, seconds, method = ours(integrals, duration, target, cost, order)
            print(f"{name}, {cost}: {method}, planned in {seconds} s", flush=True)
            cells += [f"{gates:,} / {depth:,}", round(error / target, 2)]
    if arguments.only != "ours":
        cells += peer(integrals, duration, target)
    print(*cells, flush=True)
    return cells


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", default=list(CASES), metavar="NAME")
    parser.add_argument("--target", type=float, default=1e-3)
    parser.add_argument("--costs", nargs="+", default=["two_qubit", "two_qubit_depth"])
    parser.add_argument("--only", choices=["ours", "ffsim"])
    parser.add_argument("--interleaved", action="store_true", help="default spins and orbitals")
    arguments = parser.parse_args()
    header = ["molecule", "qubits", "t"]
    if arguments.only != "ffsim":
        for cost in arguments.costs:
            header += [f"{cost}: CX / depth", "error / target"]
    if arguments.only != "ours":
        header += ["ffsim, plain", "ffsim, best"]
    show(header, [row(name, arguments) for name in arguments.names])
