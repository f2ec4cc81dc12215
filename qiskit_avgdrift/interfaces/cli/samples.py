"""``avgdrift samples``."""

from pathlib import Path
from typing import Any

import click

from qiskit_avgdrift.interfaces.cli import flags
from qiskit_avgdrift.interfaces.cli.devices import read_backend
from qiskit_avgdrift.interfaces.cli.help_text import Command
from qiskit_avgdrift.interfaces.cli.output import json_text, printed_plan, report
from qiskit_avgdrift.interfaces.cli.primitives import sampler_for
from qiskit_avgdrift.interfaces.cli.quenches import job_with_state, read_range
from qiskit_avgdrift.interfaces.samples import DEFAULT_ERROR, OPTIONS, plan_samples
from qiskit_avgdrift.support.files import atomic_write, check_writable
from qiskit_avgdrift.synthesis.expected_resources import MAX_GATES

_STATE = click.Option(
    ["--state"],
    default="hartree_fock",
    show_default=True,
    help="The initial state: ``hartree_fock``, ``neel``, a bitstring such as 0011 with qubit "
    "0 rightmost, or a circuit in a .qpy or OpenQASM 2 .qasm file.",
)


@click.command(cls=Command)
@flags.hamiltonian
@click.option(
    "-t",
    "--times",
    callback=read_range,
    help="The times, as a list (``0.5,1,2``) or as first:last:count (``0:2:21``). By default "
    "the planner chooses them for SQD.",
)
@click.option(
    "--error",
    type=float,
    help="With ``--times``, the target for the total variation distance from the exact "
    f"distribution, without shot noise and device noise. The default is {DEFAULT_ERROR}.",
)
@flags.sampling
@click.option(
    "--shots",
    type=flags.COUNT,
    help="The shots of each circuit. By default the circuits share 12,000, or that many for "
    "each given time.",
)
@flags.fractional_gates
@click.option(
    "--max-gates",
    type=flags.COUNT,
    default=MAX_GATES,
    help="Stop with an error if all circuits together would have more gates than this.",
)
@click.option(
    "--backend",
    help="The device: a fake backend such as ``fake_torino``, or ``ibm_NAME`` from your saved "
    "IBM account. By default, all qubits are connected.",
)
@flags.run
@flags.details
@click.option(
    "-o",
    "--output",
    type=click.Path(path_type=Path),
    help="Write the plan and the counts to this .json file.",
)
@flags.seed
def samples(output: Path | None, **given: Any) -> None:
    """Sample bitstrings from a time-evolved state.

    Without ``--times``, the circuits are for sample-based quantum diagonalization (SQD): they
    spread the initial state over the important determinants. With ``--times``, they give the
    distribution of bitstrings at each time, for counting statistics. The rightmost bit is the
    Hamiltonian's qubit 0. To sample and diagonalize in one go, use
    ``avgdrift energy --protocol sqd``.

    For example::

        # Bitstrings for SQD, from circuits of at most 30 two-qubit gates
        avgdrift samples H2 --budget 30 --circuits 10 -o counts.json
        # Counting statistics after a quench
        avgdrift samples heisenberg:4 --state neel --times 0.5,1
    """
    if output is not None and check_writable(output).suffix.lower() != ".json":
        raise click.UsageError(f"--output needs a .json file, not {output}")
    job, state = job_with_state(given)
    backend = given["backend"] and read_backend(given["backend"])
    own = ("times", "error", "budget", "circuits", "shots", "fractional_gates")
    arguments = {name: given[name] for name in own}
    arguments |= {name: getattr(job.settings, name) for name in (*OPTIONS, "cost")}
    experiment, result = plan_samples(job.terms, state, backend=backend, **arguments), None
    data = experiment.summary() | {"advice": experiment.advice.summary()}
    if backend is None if given["run"] is None else given["run"]:
        result = experiment.run(sampler_for("native", backend, given["seed"]))
        data |= result.summary()
    if output is not None:
        with atomic_write(output) as file:
            file.write(json_text(data).encode())
    report(
        given["as_json"],
        data,
        printed_plan(experiment, given),
        f"Wrote {output}." if output else result,
    )


flags.for_a_state(samples, _STATE)
