"""``avgdrift compile``."""

from typing import Any

import click
from qiskit import QuantumCircuit

from qiskit_avgdrift.interfaces.cli import comparison, devices, flags
from qiskit_avgdrift.interfaces.cli.chosen_method import checked_method
from qiskit_avgdrift.interfaces.cli.help_text import Command
from qiskit_avgdrift.interfaces.cli.output import report
from qiskit_avgdrift.interfaces.transpiler.streams import Streams
from qiskit_avgdrift.support.progress import progress
from qiskit_avgdrift.synthesis.budgets import resources_of
from qiskit_avgdrift.synthesis.expected_resources import MAX_GATES
from qiskit_avgdrift.synthesis.export import output_paths, write_circuits
from qiskit_avgdrift.synthesis.for_device import DeviceTranspiler
from qiskit_avgdrift.synthesis.rotations import approximate_rotations

_PLANNED_FLAGS = ("steps", "grouping", "weights", "sampling")


@click.command("compile", cls=Command)
@flags.hamiltonian
@flags.method
@flags.budget
@click.option(
    "--plan",
    "use_plan",
    is_flag=True,
    help="Let the planner choose the method. ``--budget`` and ``--fit`` imply this.",
)
@flags.fit
@click.option(
    "-o",
    "--output",
    type=click.Path(),
    help="Write the circuits to a .qpy file, or to .qasm files (OpenQASM 3), which are "
    "numbered if there are several. By default nothing is written.",
)
@click.option(
    "--circuits",
    "--count",
    type=flags.COUNT,
    default=1,
    help="The number of independent random circuits to build.",
)
@flags.seed
@flags.device
@flags.fractional_gates
@click.option(
    "--optimization-level",
    type=click.IntRange(0, 3),
    default=2,
    help="Qiskit's optimization level, when transpiling for a device.",
)
@click.option(
    "--clifford-t",
    is_flag=True,
    help="Compile to Clifford+T gates. The infidelity then includes the error of "
    "approximating the rotations.",
)
@click.option(
    "--ancillas",
    type=click.IntRange(min=0),
    default=0,
    help="With ``--clifford-t``, the number of extra qubits that may be used to save T gates. "
    "The default is 0.",
)
@click.option(
    "--max-gates",
    type=flags.COUNT,
    default=MAX_GATES,
    help="Stop with an error if all circuits together would have more gates than this.",
)
def compile_command(output: str | None, **given: Any) -> None:
    """Build circuits for exp(-iHt), and write them as QPY or OpenQASM 3.

    By default the method is qDRIFT over groups of commuting terms, at an infidelity of 0.01. Add
    ``--plan`` to use the cheapest method instead. The output compares the circuits with
    term-by-term qDRIFT. The error of a randomized method is an average over random circuits, so
    build several with ``--circuits`` and average their results.

    For example::

        # The cheapest method, as OpenQASM 3
        avgdrift compile ising:4 --time 1 --plan -o ising.qasm
        # Three random circuits for a linear chain of qubits
        avgdrift compile H2 --circuits 3 --coupling-map line:4 -o h2.qpy
    """
    given["use_plan"] |= given["fit"] or given["budget"] is not None
    _check_flags(given)
    count, seed, limit = given["circuits"], given["seed"], given["max_gates"]
    paths = [] if output is None else output_paths(output, count)
    job = flags.Job(given)
    transpiler = None
    if job.device:
        transpiler = DeviceTranspiler(
            given["optimization_level"], seed_transpiler=seed, **job.device
        )
        job.settings = job.settings.replace(backend=transpiler.hardware)
    method = checked_method(job)

    circuits, streams = [], [Streams(place) for place in range(count)]
    with progress("Building the circuits", count) as advance:
        for each in streams:
            circuits.append(method.draw(job, each.next(seed)))
            advance(1)
    ours = {"num_steps": method.num_steps, **comparison.resource_figures(circuits)}
    ours |= comparison.error_figures(method.prediction, method.for_rotations)
    theirs = comparison.baseline_figures(job, method.prediction, method.for_rotations)
    if given["clifford_t"]:
        room = {"ancillas": given["ancillas"], "max_gates": limit // count}
        circuits = [
            approximate_rotations(circuit, method.for_rotations, each.next(seed), **room)
            for circuit, each in zip(circuits, streams, strict=True)
        ]
        ours |= comparison.t_figures(circuits)
    layouts = {}
    if transpiler is not None:
        circuits = transpiler.run(circuits)
        _require_within_budget(circuits, job)
        ours |= comparison.device_figures(circuits)
        layouts = comparison.layout_figures(circuits)

    notes = "qDRIFT's gate counts are estimates."
    notes += " Its T gates are counted without merging rotations, so high." * given["clifford_t"]
    notes += f" Ours are means over {count} circuits." * (count > 1)
    if not method.decomposition.inputs.is_haar:
        notes += "\nThe circuit is the evolution alone: prepare the input state before it."
    if layouts and count == 1:
        notes += "\nThe qubits start on the device's {} and end on {}.".format(*layouts.values())
    elif layouts:
        notes += "\nEach circuit has its own layout, which its file and --json give."
    if paths:
        write_circuits(circuits, paths)
        notes += f"\nWrote {paths[0]}" + f" to {paths[-1]}" * (len(paths) > 1)
    data = {"num_qubits": job.terms.num_qubits, "time": job.time, "method": method.name, **ours}
    data |= {**layouts, "count": count, "files": [str(path) for path in paths], "qdrift": theirs}
    title = f"{job.terms.num_qubits} qubits, {len(job.terms):,} terms, time {job.time:.4g}"
    if not method.decomposition.inputs.is_haar:
        title += f", inputs: {method.decomposition.inputs}"
    table = comparison.comparison_table(method.name, ours, theirs)
    report(given["as_json"], data, title, table, notes)


def _require_within_budget(circuits: list[QuantumCircuit], job: flags.Job) -> None:
    """A low level of optimization can miss the layout on which a circuit needs no swap."""
    budget, cost = job.settings.budget, job.settings.cost
    if budget is None or cost.rz_depth or cost.rz_count:
        return
    if (spent := max(cost.of(resources_of(each)) for each in circuits)) > budget:
        raise ValueError(
            f"after transpiling, a circuit costs {spent:,.10g}, over the budget of {budget:,.10g}: "
            "use --optimization-level 2 or 3"
        )


def _check_flags(given: dict[str, Any]) -> None:
    if given["use_plan"] and (typed := flags.given(*_PLANNED_FLAGS)):
        flag = "--fit" if given["fit"] else "--plan" if given["budget"] is None else "--budget"
        raise click.UsageError(f"{flag} chooses the method, so it cannot take {typed[0]}")
    if given["clifford_t"] and (
        typed := flags.given("steps", "signal_error", "budget", *devices.FLAGS)
    ):
        raise click.UsageError(f"--clifford-t cannot take {typed[0]}")
    if given["ancillas"] and not given["clifford_t"]:
        raise click.UsageError("--ancillas needs --clifford-t")
