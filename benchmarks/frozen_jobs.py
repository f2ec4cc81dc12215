"""What jobs of every kind cost now, beside what they cost at earlier commits.

    python benchmarks/frozen_jobs.py [KIND or JOB ...] [--record LABEL] [--measure] [--json FILE]

Only public names are used, so any commit can run this: put its package first on PYTHONPATH.
The exit status is 1 if a job costs over 5% more than at c052e94, or misses its target.

Errors are shares of the target. An energy's cost states no error but its precision, so its share
only shows that the precision asked for was kept. With --measure, jobs of up to 12 qubits also get
their true error, beside SciPy's evolution or diagonalization. That of a sampled mean is a miss if
it is over the target by two standard errors. That of an energy is from one seeded run.
"""

import argparse
import json
import sys
import time
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from statistics import geometric_mean

import numpy as np
from qiskit import QuantumCircuit, transpile
from qiskit.circuit.library import PauliEvolutionGate
from qiskit.quantum_info import SparsePauliOp, Statevector
from qiskit.transpiler import CouplingMap
from qiskit_aer import AerSimulator
from qiskit_aer.primitives import EstimatorV2
from qiskit_ibm_runtime.fake_provider import FakeGuadalupeV2
from scipy.integrate import solve_ivp
from scipy.sparse.linalg import expm_multiply

import qiskit_avgdrift
from qiskit_avgdrift import clear_cache, energy_cost, ground_energy, plan, plan_dynamics
from qiskit_avgdrift.hamiltonians import grid, heisenberg, hubbard, ising, molecule, syk

RECORDS = Path(__file__).with_suffix(".json")
BASELINE, ALLOWED_RATIO = "c052e94", 1.05
MEASURED_QUBITS, SAMPLES = 12, 16
CHEMICAL = 1.6e-3


@dataclass
class Job:
    """A system, which is built when the job runs, and the keywords of the call."""

    kind: str
    system: Callable
    keywords: dict = field(default_factory=dict)


class Evolution(Job):
    def run(self, hamiltonian):
        found = plan(hamiltonian, **self.keywords)
        target = self.keywords.get("infidelity") or self.keywords["signal_error"]
        return found, found.best.cost, found.best.error / target, found.best.name

    def true_error(self, hamiltonian, found):
        """Return the mean over inputs and draws, and its standard error."""
        if hamiltonian.num_qubits > MEASURED_QUBITS:
            return None
        duration, rng = self.keywords["time"], np.random.default_rng(1)
        gate = PauliEvolutionGate(hamiltonian, duration)
        generator = -1j * duration * hamiltonian.to_matrix(sparse=True)
        starts = [self.start(hamiltonian.num_qubits, rng) for _ in range(SAMPLES)]
        exact = [expm_multiply(generator, start) for start in starts]
        draws = [found.synthesis.replace(seed=seed).synthesize(gate) for seed in range(SAMPLES)]
        if "infidelity" in self.keywords:
            ends = map(evolved, draws, starts)
            errors = [1 - abs(np.vdot(*pair)) ** 2 for pair in zip(exact, ends, strict=True)]
            shares = np.array(errors) / self.keywords["infidelity"]
            return shares.mean(), shares.std(ddof=1) / np.sqrt(SAMPLES)
        # The signal is a mean over draws, so each input gets them all.
        errors = [
            [np.vdot(start, evolved(draw, start) - end) for draw in draws]
            for start, end in zip(starts[:4], exact[:4], strict=True)
        ]
        shares = np.array(errors) / self.keywords["signal_error"]
        means = abs(shares.mean(axis=1))
        variance = shares.var(axis=1, ddof=1).mean() / SAMPLES + means.var(ddof=1) / len(means)
        return means.mean(), np.sqrt(variance)

    def start(self, width, rng):
        if "state" in self.keywords:
            return named_state(width, self.keywords)
        vector = rng.normal(size=(2**width, 2)) @ [1, 1j] * sector(width, self.keywords)
        return vector / np.linalg.norm(vector)


class Observables(Job):
    def run(self, system):
        hamiltonian, observables = system
        found = plan_dynamics(hamiltonian, observables=observables, seed=1, **self.keywords)
        cost = getattr(found.resources, self.keywords.get("cost", "two_qubit"))
        return found, cost, max(found.errors) / self.keywords["error"], found.method

    def true_error(self, system, found):
        """Return the largest over times and observables, and its standard error from draws."""
        hamiltonian, observables = system
        if (width := observables[0].num_qubits) > MEASURED_QUBITS:
            return None
        states = exact_states(hamiltonian, named_state(width, self.keywords), found.times)
        exact = [[Statevector(s).expectation_value(o).real for o in observables] for s in states]
        result = found.run(EstimatorV2())
        errors = abs(result.values - exact)
        worst = errors.argmax()
        return np.array([errors.flat[worst], result.stderr.flat[worst]]) / self.keywords["error"]


class Energy(Job):
    @property
    def precision(self):
        return self.keywords.get("precision") or 4 * self.keywords["stderr"]

    def run(self, hamiltonian):
        found, unit = energy_cost(hamiltonian, **self.keywords), self.keywords["cost"]
        cost = found.toffolis if unit == "toffoli" else getattr(found.best.total, unit)
        return found, cost, found.precision / self.precision, found.best.method

    def true_error(self, hamiltonian, found):
        if self.kind == "toffoli" or hamiltonian.num_qubits > MEASURED_QUBITS:
            return None
        kept = np.flatnonzero(sector(hamiltonian.num_qubits, self.keywords))
        exact = np.linalg.eigvalsh(hamiltonian.to_matrix(sparse=True)[kept][:, kept].toarray())[0]
        energy = ground_energy(hamiltonian, seed=1, **self.keywords).energy
        return abs(energy - exact) / self.precision, 0.0


def sector(width, keywords):
    """Return which basis states have the job's number of electrons; all, if it names none."""
    counts = np.bitwise_count(np.arange(2**width))
    return counts == keywords.get("electrons", counts)


def named_state(width, keywords):
    label = keywords["state"]
    if label == "hartree_fock":
        label = ("1" * keywords["electrons"]).zfill(width)
    return Statevector.from_label(label).data


def evolved(circuit, start):
    whole = QuantumCircuit(circuit.num_qubits)
    whole.set_statevector(start)
    gates = transpile(circuit, basis_gates=["cx", "u"], optimization_level=0)
    whole.compose(gates, inplace=True)
    whole.save_statevector()
    # Aer applies a global phase first, so setting the state would wipe it out.
    whole.global_phase = 0
    end = AerSimulator(fusion_enable=False).run(whole).result().get_statevector().data
    return np.exp(1j * gates.global_phase) * end


def exact_states(hamiltonian, start, times):
    if not isinstance(hamiltonian, list):
        matrix = hamiltonian.to_matrix(sparse=True)
        return [expm_multiply(-1j * each * matrix, start) for each in times]
    parts = [(part.to_matrix(sparse=True), drive) for part, drive in hamiltonian]

    def slope(at, state):
        return -1j * sum(drive(at) * (matrix @ state) for matrix, drive in parts)

    return list(
        solve_ivp(slope, (0, times[-1]), start, "DOP853", times, rtol=1e-10, atol=1e-12).y.T.copy()
    )


def hydrogens(count, spacing=1.0):
    return molecule("; ".join(f"H 0 0 {spacing * k}" for k in range(count)))


def lithium_hydride():
    return molecule("LiH", frozen_core=True, align_orbitals=True)


def uneven_chain(width):
    rng = np.random.default_rng(1)
    terms = [
        (pair, [k, k + 1], size * share)
        for k, size in enumerate(rng.uniform(0.5, 1.5, width - 1))
        for pair, share in (("XX", 1), ("YY", 1), ("ZZ", 0.5))
    ]
    fields = [("Z", [k], size) for k, size in enumerate(rng.uniform(-1, 1, width))]
    return SparsePauliOp.from_sparse_list(terms + fields, width)


def tilted_chain(width):
    hops = [(pair, [k, k + 1], 0.5) for k in range(width - 1) for pair in ("XX", "YY")]
    return SparsePauliOp.from_sparse_list(hops + [("Z", [k], 0.2 * k) for k in range(width)], width)


def ramp(width):
    field, bonds = ising(width, coupling=0), ising(width, field=0)
    return [(field, lambda t: 1 - t / 4), (bonds, lambda t: t / 4)]


def evolution(system, duration, infidelity=None, **keywords):
    kind = "fit" if keywords.get("fit") else "evolution"
    target = {"infidelity": infidelity} if infidelity else {}
    return Evolution(kind, system, {"time": duration, **target, **keywords})


def observables(system, strings, times, state, error=0.01, **keywords):
    """``strings`` has pairs of a Pauli string and its qubits."""

    def built():
        operators = [SparsePauliOp.from_sparse_list([(*s, 1)], len(state)) for s in strings]
        return system(), operators

    kind = "fit" if keywords.get("fit") else "observables"
    return Observables(kind, built, {"times": times, "state": state, "error": error, **keywords})


def energy(system, precision, cost="rz_depth", **keywords):
    return Energy("energy", system, {"precision": precision, "cost": cost, **keywords})


def toffoli(system, stderr, electrons, **keywords):
    fixed = {"protocol": "phase", "overlap": 1, "cost": "toffoli"}
    return Energy("toffoli", system, fixed | {"stderr": stderr, "electrons": electrons} | keywords)


DEVICE = FakeGuadalupeV2()
CX, FOCK = {"cost": "two_qubit"}, {"state": "hartree_fock"}
PHASE = {"protocol": "phase", "overlap": 0.8}
JOBS = {
    "h4-haar": evolution(lambda: hydrogens(4), 1, 1e-3),
    "h4-sector": evolution(lambda: hydrogens(4), 2, 1e-3, electrons=4, cost="rz_count"),
    "h4-signal": evolution(lambda: hydrogens(4), 2, signal_error=0.01, electrons=4, **FOCK),
    "h4-line": evolution(
        lambda: hydrogens(4), 1, 1e-2, coupling_map=CouplingMap.from_line(8), **CX
    ),
    "lih-haar": evolution(lithium_hydride, 1, 1e-2, cost="rz_count"),
    "lih-fock": evolution(lithium_hydride, 4, 1e-3, electrons=2, **FOCK, **CX),
    "h6-sector": evolution(lambda: hydrogens(6), 1, 1e-2, electrons=6, simulate=False, **CX),
    "water-algebra": evolution(lambda: molecule("H2O"), 1, 1e-2, electrons=10, simulate=False),
    "syk5-short": evolution(lambda: syk(5, seed=1), 0.1, 1e-2, cost="rz_count"),
    "syk6-depth": evolution(lambda: syk(6, seed=1), 1, 1e-2),
    "syk5-bound": evolution(lambda: syk(5, seed=1), 0.5, 1e-2, bounds_only=True),
    "heisenberg8-tight": evolution(lambda: heisenberg(8), 4, 1e-5, state="01" * 4, **CX),
    "ising3x3-signal": evolution(lambda: ising(grid(3, 3)), 1, signal_error=1e-3),
    "hubbard2x2": evolution(lambda: hubbard(grid(2, 2)), 1, 1e-3, electrons=4, **CX),
    "heisenberg40": evolution(lambda: heisenberg(40), 1, 1e-2, **CX),
    "ising6x6": evolution(lambda: ising(grid(6, 6)), 1, 1e-2, state="0" * 36, cost="rz_count"),
    "ladder-device": evolution(lambda: heisenberg(grid(2, 4)), 0.5, 1e-2, backend=DEVICE, **CX),
    "chain8-values": observables(
        lambda: heisenberg(8), [("ZZ", [3, 4]), ("Z", [0])], [0.5, 1], "01" * 4, max_shot_factor=1
    ),
    "chain10-products": observables(lambda: heisenberg(10), [("Z", [5])], [2], "01" * 5, 1e-3),
    "chain100-values": observables(lambda: heisenberg(100), [("ZZ", [49, 50])], [1], "01" * 50),
    "ising60-values": observables(lambda: ising(60), [("X", [10]), ("X", [40])], [1, 2], "+" * 60),
    "square-values": observables(lambda: ising(grid(6, 6)), [("Z", [14])], [0.6], "0" * 36),
    "h4-values": observables(
        lambda: hydrogens(4), [("Z", [2]), ("Z", [4])], [1, 2], "00110011", electrons=4
    ),
    "ramp-values": observables(lambda: ramp(8), [("ZZ", [3, 4])], [2, 4], "+" * 8),
    "device-values": observables(
        lambda: ising(grid(2, 4)), [("Z", [1])], [0.5, 1], "0" * 8, backend=DEVICE
    ),
    "uneven-values": observables(lambda: uneven_chain(30), [("Z", [15])], [0.6], "01" * 15),
    "one-flip-values": observables(
        lambda: tilted_chain(24), [("Z", [13])], [1, 2], "0" * 12 + "1" + "0" * 11
    ),
    "h2-spectrum": energy(lambda: molecule("H2"), CHEMICAL, electrons=2),
    "h4-spectrum": energy(lambda: hydrogens(4), CHEMICAL, electrons=4, **CX),
    "hubbard4-spectrum": energy(lambda: hubbard(4), 0.02, electrons=4, **CX),
    "h4-phase": energy(lambda: hydrogens(4), CHEMICAL, electrons=4, **PHASE),
    "lih-phase": energy(lithium_hydride, CHEMICAL, electrons=2, **PHASE, **CX),
    "heisenberg6-phase": energy(lambda: heisenberg(6), 0.05, electrons=3, protocol="phase", **CX),
    "hubbard16-phase": energy(lambda: hubbard(16), 0.05, electrons=16, **PHASE),
    "h2-toffoli": toffoli(lambda: molecule("H2"), CHEMICAL, 2),
    "lih-toffoli": toffoli(lithium_hydride, CHEMICAL, 2, ancillas=10),
    "h6-toffoli": toffoli(lambda: hydrogens(6), CHEMICAL, 6),
    "h10-toffoli": toffoli(lambda: hydrogens(10), CHEMICAL, 10),
    "hubbard4x4-toffoli": toffoli(lambda: hubbard(grid(4, 4, periodic=True)), 0.08, 16),
    "hubbard8x8-toffoli": toffoli(lambda: hubbard(grid(8, 8, periodic=True)), 0.32, 64),
    "chain6-fit": evolution(lambda: heisenberg(6), 1, 1e-3, fit=True, **CX),
    "ising8-fit": evolution(lambda: ising(8), 2, 1e-4, fit=True, **CX),
    "chain8-state-fit": evolution(lambda: heisenberg(8), 1, 1e-3, state="01" * 4, fit=True, **CX),
    "chain6-values-fit": observables(
        lambda: heisenberg(6), [("Z", [3])], [1.5], "01" * 3, fit=True
    ),
}
KINDS = list(dict.fromkeys(job.kind for job in JOBS.values()))


def outcome(job, measure):
    system = job.system()
    clear_cache()
    start = time.process_time()
    found, cost, stated, method = job.run(system)
    row = {"cost": float(cost), "stated": float(stated), "method": method}
    row["seconds"] = round(time.process_time() - start, 1)
    if measure and (true := job.true_error(system, found)) is not None:
        row["true"], row["true_stderr"] = map(float, true)
    return row


def faults(row, earlier):
    if BASELINE in earlier and row["cost"] > ALLOWED_RATIO * earlier[BASELINE]["cost"]:
        yield "DEARER"
    if not row["stated"] <= 1 + 1e-9:
        yield "STATES A MISS"
    if "true" in row and not row["true"] - 2 * row["true_stderr"] <= 1:
        yield "MISSES"


def line(name, row, earlier, labels):
    ratios = (f"{row['cost'] / earlier[k]['cost']:.3f}" if k in earlier else "" for k in labels)
    true = f"{row['true']:.2f}({row['true_stderr']:.2f})" if "true" in row else ""
    cells = (f"{row['cost']:.5g}", *ratios, f"{row['stated']:.2f}", true, row["seconds"])
    return aligned(name, cells, "  ".join((row["method"], *faults(row, earlier))))


def aligned(name, cells, rest):
    return f"{name:20}" + "".join(f"{cell:>11}" for cell in cells) + f"  {rest}"


def read_records():
    return json.loads(RECORDS.read_text(encoding="utf-8")) if RECORDS.exists() else {}


def write(path, rows):
    lines = (f"{json.dumps(k)}:{json.dumps(v, separators=(',', ':'))}" for k, v in rows.items())
    path.write_text("{\n" + ",\n".join(lines) + "\n}\n", encoding="utf-8")


def record(name, label, row):
    records = read_records()
    short = {k: float(f"{v:.6g}") if isinstance(v, float) else v for k, v in row.items()}
    records.setdefault(name, {})[label] = short
    write(RECORDS, {each: records[each] for each in JOBS if each in records})


def summarize(rows, records, labels):
    for label in labels:
        print(f"\nBeside {label}:")
        for kind in KINDS:
            ratios = {
                name: row["cost"] / records[name][label]["cost"]
                for name, row in rows.items()
                if JOBS[name].kind == kind and label in records.get(name, {})
            }
            if ratios:
                worst, mean = max(ratios, key=ratios.get), geometric_mean(ratios.values())
                print(f"  {kind:12} geometric mean {mean:.3f}, worst {ratios[worst]:.3f} ({worst})")


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("jobs", nargs="*", help=f"of {', '.join([*KINDS, *JOBS])}; all by default")
    parser.add_argument("--record", metavar="LABEL", help=f"keep the results in {RECORDS.name}")
    parser.add_argument("--measure", action="store_true", help="also find the true errors")
    parser.add_argument("--json", type=Path, metavar="FILE", help="write this run's results")
    given = parser.parse_args()
    if unknown := set(given.jobs) - {*KINDS, *JOBS}:
        parser.error(f"no such kind or job: {', '.join(sorted(unknown))}")
    records, rows = read_records(), {}
    labels = sorted({label for each in records.values() for label in each})
    print(Path(qiskit_avgdrift.__file__).parent)
    print(aligned("job", ("cost", *labels, "stated", "true", "CPU s"), "method"), flush=True)
    for name, job in JOBS.items():
        if given.jobs and not {name, job.kind} & set(given.jobs):
            continue
        rows[name] = row = outcome(job, given.measure)
        print(line(name, row, records.get(name, {}), labels), flush=True)
        if given.record:
            record(name, given.record, row)
        if given.json:
            write(given.json, rows)
    summarize(rows, records, labels)
    failed = [name for name, row in rows.items() if any(faults(row, records.get(name, {})))]
    if failed:
        print(f"\nFailed: {', '.join(failed)}")
    return int(bool(failed) and not given.record)


if __name__ == "__main__":
    sys.exit(main())
