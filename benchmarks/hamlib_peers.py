"""Phoenix and Qiskit's plugins on HamLib, at each of their settings.

    python benchmarks/hamlib_peers.py FOLDER RESULTS.jsonl [SETTING ...]

Needs `pip install phoenix-quantum`. Each result is a line of the file, and a second run resumes.
`hamlib.py` reads that file, and takes for each instance the best of a peer's settings.
"""

import gzip
import importlib
import itertools
import json
import multiprocessing
import resource
import sys
import time
from concurrent.futures import ProcessPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from functools import partial
from pathlib import Path

import numpy as np
from local_models import MODELS
from qiskit import QuantumCircuit, transpile
from qiskit.circuit.library import PauliEvolutionGate
from qiskit.quantum_info import SparsePauliOp
from qiskit.transpiler.passes.synthesis import HLSConfig

# The angle of the largest term, which is no special one.
ANGLE = 0.37
CPU_SECONDS = 60


def instances(folder):
    """Return those of the folder and our own models by name, each multiplied by its time."""
    with gzip.open(Path(folder) / "hamiltonians.jsonl.gz", "rt") as lines:
        found = {
            each["name"]: SparsePauliOp(each["paulis"], each["coeffs"])
            for each in map(json.loads, lines)
        }
    found |= {name: make() for name, make in MODELS.items()}
    return {name: timed(hamiltonian) for name, hamiltonian in found.items()}


def timed(hamiltonian):
    return hamiltonian * (ANGLE / np.abs(hamiltonian.coeffs).max())


def counts(circuit, **options):
    """Return the CX count and depth after Qiskit's level 2, as every compiler gets it."""
    done = transpile(
        circuit, basis_gates=["cx", "u"], optimization_level=2, seed_transpiler=0, **options
    )
    return done.count_ops().get("cx", 0), done.depth(lambda each: each.name == "cx")


def with_phoenix(hamiltonian, **options):
    import phoenix

    own = phoenix.Hamiltonian(hamiltonian.paulis.to_labels(), hamiltonian.coeffs.real)
    return counts(phoenix.compile_hamiltonian_simulation(own, **options))


def with_plugin(hamiltonian, name, **options):
    circuit = QuantumCircuit(hamiltonian.num_qubits)
    circuit.append(PauliEvolutionGate(hamiltonian, 1.0), circuit.qubits)
    return counts(circuit, hls_config=HLSConfig(PauliEvolution=[(name, options)]))


RUSTIQ = partial(with_plugin, name="rustiq", preserve_order=False, upto_phase=True)
SETTINGS = {
    "default/given order": partial(with_plugin, name="default"),
    "default/free order": partial(with_plugin, name="default", preserve_order=False),
    "rustiq/count": partial(RUSTIQ, optimize_count=True),
    "rustiq/depth": partial(RUSTIQ, optimize_count=False),
    # Its paper uses 0.35, and its default is the best of the other five.
    **{
        f"phoenix/{rho}": partial(with_phoenix, rho_threshold=rho)
        for rho in (0.35, 1.0, 0.0, 0.5, 0.25, 0.75)
    },
    "phoenix/support": partial(with_phoenix, grouping="support"),
}


def _limited(setting, hamiltonian):
    if setting.startswith("phoenix"):
        importlib.import_module("phoenix")
    start = time.process_time()
    resource.setrlimit(resource.RLIMIT_CPU, (int(start) + CPU_SECONDS, resource.RLIM_INFINITY))
    gates, depth = SETTINGS[setting](hamiltonian)
    return {"gates": gates, "depth": depth, "seconds": time.process_time() - start}


def measured(jobs):
    """Yield the counts and the time of each setting and Hamiltonian; nothing if time runs out."""
    while jobs:
        with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
            try:
                while jobs:
                    yield pool.submit(_limited, *jobs.pop(0)).result()
            except BrokenProcessPool:
                yield {}


def results_in(path):
    return list(map(json.loads, path.read_text().splitlines())) if path.exists() else []


if __name__ == "__main__":
    hamiltonians, path = instances(sys.argv[1]), Path(sys.argv[2])
    known = {(each["setting"], each["name"]) for each in results_in(path)}
    wanted = itertools.product(sys.argv[3:] or SETTINGS, hamiltonians)
    missing = [each for each in wanted if each not in known]
    results = measured([(setting, hamiltonians[name]) for setting, name in missing])
    for (setting, name), found in zip(missing, results, strict=True):
        with path.open("a") as file:
            print(json.dumps({"setting": setting, "name": name, **found}), file=file)
