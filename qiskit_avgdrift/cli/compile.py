"""``avgdrift compile``."""

from typing import Any, NamedTuple

import click
from qiskit import QuantumCircuit, transpile
from qiskit.circuit.library import PauliEvolutionGate
from qiskit.transpiler.passes import HLSConfig

from qiskit_avgdrift.circuits.export import output_paths, write_circuits
from qiskit_avgdrift.cli import comparison, options
from qiskit_avgdrift.cli.devices import coupling_of, read_device
from qiskit_avgdrift.cli.output import report
from qiskit_avgdrift.cli.plan import make_plan
from qiskit_avgdrift.decomposition import MAX_GATES, Decomposition
from qiskit_avgdrift.decomposition.resources import require_fit
from qiskit_avgdrift.options import DEFAULT_INFIDELITY
from qiskit_avgdrift.prediction.errors import Prediction
from qiskit_avgdrift.transpiler.clifford_t import approximate_rotations, split_budget
from qiskit_avgdrift.transpiler.synthesis import AvgDrift

_SYNTHESIZED_GATES = ["h", "s", "sdg", "cx", "rz"]
# Larger Hamiltonians stay packed: a gate needs a SparsePauliOp, at eight times the size.
_MAX_GATE_TERMS = 200_000


class _Method(NamedTuple):
    name: str
    decomposition: Decomposition
    num_steps: int
    synthesis: AvgDrift
    prediction: Prediction


@click.command("compile")
@options.hamiltonian
@options.method
@click.option("--plan", "use_plan", is_flag=True, help="Let the planner choose the method.")
@click.option("-o", "--output", type=click.Path(), help="A .qasm (OpenQASM 3) or .qpy file.")
@click.option("--count", type=options.COUNT, default=1, help="Independent circuits to draw.")
@options.seed
@click.option("--backend", help="fake_torino and the like, or ibm_NAME from your saved account.")
@click.option("--basis-gates", help="The device's gates, as cx,rz,sx,x.")
@click.option("--coupling-map", help="line:N, ring:N, grid:RxC, or pairs as 0-1,1-2.")
@click.option("--optimization-level", type=click.IntRange(0, 3), default=2, help="For a device.")
@click.option("--clifford-t", is_flag=True, help="Give Clifford+T gates, within the infidelity.")
@click.option(
    "--max-gates", type=options.COUNT, default=MAX_GATES, help="For all circuits together."
)
def compile_command(
    use_plan: bool, clifford_t: bool, output: str | None, count: int, **given: Any
) -> None:
    """Draw circuits (for infidelity 0.01), and compare them with term-by-term qDRIFT."""
    if use_plan and (flags := options.given("steps", "grouping", "weights", "sampling")):
        raise click.UsageError(f"--plan chooses the method, so it cannot take {flags[0]}")
    on_device = ("backend", "basis_gates", "coupling_map")
    if clifford_t and (flags := options.given("steps", "signal_error", *on_device)):
        raise click.UsageError(f"--clifford-t cannot take {flags[0]}")
    paths = [] if output is None else output_paths(output, count)
    device = read_device(*(given[name] for name in on_device))
    job, rotation_error = options.Job(given), 0.0
    if clifford_t:
        target = job.length.get("infidelity", DEFAULT_INFIDELITY)
        job.length["infidelity"], rotation_error = split_budget(target)
    method = _choose(job, use_plan, coupling_of(device))
    circuits = _draw(job, method, count)

    ours = {"num_steps": method.num_steps, **comparison.resource_figures(circuits)}
    ours |= comparison.error_figures(method.prediction, rotation_error)
    theirs = comparison.baseline_figures(job, method.prediction, rotation_error)
    if clifford_t:
        limit = given["max_gates"] // count
        circuits = [approximate_rotations(circuit, rotation_error, limit) for circuit in circuits]
        ours |= comparison.t_figures(circuits)
    if device:
        level, seed = given["optimization_level"], given["seed"]
        circuits = transpile(circuits, optimization_level=level, seed_transpiler=seed, **device)
        ours |= comparison.device_figures(circuits)
    notes = "qDRIFT's gate counts are estimated from a sample of its steps."
    notes += f" Ours are means over {count} circuits." * (count > 1)
    if paths:
        write_circuits(circuits, paths)
        notes += f"\nWrote {paths[0]}" + f" to {paths[-1]}" * (len(paths) > 1)
    data = {"num_qubits": job.terms.num_qubits, "time": job.time, "method": method.name, **ours}
    data |= {"count": count, "files": [str(path) for path in paths], "qdrift": theirs}
    title = f"{job.terms.num_qubits} qubits, {len(job.terms):,} terms, time {job.time:.4g}"
    report(
        given["as_json"], data, title, comparison.comparison_table(method.name, ours, theirs), notes
    )


def _choose(job: options.Job, use_plan: bool, coupling: Any) -> _Method:
    given, width = job.options, job.terms.num_qubits
    if coupling is not None and coupling.size() < width:
        raise ValueError(f"the device has {coupling.size()} qubits, and the Hamiltonian {width}")
    pairs = AvgDrift(cost=given["cost"]).on_device(coupling, width).coupling_map
    shared = {"coupling_map": pairs, "seed": given["seed"], "max_gates": given["max_gates"]}
    if use_plan:
        plan = make_plan(job, **shared)
        best = plan.best
        prediction = best.decomposition.predict(job.time, best.num_steps, best.synthesis.sampling)
        prediction = prediction._replace(**{plan.target.name: best.error})  # type: ignore[arg-type]
        return _Method(best.name, best.decomposition, best.num_steps, best.synthesis, prediction)
    decomposition = job.decomposition(pairs)
    steps = job.steps(decomposition, infidelity=DEFAULT_INFIDELITY)
    shared |= {key: given[key] for key in ("grouping", "weights", "cost", "effort")}
    return _Method(
        f"{decomposition.grouping}, {given['sampling']}",
        decomposition,
        steps,
        AvgDrift(steps, sampling=job.sampling, **shared),
        decomposition.predict(job.time, steps, job.sampling),
    )


def _draw(job: options.Job, method: _Method, count: int) -> list[QuantumCircuit]:
    groups, settings = method.decomposition, method.synthesis.settings
    if job.saved or len(job.terms) > _MAX_GATE_TERMS:
        options = {key: settings[key] for key in ("seed", "sampling", "max_gates")}
        return groups.circuits(job.time, method.num_steps, count, **options)
    split = groups.scheduler.split(settings["sampling"])
    require_fit(
        groups.steps, groups.scheduler, method.num_steps, split, count, 0, settings["max_gates"]
    )
    circuit = QuantumCircuit(job.terms.num_qubits)
    gate = PauliEvolutionGate(job.terms.to_sparse_pauli_op(), job.time, label="exp(-iHt)")
    circuit.append(gate, circuit.qubits)
    pairs = settings.pop("coupling_map", None)
    drawn = transpile(
        [circuit] * count,
        basis_gates=_SYNTHESIZED_GATES,
        coupling_map=[*pairs, *(pair[::-1] for pair in pairs)] if pairs else None,
        hls_config=HLSConfig(PauliEvolution=[("avgdrift", settings)]),
        optimization_level=0,
        num_processes=1,
    )
    # Without the trivial layout that a coupling map leaves on them.
    return [QuantumCircuit(circuit.num_qubits).compose(each) for each in drawn]
