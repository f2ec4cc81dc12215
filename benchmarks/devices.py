"""Plans for heavy-hex, square and line devices, beside what a user could do without them.

    python benchmarks/devices.py [NAME ...] [--cost two_qubit_depth] [--peers qiskit tket ffsim]

Cells are two-qubit gates / their depth, after `transpile` at level 2. "Ours" is the plugin with
`plan=True`; "blind" is our plan for all to all, left to Qiskit's layout and router. Up to 18
qubits, our routed circuit is run on Aer through its layouts, and each peer gets the fewest steps
that meet the target there. On more, the peers' steps come from our estimate for the same layers.

Qiskit is `SuzukiTrotter` on terms in the order of an edge colouring, at the best of orders 2 and 4
and of its two plugins. pytket routes and optimizes that formula. ffsim takes its plain
form of `molecules.py`, and the better of its layout for two rows of spins and of Qiskit's.
"""

import argparse
import functools
import math
import time
import warnings

import numpy as np
import rustworkx
from common import holding, show
from qiskit import QuantumCircuit, transpile
from qiskit.circuit.library import PauliEvolutionGate
from qiskit.providers.fake_provider import GenericBackendV2
from qiskit.quantum_info import SparsePauliOp, Statevector, random_statevector
from qiskit.synthesis import SuzukiTrotter
from qiskit.transpiler import CouplingMap
from qiskit.transpiler.passes import HLSConfig
from qiskit_aer import AerSimulator
from qiskit_ibm_runtime.fake_provider import FakeFez, FakeNighthawk
from scipy.sparse.linalg import expm_multiply

from qiskit_avgdrift import group_hamiltonian, hartree_fock_state, plan
from qiskit_avgdrift.hamiltonians import grid, heisenberg, hubbard, ising
from qiskit_avgdrift.hamiltonians.chemistry.molecules import Molecule
from qiskit_avgdrift.operators.fermions.jordan_wigner import jordan_wigner
from qiskit_avgdrift.synthesis.routing.router import two_qubit_figures

LARGEST_ON_AER, DRAWS = 18, 6
BASIS = ["cx", "rz", "sx", "x"]


@functools.cache
def backend(name):
    warnings.filterwarnings("ignore", "Properties of fake_nighthawk")
    if name.startswith("line"):
        width = int(name[4:])
        return GenericBackendV2(width, BASIS, coupling_map=CouplingMap.from_line(width), seed=0)
    return {"fez": FakeFez, "nighthawk": FakeNighthawk}[name]()


def shuffled(device):
    pairs = np.array(list(backend(device).coupling_map))
    return ising(np.random.default_rng(0).permutation(pairs.max() + 1)[pairs])


def fermions(graph, duration, order="interleaved"):
    """A Hubbard model with up and down spins on alternate sites."""
    operator = hubbard(graph, spin_order=order)
    up = np.arange(operator.num_qubits // 2) % 2 == 0
    bits = np.array([up, ~up]).ravel("F" if order == "interleaved" else "C")
    return operator, duration, 0.01, {"state": "".join(map(str, bits[::-1].astype(int)))}


def integrals(geometry):
    return Molecule(geometry, "sto-3g", align_orbitals=True).integrals()


def chemistry(geometry):
    found = integrals(geometry)
    about = {"state": "hartree_fock", "electrons": sum(found.electrons)}
    return jordan_wigner(found, "interleaved").to_sparse_pauli_op(), 2.0, 1e-3, about


MOLECULES = ["LiH"]
TRIANGULAR = [*grid(4, 4), *((k, k + 5) for k in range(11) if k % 4 < 3)]
# A maker of the operator, time, target and inputs, and the devices. The last three took no part in
# any tuning.
CASES = {
    "ising:fez": (lambda: (shuffled("fez"), 1.0, 0.1, {"state": "0" * 156}), ["fez"]),
    "ising:square": (
        lambda: (shuffled("nighthawk"), 1.0, 0.1, {"state": "0" * 120}),
        ["nighthawk"],
    ),
    "heisenberg:4x4": (
        lambda: (heisenberg(grid(4, 4)), 1.0, 0.01, {}),
        ["fez", "nighthawk", "line16"],
    ),
    "heisenberg:12x13": (lambda: (heisenberg(grid(12, 13)), 0.5, 0.1, {}), ["fez"]),
    "hubbard:8": (lambda: fermions(8, 2.0), ["line16", "fez", "nighthawk"]),
    "hubbard:8,blocked": (lambda: fermions(8, 2.0, "blocked"), ["line16", "nighthawk"]),
    "hubbard:50": (lambda: fermions(50, 1.0), ["line100"]),
    "hubbard:3x3": (lambda: fermions(grid(3, 3), 1.0), ["fez", "nighthawk"]),
    "impurity:6": (lambda: fermions([(0, k) for k in range(1, 7)], 1.0), ["fez"]),
    "LiH": (lambda: chemistry("LiH"), ["fez", "nighthawk"]),
    "triangular:4x4": (lambda: (heisenberg(TRIANGULAR, (1, 1, 0.5)), 0.5, 0.01, {}), ["nighthawk"]),
    "ising:3x5": (lambda: (ising(grid(3, 5), field=2.0), 1.0, 0.01, {}), ["fez"]),
    "hubbard:2x4,blocked": (lambda: fermions(grid(2, 4), 1.0, "blocked"), ["fez"]),
}


class Case:
    def __init__(self, name, cost):
        self.name, (self.operator, self.time, self.target, self.about) = name, CASES[name][0]()
        self.cost = cost
        self.width, state = self.operator.num_qubits, self.about.get("state")
        if self.width > LARGEST_ON_AER:
            return
        if state == "hartree_fock":
            self.start = Statevector(hartree_fock_state(self.width, self.about["electrons"]))
        else:
            self.start = (
                Statevector.from_label(state) if state else random_statevector(2**self.width, 0)
            )
        self.exact = expm_multiply(-1j * self.time * self.operator.to_matrix(True), self.start.data)

    def evolution(self, synthesis=None, operator=None):
        operator = self.operator if operator is None else operator
        return holding(PauliEvolutionGate(operator, self.time, label="H", synthesis=synthesis))

    def error(self, circuit):
        """Run the qubits of a circuit that are in use, from its first layout to its last."""
        first = last = list(range(self.width))
        if circuit.layout is not None:
            first, last = (
                circuit.layout.initial_index_layout(True),
                circuit.layout.final_index_layout(),
            )
        gates = [
            (each.operation, [circuit.find_bit(q).index for q in each.qubits])
            for each in circuit.data
        ]
        used = list(dict.fromkeys([*first, *(qubit for _, qubits in gates for qubit in qubits)]))
        small = QuantumCircuit(len(used))
        small.set_statevector(np.pad(self.start.data, (0, 2 ** len(used) - 2**self.width)))
        for operation, qubits in gates:
            small.append(operation, list(map(used.index, qubits)), copy=False)
        small.save_statevector()
        end = np.asarray(AerSimulator().run(small).result().get_statevector())
        order = [*last, *(qubit for qubit in used if qubit not in last)]
        axes = [len(used) - 1 - used.index(qubit) for qubit in order[::-1]]
        end = end.reshape([2] * len(used)).transpose(axes).ravel()[: 2**self.width]
        return 1 - abs(np.vdot(self.exact, end)) ** 2

    def fewest(self, error, order):
        """Return the fewest steps at which an error, which falls as a power, meets the target."""
        error = functools.cache(error)
        steps = 16 // order**2 + 1
        steps = math.ceil(steps * (error(steps) / self.target) ** (0.5 / order))
        while error(steps) > self.target:
            steps += 1
        while steps > 1 and error(steps - 1) <= self.target:
            steps -= 1
        return steps

    @functools.cached_property
    def blind(self):
        return plan(self.operator, self.time, self.target, self.cost, **self.about).synthesis

    @functools.cached_property
    def formulas(self):
        """Qiskit's formulas that meet the target."""
        operator = coloured(self.operator)

        def formula(order, steps):
            return self.evolution(SuzukiTrotter(order, steps), operator)

        def error(order, steps):
            return self.error(
                transpile(formula(order, steps), AerSimulator(), optimization_level=0)
            )

        if self.width <= LARGEST_ON_AER:
            return [formula(k, self.fewest(functools.partial(error, k), k)) for k in (2, 4)]
        alike = group_hamiltonian(
            operator, cost="two_qubit", sampling="trotter2", fold=False, **self.about
        )
        return [formula(2, alike.steps_for(self.time, infidelity=self.target, sampling="trotter2"))]


def coloured(operator):
    """Order terms by a colouring of the pairs that they begin and end on, with fields first."""
    terms = [term for term in operator.to_sparse_list() if term[1]]
    graph = rustworkx.PyGraph()
    pairs = sorted({(qubits[0], qubits[-1]) for _, qubits, _ in terms if len(qubits) > 1})
    graph.extend_from_edge_list(pairs)
    is_bipartite = rustworkx.is_bipartite(graph)
    colour = (
        rustworkx.graph_bipartite_edge_color if is_bipartite else rustworkx.graph_greedy_edge_color
    )
    colours = {pairs[edge]: number for edge, number in colour(graph).items()}
    terms.sort(key=lambda term: (colours.get((term[1][0], term[1][-1]), -1), term[1]))
    return SparsePauliOp.from_sparse_list(terms, operator.num_qubits)


def routed(circuit, device, seed=1, **options):
    return transpile(circuit, backend(device), seed_transpiler=seed, **options)


def by_qiskit(case, device):
    for formula in case.formulas:
        yield two_qubit_figures(routed(formula, device))
    if max(len(qubits) for _, qubits, _ in case.operator.to_sparse_list()) > 2:
        config = HLSConfig(PauliEvolution=[("rustiq", {"upto_phase": True})])
        yield two_qubit_figures(routed(case.formulas[0], device, hls_config=config))


def by_tket(case, device):
    from pytket import OpType, passes
    from pytket.architecture import Architecture
    from pytket.extensions.qiskit import qiskit_to_tk
    from pytket.placement import place_with_map
    from pytket.unit_id import Node

    circuits = (transpile(each.decompose(), basis_gates=BASIS) for each in case.formulas)
    smallest = min(circuits, key=two_qubit_figures)
    circuit, sites = (
        qiskit_to_tk(smallest),
        routed(smallest, device).layout.initial_index_layout(True),
    )
    # Whole bonds are routed, and from Qiskit's layout: its own placement misses lattices that fit.
    passes.KAKDecomposition(OpType.TK2, allow_swaps=False).apply(circuit)
    place_with_map(circuit, dict(zip(circuit.qubits, map(Node, sites), strict=True)))
    graph = Architecture(sorted({tuple(sorted(pair)) for pair in backend(device).coupling_map}))
    for each in (
        passes.RoutingPass(graph),
        passes.DecomposeSwapsToCXs(graph),
        passes.KAKDecomposition(OpType.TK2, allow_swaps=False),
        passes.DecomposeTK2(allow_swaps=False),
    ):
        each.apply(circuit)
    yield circuit.n_2qb_gates(), circuit.depth_2q()


def by_ffsim(case, device):
    if case.name not in MOLECULES:
        return
    import ffsim
    from molecules import peer

    size, shape = case.width // 2, {"fez": "heavy-hex", "nighthawk": "square"}[device]
    pairs, found = ([(p, p + 1) for p in range(size - 1)], None), []
    manager, _ = ffsim.qiskit.generate_lucj_pass_manager(
        backend(device), size, shape, pairs, optimization_level=2, seed_transpiler=1
    )

    def measure(circuit):
        found.extend(map(two_qubit_figures, (manager.run(circuit), routed(circuit, device))))
        return found[-1]

    next(peer(integrals(case.name), case.time, case.target, measure))
    yield from found


PEERS = {"qiskit": by_qiskit, "tket": by_tket, "ffsim": by_ffsim}


def ours(case, device, seed=0):
    options = {"plan": True, "cost": case.cost, "infidelity": case.target, "seed": seed}
    config = HLSConfig(PauliEvolution=[("avgdrift", options | case.about)])
    return routed(case.evolution(), device, hls_config=config)


def row(case, device, peers):
    cost = case.cost

    def cell(figures):
        best = min(
            figures, key=lambda each: each[:: 1 if cost == "two_qubit" else -1], default=None
        )
        return None if best is None else "{:,.0f} / {:,.0f}".format(*best)

    backend(device)
    start, count = time.process_time(), DRAWS if case.name in MOLECULES else 1
    circuits = [ours(case, device)]
    seconds = round(time.process_time() - start)
    circuits += (ours(case, device, seed) for seed in range(1, count))
    error = np.mean(list(map(case.error, circuits))) if case.width <= LARGEST_ON_AER else None
    blind = [routed(case.evolution(case.blind.replace(seed=k)), device) for k in range(count)]
    means = [np.mean(list(map(two_qubit_figures, each)), axis=0) for each in (circuits, blind)]
    cells = [case.name, device, cell(means[:1]), error and round(error / case.target, 2), seconds]
    cells += [cell(means[1:]), *(cell(PEERS[name](case, device)) for name in peers)]
    print(*cells, sep=" | ", flush=True)
    return cells


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", default=list(CASES), metavar="NAME")
    parser.add_argument("--cost", default="two_qubit", choices=["two_qubit", "two_qubit_depth"])
    parser.add_argument("--peers", nargs="*", default=list(PEERS), choices=PEERS)
    given = parser.parse_args()
    rows = [
        row(case, device, given.peers)
        for case in (Case(name, given.cost) for name in given.names)
        for device in CASES[case.name][1]
    ]
    show(["model", "device", "ours", "error / target", "CPU seconds", "blind", *given.peers], rows)
