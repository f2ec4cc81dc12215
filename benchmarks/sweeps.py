"""One first-order sweep, terms in any order, beside other compilers: CX gates, CX depth, seconds.

    python benchmarks/sweeps.py [COMPILER ...]

The peers need ``pip install phoenix-quantum pytket pytket-qiskit``; one that is missing is left
out. Each compiler is run at several settings, and its fewest gates and least depth are taken
separately, after ``transpile`` at level 2. The CPU seconds are for the setting of fewest gates.
"""

import importlib.util
import itertools
import sys

import numpy as np
import psutil
from common import gate, holding, show
from qiskit import transpile
from qiskit.quantum_info import SparsePauliOp
from qiskit.transpiler.passes import HLSConfig

from qiskit_avgdrift import AvgDrift, as_pauli_sum, clear_cache
from qiskit_avgdrift.hamiltonians import grid, heisenberg, hubbard, load, molecule

TIME = 0.37
BASIS = ["cx", "rz", "sx", "x"]


def random_strings(width, count):
    rng = np.random.default_rng(0)
    labels = ["".join(rng.choice(list("IXYZ"), width)) for _ in range(count)]
    return SparsePauliOp(labels, rng.normal(size=count))


def systems():
    """Those with a star took no part in tuning."""
    for name in ("LiH", "H2O", "BeH2"):
        yield name, molecule(name.strip("*"), align_orbitals=True)
    yield "H5 chain*", molecule("; ".join(f"H 0 0 {place}" for place in range(5)), spin=1)
    yield "NH3, 6 in 5 orbitals*", molecule("NH3", active_space=(6, 5))
    for name in ("heisenberg:4x4", "hubbard:3x3", "ising:4x4*", "syk:6"):
        yield name, load(name.strip("*"))
    yield "Hubbard 2x5, blocked*", hubbard(grid(2, 5), spin_order="blocked")
    yield "J1-J2 chain of 14*", heisenberg(grid(14) + [(k, k + 2) for k in range(12)])
    yield "100 random strings", random_strings(10, 100)


def lowered(circuit, **options):
    # Without routing, no swap is left out in favour of a relabelling of the qubits.
    options |= {"routing_method": "none", "seed_transpiler": 0}
    return transpile(circuit, basis_gates=BASIS, optimization_level=2, **options)


def ours(terms):
    for cost in ("two_qubit", "two_qubit_depth"):
        clear_cache()
        yield AvgDrift(1, sampling="trotter1", cost=cost).synthesize(gate(terms, TIME))


def phoenix(terms):
    import phoenix as package

    operator = terms.to_sparse_pauli_op()
    hamiltonian = package.Hamiltonian(operator.paulis.to_labels(), TIME * operator.coeffs.real)
    # The default tries five thresholds itself.
    yield package.compile_hamiltonian_simulation(hamiltonian)


def pytket(terms):
    from pytket import Circuit, OpType
    from pytket.circuit import PauliExpBox
    from pytket.extensions.qiskit import tk_to_qiskit
    from pytket.passes import AutoRebase, GreedyPauliSimp
    from pytket.pauli import Pauli

    # It keeps the order of terms that do not commute, so it is given good orders to start from.
    operator = terms.to_sparse_pauli_op()
    by_flips = operator[np.lexsort([*terms.z.T, *terms.x.T])]
    orders = (by_flips, sum(operator.group_commuting()))
    for ordered, (discount, depth) in itertools.product(orders, ((0.7, 0.3), (0.9, 0.0))):
        circuit = Circuit(terms.num_qubits)
        for letters, qubits, coeff in ordered.to_sparse_list():
            paulis = [getattr(Pauli, letter) for letter in letters]
            circuit.add_gate(PauliExpBox(paulis, 2 * TIME * coeff.real / np.pi), qubits)
        GreedyPauliSimp(discount_rate=discount, depth_weight=depth).apply(circuit)
        circuit.replace_implicit_wire_swaps()
        AutoRebase({OpType.CX, OpType.TK1}).apply(circuit)
        yield tk_to_qiskit(circuit)


def plugin(name, *settings):
    def compile_with(terms):
        for options in settings:
            config = HLSConfig(PauliEvolution=[(name, {"preserve_order": False, **options})])
            yield lowered(holding(gate(terms, TIME)), hls_config=config)

    return compile_with


COMPILERS = {
    "ours": ours,
    "phoenix": phoenix,
    "pytket": pytket,
    "mcts": plugin("mcts", {}, {"num_simulations": 4, "upto_phase": True}),
    # Its resynth_clifford_method=2 gives wrong circuits with upto_phase in Qiskit 2.6.3.
    "rustiq": plugin(
        "rustiq", *({"optimize_count": count, "upto_phase": True} for count in (True, False))
    ),
    "default": plugin("default", {}),
}


def cpu_seconds():
    """With the worker processes, which Phoenix keeps."""
    own = psutil.Process()
    return sum(sum(each.cpu_times()[:2]) for each in (own, *own.children(recursive=True)))


def best(compiler, terms):
    results, start = [], cpu_seconds()
    for circuit in compiler(terms):
        spent, circuit = cpu_seconds() - start, lowered(circuit)
        depth = circuit.depth(lambda instruction: instruction.name == "cx")
        results.append((circuit.count_ops()["cx"], depth, spent))
        start = cpu_seconds()
    count, _, spent = min(results)
    return f"{count:,} / {min(result[1] for result in results):,} ({spent:.2g} s)"


names = [
    name
    for name in sys.argv[1:] or COMPILERS
    if name not in ("phoenix", "pytket") or importlib.util.find_spec(name)
]
if "ours" in names:
    list(ours(as_pauli_sum(hubbard(3))))  # Loads the compiled code.
rows = []
for label, operator in systems():
    terms = as_pauli_sum(operator)
    terms = terms.take(np.arange(len(terms)))
    rows.append((label, len(terms), *(best(COMPILERS[name], terms) for name in names)))
    print(*rows[-1], sep=" | ", file=sys.stderr, flush=True)
show(("system", "terms", *names), rows)
