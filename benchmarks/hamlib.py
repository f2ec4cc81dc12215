"""One Trotter step of HamLib's Hamiltonians, all to all: CX gates and depth beside the peers'.

    python benchmarks/hamlib.py FOLDER [RESULTS.jsonl]

The folder holds `hamiltonians.jsonl.gz`, with the `name`, `paulis` and `coeffs` of one instance a
line, and `counts.csv`, with each one's `name`, `category`, `naive_gates`, `naive_depth`,
`best_peer_gates` and `best_peer_depth`. The results are those of `hamlib_peers.py`. The models of
`local_models.py` are measured too. Each of our circuits is checked against its product formula.
"""

import csv
import sys
import time
from collections import defaultdict
from pathlib import Path
from statistics import geometric_mean

from common import show
from equivalence import assert_is_trotter_step
from hamlib_peers import counts, instances, results_in
from qiskit import transpile
from qiskit.circuit.library import PauliEvolutionGate
from qiskit.synthesis import LieTrotter

from qiskit_avgdrift import AvgDrift, clear_cache, group_hamiltonian

COSTS = {"gates": "two_qubit", "depth": "two_qubit_depth"}
PEERS = ("phoenix", "rustiq", "default")
# More than this times a peer's figure is a loss.
LOSS = 1.05


def ours(hamiltonian, cost):
    """Return the gates, the depth and the seconds."""
    clear_cache()
    start = time.process_time()
    synthesis = AvgDrift(1, sampling="trotter1", cost=cost)
    circuit = synthesis.synthesize(PauliEvolutionGate(hamiltonian, 1.0))
    seconds = time.process_time() - start
    assert_is_trotter_step(
        circuit, hamiltonian, group_hamiltonian(hamiltonian, sampling="trotter1", cost=cost)
    )
    return dict(zip(("gates", "depth", "seconds"), (*counts(circuit), seconds), strict=True))


def measure(folder, results):
    """Return each instance's set, and its figures by compiler. A peer has the least of each."""
    with (folder / "counts.csv").open() as file:
        listed = {row["name"]: row for row in csv.DictReader(file)}
    runs = defaultdict(list)
    for each in results:
        if "gates" in each:
            runs[each["name"], each["setting"].partition("/")[0]].append(each)
    table, held_out = {}, list(listed)[1::4]
    for name, hamiltonian in instances(folder).items():
        found = {cost: ours(hamiltonian, cost) for cost in COSTS.values()}
        assert found["two_qubit_depth"]["depth"] <= found["two_qubit"]["depth"], name
        found["ours"] = {figure: found[cost][figure] for figure, cost in COSTS.items()}
        for peer in PEERS:
            if own := runs[name, peer]:
                found[peer] = {figure: min(each[figure] for each in own) for figure in COSTS}
        sets = ["made here"]
        if row := listed.get(name):
            sets = ["all", row["category"], "held out" if name in held_out else "tuned on"]
            for label, column in (("naive", "naive"), ("published", "best_peer")):
                found[label] = {figure: int(row[f"{column}_{figure}"]) for figure in COSTS}
        else:
            found["naive"] = naive(hamiltonian)
        table[name] = sets, found
    return table


def naive(hamiltonian):
    """Return the gates and the depth of one ladder of CX for each term."""
    ladders = LieTrotter().synthesize(PauliEvolutionGate(hamiltonian, 1.0))
    ladders = transpile(ladders, basis_gates=["cx", "u"], optimization_level=0)
    return {
        "gates": ladders.count_ops()["cx"],
        "depth": ladders.depth(lambda each: each.name == "cx"),
    }


def pair(figures):
    return f"{figures['gates']} / {figures['depth']}" if figures else "none"


def means(table, compiler, label):
    """Return the geometric means over the naive figures, and the number of instances if fewer."""
    members = [found for sets, found in table.values() if label in sets]
    if not (done := [found for found in members if compiler in found]):
        return "none"
    ratios = (geometric_mean(each[compiler][k] / each["naive"][k] for each in done) for k in COSTS)
    return " / ".join(f"{each:.3f}" for each in ratios) + f" (on {len(done)})" * (done != members)


def losses(table):
    for name, (_, found) in table.items():
        for peer in ("published", *PEERS):
            for figure, value in found.get(peer, {}).items():
                if found["ours"][figure] > LOSS * value:
                    yield name, figure, found["ours"][figure], value, peer


if __name__ == "__main__":
    table = measure(Path(sys.argv[1]), results_in(Path(sys.argv[2])) if sys.argv[2:] else [])
    compilers = (*COSTS.values(), "published", *PEERS)
    rows = ((name, *map(pair, map(found.get, compilers))) for name, (_, found) in table.items())
    show(("gates / depth", *compilers), rows)
    labels = dict.fromkeys(label for sets, _ in table.values() for label in sets)
    rows = ((label, *(means(table, each, label) for each in compilers)) for label in labels)
    show(("over naive", *compilers), rows)
    show(("loss", "in", "ours", "theirs", "peer"), losses(table))
    seconds = {
        cost: [found[cost]["seconds"] for sets, found in table.values() if "all" in sets]
        for cost in COSTS.values()
    }
    show(("CPU seconds", "in all", "most"), ((k, sum(v), max(v)) for k, v in seconds.items()))
